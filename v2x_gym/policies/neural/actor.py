"""Build a run's network, load its weights, and let it act."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch

from v2x_gym.model.rows import Floats
from v2x_gym.policies.actors import ViewActor
from v2x_gym.policies.neural.runs import WEIGHTS, check_weights, read_arrays
from v2x_gym.views.base import View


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
    def load(
        cls, folder: Path, view: View, policy: Any, arguments: dict[str, Any]
    ) -> "NetworkActor":
        """The weights of a run folder, in a policy of stable-baselines3."""
        with torch.random.fork_rng(devices=[]):
            network = policy(view.observer.space, view.actions.space, lambda _: 0.0, **arguments)
        load_weights(network, read_arrays(folder / WEIGHTS), folder / WEIGHTS)
        return cls(network, view)

    def _choose(self, observations: Floats, deterministic: bool = True) -> Floats:
        """The network's own actions for a batch of its observations."""
        with one_thread(), torch.no_grad():
            chosen = self.network(torch.from_numpy(observations), deterministic)[0]
        return np.clip(chosen.numpy(), self.view.actions.space.low, self.view.actions.space.high)
