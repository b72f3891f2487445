"""The compiled core of TT (Frangioni, Pisa report TR-95-10, 1995).

It solves the dual of the master problem,

    min  ½ t xᵀQx + aᵀx    s.t.  cᵀx = 1,  x ≥ 0,

where Q = G W Gᵀ holds the products of the items (c > 0 for a cut, c = 0 for a row), and
d = −t W z with z = Gᵀx. An item's slack t(Qx)_i + a_i + c_i v is its room in the primal.

The base holds the items with x > 0. Its first `rank` items are linearly independent, and RᵀR is
their block of Q; R is the paper's Lᵀ. Each later item h has a vector l = R⁻ᵀQ_h, a row of the
trapezoid, and the number of these decides between the paper's three cases. Three things differ
from the paper, each for accuracy:

- z1 = R⁻ᵀc as there, but z2 is R⁻ᵀ of the slacks, not of a. That moves the origin to the current
  x, so each solve with the factor is also a step of iterative refinement.
- Near an optimum the base is almost, but not quite, dependent, which suits none of the cases. The
  factor then takes Q + σccᵀ, which has the same minimizer and is singular only for affinely
  dependent items. Raising σ is a warm rank-one update.
- Q squares the conditioning. Where that matters, the "exact" mode takes slacks and columns of R
  from the vectors themselves.

These kernels call each other, so numba's cache needs them in one file.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qp._arrays import Floats, Ints
from qp._jit import inlined, kernel, routine

# An item's `status`.
ABSENT, IDLE, BASIC, REFUSED = 0, 1, 2, 3
# Entries of `counts`. TOP is one past the highest id.
# TURNS and EXACT, like TOLERANCE below, let a paused solve go on.
SIZE, RANK, TOP, PIVOTS, REFACTORIZATIONS, TURNS, EXACT = range(7)
# Entries of `reals`: σ, v, Σ x_i‖g_i‖, ‖z‖, and the size of all that was summed into z.
SHIFT, VALUE, MASS, LENGTH, SUMMED, TOLERANCE = range(6)
# Outcomes. After RAY, `step` holds multipliers of rows that contradict each other.
SOLVED, RAY, STUCK, PAUSED = range(4)
# Operations after which a solve pauses, so that Python can see a signal or the clock.
SLICE = 500_000_000
# Entries of a long vector that stay in the cache while every item is multiplied by them.
CACHED = 16384

# A basic slack below this share of its terms is pure noise, which refinement must not chase.
ROUNDING = 1e-15
# Slacks count as zero below this share of their terms: a few hundred roundings.
TIGHT = 1e-13
# The tolerance adapts upwards to this, and beyond it the solve fails.
LOOSE = 1e-10
# A distance from the span of the base, relative to its terms, that rounding could explain: when
# measured on the vectors, and when measured on Q.
DEPENDENT, DEPENDENT_IN_GRAM = 1e-11, 2e-7
# A relative pivot below this has lost half its digits in Q.
WEAK = 1e-4
# Cancellation by this factor is repaired: in z, in σ's effect on Q, or in a downdate.
CANCELLATION = 1e3
# Steps of refinement on one base before the factor is suspected.
REFINEMENTS = 4


class State(NamedTuple):
    """All that TT keeps. Arrays are indexed by id, by position in the base, or by variable."""

    G: Floats  # id × variable; no columns if the caller supplies Q
    Q: Floats  # id × id
    R: Floats  # position × position, upper triangular
    a: Floats  # by id
    a_size: Floats  # the magnitude of the terms in a, which sets its rounding
    c: Floats
    x: Floats
    moved: Floats  # the change in x that z has yet to follow
    slack: Floats
    norm: Floats  # √Q_ii, or −1 while the item's row of Q is out of date
    status: NDArray[np.int8]
    base: Ints  # by position
    z1: Floats
    z2: Floats
    step: Floats
    work: Floats  # 4 × position: the two rows of the trapezoid, and scratch
    W: Floats  # by variable; 0 for one that is held at a bound
    z: Floats
    scratch: Floats  # 2 × variable
    counts: Ints
    reals: Floats


# Vectors and triangles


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
def _fill(y: Floats, value: float, size: int) -> None:
    for i in range(size):
        y[i] = value


@routine
def _combine(y: Floats, M: Floats, rows: Ints, factors: Floats, count: int, size: int) -> None:
    """Add Σ factors[k]·M[rows[k]] to y, four rows to a pass."""
    whole = count - count % 4
    for k in range(0, whole, 4):
        m0, m1, m2, m3 = M[rows[k]], M[rows[k + 1]], M[rows[k + 2]], M[rows[k + 3]]
        f0, f1, f2, f3 = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
        for j in range(size):
            y[j] += f0 * m0[j] + f1 * m1[j] + f2 * m2[j] + f3 * m3[j]
    for k in range(whole, count):
        _axpy(y, factors[k], M[rows[k]], size)


@routine
def _forward(R: Floats, y: Floats, rank: int) -> None:
    """Overwrite y with R⁻ᵀy, two rows to a pass. O(rank²)."""
    for k in range(0, rank - 1, 2):
        first = y[k] / R[k, k]
        second = (y[k + 1] - first * R[k, k + 1]) / R[k + 1, k + 1]
        y[k], y[k + 1] = first, second
        rest, upper, lower = y[k + 2 :], R[k, k + 2 :], R[k + 1, k + 2 :]
        for j in range(rank - k - 2):
            rest[j] -= first * upper[j] + second * lower[j]
    if rank % 2:
        y[rank - 1] /= R[rank - 1, rank - 1]


@routine
def _backward(R: Floats, out: Floats, y: Floats, rank: int) -> None:
    """Set out, which may be y, to R⁻¹y. O(rank²)."""
    for k in range(rank - 1, -1, -1):
        out[k] = (y[k] - _dot(R[k, k + 1 :], out[k + 1 :], rank - k - 1)) / R[k, k]


@routine
def _rotate(u: Floats, v: Floats, cos: float, sin: float, size: int) -> None:
    for j in range(size):
        u[j], v[j] = cos * u[j] + sin * v[j], cos * v[j] - sin * u[j]


# The factor


@routine
def _length(s: State, item: int) -> float:
    """The item's norm in the shifted Gram matrix."""
    return math.sqrt(s.Q[item, item] + s.reals[SHIFT] * s.c[item] * s.c[item])


