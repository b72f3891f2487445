"""Hands a `NamedTuple` of arrays to kernels as one address.

Numba unpacks such a tuple at each call from Python, and copies it at each call between kernels,
which for a small master costs more than the arithmetic. A handle lists the arrays' addresses once.

Inside a kernel a vector is then a bare pointer, and a `Matrix` gives one for each row: write
`M[i][j]`, and use no slice, no negative index and no `len`. With compilation off, kernels get the
tuple itself.
"""

import operator
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)
from numpy.typing import NDArray

from qp._arrays import Floats, Ints

Bytes = NDArray[np.int8]
# A loop that reads through these stays scalar: the processor's gathers are slower still.
Indices = Annotated[Ints, "entries index other arrays"]
Matrix = Annotated[Floats, "each row is contiguous"]
Record = TypeVar("Record", bound=tuple[Any, ...])

_ELEMENTS: dict[Any, Any] = {
    Floats: np.dtype(np.float64),
    Matrix: np.dtype(np.float64),
    Ints: np.dtype(np.int64),
    Indices: np.dtype(np.int64),
    Bytes: np.dtype(np.int8),
}
_WORD = ir.IntType(64)


class Handle:
    """Keeps the arrays of `record` alive for as long as kernels may be given `address`."""

    def __init__(self, record: Any, last: "Handle | None" = None) -> None:
        """`last` is a handle on the same kind of record. Its entries serve for shared arrays."""
        self._record = record
        self._table: Ints = last._table.copy() if last else np.zeros((len(record), 2), np.int64)
        fields = _fields(record.__class__)
        for k, array in enumerate(record):
            if not last or array is not last._record[k]:
                self._table[k] = _entry(array, *fields[k])
        is_interpreted = numba.config.DISABLE_JIT  # type: ignore[attr-defined]
        self.address: Any = record if is_interpreted else self._table.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has arrays of its own, at other addresses."""
        return Handle, (self._record,)


@cache
def _fields(record: Any) -> list[tuple[str, Any, int]]:
    """Each array's name, type and number of axes."""
    return [(n, _ELEMENTS[k], 1 + (k == Matrix)) for n, k in record.__annotations__.items()]


def _entry(array: Any, name: str, dtype: Any, ndim: int) -> tuple[int, int]:
    """An array's address, and the distance between its rows."""
    if array.dtype != dtype or array.ndim != ndim or not array.flags.carray:
        raise TypeError(f"the array {name} is not writable, or not laid out as kernels expect")
    return array.ctypes.data, array.shape[-1]


def opener(record: type[Record]) -> Callable[[Any], Record]:
    """Return the function by which a kernel turns a handle's address into this kind of record."""

    def opened(address: Any) -> Any:
        return address

    kind = _RecordType(record)
    type_callable(opened)(lambda _: lambda address: kind)
    lower_builtin(opened, types.Integer)(
        lambda context, builder, _, args: builder.inttoptr(args[0], context.get_value_type(kind))
    )
    return opened


class _RecordType(types.Type):
    def __init__(self, record: Any) -> None:
        super().__init__(f"{record.__module__}.{record.__name__}")
        special: dict[Any, Any] = {Matrix: _ROWS, Indices: _INDICES}
        self.fields = {
            name: special.get(kind) or types.CPointer(numba.from_dtype(_ELEMENTS[kind]))
            for name, kind in record.__annotations__.items()
        }


class _IndicesType(types.CPointer):
    pass


class _RowsType(types.Type):
    pass


_ROWS, _ROW = _RowsType("Rows"), types.CPointer(types.float64)
_INDICES = _IndicesType(types.int64, 0)
register_model(_RecordType)(models.OpaqueModel)
register_model(_IndicesType)(models.PointerModel)


@register_model(_RowsType)
class _RowsModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("data", _ROW), ("stride", types.int64)])


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:  # type: ignore[override]
        return record.fields.get(name)


@lower_getattr_generic(_RecordType)
def _field(context: Any, builder: Any, record: _RecordType, table: Any, name: str) -> Any:
    def entry(index: int) -> Any:
        word = builder.load(builder.gep(builder.bitcast(table, _WORD.as_pointer()), [_WORD(index)]))
        # No store changes the table, so loops need not read it again.
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    kind, index = record.fields[name], 2 * list(record.fields).index(name)
    if kind != _ROWS:
        return builder.inttoptr(entry(index), context.get_value_type(kind))
    data = builder.inttoptr(entry(index), context.get_value_type(_ROW))
    rows = builder.insert_value(context.get_value_type(kind)(ir.Undefined), data, 0)
    return builder.insert_value(rows, entry(index + 1), 1)


@type_callable(operator.getitem)
def _row_type(context: Any) -> Any:
    return lambda rows, i: _ROW if rows == _ROWS and isinstance(i, types.Integer) else None


@lower_builtin(operator.getitem, _RowsType, types.Integer)
def _row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data, stride = (builder.extract_value(args[0], k) for k in range(2))
    i = context.cast(builder, args[1], signature.args[1], types.int64)
    return builder.gep(data, [builder.mul(i, stride)])


@lower_builtin(operator.getitem, _IndicesType, types.Integer)
def _index(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The weakest atomic load is a plain one, but no loop that has it is vectorized."""
    return builder.load_atomic(builder.gep(args[0], [args[1]]), "unordered", 8)
