"""A decision as users read and write it."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, ConfigDict, model_validator

from v2x_gym.model.validation import Count, Name, NonNegative, Validated, lower_case

Tier = Literal["v2v", "rsu", "local", "wait", "miss"]


class Choice(NamedTuple):
    """Where a task is to run. `Problem.allocate` adds the resources.

    Attributes:
        vehicle: the task vehicle's id.
        tier: "v2v", "rsu", "local", "wait" or "miss".
        subtasks: how many run on the vehicle and on its helper, or on each RSU.
        helper: the helper's id.
        subchannels: for the upload to the RSU. Without it, `allocate` chooses.
        cut: how many subtasks the vehicle runs itself before the RSUs.
        cell: the cell that gets the upload.
        cloud: how many subtasks run in the cloud, after the RSUs.

    Examples:
        >>> choice = v2x_gym.Choice("car", "v2v", (1, 7), helper="van")
    """

    vehicle: str
    tier: Tier
    subtasks: Sequence[int] = ()
    helper: str | None = None
    subchannels: float | None = None
    cut: int = 0
    cell: int = 0
    cloud: int = 0


_NEEDED = {
    "v2v": ("helper", "subtasks", "upload_s", "cpu_hz"),
    "rsu": ("subchannels", "subtasks", "upload_s", "cpu_hz"),
    "local": ("subtasks", "cpu_hz"),
    "miss": (),
    "wait": (),
}


class Decision(Validated):
    """What happens to one task, with all its resources.

    Other keys are ignored, so that a scored decision can be read again.

    Attributes:
        vehicle (str): the task vehicle's id.
        tier (str): "v2v", "rsu", "local", "wait" or "miss".
        helper (str): the helper's id.
        subchannels (float): for the upload to the RSU.
        subtasks (tuple[int]): how many run in each stage: the vehicle and its helper, each RSU, or
            the vehicle alone.
        upload_s (float): the time of the upload, from which the transmit power follows.
        cpu_hz (tuple[float]): the frequency of each stage.
        cut (int): how many subtasks the vehicle runs itself before the RSUs.
        own_cpu_hz (float): the frequency for those.
        cell (int): the cell that gets the upload.
        cloud (int): how many subtasks run in the cloud, after the RSUs.

    Examples:
        >>> decision = v2x_gym.Decision(vehicle="car", tier="local", subtasks=[8], cpu_hz=[5e9])
    """

    model_config = ConfigDict(extra="ignore")

    vehicle: Name
    tier: Annotated[Tier, BeforeValidator(lower_case)]
    helper: Name | None = None
    subchannels: NonNegative | None = None
    subtasks: tuple[Count, ...] = ()
    upload_s: NonNegative = 0.0
    cpu_hz: tuple[NonNegative, ...] = ()
    cut: Count = 0
    own_cpu_hz: NonNegative = 0.0
    cell: Count = 0
    cloud: Count = 0

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, data: Any) -> Any:
        if isinstance(data, dict):
            given = {str(key).strip().lower(): value for key, value in data.items()}
            tier = str(lower_case(given.get("tier")))
            for key in _NEEDED.get(tier, ()):
                if given.get(key) is None:
                    raise ValueError(f"missing value: the tier {tier!r} needs {key!r}")
        return data

    def to_dict(self) -> dict[str, Any]:
        """Collect the keys that its tier needs.

        Returns:
            The decision as it stands in a decisions file.
        """
        fields = self.model_dump(mode="json", include={"vehicle", "tier", *_NEEDED[self.tier]})
        if self.tier == "rsu" and fields["subchannels"].is_integer():
            fields["subchannels"] = int(fields["subchannels"])
        if self.tier == "rsu" and self.cut:
            fields |= {"cut": self.cut, "own_cpu_hz": self.own_cpu_hz}
        if self.tier == "rsu":
            fields |= self.model_dump(include={"cell", "cloud"}, exclude_defaults=True)
        return fields


def way_of(decision: Decision) -> str:
    """Where a decision of the RSU tier runs after its cut, and how it gets there."""
    places = ["RSUs"] * any(decision.subtasks) + ["cloud"] * bool(decision.cloud)
    cell = f" of cell {decision.cell}" * bool(decision.cell)
    return f"{' + '.join(places)}, {decision.subchannels or 0:.5g} ch{cell}"