@routine
def _is_weak(s: State) -> bool:
    """Whether some pivot is too small for Q alone to resolve the base."""
    for k in range(s.counts[RANK]):  # noqa: SIM110 (numba has no generators)
        if s.R[k, k] < WEAK * _length(s, s.base[k]):
            return True
    return False


@routine
def _transform(s: State, out: Floats, values: Floats) -> None:
    """Set out to R⁻ᵀ times the base's part of `values`."""
    for k in range(s.counts[RANK]):
        out[k] = values[s.base[k]]
    _forward(s.R, out, s.counts[RANK])


@routine
def _orthogonalize(s: State, item: int, l: Floats, v: Floats) -> float:
    """Correct l and v = R⁻¹l against the vectors, and return the item's distance from the span.

    This is Gram–Schmidt with reorthogonalization, with no stored basis. O(rank × n).
    """
    rank, n, shift = s.counts[RANK], len(s.z), s.reals[SHIFT]
    residual, weighted, correction = s.scratch[0], s.scratch[1], s.work[3]
    for j in range(n):
        residual[j] = -s.G[item, j]
    residual_c = -s.c[item]
    for k in range(rank):
        correction[k] = v[k]
    distance = np.inf
    for sweep in range(REFINEMENTS):
        _combine(residual, s.G, s.base, correction, rank, n)
        for k in range(rank):
            residual_c += correction[k] * s.c[s.base[k]]
        for j in range(n):
            weighted[j] = s.W[j] * residual[j]
        before = distance
        distance = math.sqrt(_dot(weighted, residual, n) + shift * residual_c * residual_c)
        if distance >= 0.9 * before or sweep == REFINEMENTS - 1:
            break
        for k in range(rank):
            i = s.base[k]
            correction[k] = -_dot(s.G[i], weighted, n) - shift * s.c[i] * residual_c
        _forward(s.R, correction, rank)
        _axpy(l, 1.0, correction, rank)
        _backward(s.R, correction, correction, rank)
        _axpy(v, 1.0, correction, rank)
    return distance


