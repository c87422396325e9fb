"""A mypy plugin that types an index into `Rows` or a `Record`, and checks the field's name."""

from collections.abc import Callable

from mypy.nodes import ComparisonExpr, Expression, OpExpr, StrExpr, TupleExpr, UnaryExpr
from mypy.plugin import MethodContext, Plugin
from mypy.types import (
    AnyType,
    Instance,
    LiteralType,
    TupleType,
    Type,
    TypeOfAny,
    UnionType,
    get_proper_type,
)

ROWS, RECORD = "v2x_gym.model.rows.Rows", "v2x_gym.model.rows.Record"
ANY = AnyType(TypeOfAny.special_form)
KEEP_THE_AXIS = ("builtins.slice", "builtins.list", "numpy.ndarray")


def _is(kind: Type, name: str) -> bool:
    proper = get_proper_type(kind)
    return isinstance(proper, Instance) and proper.type.has_base(name)


def _inner(rows: Type) -> Type:
    return get_proper_type(rows).args[0]


def _wrapped(rows: Type, inner: Type) -> Type:
    return get_proper_type(rows).copy_modified(args=[inner])


def _field(context: MethodContext, owner: Type, name: str) -> Type:
    """Records and rows of them keep their types. Numbers and their arrays are NumPy's own."""
    if _is(owner, ROWS):
        column = _field(context, _inner(owner), name)
        return ANY if column is ANY else _wrapped(owner, column)
    if not _is(owner, RECORD):
        return ANY
    record = get_proper_type(owner).type
    if name not in record.names or record[name].type is None:
        context.api.fail(f'"{record.name}" has no field "{name}"', context.context)
        return ANY
    kind = record[name].type
    return kind if _is(kind, ROWS) or _is(kind, RECORD) else ANY


def _is_mask(index: Expression | None) -> bool:
    logical = isinstance(index, OpExpr | UnaryExpr) and index.op in ("&", "|", "~")
    return logical or isinstance(index, ComparisonExpr)


def _indexed(rows: Type, indices: list[tuple[Expression | None, Type]]) -> Type:
    if not indices:
        return rows
    if not _is(rows, ROWS):
        return ANY
    (index, kind), inner = indices[0], _indexed(_inner(rows), indices[1:])
    keeps = _is_mask(index) or any(_is(kind, name) for name in KEEP_THE_AXIS)
    return _wrapped(rows, inner) if keeps else inner


def _item(context: MethodContext) -> Type:
    index, kind = context.args[0][0], get_proper_type(context.arg_types[0][0])
    if isinstance(index, StrExpr):
        return _field(context, context.type, index.value)
    if (
        isinstance(kind, UnionType | LiteralType)
        or _is(kind, "builtins.str")
        or (_is(kind, "builtins.list") and _is(_inner(kind), "builtins.str"))
    ):
        return ANY
    if isinstance(kind, TupleType):
        parts = index.items if isinstance(index, TupleExpr) else [None] * len(kind.items)
        return _indexed(context.type, list(zip(parts, kind.items, strict=False)))
    return _indexed(context.type, [(index, kind)])


def _check(context: MethodContext) -> Type:
    if not (_is(context.type, ROWS) or _is(context.type, RECORD)):
        return context.default_return_type
    found = _item(context)
    return found if len(context.args) == 1 else context.default_return_type


class Records(Plugin):
    def get_method_hook(self, fullname: str) -> Callable[[MethodContext], Type] | None:
        ours = fullname.startswith("v2x_gym.") and fullname.endswith(
            (".__getitem__", ".__setitem__")
        )
        return _check if ours else None


def plugin(_version: str) -> type[Plugin]:
    return Records
