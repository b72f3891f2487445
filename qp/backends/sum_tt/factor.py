"""SumTT's base and its factor, as items enter and leave. `kernels` explains the symbols."""

import math

import numpy as np

from qp._arrays import Floats
from qp._jit import routine
from qp.backends.sum_tt.state import IDLE, MEMBER, RANK, REFACTORIZATIONS, REFERENCE, SIZE, SumState
from qp.backends.sum_tt.vectors import (
    axpy,
    backward,
    clear,
    cut_column,
    dot,
    entry_of,
    forward,
    product,
    rotate,
    scatter,
    weigh,
)

# The columns H, which are never formed


@routine
def length_of(s: SumState, item: int) -> float:
    """The size of the terms in the item's column."""
    reference = s.reference[s.owner[item]]
    return s.norm[item] + (s.norm[reference] if reference >= 0 else 0.0)


@routine
def _multiply(s: SumState, out: Floats, u: Floats) -> None:
    """Set out to Hᵀu. O(nonzeros of the members and their references)."""
    for k in range(s.counts[RANK]):
        s.shared[s.owner[s.base[k]]] = np.inf
    for k in range(s.counts[RANK]):
        owner = s.owner[s.base[k]]
        if s.shared[owner] == np.inf:
            s.shared[owner] = product(s.pool, s.reference[owner], u)
        out[k] = product(s.pool, s.base[k], u) - s.shared[owner]


@routine
def sum_by_owner(s: SumState, w: Floats) -> None:
    """Set `shared` to the sum of w over each owner's columns."""
    for k in range(s.counts[RANK]):
        s.shared[s.owner[s.base[k]]] = 0.0
    for k in range(s.counts[RANK]):
        s.shared[s.owner[s.base[k]]] += w[k]


@routine
def _subtract(s: SumState, u: Floats, w: Floats) -> None:
    """Take Hw from u. O(nonzeros of the members and their references)."""
    sum_by_owner(s, w)
    for k in range(s.counts[RANK]):
        owner = s.owner[s.base[k]]
        scatter(s.pool, s.base[k], -w[k], u)
        scatter(s.pool, s.reference[owner], s.shared[owner], u)
        s.shared[owner] = 0.0


# The factor


@routine
def is_weak(s: SumState) -> bool:
    """Whether some pivot is too small for products of columns to resolve the base."""
    for k in range(s.counts[RANK]):  # noqa: SIM110 (numba has no generators)
        if s.R[k, k] < s.tol.weak * length_of(s, s.base[k]):
            return True
    return False


@routine
def _orthogonalize(s: SumState, noise: float) -> float:
    """Correct `project`'s results against the vectors, and return the distance from the span.

    This is Gram–Schmidt with reorthogonalization, with no stored basis.
    """
    rank, l, correction = s.counts[RANK], s.work[0], s.work[1]
    residual, weighted = s.scratch[0], s.scratch[1]
    _subtract(s, residual, s.step)
    distance = weigh(weighted, s.W, residual)
    for _ in range(s.tol.refinements):
        if distance * s.tol.cancellation <= noise:
            break
        _multiply(s, correction, weighted)
        forward(s.R, correction, rank)
        axpy(l, 1.0, correction, rank)
        backward(s.R, correction, rank)
        axpy(s.step, 1.0, correction, rank)
        _subtract(s, residual, correction)
        before, distance = distance, weigh(weighted, s.W, residual)
        if distance >= 0.9 * before:
            break
    return distance


@routine
def project(s: SumState, item: int) -> tuple[float, float]:
    """Set `work[0]` to the item's column of R. O(rank² + the base's nonzeros).

    Return its pivot, and the least pivot that products of columns could resolve. If the item is
    dependent, the pivot is 0 and H·step is the item's column.
    """
    rank, l, h, weighted = s.counts[RANK], s.work[0], s.scratch[0], s.scratch[1]
    clear(h, len(h))
    scatter(s.pool, item, 1.0, h)
    scatter(s.pool, s.reference[s.owner[item]], -1.0, h)
    norm, terms = weigh(weighted, s.W, h), length_of(s, item)
    _multiply(s, l, weighted)
    forward(s.R, l, rank)
    delta = math.sqrt(max(norm * norm - dot(l, l, rank), 0.0))
    if delta > math.sqrt(s.tol.weak) * terms and not is_weak(s):
        return delta, 0.0
    for k in range(rank):
        s.step[k] = l[k]
    backward(s.R, s.step, rank)
    # Roundings add up in squares, and a plain sum would distrust every pivot of a large base.
    squares = terms * terms
    for k in range(rank):
        term = s.step[k] * length_of(s, s.base[k])
        squares += term * term
    noise, resolution = s.tol.dependent * math.sqrt(squares), s.tol.weak * math.sqrt(squares)
    if delta <= resolution:
        delta = _orthogonalize(s, noise)
    return delta if delta > noise else 0.0, resolution


@routine
def append(s: SumState, delta: float) -> None:
    """Make the first waiting member the last column of R, and extend y. O(rank)."""
    rank, l = s.counts[RANK], s.work[0]
    for k in range(rank):
        s.R[k, rank] = l[k]
    s.R[rank, rank] = delta
    s.y[rank] = (s.excess[s.base[rank]] - dot(l, s.y, rank)) / delta if delta > 0.0 else 0.0
    s.counts[RANK] = rank + 1


@routine
def settle(s: SumState, item: int, resolution: float) -> None:
    """After a null step, keep the dependent item's column if it has gained a clear pivot. O(rank).

    Otherwise the item waits, to be projected again.
    """
    last = s.counts[RANK] - 1
    if last < 0 or s.base[last] != item:
        return
    s.counts[RANK] = last
    if s.R[last, last] > resolution:
        for k in range(last):
            s.work[0, k] = s.R[k, last]
        append(s, s.R[last, last])