@routine
def _project(s: State, item: int, l: Floats, exact: bool) -> tuple[float, float]:
    """Set l to the item's row of the trapezoid. Return its pivot δ, and the noise in δ."""
    rank, length = s.counts[RANK], _length(s, item)
    for k in range(rank):
        i = s.base[k]
        l[k] = s.Q[item, i] + s.reals[SHIFT] * s.c[item] * s.c[i]
    _forward(s.R, l, rank)
    delta = math.sqrt(max(length * length - _dot(l, l, rank), 0.0))
    if not exact and delta > math.sqrt(WEAK) * length and not _is_weak(s):
        return delta, 0.0
    v, terms = s.work[2], length
    _backward(s.R, v, l, rank)
    for k in range(rank):
        terms += abs(v[k]) * _length(s, s.base[k])
    if len(s.z) == 0:
        return delta, DEPENDENT_IN_GRAM * terms
    if delta <= WEAK * terms:
        delta = _orthogonalize(s, item, l, v)
    return delta, DEPENDENT * terms


@routine
def _append(s: State, position: int, l: Floats, delta: float) -> None:
    """Make the base's item at `position` the last column of R, and extend z1 and z2. O(rank)."""
    rank, item = s.counts[RANK], s.base[position]
    s.base[position], s.base[rank] = s.base[rank], item
    for k in range(rank):
        s.R[k, rank] = l[k]
    s.R[rank, rank] = delta
    s.z1[rank] = (s.c[item] - _dot(l, s.z1, rank)) / delta
    s.z2[rank] = (s.slack[item] - _dot(l, s.z2, rank)) / delta
    s.counts[RANK] = rank + 1


@routine
def _delete_column(s: State, position: int) -> None:
    """Move an item from R to just behind it. Givens rotations restore R, z1 and z2. O(rank²)."""
    last, item = s.counts[RANK] - 1, s.base[position]
    for k in range(last + 1):
        start = max(position, k - 1)
        row = s.R[k, start:]
        for j in range(last - start):
            row[j] = row[j + 1]
    for k in range(position, last):
        s.base[k] = s.base[k + 1]
        radius = math.hypot(s.R[k, k], s.R[k + 1, k])
        cos, sin = s.R[k, k] / radius, s.R[k + 1, k] / radius
        _rotate(s.R[k, k:], s.R[k + 1, k:], cos, sin, last - k)
        s.z1[k], s.z1[k + 1] = cos * s.z1[k] + sin * s.z1[k + 1], cos * s.z1[k + 1] - sin * s.z1[k]
        s.z2[k], s.z2[k + 1] = cos * s.z2[k] + sin * s.z2[k + 1], cos * s.z2[k + 1] - sin * s.z2[k]
    s.base[last] = item
    s.counts[RANK] = last


@routine
def _leave(s: State, position: int) -> None:
    """Take the item at `position` out of the base."""
    if position < s.counts[RANK]:
        _delete_column(s, position)
        position = s.counts[RANK]
    item = s.base[position]
    s.counts[SIZE] -= 1
    s.base[position] = s.base[s.counts[SIZE]]
    s.x[item], s.status[item] = 0.0, IDLE


@routine
def _enter(s: State, item: int) -> None:
    s.base[s.counts[SIZE]], s.status[item] = item, BASIC
    s.counts[SIZE] += 1
    s.counts[PIVOTS] += 1


@routine
def _discard_factor(s: State) -> None:
    """Start R afresh. The base and x stay, and the next step factors them again."""
    if s.counts[RANK] > 0:
        s.counts[RANK] = 0
        s.counts[REFACTORIZATIONS] += 1


@routine
def _update(R: Floats, u: Floats, rank: int) -> None:
    """Add uuᵀ to RᵀR, using up u. O(rank²)."""
    for k in range(rank):
        if u[k] != 0.0:
            radius = math.hypot(R[k, k], u[k])
            _rotate(R[k, k:], u[k:], R[k, k] / radius, u[k] / radius, rank - k)


