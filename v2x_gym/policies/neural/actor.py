"""Build a run's network, load its weights, and let it act."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy

from v2x_gym._errors import MisfitError
from v2x_gym._output import PathLike
from v2x_gym.model.records import Floats
from v2x_gym.policies.actors import ViewActor
from v2x_gym.policies.neural.inputs import make_view, situation_columns
from v2x_gym.policies.neural.network import StructuredPolicy
from v2x_gym.policies.neural.runs import WEIGHTS, Settings, check_weights, read_arrays, read_run
from v2x_gym.policies.neural.summary import Summary
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.views import View


def architecture(settings: Settings) -> tuple[Any, dict[str, Any]]:
    """The policy class and its arguments, as PPO takes them."""
    if settings.network == "mlp":
        return ActorCriticPolicy, {"net_arch": [settings.width] * 2, "log_std_init": -0.7}
    if settings.network == "prices":
        layers = {"net_arch": [settings.width] * 2, "activation_fn": torch.nn.ReLU}
        layers |= {"features_extractor_class": Summary}
        return ActorCriticPolicy, layers | {"log_std_init": -1.5}
    sizes = {"width": settings.width, "situation": situation_columns(settings)}
    return StructuredPolicy, sizes | {"log_std_init": -0.7 if settings.mix else 0.0}


def load_weights(network: torch.nn.Module, arrays: Mapping[str, Any], source: Path) -> None:
    """Put saved weights into a network."""
    check_weights(arrays, {name: own.shape for name, own in network.state_dict().items()}, source)
    network.load_state_dict({name: torch.from_numpy(arrays[name]) for name in network.state_dict()})


@contextmanager
def one_thread() -> Iterator[None]:
    """These networks gain little from threads, and one thread gives the same sums everywhere."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class NetworkActor(ViewActor):
    """A network that acts on all worlds in one batch."""

    def __init__(self, network: Any, view: View) -> None:
        super().__init__(view, self._choose)
        self.network = network

    @classmethod
    def load(cls, folder: PathLike, simulator: Simulator) -> "NetworkActor":
        """The network of a run folder."""
        run = read_run(folder)
        if run.settings.network == "mlp":
            for name, own, here in zip(
                simulator.slots._fields, run.slots, simulator.slots, strict=False
            ):
                if own != here:
                    raise MisfitError(f"it has slots for {own} {name}, but here there are {here}")
        view, (kind, arguments) = make_view(run.settings, simulator), architecture(run.settings)
        with torch.random.fork_rng(devices=[]):
            network = kind(view.observer.space, view.actions.space, lambda _: 0.0, **arguments)
        load_weights(network, read_arrays(Path(folder, WEIGHTS)), Path(folder, WEIGHTS))
        return cls(network, view)

    def _choose(self, observations: Floats, deterministic: bool = True) -> Floats:
        """The network's own actions for a batch of its observations."""
        with one_thread(), torch.no_grad():
            chosen = self.network(torch.from_numpy(observations), deterministic)[0]
        return np.clip(chosen.numpy(), self.view.actions.space.low, self.view.actions.space.high)
