"""Copy and pickle what `pickle` alone refuses, such as a lambda or a local function."""

import pickle
from typing import Any

import cloudpickle


class ByValue:
    """Stands for a thing in an object's state. A copy or a loaded pickle has the thing again."""

    def __init__(self, thing: Any) -> None:
        self._thing = thing

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (cloudpickle.dumps(self._thing),)