@routine
def _unfactor(s: SumState, position: int) -> None:
    """Move a member from R to just behind it. O(rank²)."""
    last, item = s.counts[RANK] - 1, s.base[position]
    cut_column(s.R, s.y, s.work[1], position, last)
    for k in range(position, last):
        s.base[k] = s.base[k + 1]
    s.base[last] = item
    s.counts[RANK] = last


@routine
def discard_factor(s: SumState) -> None:
    """Start R afresh. The base and x stay, and the next step factors them again."""
    if s.counts[RANK] > 0:
        s.counts[RANK] = 0
        s.counts[REFACTORIZATIONS] += 1


@routine
def _read_variable(s: SumState, out: Floats, j: int, weight: float) -> None:
    """Set out to √weight times row j of H."""
    for k in range(s.counts[RANK]):
        i = s.base[k]
        entry = entry_of(s.pool, i, j) - entry_of(s.pool, s.reference[s.owner[i]], j)
        out[k] = math.sqrt(weight) * entry


@routine
def update(s: SumState, j: int, weight: float) -> None:
    """Add a variable's share to RᵀR. O(rank²)."""
    rank, u = s.counts[RANK], s.work[0]
    _read_variable(s, u, j, weight)
    for k in range(rank):
        if u[k] != 0.0:
            radius = math.hypot(s.R[k, k], u[k])
            rotate(s.R[k, k:], u[k:], s.R[k, k] / radius, u[k] / radius, rank - k)


@routine
def downdate(s: SumState, j: int, weight: float) -> None:
    """Take a variable's share from RᵀR, after unfactoring what would become dependent. O(rank²)."""
    p, u = s.work[0], s.work[1]
    while True:
        rank = s.counts[RANK]
        _read_variable(s, u, j, weight)
        for k in range(rank):
            p[k] = u[k]
        forward(s.R, p, rank)
        remaining = 1.0 - dot(p, p, rank)
        if remaining * s.tol.cancellation >= 1.0:
            break
        backward(s.R, p, rank)
        worst, largest = rank - 1, 0.0
        for k in range(rank):
            if abs(p[k] * u[k]) > largest:
                worst, largest = k, abs(p[k] * u[k])
        _unfactor(s, worst)
    clear(u, rank)
    pivot = math.sqrt(remaining)
    for k in range(rank - 1, -1, -1):
        if p[k] != 0.0:
            radius = math.hypot(pivot, p[k])
            rotate(u[k:], s.R[k, k:], pivot / radius, p[k] / radius, rank - k)
            pivot = radius


# The base


@routine
def is_dwarfed(s: SumState, item: int) -> bool:
    """Whether the item's reference is so much longer that their difference loses the item."""
    return 0.0 < s.tol.cancellation * s.norm[item] < length_of(s, item)


@routine
def unfactor_dwarfed(s: SumState) -> None:
    """Keep in R only members that their reference does not dwarf."""
    for k in range(s.counts[RANK] - 1, -1, -1):
        if is_dwarfed(s, s.base[k]):
            _unfactor(s, k)


@routine
def _rebase(s: SumState, position: int) -> None:
    """Swap the roles of a member and its reference. No earlier column may have the same owner.

    The owner's other columns each lose this one, which keeps R triangular and y as it is.
    O(rank × the owner's members).
    """
    item, rank = s.base[position], s.counts[RANK]
    owner, shift = s.owner[item], s.excess[item]
    old = s.reference[owner]
    for k in range(s.counts[SIZE]):
        if k != position and s.owner[s.base[k]] == owner:
            s.excess[s.base[k]] -= shift
            for row in range(position + 1 if k < rank else 0):
                s.R[row, k] -= s.R[row, position]
    s.base[position], s.status[old], s.excess[old] = old, MEMBER, -shift
    s.reference[owner], s.status[item] = item, REFERENCE
    if position < rank:
        _unfactor(s, position)
        unfactor_dwarfed(s)


@routine
def _position(s: SumState, item: int) -> int:
    position = s.counts[SIZE] - 1
    while s.base[position] != item:
        position -= 1
    return position


@routine
def promote(s: SumState, item: int) -> None:
    """Make a dwarfed, waiting member the reference. Its component's columns must wait again."""
    for k in range(s.counts[RANK] - 1, -1, -1):
        if s.owner[s.base[k]] == s.owner[item]:
            _unfactor(s, k)
    _rebase(s, _position(s, item))


@routine
def leave(s: SumState, item: int) -> None:
    """Take a basic item out. A reference hands its role to its first member. O(rank²)."""
    owner = s.owner[item]
    if s.status[item] == REFERENCE and s.members[owner] == 0:
        s.reference[owner] = -1
    else:
        if s.status[item] == REFERENCE:
            first = 0
            while s.owner[s.base[first]] != owner:
                first += 1
            _rebase(s, first)
        position = _position(s, item)
        if position < s.counts[RANK]:
            _unfactor(s, position)
            position = s.counts[RANK]
        s.counts[SIZE] -= 1
        s.base[position] = s.base[s.counts[SIZE]]
        s.members[owner] -= 1
    s.x[item], s.status[item] = 0.0, IDLE


@routine
def shift_weight(s: SumState, item: int, change: float) -> None:
    # What is left after such a cancellation is rounding. Refinement finds any true rest.
    if s.x[item] + change < s.tol.weak * s.tol.weak * s.x[item]:
        change = -s.x[item]
    s.x[item] += change
    s.moved[item] += change