@routine
def _downdate(s: State, entries: Floats) -> None:
    """Take uuᵀ from RᵀR, u being the base's part of `entries`. O(rank²).

    An item that would become dependent is first moved out of R.
    """
    p, u = s.work[0], s.work[1]
    while True:
        rank = s.counts[RANK]
        _transform(s, p, entries)
        remaining = 1.0 - _dot(p, p, rank)
        if remaining * CANCELLATION >= 1.0:
            break
        _backward(s.R, p, p, rank)
        worst, largest = rank - 1, 0.0
        for k in range(rank):
            share = abs(p[k] * entries[s.base[k]])
            if share > largest:
                worst, largest = k, share
        _delete_column(s, worst)
    _fill(u, 0.0, rank)
    pivot = math.sqrt(remaining)
    for k in range(rank - 1, -1, -1):
        radius = math.hypot(pivot, p[k])
        _rotate(u[k:], s.R[k, k:], pivot / radius, p[k] / radius, rank - k)
        pivot = radius


@routine
def _shortest_cut(s: State) -> tuple[int, float]:
    """The base's cut with the least ‖g‖/c above zero, and that length; or −1 and ∞."""
    item, shortest = -1, np.inf
    for k in range(s.counts[SIZE]):
        i = s.base[k]
        if s.c[i] > 0.0 and 0.0 < s.norm[i] < shortest * s.c[i]:
            item, shortest = i, s.norm[i] / s.c[i]
    return item, shortest


@routine
def _retune_shift(s: State) -> None:
    """Keep σ near the squared length of the base's shortest cut, once a shift is needed."""
    rank, shortest = s.counts[RANK], _shortest_cut(s)[1]
    if s.reals[SHIFT] > (CANCELLATION * shortest) ** 2:
        s.reals[SHIFT] = 0.0
        _discard_factor(s)
        return
    if shortest == np.inf or s.reals[SHIFT] >= shortest * shortest:
        return
    # 1/‖z1‖ is the distance from the origin to the affine hull of the base.
    if not math.sqrt(_dot(s.z1, s.z1, rank)) * shortest > CANCELLATION:
        return
    for k in range(rank):
        s.step[k] = shortest * s.c[s.base[k]]
    _update(s.R, s.step, rank)
    s.reals[SHIFT] += shortest * shortest
    _transform(s, s.z1, s.c)
    _transform(s, s.z2, s.slack)


@routine
def _level(s: State) -> None:
    """If z2 is mostly a multiple of z1, which only changes v, take that out of the slacks."""
    rank, item = s.counts[RANK], _shortest_cut(s)[0]
    z1z2, whole = _dot(s.z1, s.z2, rank), _dot(s.z1, s.z1, rank) * _dot(s.z2, s.z2, rank)
    if item >= 0 and whole > CANCELLATION * (whole - z1z2 * z1z2):
        level = s.slack[item] / s.c[item]
        for k in range(s.counts[SIZE]):
            s.slack[s.base[k]] -= level * s.c[s.base[k]]
        s.slack[item] = 0.0
        _transform(s, s.z2, s.slack)


# Directions


@routine
def _excess(s: State, row: int) -> float:
    """c_h − lᵀz1 for a row of the trapezoid: zero if its item is also affinely dependent."""
    rank = s.counts[RANK]
    return s.c[s.base[rank + row]] - _dot(s.work[row], s.z1, rank)


@inlined
def _extend_factor(s: State, exact: bool) -> tuple[int, bool]:
    """Move the base's independent items into R, until the case is known.

    Return the number of rows in the trapezoid, and whether the last of them is affinely dependent
    on R alone.
    """
    rows = 0
    while rows < 2 and s.counts[RANK] + rows < s.counts[SIZE]:
        rank = s.counts[RANK]
        delta, noise = _project(s, s.base[rank + rows], s.work[rows], exact)
        if delta > noise:
            _append(s, rank + rows, s.work[rows], delta)
            _retune_shift(s)
            rows = 0
        elif abs(_excess(s, rows)) > noise * math.sqrt(_dot(s.z1, s.z1, rank)):
            rows += 1
        else:
            return rows + 1, True
    return rows, False


