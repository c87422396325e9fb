"""Build a run's network, load its weights, and let it act."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy

from v2x_gym._errors import InputError
from v2x_gym._output import PathLike
from v2x_gym.model.records import Floats
from v2x_gym.policies.actors import ViewActor
from v2x_gym.policies.neural.network import StructuredPolicy
from v2x_gym.policies.neural.runs import WEIGHTS, Settings, read_arrays, read_run
from v2x_gym.simulation.actions.options import OFFSETS
from v2x_gym.simulation.observations.flat import FlatObserver
from v2x_gym.simulation.observations.option_features import Situation
from v2x_gym.simulation.observations.options import COLUMNS
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import extras_of
from v2x_gym.simulation.views import ContinuousActions, View, options_view


def make_view(settings: Settings, simulator: Simulator, pending_rows: int | None = None) -> View:
    """The view that a run's network needs. It has the features that the run was trained on."""
    extras = extras_of(settings.scenario)
    if settings.network == "mlp":
        return View(FlatObserver(simulator, extras), ContinuousActions(simulator))
    # Without the extras, finishing early never pays, so the last offset is left out.
    return options_view(simulator, pending_rows, len(OFFSETS) - (not any(extras)))


def architecture(settings: Settings) -> tuple[Any, dict[str, Any]]:
    """The policy class and its arguments, as PPO takes them."""
    if settings.network == "mlp":
        return ActorCriticPolicy, {"net_arch": [settings.width] * 2, "log_std_init": -0.7}
    columns = COLUMNS["situation"] if any(extras_of(settings.scenario)) else Situation._fields
    return StructuredPolicy, {"width": settings.width, "situation": len(columns)}


def load_weights(network: torch.nn.Module, arrays: Mapping[str, Any], source: Path) -> None:
    """Put saved weights into a network."""
    for name, tensor in network.state_dict().items():
        saved = arrays.get(name)
        if saved is None or saved.shape != tensor.shape or saved.dtype != np.float32:
            raise InputError(
                f"{source}: {name} is missing or not of the shape {tuple(tensor.shape)}"
            )
        if not np.isfinite(saved).all():
            raise InputError(f"{source}: {name} holds a NaN or an infinity")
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
                    raise InputError(f"it has slots for {own} {name}, but here there are {here}")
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
