"""BoxDual's active set and its Cholesky factor, and the kernels that work on them alone.

The k members are columns, as `columns` numbers them. Position 0 holds the reference
cut. With C the reduced columns at positions 1 to k − 1, the invariant is RᵀR = CᵀWC for the
upper triangle R = factor[1:k, 1:k], whose diagonal may have either sign.

The thesis factors the Gram matrix plus 11ᵀ. Differences from a short reference have the same
rank, and need no constant that suits subgradients of every length at once.
"""

import math
from typing import NamedTuple

import numpy as np

from qp._arrays import Floats, Ints
from qp._jit import kernel, routine
from qp.backends.box_dual.columns import Columns
from qp.stores.dense import padded

VACANT = -1  # at position 0, while no cut is active

# A difference from a much longer reference would round the shorter cut away. The margin spares
# cuts of like length a change of reference.
_LONGEST_REFERENCE = 4.0


class Base(NamedTuple):
    length: Ints  # k, in an array so that kernels can change it
    members: Ints
    factor: Floats

    @classmethod
    def empty(cls) -> "Base":
        return cls(np.ones(1, np.int64), np.full(1, VACANT, np.int64), np.zeros((1, 1)))

    def grown(self, capacity: int) -> "Base":
        return Base(self.length, padded(self.members, capacity), padded(self.factor, capacity))


@kernel
def solve_lower(base: Base, x: Floats) -> None:
    """Overwrite x[1:] with R⁻ᵀx[1:]. O(k²), less where x starts with zeros."""
    k = len(x)
    for p in range(1, k):
        if x[p] != 0.0:
            x[p] /= base.factor[p, p]
            amount, row, rest = x[p], base.factor[p, p + 1 : k], x[p + 1 :]
            for q in range(len(rest)):
                rest[q] -= amount * row[q]


@kernel
def solve_upper(base: Base, cut: Floats, x: Floats) -> None:
    """Overwrite x[1:] with R⁻¹x[1:], and set x[0] so that the cuts' entries sum to 0. O(k²)."""
    k = len(x)
    x[0] = 0.0
    for p in range(k - 1, 0, -1):
        total, row, rest = 0.0, base.factor[p, p + 1 : k], x[p + 1 :]
        for q in range(len(rest)):
            total += row[q] * rest[q]
        x[p] = (x[p] - total) / base.factor[p, p]
        x[0] -= cut[base.members[p]] * x[p]


@kernel
def times_upper(base: Base, x: Floats) -> Floats:
    """Return Rx[1:], from position 1 on. O(k²)."""
    product = np.zeros(len(x))
    for p in range(1, len(x)):
        for q in range(p, len(x)):
            product[p] += base.factor[p, q] * x[q]
    return product


@routine
def _rotate(factor: Floats, p: int, a: float, b: float, k: int) -> float:
    """Turn rows p and p + 1 from column p on, as takes (a, b) to (r, 0), and return r. O(k)."""
    r = math.hypot(a, b)
    if r > 0.0:
        cos, sin = a / r, b / r
        upper, lower = factor[p, p:k], factor[p + 1, p:k]
        for q in range(len(upper)):
            x, y = upper[q], lower[q]
            upper[q] = cos * x + sin * y
            lower[q] = cos * y - sin * x
    return r


@routine
def _delete(base: Base, position: int) -> None:
    """Delete a member other than the reference, keeping the invariant. O(k(k − position))."""
    k = base.length[0] - 1
    factor = base.factor
    for p in range(1, k + 1):
        row = factor[p, max(position, p - 1) : k + 1]
        for q in range(len(row) - 1):
            row[q] = row[q + 1]
    for p in range(position, k):
        base.members[p] = base.members[p + 1]
        _rotate(factor, p, factor[p, p], factor[p + 1, p], k)
    base.length[0] = k


@routine
def _swap_reference(base: Base, cut: Floats, position: int) -> None:
    """Make the cut at `position` the reference, and put the old one at position 1. O(k²).

    Once the new reference's column is first in R, subtracting it changes only R's first row.
    """
    k = base.length[0]
    factor, members = base.factor, base.members
    reference, carried = members[position], factor[position, position]
    factor[position, position] = 0.0
    for p in range(position - 1, 0, -1):
        above = factor[p, position]
        for q in range(position, p, -1):
            factor[p, q] = factor[p, q - 1]
        factor[p, p] = factor[p + 1, p] = 0.0
        carried = _rotate(factor, p, above, carried, k)
        members[p + 1] = members[p]
    members[1] = members[0]
    members[0] = reference
    factor[1, 1] = -carried
    for p in range(2, k):
        factor[1, p] -= cut[members[p]] * carried


@kernel
def append(base: Base, columns: Columns, column: int, above: Floats, pivot: float) -> None:
    """Append a member with this column of R, keeping the reference short. O(k), or O(k²)."""
    k = base.length[0]
    for p in range(1, k):
        base.factor[p, k] = above[p]
    base.factor[k, k] = pivot
    base.members[k] = column
    base.length[0] = k + 1
    columns.active[column] = True
    size = columns.size
    if columns.cut[column] and _LONGEST_REFERENCE * size[column] < size[base.members[0]]:
        _swap_reference(base, columns.cut, k)


@kernel
def drop(base: Base, columns: Columns, position: int) -> None:
    """Drop any member, keeping the invariant. The shortest cut succeeds a reference. O(k²)."""
    columns.active[base.members[position]] = False
    if position == 0:
        shortest = math.inf
        for p in range(1, base.length[0]):
            if columns.cut[base.members[p]] and columns.size[base.members[p]] <= shortest:
                position, shortest = p, columns.size[base.members[p]]
        if position == 0:
            base.members[0] = VACANT
            return
        _swap_reference(base, columns.cut, position)
        position = 1
    _delete(base, position)


@kernel
def advance(base: Base, weight: Floats, direction: Floats, limit: float) -> tuple[int, float]:
    """Move the weights along `direction`, by at most `limit`, keeping them nonnegative. O(k).

    Return the position that blocks (or −1) and the step. An unbounded step is not taken.
    """
    blocking, step = -1, limit
    for p in range(len(direction)):
        if direction[p] < 0.0 and weight[base.members[p]] < -direction[p] * step:
            blocking, step = p, weight[base.members[p]] / -direction[p]
    if step < math.inf:
        for p in range(len(direction)):
            weight[base.members[p]] = max(weight[base.members[p]] + step * direction[p], 0.0)
    return blocking, step


@kernel
def descend(base: Base, columns: Columns, t: float) -> Floats:
    """Move the weights until the members' excess is gone, dropping those that reach zero.

    These are the thesis's steps 6 and 7. The dual objective does not rise. Return the change in
    the weights of those who were members at the start. O(k²) for each drop.
    """
    start = base.members[: base.length[0]].copy()
    members, change, excess = base.members, columns.change, columns.excess
    for column in start:
        change[column] = 0.0
    share = 1.0 / t
    while True:
        direction = np.empty(base.length[0])
        for p in range(len(direction)):
            direction[p] = share * (
                excess[members[p]] - columns.cut[members[p]] * excess[members[0]]
            )
        solve_lower(base, direction)
        solve_upper(base, columns.cut, direction)
        blocking, step = advance(base, columns.weight, direction, 1.0)
        # Summed apart from the weights, which would round a small correction away.
        for p in range(len(direction)):
            change[members[p]] += step * direction[p]
        if blocking < 0:
            break
        drop(base, columns, blocking)
        share *= 1.0 - step
    changes = np.empty(len(start))
    for p in range(len(start)):
        changes[p] = change[start[p]]
    return changes
