"""What a user's planner knows of online traffic."""

from dataclasses import dataclass

from v2x_gym.model import records
from v2x_gym.model.holds import Outlook, running_tasks, task_chance


@dataclass(frozen=True)
class Hold:
    """A task whose deadline has not passed. Epochs count from now."""

    free_in: int
    """The epochs until its source can have a task again."""
    subchannels: int
    upload_epochs: int
    """The epochs for which it still holds those, the present one included."""
    cpu_hz: tuple[float, ...]
    on_helper: bool
    epochs: int
    """The same for its frequency on each RSU, or for its helper."""


@dataclass(frozen=True)
class Online:
    """What is known of online traffic. The averages are those of the observation."""

    epoch_s: float
    epochs_left: int
    free_sources: int
    task_chance: float
    quick_requests: float
    slow_requests: float
    holds: tuple[Hold, ...]


def online_view(arrays: records.Problem, outlook: Outlook) -> Online:
    """An outlook in the users' terms."""
    trend, holds = outlook.trend, []
    for task in sorted(running_tasks(outlook), key=lambda task: (-task["age"], task["vehicle"])):
        free_in, upload, epochs = (
            max(int(task[key] - task["age"]), 0) for key in ("due", "upload_epochs", "epochs")
        )
        cpu_hz = tuple(
            (task["cpu_hz"][: len(arrays.rsus)] if epochs else 0 * arrays.rsus["cpu_hz"]).tolist()
        )
        on_helper = bool(epochs and task["helper"] >= 0)
        holds.append(
            Hold(free_in, int(task["channels"]) if upload else 0, upload, cpu_hz, on_helper, epochs)
        )
    return Online(
        float(arrays.system["epoch_s"]),
        int(trend["epochs_left"]),
        int(trend["free_sources"]),
        task_chance(trend),
        float(trend["quick_requests"]),
        float(trend["slow_requests"]),
        tuple(holds),
    )
