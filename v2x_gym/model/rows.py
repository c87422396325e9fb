"""Records with named fields, as kernels see them, declared so that mypy knows each field.

No instance of these classes is ever made. At run time a record is an element of a NumPy array, and
`Rows` is that array. Kernels read `record.field`, and Python reads `record["field"]`.
"""

import typing
from collections.abc import Iterator
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Generic,
    Self,
    SupportsIndex,
    TypeVar,
    overload,
)

import numpy as np
from numpy.typing import NDArray

from v2x_gym._jit import INTERPRETED

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
SmallInts = NDArray[np.int16]
Frame = NDArray[Any]
"""Rows whose columns are only known at run time."""

Int8 = Annotated[int, np.int8]
Int16 = Annotated[int, np.int16]
Int32 = Annotated[int, np.int32]

R = TypeVar("R")

if TYPE_CHECKING:

    class Rows(np.ndarray[Any, Any], Generic[R]):
        """An array of records. `Rows[Rows[R]]` has two axes. Our mypy plugin types an index."""

        def __getitem__(self, index: Any) -> Any: ...
        def __setitem__(self, index: Any, value: Any) -> None: ...
        def __iter__(self) -> Iterator[R]: ...  # type: ignore[override]
        def take(self, indices: Any, axis: int = 0) -> Self: ...  # type: ignore[override]

else:

    class Rows(Generic[R]):
        """An array of records."""


class Record:
    """A subclass's annotations are its fields. None may be named like an attribute of an array.

    `Annotated[Floats, 3]` is a field that holds three numbers, and likewise for `Ints` and `Rows`.
    """

    dtype: ClassVar[np.dtype[np.void]]
    names: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        hints = typing.get_type_hints(cls, include_extras=True)
        cls.names = tuple(name for name in hints if name not in Record.__annotations__)
        dtype = np.dtype([(name, _format(hints[name])) for name in cls.names], align=True)
        # When kernels run as plain Python, an `np.record` gives them its fields as attributes.
        cls.dtype = np.dtype((np.record, dtype)) if INTERPRETED else dtype

    @overload
    @classmethod
    def zeros(cls, count: int, /) -> Rows[Self]: ...
    @overload
    @classmethod
    def zeros(cls, outer: int, count: int, /) -> Rows[Rows[Self]]: ...
    @overload
    @classmethod
    def zeros(cls, outermost: int, outer: int, count: int, /) -> Rows[Rows[Rows[Self]]]: ...
    @classmethod
    def zeros(cls, *shape: int) -> Any:
        """An array of them."""
        return np.zeros(shape, cls.dtype)

    @classmethod
    def empty(cls, count: SupportsIndex) -> Rows[Self]:
        """An array whose values are still to be written."""
        return typing.cast(Any, np.empty(count, cls.dtype))

    @classmethod
    def array(cls, rows: Any) -> Rows[Self]:
        """An array from records, or from tuples of their fields."""
        return typing.cast(Any, np.array(rows, cls.dtype))

    @classmethod
    def view_of(cls, data: Frame) -> Rows[Self]:
        """Bytes or numbers as records, without a copy."""
        return typing.cast(Any, data.view(cls.dtype))

    @classmethod
    def joined(cls, *parts: Frame) -> Rows[Self]:
        """Arrays of them, one after the other."""
        return typing.cast(Any, np.concatenate(parts, dtype=cls.dtype))

    if TYPE_CHECKING:

        def __getitem__(self, field: str) -> Any: ...
        def __setitem__(self, field: str, value: Any) -> None: ...
        def copy(self) -> Self: ...
        def item(self) -> tuple[Any, ...]: ...


def _format(hint: Any) -> Any:
    if typing.get_origin(hint) is not Annotated:
        return hint.dtype if issubclass(hint, Record) else hint
    inner, detail = typing.get_args(hint)
    if inner is int:
        return detail
    return {Floats: float, Ints: int, SmallInts: np.int16}.get(inner) or typing.get_args(inner)[
        0
    ].dtype, detail


def as_bytes(records: Frame) -> Frame:
    """A view for copying: NumPy copies records field by field, but bytes at once."""
    return records.view((np.void, records.itemsize))


def copied(records: Rows[R]) -> Rows[R]:
    """A quick copy."""
    return records.take(np.arange(len(records)), axis=0)


def as_column(records: Rows[R]) -> Rows[Rows[R]]:
    """A view in which each has a row of its own."""
    return typing.cast(Any, records.reshape(-1, 1))
