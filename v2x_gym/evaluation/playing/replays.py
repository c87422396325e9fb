"""Play a comparison's episodes again, also after it was pickled."""

import pickle
from collections.abc import Mapping
from typing import Any

import cloudpickle

from v2x_gym._errors import InputError
from v2x_gym.evaluation.playing.episode_sets import EpisodeSet
from v2x_gym.policies.kinds import Policy
from v2x_gym.policies.playing import Player
from v2x_gym.simulation.history import History


class Replay:
    """The policies and the episodes of a comparison."""

    def __init__(self, policies: Mapping[str, Policy], episodes: EpisodeSet) -> None:
        self._policies = {name: _Kept(f"policy {name!r}", one) for name, one in policies.items()}
        self._source = _Kept("the scenario with its functions", episodes.source)
        self._starts = episodes.starts

    def __call__(self, name: str, index: int) -> list[History]:
        """The epochs of an episode, as a policy plays them."""
        try:
            player = Player(self._policies[name].get(), self._source.get())
        except FileNotFoundError as error:
            raise InputError(f"cannot play policy {name!r} again: {error}") from error
        return player.play(self._starts[index]).epochs


class _Kept:
    """Something that may hold a user's code, which can fail in any way to pickle or to load.

    It is pickled apart and loaded only when needed, so the results around it always open.
    """

    def __init__(self, what: str, value: Any, data: bytes = b"", fault: str = "") -> None:
        self._what, self._value, self._data, self._fault = what, value, data, fault

    def __deepcopy__(self, memo: Any) -> "_Kept":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            data = self._data if self._value is None else cloudpickle.dumps(self._value)
        except Exception as error:
            return _Kept, (self._what, None, b"", f"could not be pickled ({error})")
        return _Kept, (self._what, None, data, self._fault)

    def get(self) -> Any:
        fault = self._fault
        if self._value is None and not fault:
            try:
                self._value = pickle.loads(self._data)
            except Exception as error:
                fault = f"does not load here ({error})"
        if fault:
            raise InputError(f"cannot play the episode again: {self._what} {fault}; compare anew")
        return self._value
