"""Hands a `NamedTuple` of arrays to kernels as one address.

Numba unpacks such a tuple at each call from Python, and copies it at each call between kernels,
which for a small master costs more than the arithmetic. A handle lists the arrays' addresses once.

Inside a kernel a vector is then a bare pointer, and a `Matrix` gives one for each row: write
`M[i][j]`, and use no slice, no negative index and no `len`. With compilation off, kernels get the
tuple itself.
"""

import operator
from collections.abc import Callable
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
Matrix = Annotated[Floats, "each row is contiguous"]
Record = TypeVar("Record", bound=tuple[Any, ...])

_ELEMENTS: dict[Any, str] = {Floats: "float64", Matrix: "float64", Ints: "int64", Bytes: "int8"}
_WORD = ir.IntType(64)


class Handle:
    """Keeps the arrays of `record` alive for as long as kernels may be given `address`."""

    def __init__(self, record: Any) -> None:
        self._record = record
        table: list[int] = []
        for (name, kind), array in zip(record.__annotations__.items(), record, strict=True):
            is_packed = (
                array.size == 0 or array.shape[-1] == 1 or array.strides[-1] == array.itemsize
            )
            if (
                array.dtype != _ELEMENTS[kind]
                or array.ndim != 1 + (kind == Matrix)
                or not is_packed
            ):
                raise TypeError(f"the array {name} does not have the layout that kernels expect")
            table += array.ctypes.data, array.strides[0] // array.itemsize
        self._table = np.array(table, np.int64)
        is_interpreted = numba.config.DISABLE_JIT  # type: ignore[attr-defined]
        self.address: Any = record if is_interpreted else self._table.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has arrays of its own, at other addresses."""
        return Handle, (self._record,)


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
        self.fields = {
            name: _ROWS if kind == Matrix else types.CPointer(getattr(types, _ELEMENTS[kind]))
            for name, kind in record.__annotations__.items()
        }


class _RowsType(types.Type):
    pass


_ROWS, _ROW = _RowsType("Rows"), types.CPointer(types.float64)
register_model(_RecordType)(models.OpaqueModel)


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
