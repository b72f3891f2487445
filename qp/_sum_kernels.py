"""The compiled core of SumTT: a dual active-set method over many simplices.

It solves the dual of the master problem,

    min  ½ t zᵀWz + aᵀx    s.t.  z = Gᵀx,  x ≥ 0,  Σ x_i = 1 over each component's cuts,

where d = −tWz. An item is a cut or a row. Its slack t g_iᵀWz + a_i + v_k is its room in the
primal, with v_k = 0 for a row.

Each component has a reference cut, whose weight is one less the others'. That eliminates the
simplex rows. The other items with x > 0 are the members of the base. A member's column is
h = g − g_reference (g itself for a row), and its excess is its slack less the reference's. The
first `rank` members have independent columns H, with RᵀR = HᵀWH and y = R⁻ᵀ·excess. The later ones
wait for their turn to be factored.

Slacks always come from the vectors, so each solve with R is also a step of iterative refinement.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qp._arrays import Floats, Ints
from qp._jit import kernel, routine
from qp.sparse_store import Pool

# An item's `status`. The last two are basic.
ABSENT, IDLE, REFUSED, MEMBER, REFERENCE = range(5)
# Entries of `counts`. TOP is one past the highest id, LISTED is the number of candidates, and
# CURSOR is the place where their scan goes on.
SIZE, RANK, TOP, LISTED, CURSOR, REFUSALS, PIVOTS, REFACTORIZATIONS = range(8)
# Entries of `reals`: Σ x_i‖g_i‖, the size of all that was summed into z, ‖z‖, and the length of d
# by which slacks are judged.
MASS, SUMMED, LENGTH, REACH = range(4)
# Outcomes. After RAY, `step` holds multipliers of rows that contradict each other. After FULL, R
# must grow.
SOLVED, RAY, STUCK, FULL, PAUSED = range(5)
# The `owner` of a row. Component k is k + 1.
ROWS = 0
# Candidates priced for each pivot, beyond one for each member.
_SCAN = 8
# Turns for each item, after which a solve must be cycling. A cold start takes one or two.
BUDGET = 50


class Tolerances(NamedTuple):
    """TT's tolerances, which `_tt_state` defines and explains."""

    rounding: float
    tight: float
    loose: float
    dependent: float
    weak: float
    cancellation: float
    refinements: int


class State(NamedTuple):
    """All that SumTT keeps."""

    pool: Pool
    tol: Tolerances
    R: Floats  # position × position, upper triangular
    # By id
    a: Floats
    a_size: Floats  # the magnitude of the terms in a, which sets its rounding
    x: Floats
    moved: Floats  # the change in x that z has yet to follow
    slack: Floats
    excess: Floats
    norm: Floats  # ‖g‖ under W, or −1 while it is out of date
    owner: Ints
    status: NDArray[np.int8]
    # By position
    base: Ints
    candidates: Ints  # idle items that were violated when last priced
    y: Floats
    step: Floats
    work: Floats  # 2 × position
    # By owner
    reference: Ints  # −1 for the rows, and for a component without one
    members: Ints  # their number
    v: Floats
    v_size: Floats
    shared: Floats  # scratch, for what an owner's members have in common
    # By variable
    W: Floats  # 0 for one that is held at a bound
    z: Floats
    Wz: Floats
    scratch: Floats  # 2 × variable
    counts: Ints
    reals: Floats


# Sparse vectors. Item −1, the rows' reference, is the zero vector.


@routine
def _product(pool: Pool, item: int, u: Floats) -> float:
    """gᵀu."""
    if item < 0:
        return 0.0
    start, stop = pool.start[item], pool.stop[item]
    indices, values, total = pool.indices[start:stop], pool.values[start:stop], 0.0
    if len(values) == len(u):
        return _dot(values, u, len(u))
    for p in range(len(values)):
        total += values[p] * u[indices[p]]
    return total


@routine
def _scatter(pool: Pool, item: int, factor: float, u: Floats) -> None:
    """Add factor·g to u."""
    if item < 0 or factor == 0.0:
        return
    start, stop = pool.start[item], pool.stop[item]
    indices, values = pool.indices[start:stop], pool.values[start:stop]
    if len(values) == len(u):
        _axpy(u, factor, values, len(u))
        return
    for p in range(len(values)):
        u[indices[p]] += factor * values[p]


