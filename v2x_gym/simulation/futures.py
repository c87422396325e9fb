"""Draw a world's future again, from what an agent can know of its present."""

import numpy as np

from v2x_gym._errors import MisfitError, whole_number
from v2x_gym.model.draws import subkey
from v2x_gym.scenarios.traffic import redraw_keys
from v2x_gym.simulation.changing import Changing
from v2x_gym.simulation.generated import Generated
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import Source

_GENERATION = 2**40
"""Real episodes count up from 0. A future counts from this far below the one that it replaces, so
no seed draws that one again."""


def check_drawable(source: Source, who: str) -> None:
    """Refuse traffic whose future we cannot draw."""
    for own in source.sources if isinstance(source, Changing) else [source]:
        if type(own) is not Generated or own.scenario.trace is not None:
            raise MisfitError(
                f"{who}: it draws new futures, so it needs a generated scenario. The future of an "
                "episode file, a trace or a traffic= function cannot be drawn"
            )


def redraw_future(simulator: Simulator, w: int, seed: int) -> None:
    """Keep a world's present, and let a seed decide all that follows, and whether it is a rush."""
    status = simulator.state.status[w]
    generation = min(int(status["episode"]) // _GENERATION, 0) - 1
    rng = np.random.default_rng([whole_number("seed", seed, 0), -generation])
    status["seed"] = rng.integers(2**63)
    status["episode"] = generation * _GENERATION
    status["rush"] = rng.random() < status["rush_chance"]
    with np.errstate(over="ignore"):  # keys wrap around
        key = np.uint64(subkey(status["seed"], status["episode"]))
        redraw_keys(key, simulator.state.vehicles[w, : status["vehicles"]])
