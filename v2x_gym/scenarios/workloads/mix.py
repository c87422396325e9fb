"""One entry of a scenario's `workloads`."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from v2x_gym.model.limits import MAX_SUBTASKS
from v2x_gym.model.validation import Count, Positive, Validated, beside_source
from v2x_gym.scenarios.workloads.loading import built_in_name, load_profile
from v2x_gym.scenarios.workloads.profile import Profile


class Workload(Validated):
    """A network that vehicles run. What is left out comes from the profile or the scenario."""

    profile: Profile
    share: Positive = 1.0
    deadline_s: Positive | None = None
    subtasks: Annotated[Count, Field(ge=1)] | None = None
    cycles_per_mac: Positive | None = None
    bits_per_element: Positive | None = None

    def chain(self) -> list[tuple[float, float]]:
        """Each subtask's input bits and cycles."""
        profile = self.profile.merged(self.subtasks) if self.subtasks else self.profile
        bits = self.bits_per_element or profile.bits_per_element
        cycles = self.cycles_per_mac or profile.cycles_per_mac
        return [(bits * layer.input_elements, cycles * layer.macs) for layer in profile.layers]

    @model_validator(mode="before")
    @classmethod
    def _from_profile_alone(cls, data: Any) -> Any:
        return data if isinstance(data, Mapping | Workload) else {"profile": data}

    @field_validator("profile", mode="before")
    @classmethod
    def _load(cls, profile: Any, info: ValidationInfo) -> Any:
        if isinstance(profile, str | os.PathLike) and not built_in_name(profile):
            profile = beside_source(profile, info)
        return profile if isinstance(profile, Mapping) else load_profile(profile)

    @model_validator(mode="after")
    def _short_enough(self) -> Self:
        if (length := len(self.chain())) > MAX_SUBTASKS:
            raise ValueError(
                f"it has {length} subtasks, and the limit is {MAX_SUBTASKS}; set subtasks"
            )
        return self
