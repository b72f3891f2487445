"""Eight floats as one value, which the compiler keeps in vector registers on any processor.

The rows of a master's factor are a few dozen entries long. A loop that the compiler vectorizes by
itself spends most of such a row on its checks and its remainder, so the hot loops use these.

Lanes take +, − and ×, with each other and with a float. Each function below says in NumPy what it
does, which is what runs with compilation off, and is followed by its instructions.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from qp._arrays import Floats

WIDTH = 8
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


class _LanesType(types.Type):
    pass


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType("Lanes")


def _compiles(function: Any, typer: Any) -> Callable[[Any], Any]:
    """Make the decorated emitter the compiled form of `function`. `typer` gives its type."""

    def register(emit: Any) -> Any:
        type_callable(function)(lambda _: typer)
        lower_builtin(function, types.VarArg(types.Any))(
            lambda context, builder, _, args: emit(builder, *args) or context.get_dummy_value()
        )
        return emit

    return register


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(order))(order))


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, WIDTH)(ir.Undefined)
    return _shuffled(builder, builder.insert_element(empty, value, _INDEX(0)), [0] * WIDTH)


def _address(builder: Any, row: Any, start: Any) -> Any:
    return builder.bitcast(builder.gep(row, [start]), _VECTOR.as_pointer())


def zeros() -> Floats:
    return np.zeros(WIDTH)


@_compiles(zeros, lambda: _LANES)
def _zeros(builder: Any) -> Any:
    return _VECTOR([0.0] * WIDTH)


def load(row: Floats, start: int) -> Floats:
    """The entries from `start` on, of an array from a handle. All eight must exist."""
    return row[start : start + WIDTH].reshape(WIDTH).copy()


@_compiles(load, lambda row, start: _LANES)
def _load(builder: Any, row: Any, start: Any) -> Any:
    return builder.load(_address(builder, row, start), align=8)


def load_some(row: Floats, start: int, count: int) -> Floats:
    """Up to eight entries from `start` on, followed by zeros. Nothing beyond them is read."""
    return np.append(row[start : start + count], np.zeros(WIDTH - count))


@_compiles(load_some, lambda row, start, count: _LANES)
def _load_some(builder: Any, row: Any, start: Any, count: Any) -> Any:
    lanes = _zeros(builder)
    for k in range(WIDTH):
        is_used = builder.icmp_signed("<", count.type(k), count)
        index = builder.add(start, builder.select(is_used, count.type(k), count.type(0)))
        lanes = builder.insert_element(lanes, builder.load(builder.gep(row, [index])), _INDEX(k))
    return _only(builder, lanes, count.type(0), count)


def store(row: Floats, start: int, lanes: Floats) -> None:
    row[start : start + WIDTH] = lanes


@_compiles(store, lambda row, start, lanes: types.none)
def _store(builder: Any, row: Any, start: Any, lanes: Any) -> None:
    builder.store(lanes, _address(builder, row, start), align=8)


def lane(lanes: Floats, index: int) -> float:
    return lanes[index]


@_compiles(lane, lambda lanes, index: types.float64)
def _lane(builder: Any, lanes: Any, index: Any) -> Any:
    return builder.extract_element(lanes, index)


def only(lanes: Floats, start: int, stop: int) -> Floats:
    """Zero in place of the lanes outside [start, stop), whatever they hold."""
    index = np.arange(WIDTH)
    return np.where((start <= index) & (index < stop), lanes, 0.0)


@_compiles(only, lambda lanes, start, stop: _LANES)
def _only(builder: Any, lanes: Any, start: Any, stop: Any) -> Any:
    index = ir.VectorType(start.type, WIDTH)(list(range(WIDTH)))
    above = builder.icmp_signed(">=", index, _repeated(builder, start))
    below = builder.icmp_signed("<", index, _repeated(builder, stop))
    return builder.select(builder.and_(above, below), lanes, _VECTOR([0.0] * WIDTH))


def summed(lanes: Floats) -> float:
    return lanes.sum()


@_compiles(summed, lambda lanes: types.float64)
def _summed(builder: Any, lanes: Any) -> Any:
    while (half := lanes.type.count // 2) > 0:
        low, high = list(range(half)), list(range(half, 2 * half))
        lanes = builder.fadd(_shuffled(builder, lanes, low), _shuffled(builder, lanes, high))
    return builder.extract_element(lanes, _INDEX(0))


def totals(*eight: Floats) -> Floats:
    """The sum of each argument, in a lane of its own."""
    return np.sum(eight, axis=1)


@_compiles(totals, lambda a, b, c, d, e, f, g, h: _LANES)
def _totals(builder: Any, *vectors: Any) -> Any:
    def folded(a: Any, b: Any, gap: int) -> Any:
        """Add lanes that are `gap` apart, and interleave a's sums with b's."""
        low = [k + (WIDTH - gap) * bool(k & gap) for k in range(WIDTH)]
        halves = (ir.VectorType(_INDEX, WIDTH)([k + shift for k in low]) for shift in (0, gap))
        return builder.fadd(*(builder.shuffle_vector(a, b, half) for half in halves))

    for gap in (1, 2, 4):
        vectors = tuple(folded(a, b, gap) for a, b in zip(vectors[::2], vectors[1::2], strict=True))
    return vectors[0]


def _define_arithmetic(function: Any, instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = (a if a.type == _VECTOR else _repeated(builder, a) for a in args)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    pairs = (_LANES, _LANES), (types.float64, _LANES), (_LANES, types.float64)
    type_callable(function)(lambda _: lambda a, b: _LANES if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(function, *pair)(emit)


for _name in ("add", "sub", "mul"):
    _define_arithmetic(getattr(operator, _name), f"f{_name}")
    _define_arithmetic(getattr(operator, f"i{_name}"), f"f{_name}")
