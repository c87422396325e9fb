"""The tracer counts all the work that torch's own counter does."""

import pytest
import torch
from torch import nn
from torch.utils.flop_counter import FlopCounterMode

import v2x_gym

pytestmark = pytest.mark.filterwarnings("error::v2x_gym.InputWarning", "ignore::DeprecationWarning")


class Net(nn.Module):
    def __init__(self, way):
        super().__init__()
        self.way, self.first, self.second = way, nn.Linear(8, 8), nn.Linear(16, 32)
        self.queries, self.gru = nn.Parameter(torch.ones(5, 16)), nn.GRU(8, 16, batch_first=True)

    def forward(self, x):
        return self.way(self, x)


def into_zeros(net, x):
    out = torch.zeros(1, 4, 16)
    out[..., :8] = net.first(x)
    out[..., 8:] = net.first(x)
    return net.second(out)


def through_numpy(net, x):
    return net.second(torch.from_numpy(net.first(x).numpy().repeat(2, -1)))


def with_queries(net, x):
    return net.second(net.queries).sum() + net.first(x)


def recurrent(net, x):
    return net.second(net.gru(x)[0])


def in_inference_mode(net, x):
    with torch.inference_mode():
        return net.second(net.first(x).repeat(1, 1, 2))


@pytest.mark.parametrize(
    "way", [into_zeros, through_numpy, with_queries, recurrent, in_inference_mode]
)
def test_no_work_is_dropped(way):
    net, x = Net(way).requires_grad_(False), torch.ones(1, 4, 8)
    with torch.no_grad(), FlopCounterMode(display=False) as counter:
        net(x)
    assert v2x_gym.load_profile(net, x).macs == counter.get_total_flops() / 2 > 0
    with torch.inference_mode():
        assert v2x_gym.load_profile(net, x).macs == counter.get_total_flops() / 2


def test_a_cut_after_writes_into_parts_sends_the_whole():
    layers = v2x_gym.load_profile(Net(into_zeros), (1, 4, 8)).layers
    assert [(own.macs, own.input_elements) for own in layers] == [(512, 32), (2048, 64)]


def test_an_lstm_is_counted():
    assert v2x_gym.load_profile(nn.LSTM(8, 16, batch_first=True), (1, 5, 8)).macs == 5 * 4 * 16 * 24


def test_a_dict_is_keyword_arguments_or_the_one_argument():
    x = torch.ones(1, 4, 8)
    assert v2x_gym.load_profile(Net(lambda net, x: net.first(x)), {"x": x}).macs == 256
    assert v2x_gym.load_profile(Net(lambda net, x: net.first(x["image"])), {"image": x}).macs == 256


def test_torchscript_is_counted_and_a_quantised_model_is_told_why_not():
    plain = nn.Sequential(nn.Linear(8, 8), nn.ReLU(), nn.Linear(8, 2))
    assert v2x_gym.load_profile(torch.jit.script(plain), (1, 8)).macs == 80
    quantised = torch.ao.quantization.quantize_dynamic(plain)
    with pytest.raises(v2x_gym.InputError, match=r"linear_dynamic.*trace the float one"):
        v2x_gym.load_profile(quantised, (1, 8))
    assert v2x_gym.load_profile(quantised, (1, 8), costs={"0": 64, "2": 16}).macs == 80


def test_parameters_count_that_are_used_after_the_last_step():
    net = Net(lambda net, x: (net.first(x), net.queries.exp()))
    assert v2x_gym.load_profile(net, (1, 8)).parameters == 8 * 8 + 8 + 5 * 16
