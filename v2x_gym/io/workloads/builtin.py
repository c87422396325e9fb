"""Four well-known networks on a 224 x 224 image, in torchvision's variants.

Each is worked out from its architecture. Activations and pooling go with the layer before them.
"""

from collections.abc import Callable

from v2x_gym.io.workloads.profile import Layer, Profile


class _Chain:
    """Follows a square feature map through a network, and keeps count of each subtask."""

    def __init__(self) -> None:
        self.channels, self.side = 3, 224
        self.layers: list[Layer] = []
        self.macs = self.parameters = 0
        self.input_elements = self.channels * self.side**2

    def convolve(
        self,
        channels: int,
        kernel: int,
        stride: int = 1,
        pad: int | None = None,
        groups: int = 1,
        norm: bool = False,
    ) -> None:
        self.pool(kernel, stride, kernel // 2 if pad is None else pad)
        self.count(self.channels // groups * kernel**2, channels, norm)
        self.channels = channels

    def connect(self, features: int) -> None:
        self.channels, self.side = self.channels * self.side**2, 1
        self.convolve(features, 1)

    def pool(self, kernel: int, stride: int, pad: int = 0) -> None:
        self.side = (self.side + 2 * pad - kernel) // stride + 1

    def count(self, inputs: int, channels: int, norm: bool) -> None:
        """A batch norm has two parameters for each channel, and replaces the bias."""
        self.macs += inputs * channels * self.side**2
        self.parameters += (inputs + 1 + norm) * channels

    def cut(self, name: str) -> None:
        self.layers.append(
            Layer(
                name=name,
                macs=self.macs,
                input_elements=self.input_elements,
                parameters=self.parameters,
            )
        )
        self.macs = self.parameters = 0
        self.input_elements = self.channels * self.side**2

    def classify(self, first: int, *features: int) -> None:
        for index, count in enumerate(features, start=first):
            self.connect(count)
            self.cut(f"fc{index}")


def _alexnet(chain: _Chain) -> None:
    stages = ((64, 11, 4, 2), (192, 5, 1, 2), (384, 3, 1, 1), (256, 3, 1, 1), (256, 3, 1, 1))
    for index, stage in enumerate(stages, start=1):
        chain.convolve(*stage)
        if index in (1, 2, 5):
            chain.pool(3, 2)
        chain.cut(f"conv{index}")
    chain.classify(6, 4096, 4096, 1000)


def _vgg16(chain: _Chain) -> None:
    for block, (channels, repeats) in enumerate(
        ((64, 2), (128, 2), (256, 3), (512, 3), (512, 3)), start=1
    ):
        for index in range(1, repeats + 1):
            chain.convolve(channels, 3)
            if index == repeats:
                chain.pool(2, 2)
            chain.cut(f"conv{block}_{index}")
    chain.classify(6, 4096, 4096, 1000)


def _resnet18(chain: _Chain) -> None:
    chain.convolve(64, 7, 2, norm=True)
    chain.pool(3, 2, 1)
    chain.cut("stem")
    for index, channels in enumerate((64, 64, 128, 128, 256, 256, 512, 512), start=1):
        inputs = chain.channels
        chain.convolve(channels, 3, 1 if channels == inputs else 2, norm=True)
        chain.convolve(channels, 3, norm=True)
        if channels != inputs:
            chain.count(inputs, channels, norm=True)  # the shortcut's projection
        if index == 8:
            chain.pool(7, 1)
        chain.cut(f"block{index}")
    chain.classify(1, 1000)


def _mobilenetv2(chain: _Chain) -> None:
    chain.convolve(32, 3, 2, norm=True)
    chain.cut("stem")
    stages = ((16, 1, 1), (24, 2, 2), (32, 3, 2), (64, 4, 2), (96, 3, 1), (160, 3, 2), (320, 1, 1))
    blocks = [
        (channels, 1 if at else stride)
        for channels, repeats, stride in stages
        for at in range(repeats)
    ]
    for index, (channels, stride) in enumerate(blocks, start=1):
        if index > 1:
            chain.convolve(6 * chain.channels, 1, norm=True)
        chain.convolve(chain.channels, 3, stride, groups=chain.channels, norm=True)
        chain.convolve(channels, 1, norm=True)
        chain.cut(f"block{index}")
    chain.convolve(1280, 1, norm=True)
    chain.pool(7, 1)
    chain.cut("head")
    chain.classify(1, 1000)


BUILT_IN: dict[str, Callable[[_Chain], None]] = {
    "alexnet": _alexnet,
    "vgg16": _vgg16,
    "resnet18": _resnet18,
    "mobilenetv2": _mobilenetv2,
}


def built_in(name: str) -> Profile:
    """The profile of that name."""
    chain = _Chain()
    BUILT_IN[name](chain)
    return Profile(name=name, layers=tuple(chain.layers))
