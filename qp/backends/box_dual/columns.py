"""The columns of BoxDual's dual problem, and the kernels that read the subgradients.

Every constraint is a column c with a right-hand side b, and reads cᵀd ≤ b, or cᵀd − v ≤ b for
a cut. With n variables, column j is the upper bound of d_j (c = e_j), column n + j is its lower
bound (c = −e_j), and column 2n + s is the vector in slot s of the store.

One active cut, the reference, eliminates v. The *reduced* form of a cut is its difference from
the reference. Rows and bounds are their own reduced forms.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qp._arrays import Floats, Ints
from qp._jit import kernel, routine
from qp.stores.dense import padded


class Columns(NamedTuple):
    """What is known of each column. D is the metric's positive diagonal scale."""

    live: NDArray[np.bool_]  # a present cut or row, or a finite bound
    active: NDArray[np.bool_]
    cut: Floats  # 1 for a cut, else 0
    rhs: Floats
    norm: Floats  # ‖c‖
    size: Floats  # √(cᵀDc), the scale of rounding in products with W
    weight: Floats  # the multiplier, while active
    change: Floats  # the part of the multiplier that d does not reflect yet
    excess: Floats  # the reduced cᵀd − b, positive where violated
    scale: Floats  # what the excess is relative to
    tolerance: Floats  # the relative excess at which the column enters
    margin: Floats  # the relative amount by which b is eased, nearly always 0

    @classmethod
    def empty(cls, count: int) -> "Columns":
        live, active = np.zeros((2, count), np.bool_)
        return cls(live, active, *np.zeros((len(cls._fields) - 2, count)))

    def grown(self, count: int) -> "Columns":
        return Columns(*(padded(array, count) for array in self))


@routine
def _product(vectors: Floats, column: int, x: Floats) -> float:
    """Return cᵀx. O(n), or O(1) for a bound."""
    n = len(x)
    if column < n:
        return x[column]
    if column < 2 * n:
        return -x[column - n]
    total = 0.0
    for j in range(n):
        total += vectors[column - 2 * n, j] * x[j]
    return total


@kernel
def reduced_products(vectors: Floats, cut: Floats, members: Ints, x: Floats) -> Floats:
    """Return cᵀx for the reduced members, of which the first is the reference. O(kn)."""
    products = np.empty(len(members))
    reference = _product(vectors, members[0], x)
    products[0] = 0.0
    for p in range(1, len(members)):
        products[p] = _product(vectors, members[p], x) - cut[members[p]] * reference
    return products


@kernel
def accumulate(vectors: Floats, members: Ints, amounts: Floats, total: Floats) -> None:
    """Add Σ amount · c over the members to `total`. O(kn)."""
    n = len(total)
    for p in range(len(members)):
        column, amount = members[p], amounts[p]
        if column < n:
            total[column] += amount
        elif column < 2 * n:
            total[column - n] -= amount
        else:
            for j in range(n):
                total[j] += amount * vectors[column - 2 * n, j]


@kernel
def measure(vectors: Floats, columns: Columns) -> None:
    """Make the stored columns' sizes follow those of the bounds, which are √D. O(mn)."""
    n = vectors.shape[1]
    size = columns.size
    for slot in range(len(size) - 2 * n):
        if columns.live[2 * n + slot]:
            total = 0.0
            for j in range(n):
                entry = size[j] * vectors[slot, j]
                total += entry * entry
            size[2 * n + slot] = math.sqrt(total)


@kernel
def evaluate(vectors: Floats, columns: Columns, reference: int, d: Floats) -> float:
    """Set each live column's excess and scale at d, and return the reference's v. O(mn).

    The scale is ‖c‖‖d‖ + |b|, in the plain norm or in D's, whichever gives less: variables in
    very different units make the plain one far too lax.
    """
    n = len(d)
    live, cut, rhs, norm, size = columns.live, columns.cut, columns.rhs, columns.norm, columns.size
    plain = scaled = 0.0
    for j in range(n):
        ratio = d[j] / size[j]
        plain += d[j] * d[j]
        scaled += ratio * ratio
    plain, scaled = math.sqrt(plain), math.sqrt(scaled)
    slope = _product(vectors, reference, d)
    floor = min(norm[reference] * plain, size[reference] * scaled)
    for c in range(len(live)):
        if live[c]:
            # Bounds are spelled out, as a call for each would cost more than all the cuts.
            value = d[c] if c < n else -d[c - n] if c < 2 * n else _product(vectors, c, d)
            limit = rhs[c] - rhs[reference] if cut[c] else rhs[c]
            scale = min(norm[c] * plain, size[c] * scaled) + cut[c] * floor + abs(limit)
            columns.excess[c] = value - cut[c] * slope - limit - columns.margin[c] * scale
            columns.scale[c] = scale
    columns.excess[reference] = 0.0
    return slope - rhs[reference]


@kernel
def price(columns: Columns, reference: int) -> tuple[int, float, float]:
    """Return the column to enter (or −1), its violation, and how loose the active ones are.

    Both figures are relative, and the looseness is infinite after an overflow. The column is the
    one violated by the longest distance. O(m + n).
    """
    entering, farthest, violation, looseness = -1, -1.0, 0.0, 0.0
    for c in range(len(columns.live)):
        if not columns.live[c]:
            continue
        excess, scale = columns.excess[c], columns.scale[c]
        if not abs(excess) + scale < math.inf:
            return -1, 0.0, math.inf
        if columns.active[c]:
            if abs(excess) > looseness * scale:
                looseness = abs(excess) / scale
        elif excess > columns.tolerance[c] * scale:
            distance = excess / (columns.size[c] + columns.cut[c] * columns.size[reference])
            if distance > farthest:
                entering, farthest, violation = c, distance, excess / scale
    return entering, violation, looseness