@routine
def _finish_direction(s: State) -> None:
    """Turn Rw into w. The shortest cut's entry is the least accurate, so cᵀw = 0 decides it."""
    _backward(s.R, s.step, s.step, s.counts[RANK])
    item, position, total = _shortest_cut(s)[0], -1, 0.0
    for k in range(s.counts[SIZE]):
        if s.base[k] == item:
            position = k
        else:
            total += s.c[s.base[k]] * s.step[k]
    if 0 <= position < s.counts[RANK]:
        s.step[position] = -total / s.c[item]


@routine
def _newton_direction(s: State, rows: int, t: float) -> None:
    """Set `step` to reach the minimum over the base's affine hull: cases 0 and 1."""
    rank, w, l = s.counts[RANK], s.step, s.work[0]
    _level(s)
    if rows == 0:
        rho = _dot(s.z1, s.z2, rank) / _dot(s.z1, s.z1, rank)
    else:
        rho = (s.slack[s.base[rank]] - _dot(l, s.z2, rank)) / _excess(s, 0)
    for k in range(rank):
        w[k] = (rho * s.z1[k] - s.z2[k]) / t
    if rows == 1:
        w[rank] = -_dot(s.z1, w, rank) / _excess(s, 0)
        _axpy(w, -w[rank], l, rank)
    _finish_direction(s)


@routine
def _infinite_direction(s: State, rows: int, alone: bool) -> None:
    """Set `step` to a w with Qw = 0 and cᵀw = 0, along which the objective does not rise."""
    rank, w, last = s.counts[RANK], s.step, rows - 1
    _fill(w, 0.0, s.counts[SIZE])
    _axpy(w, 1.0, s.work[last], rank)
    w[rank + last] = -1.0
    if not alone:
        w[rank] = _excess(s, 1) / _excess(s, 0)
        _axpy(w, -w[rank], s.work[0], rank)
    elif _excess(s, last) != 0.0:
        _axpy(w, _excess(s, last) / _dot(s.z1, s.z1, rank), s.z1, rank)
    _finish_direction(s)
    slope = 0.0
    for k in range(rank + rows):
        slope += w[k] * s.slack[s.base[k]]
    if slope > 0.0:
        _reverse(s)


@routine
def _reverse(s: State) -> None:
    for k in range(s.counts[SIZE]):
        s.step[k] = -s.step[k]


@routine
def _is_ray(s: State) -> bool:
    """Whether the infinite direction proves the rows contradictory.

    If nothing blocks it but it gains only rounding, as for an equality's two rows, reverse it.
    """
    raised, blocking, slope, terms, any_raised = 0.0, 0.0, 0.0, 0.0, False
    for k in range(s.counts[SIZE]):
        i, w = s.base[k], s.step[k]
        if s.c[i] == 0.0 and w > 0.0:
            any_raised = True
            raised += w * s.norm[i]
        else:
            blocking += abs(w) * _length(s, i)
    noise = DEPENDENT if len(s.z) else DEPENDENT_IN_GRAM
    if not any_raised or blocking > noise * raised:
        return False
    for k in range(s.counts[SIZE]):
        i, w = s.base[k], s.step[k]
        if s.c[i] == 0.0 and w > 0.0 and not 0.0 < w * s.norm[i] <= noise * raised:
            slope += w * s.a[i]
            terms += w * s.a_size[i]
    if slope < -LOOSE * terms:
        return True
    _reverse(s)
    return False


@routine
def _ratio_test(s: State, limit: float) -> tuple[float, int]:
    """The longest step up to `limit` that keeps x ≥ 0, and the position that blocks it, or −1."""
    blocker = -1
    for k in range(s.counts[SIZE]):
        if s.step[k] < 0.0 and s.x[s.base[k]] <= -limit * s.step[k]:
            limit, blocker = -s.x[s.base[k]] / s.step[k], k
    return limit, blocker


