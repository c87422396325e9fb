"""Arrays of flags or counts that refuse what NumPy would round in silence."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from v2x_gym._errors import InputError


def check_values(name: str, array: NDArray[Any], value: Any) -> None:
    """Refuse values that the array cannot hold as they are."""
    given = np.asarray(value)
    if given.dtype.kind not in "biuf":
        raise InputError(f"{name}: expected real numbers, got {value!r:.60}")
    if array.dtype.kind == "f" or given.dtype in (bool, array.dtype):
        return
    with np.errstate(invalid="ignore"):
        changed = given.astype(array.dtype) != given
    for place in np.argwhere(changed):
        wanted = "True or False, or 1 or 0" if array.dtype == bool else "whole numbers"
        at = f" at {place.tolist()}" * bool(given.ndim)
        raise InputError(f"{name}: expected {wanted}, got {given[*place]:g}{at}")


class WholeArray(np.ndarray[Any, Any]):
    """Checks what is written to it or to a view of it. A copy is its owner's to use freely."""

    _origin: tuple[str, NDArray[Any]] | None = None

    @classmethod
    def over(cls, name: str, array: NDArray[Any]) -> "WholeArray":
        """A view of the array, under a name for messages."""
        view = array.view(cls)
        view._origin = name, array  # noqa: SLF001
        return view

    def __array_finalize__(self, parent: Any) -> None:
        if isinstance(parent, WholeArray) and parent.dtype == self.dtype:
            self._origin = parent._origin  # noqa: SLF001

    def _check(self, value: Any) -> None:
        if self._origin and np.may_share_memory(np.asarray(self), self._origin[1]):
            check_values(*self._origin, value)

    def __setitem__(self, key: Any, value: Any) -> None:
        self._check(value)
        super().__setitem__(key, value)

    def fill(self, value: Any) -> None:
        """As NumPy's."""
        self[...] = value

    def put(self, indices: Any, values: Any, mode: Any = "raise") -> None:
        """As NumPy's."""
        self._check(values)
        super().put(indices, values, mode)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function in (np.place, np.putmask) and args and args[0] is self:
            self._check(args[2] if args[2:] else kwargs.get("vals", kwargs.get("values")))
        return super().__array_function__(function, types, args, kwargs)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        plain, out = list(map(_plain, inputs)), kwargs.get("out", [None])[0]
        if self._origin and method == "at" and inputs[0] is self:
            wide = plain[0].astype(np.result_type(plain[0], *map(np.asarray, plain[2:])))
            ufunc.at(wide, *plain[1:])
            self[...] = wide
            return None
        if self._origin and method == "__call__" and len(kwargs) == ufunc.nout == 1 and out is self:
            # An operator like +=. With a mask as the index, it works on a copy.
            check_values(*self._origin, result := ufunc(*plain))
            self[...] = result
            return self
        kwargs = {key: _plain(value) for key, value in kwargs.items()}
        return getattr(ufunc, method)(*plain, **kwargs)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return np.asarray(value) if isinstance(value, WholeArray) else value