@routine
def _entry(pool: Pool, item: int, j: int) -> float:
    """g[j], by bisection."""
    if item < 0:
        return 0.0
    low, high = pool.start[item], pool.stop[item]
    while low < high:
        middle = (low + high) // 2
        if pool.indices[middle] < j:
            low = middle + 1
        else:
            high = middle
    return pool.values[low] if low < pool.stop[item] and pool.indices[low] == j else 0.0


@routine
def _squared_distance(pool: Pool, first: int, second: int, W: Floats) -> float:
    """hᵀWh for the difference h of two cuts, by merging their indices."""
    p, q, total = pool.start[first], pool.start[second], 0.0
    while p < pool.stop[first] or q < pool.stop[second]:
        i = np.int64(pool.indices[p]) if p < pool.stop[first] else len(W)
        j = np.int64(pool.indices[q]) if q < pool.stop[second] else len(W)
        h = (pool.values[p] if i <= j else 0.0) - (pool.values[q] if j <= i else 0.0)
        total += W[min(i, j)] * h * h
        p += i <= j
        q += j <= i
    return total


# Dense vectors and triangles


@routine
def _dot(u: Floats, v: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += u[i] * v[i]
    return total


@routine
def _axpy(y: Floats, factor: float, u: Floats, size: int) -> None:
    for i in range(size):
        y[i] += factor * u[i]


@routine
def _clear(y: Floats, size: int) -> None:
    for i in range(size):
        y[i] = 0.0


@routine
def _weigh(out: Floats, W: Floats, u: Floats) -> float:
    """Set out to Wu, and return ‖u‖ under W."""
    squares = 0.0
    for j in range(len(u)):
        out[j] = W[j] * u[j]
        squares += out[j] * u[j]
    return math.sqrt(squares)


@routine
def _forward(R: Floats, y: Floats, rank: int) -> None:
    """Overwrite y with R⁻ᵀy, four rows to a pass. O(rank²), less for zeros in the result."""
    for k in range(0, rank, 4):
        end = min(k + 4, rank)
        for i in range(k, end):
            y[i] /= R[i, i]
            for j in range(i + 1, end):
                y[j] -= y[i] * R[i, j]
        if end == rank:
            break
        y0, y1, y2, y3 = y[k], y[k + 1], y[k + 2], y[k + 3]
        if y0 != 0.0 or y1 != 0.0 or y2 != 0.0 or y3 != 0.0:
            r0, r1, r2, r3 = R[k, end:], R[k + 1, end:], R[k + 2, end:], R[k + 3, end:]
            rest = y[end:]
            for j in range(rank - end):
                rest[j] -= y0 * r0[j] + y1 * r1[j] + y2 * r2[j] + y3 * r3[j]


@routine
def _backward(R: Floats, y: Floats, rank: int) -> None:
    """Overwrite y with R⁻¹y, four rows to a pass. O(rank²)."""
    for k in range((rank - 1) // 4 * 4, -1, -4):
        end = min(k + 4, rank)
        if end < rank:
            r0, r1, r2, r3 = R[k, end:], R[k + 1, end:], R[k + 2, end:], R[k + 3, end:]
            rest, y0, y1, y2, y3 = y[end:], 0.0, 0.0, 0.0, 0.0
            for j in range(rank - end):
                y0 += r0[j] * rest[j]
                y1 += r1[j] * rest[j]
                y2 += r2[j] * rest[j]
                y3 += r3[j] * rest[j]
            y[k] -= y0
            y[k + 1] -= y1
            y[k + 2] -= y2
            y[k + 3] -= y3
        for i in range(end - 1, k - 1, -1):
            for j in range(i + 1, end):
                y[i] -= R[i, j] * y[j]
            y[i] /= R[i, i]


@routine
def _rotate(u: Floats, v: Floats, cos: float, sin: float, size: int) -> None:
    for j in range(size):
        u[j], v[j] = cos * u[j] + sin * v[j], cos * v[j] - sin * u[j]


@routine
def _cut_column(R: Floats, y: Floats, carry: Floats, position: int, last: int) -> None:
    """Delete a column of R, whose last is `last`. Givens rotations restore R and y. O(rank²).

    `carry` takes the row that the rotations pass down, so each row of R is written once.
    """
    for k in range(position):
        row = R[k, position:]
        for j in range(last - position):
            row[j] = row[j + 1]
    for j in range(position, last):
        carry[j] = R[position, j + 1]
    for k in range(position, last):
        above, below, rest = R[k, k:], R[k + 1, k + 1 :], carry[k:]
        radius = math.sqrt(rest[0] * rest[0] + below[0] * below[0])
        cos, sin = (rest[0] / radius, below[0] / radius) if radius > 0.0 else (1.0, 0.0)
        for j in range(last - k):
            above[j], rest[j] = cos * rest[j] + sin * below[j], cos * below[j] - sin * rest[j]
        y[k], y[k + 1] = cos * y[k] + sin * y[k + 1], cos * y[k + 1] - sin * y[k]


# The columns H, which are never formed


@routine
def _length(s: State, item: int) -> float:
    """The size of the terms in the item's column."""
    reference = s.reference[s.owner[item]]
    return s.norm[item] + (s.norm[reference] if reference >= 0 else 0.0)


@routine
def _multiply(s: State, out: Floats, u: Floats) -> None:
    """Set out to Hᵀu. O(nonzeros of the members and their references)."""
    for k in range(s.counts[RANK]):
        s.shared[s.owner[s.base[k]]] = np.inf
    for k in range(s.counts[RANK]):
        owner = s.owner[s.base[k]]
        if s.shared[owner] == np.inf:
            s.shared[owner] = _product(s.pool, s.reference[owner], u)
        out[k] = _product(s.pool, s.base[k], u) - s.shared[owner]


@routine
def _sum_by_owner(s: State, w: Floats) -> None:
    """Set `shared` to the sum of w over each owner's columns."""
    for k in range(s.counts[RANK]):
        s.shared[s.owner[s.base[k]]] = 0.0
    for k in range(s.counts[RANK]):
        s.shared[s.owner[s.base[k]]] += w[k]


@routine
def _subtract(s: State, u: Floats, w: Floats) -> None:
    """Take Hw from u. O(nonzeros of the members and their references)."""
    _sum_by_owner(s, w)
    for k in range(s.counts[RANK]):
        owner = s.owner[s.base[k]]
        _scatter(s.pool, s.base[k], -w[k], u)
        _scatter(s.pool, s.reference[owner], s.shared[owner], u)
        s.shared[owner] = 0.0


# The factor


@routine
def _is_weak(s: State) -> bool:
    """Whether some pivot is too small for products of columns to resolve the base."""
    for k in range(s.counts[RANK]):  # noqa: SIM110 (numba has no generators)
        if s.R[k, k] < s.tol.weak * _length(s, s.base[k]):
            return True
    return False


@routine
def _orthogonalize(s: State, noise: float) -> float:
    """Correct `_project`'s results against the vectors, and return the distance from the span.

    This is Gram–Schmidt with reorthogonalization, with no stored basis.
    """
    rank, l, correction = s.counts[RANK], s.work[0], s.work[1]
    residual, weighted = s.scratch[0], s.scratch[1]
    _subtract(s, residual, s.step)
    distance = _weigh(weighted, s.W, residual)
    for _ in range(s.tol.refinements):
        if distance * s.tol.cancellation <= noise:
            break
        _multiply(s, correction, weighted)
        _forward(s.R, correction, rank)
        _axpy(l, 1.0, correction, rank)
        _backward(s.R, correction, rank)
        _axpy(s.step, 1.0, correction, rank)
        _subtract(s, residual, correction)
        before, distance = distance, _weigh(weighted, s.W, residual)
        if distance >= 0.9 * before:
            break
    return distance


@routine
def _project(s: State, item: int) -> tuple[float, float]:
    """Set `work[0]` to the item's column of R. O(rank² + the base's nonzeros).

    Return its pivot, and the least pivot that products of columns could resolve. If the item is
    dependent, the pivot is 0 and H·step is the item's column.
    """
    rank, l, h, weighted = s.counts[RANK], s.work[0], s.scratch[0], s.scratch[1]
    _clear(h, len(h))
    _scatter(s.pool, item, 1.0, h)
    _scatter(s.pool, s.reference[s.owner[item]], -1.0, h)
    norm, terms = _weigh(weighted, s.W, h), _length(s, item)
    _multiply(s, l, weighted)
    _forward(s.R, l, rank)
    delta = math.sqrt(max(norm * norm - _dot(l, l, rank), 0.0))
    if delta > math.sqrt(s.tol.weak) * terms and not _is_weak(s):
        return delta, 0.0
    for k in range(rank):
        s.step[k] = l[k]
    _backward(s.R, s.step, rank)
    # Roundings add up in squares, and a plain sum would distrust every pivot of a large base.
    squares = terms * terms
    for k in range(rank):
        term = s.step[k] * _length(s, s.base[k])
        squares += term * term
    noise, resolution = s.tol.dependent * math.sqrt(squares), s.tol.weak * math.sqrt(squares)
    if delta <= resolution:
        delta = _orthogonalize(s, noise)
    return delta if delta > noise else 0.0, resolution


@routine
def _append(s: State, delta: float) -> None:
    """Make the first waiting member the last column of R, and extend y. O(rank)."""
    rank, l = s.counts[RANK], s.work[0]
    for k in range(rank):
        s.R[k, rank] = l[k]
    s.R[rank, rank] = delta
    s.y[rank] = (s.excess[s.base[rank]] - _dot(l, s.y, rank)) / delta if delta > 0.0 else 0.0
    s.counts[RANK] = rank + 1


@routine
def _settle(s: State, item: int, resolution: float) -> None:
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
        _append(s, s.R[last, last])


@routine
def _unfactor(s: State, position: int) -> None:
    """Move a member from R to just behind it. O(rank²)."""
    last, item = s.counts[RANK] - 1, s.base[position]
    _cut_column(s.R, s.y, s.work[1], position, last)
    for k in range(position, last):
        s.base[k] = s.base[k + 1]
    s.base[last] = item
    s.counts[RANK] = last


@routine
def _discard_factor(s: State) -> None:
    """Start R afresh. The base and x stay, and the next step factors them again."""
    if s.counts[RANK] > 0:
        s.counts[RANK] = 0
        s.counts[REFACTORIZATIONS] += 1


@routine
def _read_variable(s: State, out: Floats, j: int, weight: float) -> None:
    """Set out to √weight times row j of H."""
    for k in range(s.counts[RANK]):
        i = s.base[k]
        entry = _entry(s.pool, i, j) - _entry(s.pool, s.reference[s.owner[i]], j)
        out[k] = math.sqrt(weight) * entry


@routine
def _update(s: State, j: int, weight: float) -> None:
    """Add a variable's share to RᵀR. O(rank²)."""
    rank, u = s.counts[RANK], s.work[0]
    _read_variable(s, u, j, weight)
    for k in range(rank):
        if u[k] != 0.0:
            radius = math.hypot(s.R[k, k], u[k])
            _rotate(s.R[k, k:], u[k:], s.R[k, k] / radius, u[k] / radius, rank - k)


@routine
def _downdate(s: State, j: int, weight: float) -> None:
    """Take a variable's share from RᵀR, after unfactoring what would become dependent. O(rank²)."""
    p, u = s.work[0], s.work[1]
    while True:
        rank = s.counts[RANK]
        _read_variable(s, u, j, weight)
        for k in range(rank):
            p[k] = u[k]
        _forward(s.R, p, rank)
        remaining = 1.0 - _dot(p, p, rank)
        if remaining * s.tol.cancellation >= 1.0:
            break
        _backward(s.R, p, rank)
        worst, largest = rank - 1, 0.0
        for k in range(rank):
            if abs(p[k] * u[k]) > largest:
                worst, largest = k, abs(p[k] * u[k])
        _unfactor(s, worst)
    _clear(u, rank)
    pivot = math.sqrt(remaining)
    for k in range(rank - 1, -1, -1):
        if p[k] != 0.0:
            radius = math.hypot(pivot, p[k])
            _rotate(u[k:], s.R[k, k:], pivot / radius, p[k] / radius, rank - k)
            pivot = radius


# The base


@routine
def _is_dwarfed(s: State, item: int) -> bool:
    """Whether the item's reference is so much longer that their difference loses the item."""
    return 0.0 < s.tol.cancellation * s.norm[item] < _length(s, item)


@routine
def _unfactor_dwarfed(s: State) -> None:
    """Keep in R only members that their reference does not dwarf."""
    for k in range(s.counts[RANK] - 1, -1, -1):
        if _is_dwarfed(s, s.base[k]):
            _unfactor(s, k)


@routine
def _rebase(s: State, position: int) -> None:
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
        _unfactor_dwarfed(s)


@routine
def _position(s: State, item: int) -> int:
    position = s.counts[SIZE] - 1
    while s.base[position] != item:
        position -= 1
    return position


@routine
def _promote(s: State, item: int) -> None:
    """Make a dwarfed, waiting member the reference. Its component's columns must wait again."""
    for k in range(s.counts[RANK] - 1, -1, -1):
        if s.owner[s.base[k]] == s.owner[item]:
            _unfactor(s, k)
    _rebase(s, _position(s, item))


@routine
def _leave(s: State, item: int) -> None:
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


# Steps


@routine
def _null_direction(s: State) -> bool:
    """Turn `step` into a direction that keeps z and does not raise the objective.

    Return whether it proves the rows contradictory. If nothing blocks it but it gains only
    rounding, as for an equality's two rows, it is reversed.
    """
    count, w = s.counts[RANK], s.step
    w[count - 1], slope = -1.0, 0.0
    for k in range(count):
        slope += w[k] * s.excess[s.base[k]]
    sign = -1.0 if slope > 0.0 else 1.0
    raised, blocking, gain, terms, any_raised = 0.0, 0.0, 0.0, 0.0, False
    for k in range(count):
        i = s.base[k]
        w[k] *= sign
        if s.owner[i] == ROWS and w[k] > 0.0:
            any_raised = True
            raised += w[k] * s.norm[i]
            gain -= w[k] * s.a[i]
            terms += w[k] * s.a_size[i]
        else:
            blocking += abs(w[k]) * _length(s, i)
    if not any_raised or blocking > s.tol.dependent * raised:
        return False
    if gain > s.tol.loose * terms:
        return True
    for k in range(count):
        w[k] = -w[k]
    return False


@routine
def _ratio_test(s: State, limit: float) -> tuple[float, int]:
    """The longest step up to `limit` that keeps x ≥ 0, and the item that blocks it, or −1."""
    _sum_by_owner(s, s.step)
    blocker = -1
    for k in range(s.counts[RANK]):
        i = s.base[k]
        if s.step[k] < 0.0 and s.x[i] <= -limit * s.step[k]:
            limit, blocker = -s.x[i] / s.step[k], i
        reference, rate = s.reference[s.owner[i]], s.shared[s.owner[i]]
        if reference >= 0 and rate > 0.0 and s.x[reference] <= limit * rate:
            limit, blocker = s.x[reference] / rate, reference
    return limit, blocker


@routine
def _shift_weight(s: State, item: int, change: float) -> None:
    # What is left after such a cancellation is rounding. Refinement finds any true rest.
    if s.x[item] + change < s.tol.weak * s.tol.weak * s.x[item]:
        change = -s.x[item]
    s.x[item] += change
    s.moved[item] += change


@routine
def _advance(s: State, eta: float, kept: float) -> None:
    """After the ratio test, move x by η·step, which leaves the share `kept` of each excess."""
    for k in range(s.counts[RANK]):
        s.excess[s.base[k]] *= kept
        s.y[k] *= kept
        owner = s.owner[s.base[k]]
        _shift_weight(s, s.base[k], eta * s.step[k])
        if owner != ROWS and s.shared[owner] != 0.0:
            _shift_weight(s, s.reference[owner], -eta * s.shared[owner])
            s.shared[owner] = 0.0


@routine
def _descend(s: State, t: float) -> int:
    """The inner iterations: step and drop items until x is the minimum over the base."""
    while True:
        rank, dependent, resolution = s.counts[RANK], -1, 0.0
        if rank < s.counts[SIZE]:
            if rank == len(s.R):
                return FULL
            if _is_dwarfed(s, s.base[rank]):
                _promote(s, s.base[rank])
                continue
            delta, resolution = _project(s, s.base[rank])
            _append(s, delta)
            if delta > 0.0:
                continue
            dependent = s.base[rank]
            if _null_direction(s):
                s.counts[RANK] = rank
                return RAY
        else:
            for k in range(rank):
                s.step[k] = -s.y[k] / t
            _backward(s.R, s.step, rank)
        eta, blocker = _ratio_test(s, np.inf if dependent >= 0 else 1.0)
        if not eta * _dot(s.step, s.step, s.counts[RANK]) < np.inf:
            s.counts[RANK] = rank
            return STUCK
        _advance(s, eta, 1.0 if dependent >= 0 else 1.0 - eta)
        if blocker < 0:
            return SOLVED
        _leave(s, blocker)
        _settle(s, dependent, resolution)
        s.counts[PIVOTS] += 1


# Pricing


@routine
def _normalize(s: State) -> None:
    """Make each component's weights sum to 1, and measure Σ x_i‖g_i‖. O(ids)."""
    _clear(s.shared, len(s.shared))
    for i in range(s.counts[TOP]):
        s.shared[s.owner[i]] += s.x[i]
    s.reals[MASS] = 0.0
    for i in range(s.counts[TOP]):
        if s.status[i] < MEMBER:
            continue
        total = 1.0 if s.owner[i] == ROWS else s.shared[s.owner[i]]
        if abs(total - 1.0) > s.tol.tight:
            s.reals[SUMMED] = np.inf
        s.x[i] = s.x[i] / total if total > 0.0 else 1.0 if s.status[i] == REFERENCE else 0.0
        s.reals[MASS] += s.x[i] * s.norm[i]


@routine
def _aggregate(s: State) -> None:
    """Bring z and Wz up to date. O(ids + n + nonzeros of the items that moved).

    Small moves are added to z, which so gains digits that x cannot hold.
    """
    afresh = s.reals[SUMMED] > s.tol.cancellation * s.reals[MASS]
    if afresh:
        _clear(s.z, len(s.z))
        s.reals[SUMMED] = 0.0
    changes = s.x if afresh else s.moved
    for i in range(s.counts[TOP]):
        if changes[i] != 0.0:
            _scatter(s.pool, i, changes[i], s.z)
            s.reals[SUMMED] += abs(changes[i]) * s.norm[i]
    _clear(s.moved, s.counts[TOP])
    s.reals[LENGTH] = _weigh(s.Wz, s.W, s.z)


@routine
def _terms(s: State, item: int) -> float:
    """The size of the terms in the item's slack, apart from v."""
    return s.reals[REACH] * s.norm[item] + s.a_size[item]


@routine
def _price_base(s: State, t: float) -> float:
    """Set z, each v_k, the base's slacks and y. Return the largest slack, relative to its terms."""
    _normalize(s)
    _aggregate(s)
    if s.reals[SUMMED] > s.tol.cancellation * s.reals[MASS]:
        _aggregate(s)
    # The second term ends the refinement of a d that is exactly zero.
    s.reals[REACH] = t * (s.reals[LENGTH] + s.tol.weak * s.tol.weak * s.reals[MASS])
    _clear(s.v, len(s.v))
    _clear(s.v_size, len(s.v))
    for i in range(s.counts[TOP]):
        if s.status[i] >= MEMBER:
            s.slack[i] = t * _product(s.pool, i, s.Wz) + s.a[i]
            s.v[s.owner[i]] -= s.x[i] * s.slack[i]
            s.v_size[s.owner[i]] += s.x[i] * _terms(s, i)
    s.v[ROWS], s.v_size[ROWS], residual = 0.0, 0.0, 0.0
    for i in range(s.counts[TOP]):
        if s.status[i] >= MEMBER:
            s.slack[i] += s.v[s.owner[i]]
            terms = _terms(s, i) + s.v_size[s.owner[i]]
            if not terms + abs(s.slack[i]) < np.inf:
                return np.inf
            if abs(s.slack[i]) <= s.tol.rounding * terms:
                s.slack[i] = 0.0
            else:
                residual = max(residual, abs(s.slack[i]) / terms)
    for k in range(s.counts[SIZE]):
        i = s.base[k]
        reference = s.reference[s.owner[i]]
        s.y[k] = s.excess[i] = s.slack[i] - (s.slack[reference] if reference >= 0 else 0.0)
    return residual


@routine
def _price_rest(s: State, t: float, tolerance: float) -> tuple[int, bool]:
    """Set the other slacks, and list the violated items as candidates. O(all nonzeros).

    Return the best candidate or −1, and whether the items that are not candidates all hold.
    """
    listed, best, steepest, holds = 0, -1, 0.0, True
    for i in range(s.counts[TOP]):
        if s.status[i] != IDLE and s.status[i] != REFUSED:
            continue
        s.slack[i] = t * _product(s.pool, i, s.Wz) + s.a[i] + s.v[s.owner[i]]
        if s.slack[i] >= -tolerance * (_terms(s, i) + s.v_size[s.owner[i]]):
            continue
        if s.status[i] == REFUSED or not s.slack[i] < 0.0:
            holds = False
            continue
        s.candidates[listed] = i
        listed += 1
        if best < 0 or _steepness(s, i) > steepest:
            best, steepest = i, _steepness(s, i)
    s.counts[LISTED], s.counts[CURSOR] = listed, 0
    return best, holds


@routine
def _steepness(s: State, item: int) -> float:
    length = _length(s, item)
    return -s.slack[item] / length if length > 0.0 else np.inf


@routine
def _reprice(s: State, item: int, t: float) -> bool:
    """Set a candidate's slack from its reference's. Return whether it is clearly violated.

    The base's own slacks are taken to be zero, so a doubtful case is left to the next full pass.
    """
    reference = s.reference[s.owner[item]]
    slack, terms = t * _product(s.pool, item, s.Wz) + s.a[item], _terms(s, item)
    if reference >= 0:
        slack -= t * _product(s.pool, reference, s.Wz) + s.a[reference]
        terms += _terms(s, reference)
    s.slack[item] = slack
    return slack < -s.tol.loose * terms


@routine
def _next_candidate(s: State, t: float) -> int:
    """Return the best of the next candidates, or −1. Those that now hold leave the list.

    The scan costs about as much as the pivot that follows it.
    """
    if s.counts[LISTED] == 0:
        return -1
    _aggregate(s)
    s.reals[REACH] = max(s.reals[REACH], t * s.reals[LENGTH])
    listed, cursor, best, steepest = s.counts[LISTED], s.counts[CURSOR], -1, 0.0
    for scanned in range(listed):
        if best >= 0 and scanned >= _SCAN + s.counts[SIZE]:
            break
        cursor = cursor if cursor < listed else 0
        i = s.candidates[cursor]
        if s.status[i] == IDLE and _reprice(s, i, t):
            cursor += 1
            if best < 0 or _steepness(s, i) > steepest:
                best, steepest = i, _steepness(s, i)
        else:
            listed -= 1
            s.candidates[cursor] = s.candidates[listed]
    s.counts[LISTED], s.counts[CURSOR] = listed, cursor
    return best


@routine
def _swap_references(s: State, t: float) -> bool:
    """Let candidates replace a component's only basic cut, where the whole step is a descent.

    Each swap costs the two cuts' nonzeros, and leaves R as it is. Return whether there was one.
    """
    swapped = False
    for k in range(s.counts[LISTED]):
        i = s.candidates[k]
        owner = s.owner[i]
        if owner == ROWS or s.members[owner] > 0:
            continue
        old, slack = s.reference[owner], s.slack[i]
        if _reprice(s, i, t) and s.slack[i] + t * _squared_distance(s.pool, i, old, s.W) <= 0.0:
            for item, sign in ((i, 1.0), (old, -1.0)):
                for p in range(s.pool.start[item], s.pool.stop[item]):
                    j = s.pool.indices[p]
                    s.Wz[j] += sign * s.W[j] * s.pool.values[p]
                _shift_weight(s, item, sign)
            s.reference[owner], s.status[i], s.status[old] = i, REFERENCE, IDLE
            s.counts[PIVOTS] += 1
            swapped = True
        s.slack[i] = slack
    return swapped


# The method


@routine
def _pardon(s: State) -> None:
    for i in range(s.counts[TOP] if s.counts[REFUSALS] else 0):
        if s.status[i] == REFUSED:
            s.status[i] = IDLE
    s.counts[REFUSALS] = 0


@routine
def _judge(s: State, item: int) -> None:
    """Refuse an admitted item that did not stay, and distrust the other candidates with it."""
    if s.status[item] == IDLE:
        s.status[item], s.counts[LISTED] = REFUSED, 0
        s.counts[REFUSALS] += 1
    else:
        _pardon(s)


@routine
def _admit(s: State, item: int) -> None:
    """Make a violated item a member. The base is at its minimum, so its own excess is rounding."""
    for k in range(s.counts[SIZE]):
        s.excess[s.base[k]], s.y[k] = 0.0, 0.0
    s.base[s.counts[SIZE]], s.status[item], s.excess[item] = item, MEMBER, s.slack[item]
    s.members[s.owner[item]] += 1
    s.counts[SIZE] += 1
    s.counts[PIVOTS] += 1


@routine
def _prepare(s: State, t: float) -> None:
    """Measure new items, and give each component without a reference its best single cut."""
    _pardon(s)
    s.counts[LISTED], s.reals[SUMMED] = 0, np.inf
    for i in range(s.counts[TOP]):
        if s.status[i] != ABSENT and s.norm[i] < 0.0:
            squares = 0.0
            for p in range(s.pool.start[i], s.pool.stop[i]):
                squares += s.W[s.pool.indices[p]] * s.pool.values[p] * s.pool.values[p]
            s.norm[i] = math.sqrt(squares)
    for i in range(s.counts[TOP]):
        owner, value = s.owner[i], s.a[i] + 0.5 * t * s.norm[i] * s.norm[i]
        old = s.reference[owner]
        if s.status[i] == ABSENT or owner == ROWS or (old >= 0 and s.status[old] == REFERENCE):
            continue
        if old < 0 or value < s.shared[owner]:
            s.reference[owner], s.shared[owner] = i, value
    for reference in s.reference:
        if reference >= 0:
            s.status[reference] = REFERENCE
    _unfactor_dwarfed(s)


@kernel
def optimize(s: State, t: float, tolerance: float, turns: int) -> int:
    """Solve from the current base, and leave x, z, v and the slacks.

    Each turn admits a candidate or refines x, and then descends. All items are priced only when
    the candidates have run out. An admitted item stays in exact arithmetic; if rounding throws it
    out, it is refused until another has made progress. It pauses after `turns` turns. At a
    loosened tolerance there are no shortcuts: each pivot follows a full pass.
    """
    _prepare(s, t)
    refinements, careful, largest = 0, tolerance > s.tol.tight, s.counts[SIZE]
    for _ in range(turns):
        entering = -1 if careful else _next_candidate(s, t)
        if entering < 0:
            residual = _price_base(s, t)
            if residual > tolerance or s.counts[RANK] < s.counts[SIZE]:
                refinements = 0 if s.counts[SIZE] < largest else refinements + 1
                if refinements > s.tol.refinements or residual == np.inf:
                    return STUCK
            else:
                entering, holds = _price_rest(s, t, tolerance)
                if entering < 0:
                    return SOLVED if holds else STUCK
                refinements = 0
                if not careful and _swap_references(s, t):
                    entering = -1
                    _price_base(s, t)
        if entering < 0:
            _forward(s.R, s.y, s.counts[RANK])
        else:
            _admit(s, entering)
        largest = s.counts[SIZE]
        outcome = _descend(s, t)
        if outcome != SOLVED:
            return outcome
        if entering >= 0:
            _judge(s, entering)
    return PAUSED


@kernel
def drop(s: State, items: Ints) -> None:
    """Take these basic items out of the base and the factor. O(rank²) each."""
    for item in items:
        _leave(s, item)


@kernel
def reweigh(s: State, variables: Ints, changes: Floats) -> None:
    """Let R follow these changes in W: O(rank²) each, unless a fresh factor is cheaper or safer."""
    if 4 * (len(variables) - 2) > s.counts[RANK]:
        _discard_factor(s)
    for k in range(len(variables)):
        if changes[k] > 0.0:
            _update(s, variables[k], changes[k])
    for k in range(len(variables)):
        if changes[k] < 0.0:
            if _is_weak(s):
                _discard_factor(s)
            _downdate(s, variables[k], -changes[k])