@inlined
def _descend(s: State, t: float, exact: bool) -> int:
    """The inner iterations: step and drop items until x is the minimum over the base."""
    _retune_shift(s)
    while s.counts[SIZE] > 0:
        rows, alone = _extend_factor(s, exact)
        infinite = alone or rows == 2
        if infinite:
            _infinite_direction(s, rows, alone)
            if _is_ray(s):
                return RAY
        else:
            _newton_direction(s, rows, t)
        eta, blocker = _ratio_test(s, np.inf if infinite else 1.0)
        if not eta * _dot(s.step, s.step, s.counts[SIZE]) < np.inf:
            break
        kept = 1.0 if infinite else 1.0 - eta
        for k in range(s.counts[SIZE]):
            i, change = s.base[k], eta * s.step[k]
            # What is left after such a cancellation is rounding. Refinement finds any true rest.
            if s.x[i] + change < WEAK * WEAK * s.x[i]:
                change = -s.x[i]
            s.x[i] += change
            s.moved[i] += change
            s.slack[i] *= kept
            s.z2[k] *= kept
        if blocker < 0:
            return SOLVED
        _leave(s, blocker)
        s.counts[PIVOTS] += 1
    return STUCK


# Pricing


@routine
def _multiply(s: State, out: Floats, vector: Floats) -> None:
    """Set out[i] = g_iᵀ W vector for every item. O(items × n)."""
    n, weighted = len(s.z), s.scratch[1]
    for j in range(n):
        weighted[j] = s.W[j] * vector[j]
    _fill(out, 0.0, s.counts[TOP])
    for start in range(0, n, CACHED):
        piece, size = weighted[start:], min(CACHED, n - start)
        for i in range(s.counts[TOP]):
            if s.status[i] != ABSENT:
                out[i] += _dot(s.G[i, start:], piece, size)


@routine
def _refresh_gram(s: State) -> bool:
    """Compute the rows of Q that are out of date. Return False if a slice did not suffice."""
    work = 0
    for i in range(s.counts[TOP]):
        if s.norm[i] < 0.0 and s.status[i] != ABSENT:
            if work > SLICE:
                return False
            work += s.counts[TOP] * len(s.z)
            _multiply(s, s.Q[i], s.G[i])
            for j in range(s.counts[TOP]):
                s.Q[j, i] = s.Q[i, j]
            s.norm[i] = math.sqrt(s.Q[i, i])
    return True


@routine
def _normalize(s: State, t: float) -> None:
    """Restore cᵀx = 1 and measure Σ x_i‖g_i‖. A base without a cut takes the best single one."""
    total = 0.0
    for k in range(s.counts[SIZE]):
        total += s.c[s.base[k]] * s.x[s.base[k]]
    if not total > 0.0:
        best, least = -1, np.inf
        for i in range(s.counts[TOP]):
            if s.status[i] != ABSENT and s.c[i] > 0.0:
                value = (0.5 * t * s.Q[i, i] / s.c[i] + s.a[i]) / s.c[i]
                if best < 0 or value < least:
                    best, least = i, value
        if s.status[best] != BASIC:
            _enter(s, best)
        s.x[best], total = 1.0, s.c[best]
    if abs(total - 1.0) > TIGHT:
        s.reals[SUMMED] = np.inf
    s.reals[MASS] = 0.0
    for k in range(s.counts[SIZE]):
        i = s.base[k]
        if s.c[i] > 0.0:
            s.x[i] /= total
        s.reals[MASS] += s.x[i] * s.norm[i]


@routine
def _weigh(s: State, out: Floats, M: Floats, size: int) -> None:
    """Set out to Σ x_i·M[i]."""
    for k in range(s.counts[SIZE]):
        s.work[3, k] = s.x[s.base[k]]
    _fill(out, 0.0, size)
    _combine(out, M, s.base, s.work[3], s.counts[SIZE], size)


@routine
def _aggregate(s: State) -> None:
    """Bring z = Gᵀx up to date. O(size × n).

    Small moves are added to z, which so gains digits that x cannot hold.
    """
    n, top = len(s.z), s.counts[TOP]
    for i in range(top):
        if s.moved[i] != 0.0:
            s.reals[SUMMED] += abs(s.moved[i]) * s.norm[i]
    if s.reals[SUMMED] > CANCELLATION * s.reals[MASS]:
        _weigh(s, s.z, s.G, n)
        s.reals[SUMMED] = s.reals[MASS]
    else:
        for i in range(top):
            if s.moved[i] != 0.0:
                _axpy(s.z, s.moved[i], s.G[i], n)
    _fill(s.moved, 0.0, top)
    squares = 0.0
    for j in range(n):
        squares += s.W[j] * s.z[j] * s.z[j]
    s.reals[LENGTH] = math.sqrt(squares)


