"""What each index of the discrete action means, and the tables of its observation."""

import math
from typing import Any, NamedTuple

from v2x_gym.simulation.slots import Slots

DROP, STAY, OWN_CPU, FIRST_CELL = range(4)
"""The indices that are the same everywhere. With `STAY`, the task waits."""
HELPERS, _LEAST_CELLS = 3, 3


class Indices(NamedTuple):
    """Where the other kinds of choice begin."""

    cloud: int
    first_helper: int
    first_wire: int
    """From here on, the wire takes the task to another RSU than that of its cell."""
    split: int
    """The only upload to a cell before which the vehicle runs some subtasks itself."""
    choices: int

    @classmethod
    def of(cls, slots: Slots) -> "Indices":
        """They are the same for all scenarios with up to three cells and RSUs."""
        cloud = FIRST_CELL + max(slots.cells, _LEAST_CELLS)
        wire = cloud + 1 + HELPERS
        return cls(cloud, cloud + 1, wire, wire + slots.rsus, wire + slots.rsus + 1)

    def names(self) -> list[str]:
        """Of the choices."""
        return [
            *("drop", "wait", "local"),
            *(f"cell{cell}" for cell in range(self.cloud - FIRST_CELL)),
            "cloud",
            *(f"helper{rank}" for rank in range(HELPERS)),
            *(f"wire_to_rsu{rsu}" for rsu in range(self.split - self.first_wire)),
            "split",
        ]


class Controls(NamedTuple):
    """The entries of a continuous action after its scores. Each lies between -1 and 1."""

    subchannels: float
    power: float
    speed: float


USUAL = Controls(1.0, 0.0, 0.0)
"""Those of a discrete action."""


class OwnTask(NamedTuple):
    """The task to decide, and its vehicle.

    - `priority`, `miss_cost`: S(the priority); the log cost of a miss
    - `deadline_epochs`, `episode_left`: ln(1 + T in time slots), or 0 if static; S(the time slots
      after this one / 4)
    - `waited`, `own_cpu_held`, `behind`, `next_time_left`: as under `queue` in the flat observation
    - `own_speed`, `delay_over_energy`: S(the vehicle's CPU / pace); as under `objective` there
    - `fading`, `position`: S(the fading to the nearest cell); from -1 at the start of the road to 1
      at its end
    - `vehicles`, `road_tasks`: S(the vehicles for each cell / 8); ln(1 + the cells' mean recent
      load)
    """

    priority: float
    miss_cost: float
    deadline_epochs: float
    waited: float
    own_speed: float
    own_cpu_held: float
    behind: float
    next_time_left: float
    delay_over_energy: float
    fading: float
    position: float
    episode_left: float
    vehicles: float
    road_tasks: float


class Terms(NamedTuple):
    """What a choice would cost and use, with the usual resources.

    - `allowed`, `cost`: the mask; the log cost
    - `delay`, `upload`, `spare`: as shares of T, the time to the result; to the end of the upload;
      to spare at full speed
    - `cpu`: the share of the last device's CPU that it takes
    """

    allowed: float
    cost: float
    delay: float
    upload: float
    spare: float
    cpu: float


class Broadcast(NamedTuple):
    """The rest of a choice's row: what its cell and its RSU say of their load.

    - `band_free`, `cpu_free`: the free share of its cell, and of its RSU
    - `band_tasks`, `cpu_tasks`: ln(1 + their recent load)
    - `cpu_reserved`: the RSU's mean reserved share in the later time slots within T
    """

    band_free: float
    band_tasks: float
    cpu_free: float
    cpu_reserved: float
    cpu_tasks: float


class CellLoad(NamedTuple):
    """A cell, and the undecided tasks that are nearest to it.

    - `priorities`, `claims`, `cpu_needed`, `queued`: ln(1 + x), where x is the sum of their
      priorities / 2; of their weights in the fair share; of their paces / its RSU's CPU; of the
      tasks that wait behind them
    - `band_free`, `band_tasks`: as for a choice
    """

    priorities: float
    claims: float
    cpu_needed: float
    queued: float
    band_free: float
    band_tasks: float


class RsuLoad(NamedTuple):
    """An RSU.

    - `cpu_free`, `cpu_reserved`, `cpu_tasks`: as for a choice, but three time slots ahead
    """

    cpu_free: float
    cpu_reserved: float
    cpu_tasks: float


class RoadLoad(NamedTuple):
    """The whole road.

    - `episode_left`: as for the task
    - `task_chance`, `helpers_held`: the square root of the recent chance of a task; S(the reserved
      helpers / 2)
    """

    episode_left: float
    task_chance: float
    helpers_held: float


class ChoiceTables(NamedTuple):
    """The parts of an observation. In a batch, each is [sample, row, column]."""

    task: Any
    choices: Any
    state: Any
    """What only a central agent knows. It has no columns for a vehicle."""


TASK_COLUMNS, CHOICE_COLUMNS = OwnTask._fields, (*Terms._fields, *Broadcast._fields)
ALLOWED, COST = map(CHOICE_COLUMNS.index, ("allowed", "cost"))


def state_names(indices: Indices) -> list[str]:
    """Those of the values that sum up a whole epoch."""
    cells, rsus = indices.cloud - FIRST_CELL, indices.split - indices.first_wire
    return [
        *(f"cell{cell}.{name}" for cell in range(cells) for name in CellLoad._fields),
        *(f"rsu{rsu}.{name}" for rsu in range(rsus) for name in RsuLoad._fields),
        *RoadLoad._fields,
    ]


def local_size(choices: int) -> int:
    """That of a vehicle's observation."""
    return len(TASK_COLUMNS) + choices * len(CHOICE_COLUMNS)


def choices_in(size: int) -> int:
    """The reverse."""
    return math.floor((size - len(TASK_COLUMNS)) / len(CHOICE_COLUMNS))


def split_choices(rows: Any, choices: int) -> ChoiceTables:
    """Views of the parts of an array or tensor of observations."""
    first, end = len(TASK_COLUMNS), local_size(choices)
    table = rows[:, first:end].reshape(len(rows), choices, len(CHOICE_COLUMNS))
    return ChoiceTables(rows[:, None, :first], table, rows[:, None, end:])
