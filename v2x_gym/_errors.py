"""The errors that users are meant to see, and the wording that they share."""

import difflib
import importlib
import re
import warnings
from collections.abc import Iterable
from types import ModuleType
from typing import SupportsIndex


class InputError(ValueError):
    """A file, setting or action cannot be used. The message names the place and the cause.

    Examples:
        >>> try:
        ...     v2x_gym.load_scenario({"vehicle": 20})
        ... except v2x_gym.InputError as error:
        ...     print("vehicles" in str(error))
        True
    """


class InvalidDecisionError(InputError):
    """A decision breaks a constraint. The message names the vehicle and the constraint.

    Examples:
        >>> try:
        ...     v2x_gym.score(v2x_gym.record(), {"epochs": [{"decisions": []}]})
        ... except v2x_gym.InvalidDecisionError as error:
        ...     print("has no decision" in str(error))
        True
    """


class MisfitError(InputError):
    """An agent was made for other spaces."""


class MissingExtraError(ImportError):
    """An optional dependency is absent. The message gives the command that installs it.

    Examples:
        >>> try:
        ...     frame = v2x_gym.record().to_pandas()
        ... except v2x_gym.MissingExtraError:
        ...     frame = None
    """


class InputWarning(UserWarning):
    """Input was used, but under an assumption that its owner should check.

    Examples:
        >>> import warnings
        >>> warnings.simplefilter("error", v2x_gym.InputWarning)  # stop at each one
    """


def warn(message: str) -> None:
    """Issue an `InputWarning`."""
    warnings.warn(message, InputWarning, stacklevel=2)


_OTHER_WORDS = (
    (r"(results?|outputs?|return|response|downlink)(_\w+)?", "result_bits", ""),
    (
        r"(rsu|cell|site)_(spacing|distance|positions?|radius)\w*|(num|n)_cells",
        "cells",
        " A scenario's `cells: 3` spreads three cells evenly over system.coverage_m, and "
        "system.cells places each by itself",
    ),
)
"""The field's other words for our keys. The nearest spelling would mislead."""


def suggest(word: str, known: Iterable[str], otherwise: str = "") -> str:
    """Name the known word nearest to a mistyped one. If none is near, list them or advise."""
    known = list(known)
    for usual, ours, advice in _OTHER_WORDS:
        if ours in known and re.fullmatch(usual, word.lower()):
            return f"did you mean {ours!r}?{advice}"
    nearest = difflib.get_close_matches(word.lower(), known, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return otherwise or f"expected one of: {', '.join(known[:30])}" + ", ..." * (len(known) > 30)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency that comes with the named extra."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module}, which is not installed; run: pip install 'v2x-gym[{extra}]'"
        ) from error


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """Check an integer argument."""
    if not isinstance(value, bool) and isinstance(value, SupportsIndex):
        try:
            number = value.__index__()
        except TypeError:  # an array that is not one whole number
            number = least - 1
        if number >= least and (most is None or number <= most):
            return number
    wanted = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    raise InputError(f"{name}: expected a whole number {wanted}, got {value!r}")


def function_name(function: object) -> str:
    """What to call a user's function in messages and records."""
    inner = getattr(function, "func", function)
    return str(getattr(inner, "__name__", type(inner).__name__))