@routine
def _compute_slacks(s: State, t: float, exact: bool) -> None:
    """Set v and every item's slack: O(items × size) from Q, or O(items × n) if exact."""
    top = s.counts[TOP]
    _normalize(s, t)
    if exact:
        _aggregate(s)
        _multiply(s, s.slack, s.z)
    else:
        _weigh(s, s.slack, s.Q, top)
    for i in range(top):
        s.slack[i] = t * s.slack[i] + s.a[i]
    v = 0.0
    for k in range(s.counts[SIZE]):
        i = s.base[k]
        if s.c[i] > 0.0:
            v -= s.x[i] * s.slack[i]
    _axpy(s.slack, v, s.c, top)
    s.reals[VALUE] = v


@routine
def _price(s: State, t: float, exact: bool) -> tuple[float, float, int, float]:
    """Measure the slacks, each relative to the terms that make it up.

    Return the base's largest slack, the largest violation and its item, and the largest violation
    by an item that was refused.
    """
    reach = t * s.reals[MASS]
    if exact:
        # The second term ends the refinement of a d that is exactly zero.
        reach = t * s.reals[LENGTH] + WEAK * WEAK * reach
    v_terms = 0.0
    for k in range(s.counts[SIZE]):
        i = s.base[k]
        if s.c[i] > 0.0:
            v_terms += s.x[i] * (reach * s.norm[i] + s.a_size[i])
    residual, violation, entering, refused = 0.0, 0.0, -1, 0.0
    for i in range(s.counts[TOP]):
        status = s.status[i]
        if status == ABSENT or s.slack[i] == 0.0 or (status != BASIC and s.slack[i] > 0.0):
            continue
        error = abs(s.slack[i]) / (reach * s.norm[i] + s.a_size[i] + s.c[i] * v_terms)
        if not error < np.inf:
            return np.inf, 0.0, -1, 0.0
        if status == BASIC:
            residual = max(residual, error)
            if error < ROUNDING:
                s.slack[i] = 0.0
        elif status == REFUSED:
            refused = max(refused, error)
        elif error > violation:
            violation, entering = error, i
    return residual, violation, entering, refused


# The method


@routine
def _pardon(s: State) -> None:
    for i in range(s.counts[TOP]):
        if s.status[i] == REFUSED:
            s.status[i] = IDLE


@inlined
def _iterate(s: State, t: float, tolerance: float, exact: bool) -> int:
    """The main iterations: bring in the most violated item until none is left.

    In exact arithmetic that item stays in the base. If rounding throws it out, it is refused until
    another item has made progress, and the budget ends any longer cycle.
    """
    _pardon(s)
    refinements, work = 0, 0
    while s.counts[TURNS] < 50 + 10 * s.counts[TOP]:
        if work > SLICE:
            return PAUSED
        work += s.counts[TOP] * (len(s.z) if exact else 2 * s.counts[SIZE])
        s.counts[TURNS] += 1
        _compute_slacks(s, t, exact)
        residual, violation, entering, refused = _price(s, t, exact)
        if residual > tolerance:
            refinements += 1
            if refinements > REFINEMENTS or residual == np.inf:
                break
            entering = -1
            _transform(s, s.z2, s.slack)
        elif violation > tolerance:
            refinements = 0
            for k in range(s.counts[SIZE]):
                s.slack[s.base[k]], s.z2[k] = 0.0, 0.0
            _enter(s, entering)
        else:
            return SOLVED if refused <= tolerance else STUCK
        size = s.counts[SIZE]
        outcome = _descend(s, t, exact)
        if outcome != SOLVED:
            return outcome
        if entering < 0:
            refinements = 0 if s.counts[SIZE] < size else refinements
        elif s.status[entering] == BASIC:
            _pardon(s)
        else:
            s.status[entering] = REFUSED
    return STUCK


