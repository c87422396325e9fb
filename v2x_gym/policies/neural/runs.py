"""A run folder: `run.json` and `weights.npz`. Neither can hold code."""

import json
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from v2x_gym._errors import InputError, suggest
from v2x_gym._output import PathLike, atomic, write_text
from v2x_gym.io.documents import read_document
from v2x_gym.model.validation import Count, NonNegative, Number, Positive, Validated
from v2x_gym.scenarios.seeds import MAX_SEED
from v2x_gym.scenarios.settings import Scenario

RECORD, WEIGHTS = "run.json", "weights.npz"
MOST_IN_A_MIX = 32
VALUES = "values"
MAPPO = "mappo"
"""These two networks have trainers of their own."""
_SUGGESTED = ("candidates", MAPPO, "mlp", VALUES)
SHIPPED = Path(__file__).parent.parent / "weights"
_OLDER_SHIPPED = SHIPPED.parent.parent / "compat" / "weights"
_RENAMED = {"ppo-online-2": "priced-learned"}


def shipped_runs() -> dict[str, Path]:
    """The folder of each network that comes with the package, by its name."""
    folders = [*SHIPPED.iterdir(), *_OLDER_SHIPPED.iterdir()]
    named = {folder.name: folder for folder in folders if folder.is_dir()}
    return dict(sorted(named.items())) | {old: named[new] for old, new in _RENAMED.items()}


class Settings(Validated):
    """All that decides the result of a training run."""

    scenario: Scenario = Field(default_factory=Scenario)
    network: Literal["candidates", "structured", "mlp", "prices", "values", "mappo"] = "candidates"
    width: Annotated[Count, Field(ge=4, le=1024)] = 64
    seed: Annotated[Count, Field(le=MAX_SEED)] = 0
    steps: Count = 1_000_000
    learning_rate: Positive = 1e-3
    discount: Annotated[NonNegative, Field(le=1)] | None = None
    """For each time slot. Only a run that follows the recipe has one."""
    reward: Literal["cost", "shaped"] = "cost"
    expert: Literal["analytic", "optimal", "priced"] | None = None
    imitation: Literal["dagger", "cloning"] = "dagger"
    labels: Count = 0
    mix: Annotated[tuple[Literal["random"] | Scenario, ...], Field(max_length=MOST_IN_A_MIX)] = ()
    """What it trains on. `scenario` is then for validation only."""
    episode: tuple[str, ...] = ()
    """The files that it trains on instead. `scenario` then has only their system and their kind."""
    traffic: str | None = None
    cost: str | None = None
    """The names of the user's functions. They are never looked up."""

    @property
    def follows_the_recipe(self) -> bool:
        """Whether it learns with `online_ppo_settings`."""
        return self.network == "candidates" and self.scenario.online and self.reward == "cost"

    def functions(self) -> dict[str, str]:
        """Those that it has."""
        return {key: name for key in ("traffic", "cost") if (name := getattr(self, key))}

    @field_validator("network", mode="wrap")
    @classmethod
    def _known_network(cls, given: Any, check: Callable[[Any], str]) -> str:
        """The usual message would list the older ones too."""
        try:
            return check(given)
        except ValueError:
            raise ValueError(f"no {given!r}; {suggest(str(given), _SUGGESTED)}") from None

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.mix and self.episode:
            raise ValueError("give either episode or mix")
        if self.discount is not None and not self.follows_the_recipe:
            raise ValueError("discount: only the candidates network on online traffic takes one")
        if self.network == VALUES:
            if any(one == "random" or not one.online for one in (self.scenario, *self.mix)):
                raise ValueError("network: values needs online scenarios, like online or queue")
            if self.expert:
                raise ValueError("expert: the values network learns from rollouts of priced")
            return self
        if self.network == MAPPO:
            if any(one == "random" or one.online != self.scenario.online for one in self.mix):
                raise ValueError("mix: give mappo scenarios that are all online or all static")
            if self.expert:
                raise ValueError("expert: the mappo network learns from the reward alone")
            return self
        if self.mix and self.network not in ("candidates", "structured"):
            raise ValueError("mix: this network does not fit all scenarios; use candidates")
        if self.mix and any(own != "random" and own.online for own in (self.scenario, *self.mix)):
            raise ValueError("mix: online scenarios cannot be mixed, except for mappo and values")
        if self.expert and self.network == "prices":
            raise ValueError(
                "expert: the prices network begins at the price list, and needs no expert"
            )
        return self


class CurvePoint(Validated):
    """A score on the validation episodes, after so many labels and steps."""

    labels: Count
    steps: Count
    cost_j: Number
    miss_rate: NonNegative


class Progress(Validated):
    """How far a run has come."""

    labels: Count = 0
    steps: Count = 0
    seconds: NonNegative = 0.0
    curve: tuple[CurvePoint, ...] = ()

    @property
    def got_worse(self) -> bool:
        """Whether the last validation cost more than the first."""
        return bool(self.curve) and self.curve[-1].cost_j > 1.001 * self.curve[0].cost_j

    def outcome(self) -> str:
        """The first and the last validation, in words."""
        first, last = self.curve[0], self.curve[-1]
        return "the run ended worse than it began: " * self.got_worse + (
            f"the cost of a task went from {first.cost_j:.4g} J to {last.cost_j:.4g} J, "
            f"and the missed tasks from {first.miss_rate:.1%} to {last.miss_rate:.1%}"
        )


class Run(Validated):
    """The content of `run.json`."""

    format: Literal["v2x-gym-run/1"] = "v2x-gym-run/1"
    settings: Settings
    slots: tuple[Count, Count, Count]
    """The subtasks, helpers and RSUs that the spaces were padded to."""
    levels_j: dict[str, Number] = Field(default_factory=dict)
    """The experts' cost per request on the validation episodes."""
    progress: Progress = Field(default_factory=Progress)
    finished: bool = False


def read_run(folder: PathLike) -> Run:
    """A run's record."""
    path = Path(folder, RECORD)
    if not path.exists():
        raise InputError(f"{folder}: not a run folder: it has no {RECORD}")
    return Run.parse(read_document(path), str(path))


def write_run(folder: PathLike, run: Run) -> None:
    """Replace a run's record."""
    write_text(Path(folder, RECORD), json.dumps(run.model_dump(mode="json"), indent=1) + "\n")


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """The named arrays of an `.npz` file, refusing any that is pickled."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: cannot read the weights: {error}") from None


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write named arrays atomically."""
    with atomic(path) as draft:
        np.savez(draft, **arrays)


def check_weights(arrays: Mapping[str, Any], shapes: Mapping[str, Any], source: Path) -> None:
    """Refuse weights that are not those of a network with these shapes."""
    for name, shape in shapes.items():
        saved = arrays.get(name)
        if saved is None or saved.shape != shape or saved.dtype != np.float32:
            raise InputError(f"{source}: {name} is missing or not of the shape {tuple(shape)}")
        if not np.isfinite(saved).all():
            raise InputError(f"{source}: {name} holds a NaN or an infinity")
