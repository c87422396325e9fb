"""The names under which policies and scenarios are shown."""

import os
from collections.abc import Mapping
from typing import Any

from v2x_gym._errors import InputError


def is_path(value: Any) -> bool:
    """Whether a value names something, rather than being it."""
    return isinstance(value, str | os.PathLike)


def title_of(value: Any, otherwise: str) -> str:
    """A name or path as it was given."""
    return str(value) if is_path(value) else otherwise


def scenario_title(scenario: Any, changes: Mapping[str, Any] | None) -> str:
    """A scenario's name, with the settings that were changed."""
    title = "highway" if scenario is None else title_of(scenario, "custom scenario")
    listed = ", ".join(f"{key}={value}" for key, value in (changes or {}).items())
    return f"{title} with {listed}" if listed else title


def named_policies(policies: Any) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """The policies by name, and the groups that lists in a mapping make."""
    pairs: list[tuple[str, Any]] = []
    groups: dict[str, list[str]] = {}
    if isinstance(policies, Mapping):
        for name, policy in policies.items():
            if isinstance(policy, list | tuple):
                members = [f"{name} #{index + 1}" for index in range(len(policy))]
                pairs += zip(members, policy, strict=True)
                groups[str(name)] = members
            else:
                pairs.append((str(name), policy))
    else:
        listed = policies if isinstance(policies, list | tuple) else [policies]
        pairs = [(title_of(policy, type(policy).__name__), policy) for policy in listed]
    if not pairs:
        raise InputError("compare needs at least one policy")
    names = [name for name, _ in pairs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the policy {twice[0]!r} is given twice")
    return dict(pairs), groups