@kernel
def optimize(s: State, t: float, goes_on: bool) -> int:
    """Solve from the current base, and leave x, z, v and the slacks. There must be a cut.

    Q alone serves while it can. Otherwise the exact mode takes over, with a tolerance that grows,
    and a fresh factor, each time that it gets stuck. After PAUSED, call again with `goes_on`.
    """
    has_vectors = len(s.z) > 0
    if not goes_on:
        s.counts[EXACT], s.counts[TURNS] = has_vectors and _is_weak(s), 0
        s.reals[TOLERANCE] = TIGHT
    if not _refresh_gram(s):
        return PAUSED
    s.reals[SUMMED] = np.inf
    exact, tolerance = s.counts[EXACT] > 0, s.reals[TOLERANCE]
    while True:
        outcome = _iterate(s, t, tolerance, exact)
        if outcome != SOLVED and outcome != STUCK:
            s.counts[EXACT], s.reals[TOLERANCE] = exact, tolerance
            return outcome
        s.counts[TURNS] = 0
        if outcome == SOLVED and not exact:
            s.reals[SUMMED] = np.inf
            _aggregate(s)
        accurate = exact or not has_vectors or s.reals[MASS] <= CANCELLATION * s.reals[LENGTH]
        if outcome == SOLVED and (accurate or tolerance > TIGHT):
            return SOLVED
        if has_vectors and not exact and tolerance == TIGHT:
            exact = True
        elif tolerance < 0.5 * LOOSE:
            if tolerance > TIGHT:
                _discard_factor(s)
            tolerance *= 10.0
        elif exact:
            # The vectors cannot give more than Q does, so settle for Q's accuracy.
            exact = False
        else:
            return STUCK


@kernel
def drop(s: State, item: int) -> None:
    """Take a basic item out of the base and the factor. O(rank²)."""
    for k in range(s.counts[SIZE]):
        if s.base[k] == item:
            _leave(s, k)
            return


@kernel
def change_variables(s: State, entries: Floats, added: int, wear: Floats) -> None:
    """Add the first `added` rows of `entries` as variables, and remove the others.

    Each row holds one entry for each id. Q follows in O(items²) for each. So does R, unless a
    fresh factor is cheaper. `wear` sums what has passed through each Q_ii, so that a row of Q that
    has lost digits can be computed again.
    """
    count, top, has_vectors = len(entries), s.counts[TOP], len(s.z) > 0
    if 8 * (count - 2) > s.counts[RANK] or (count > added and has_vectors and _is_weak(s)):
        _discard_factor(s)
    for j in range(count):
        if j < added:
            for k in range(s.counts[RANK]):
                s.step[k] = entries[j, s.base[k]]
            _update(s.R, s.step, s.counts[RANK])
        else:
            _downdate(s, entries[j])
    _transform(s, s.z1, s.c)
    rows, factors = np.empty(count, np.int64), np.empty(count)
    for i in range(top):
        if s.status[i] == ABSENT or s.norm[i] < 0.0:
            continue
        nonzero = 0
        for j in range(count):
            if entries[j, i] != 0.0:
                rows[nonzero] = j
                factors[nonzero] = entries[j, i] if j < added else -entries[j, i]
                wear[i] += entries[j, i] * entries[j, i]
                nonzero += 1
        _combine(s.Q[i], entries, rows, factors, nonzero, top)
        s.Q[i, i] = max(s.Q[i, i], 0.0)
        s.norm[i] = math.sqrt(s.Q[i, i])
        if has_vectors and wear[i] > CANCELLATION * s.Q[i, i]:
            s.norm[i], wear[i] = -1.0, 0.0
            if s.status[i] == BASIC:
                _discard_factor(s)


@kernel
def differentiate(s: State, t: float) -> bool:
    """At an optimum, set `step` to the derivative of x in 1/t. Return False if that failed."""
    exact = len(s.z) > 0
    _transform(s, s.z2, s.slack)
    if _descend(s, t, exact) != SOLVED:
        return False
    for i in range(s.counts[TOP]):
        s.slack[i] = s.a[i]
    _transform(s, s.z2, s.slack)
    rows, _ = _extend_factor(s, exact)
    _newton_direction(s, rows, 1.0)
    _compute_slacks(s, t, exact)
    return True
