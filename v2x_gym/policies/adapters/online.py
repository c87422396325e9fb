"""What a planner is told of online traffic."""

from dataclasses import dataclass

from v2x_gym.model.holds import Outlook, running_tasks, task_chance, uses_in
from v2x_gym.model.records import Instance


@dataclass(frozen=True)
class Hold:
    """The reservations of a task whose deadline has not passed. Epochs are time slots from now."""

    free_in: int
    """The epochs until its source can have a task again."""
    subchannels: int
    upload_epochs: int
    """The epochs for which it still holds those, the present one included."""
    cpu_hz: tuple[float, ...]
    on_helper: bool
    epochs: int
    """The same for its frequency on each RSU, or for its helper."""
    cell: int = 0
    """The one whose subchannels it holds."""


@dataclass(frozen=True)
class Online:
    """What is known of online traffic.

    Attributes:
        epoch_s: the length of a time slot. `epochs_left` of them follow this one.
        free_sources: the vehicles that can get a task now.
        task_chance: as in the observation, like `quick_requests` and `slow_requests`.
        holds: the reservations.
    """

    epoch_s: float
    epochs_left: int
    free_sources: int
    task_chance: float
    quick_requests: float
    slow_requests: float
    holds: tuple[Hold, ...]
    service_cpu_hz: tuple[float, ...] = ()
    """Of each vehicle on the road that is no source, and so may help a later request."""


def online_view(arrays: Instance, outlook: Outlook) -> Online:
    """An outlook in the users' terms."""
    trend, holds, rsus, shared = outlook.trend, [], arrays.system["rsus"], len(arrays.resources)
    tasks = (task for task in running_tasks(outlook) if task["due"] or task["holding"]["epochs"])
    for task in sorted(tasks, key=lambda task: (-task["age"], task["vehicle"])):
        # The epochs that are left of each use, and its amount.
        uses = {
            resource: (int(epochs - task["age"]), amount)
            for resource, (epochs, amount) in uses_in(task["holding"]).items()
            if epochs > task["age"]
        }
        free_in, epochs = (
            max(int(end - task["age"]), 0) for end in (task["due"], task["holding"]["epochs"])
        )
        band = next((one for one in uses if rsus <= one < shared), rsus)
        upload, channels = uses.get(band, (0, 0))
        cpu_hz = tuple(uses.get(r, (0, 0.0))[1] for r in range(rsus))
        on_helper = any(one >= shared and one != shared + task["vehicle"] for one in uses)
        holds.append(
            Hold(free_in, int(channels), upload, cpu_hz, on_helper, epochs, int(band - rsus))
        )
    return Online(
        float(arrays.system["epoch_s"]),
        int(trend["epochs_left"]),
        int(trend["free_sources"]),
        task_chance(trend),
        float(trend["quick_requests"]),
        float(trend["slow_requests"]),
        tuple(holds),
        tuple(arrays.vehicles["cpu_hz"][~arrays.vehicles["is_source"]].tolist()),
    )
