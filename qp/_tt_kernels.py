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
"""

import math
from typing import Any

import numpy as np

from qp._arrays import Floats, Ints
from qp._handle import Indices, Matrix
from qp._jit import inlined, kernel, routine
from qp._lanes import WIDTH, lane, load, load_some, only, store, summed, totals, zeros
from qp._tt_state import (
    ABSENT,
    BASIC,
    CACHED,
    CANCELLATION,
    CUTS,
    DEPENDENT,
    DEPENDENT_IN_GRAM,
    DIM,
    EXACT,
    IDLE,
    LENGTH,
    LIVE_CUTS,
    LOOSE,
    MASS,
    PIVOTS,
    RANK,
    REFACTORIZATIONS,
    REFINEMENTS,
    REFUSED,
    ROUNDING,
    ROWS,
    SHIFT,
    SHORTEST,
    SIZE,
    SUMMED,
    TIGHT,
    TOLERANCE,
    TOP,
    TURNS,
    VALUE,
    WAS_WEAK,
    WEAK,
    State,
    opened,
)

# Outcomes. After RAY, `step` holds multipliers of rows that contradict each other.
SOLVED, RAY, STUCK, PAUSED, NO_CUT = range(5)
# Operations after which a solve pauses, so that Python can see a signal or the clock.
SLICE = 500_000_000


# Vectors and triangles


@routine
def _dot(u: Floats, v: Floats, size: int) -> float:
    """uᵀv, for padded vectors."""
    whole = size & -WIDTH
    total = only(load(u, whole) * load(v, whole), 0, size - whole)
    for j in range(0, whole, WIDTH):
        total += load(u, j) * load(v, j)
    return summed(total)


@routine
def _axpy(y: Floats, factor: float, u: Floats, size: int) -> None:
    """Add factor·u to y, for padded vectors."""
    for j in range(0, size, WIDTH):
        store(y, j, load(y, j) + factor * only(load(u, j), 0, size - j))


@routine
def _clear(y: Floats, size: int) -> None:
    for j in range(0, size, WIDTH):
        store(y, j, zeros())


@routine
def _combine(
    y: Floats, M: Matrix, rows: Indices, factors: Floats, count: int, start: int, stop: int
) -> None:
    """Add Σ factors[k]·M[rows[k]] to y, in the columns [start, stop), four rows to a pass."""
    whole, last = stop - ((stop - start) & (WIDTH - 1)), count - 1
    for k in range(0, count, 4):
        m0, m1 = M[rows[k]], M[rows[min(k + 1, last)]]
        m2, m3 = M[rows[min(k + 2, last)]], M[rows[min(k + 3, last)]]
        f = only(load(factors, k), 0, count - k)
        f0, f1, f2, f3 = lane(f, 0), lane(f, 1), lane(f, 2), lane(f, 3)
        for j in range(start, whole, WIDTH):
            terms = f0 * load(m0, j) + f1 * load(m1, j) + f2 * load(m2, j) + f3 * load(m3, j)
            store(y, j, load(y, j) + terms)
        for j in range(whole, stop):
            y[j] += f0 * m0[j] + f1 * m1[j] + f2 * m2[j] + f3 * m3[j]


@routine
def _weigh(s: State, piece: Floats, u: Floats, start: int, stop: int) -> None:
    """Set `piece` to the entries [start, stop) of Wu."""
    whole = stop - ((stop - start) & (WIDTH - 1))
    for j in range(start, whole, WIDTH):
        store(piece, j - start, load(s.W, j) * load(u, j))
    for j in range(whole, stop):
        piece[j - start] = s.W[j] * u[j]


@routine
def _multiply_piece(
    s: State, out: Floats, rows: Indices, count: int, start: int, stop: int
) -> None:
    """Add the products of the items `rows` with the first of `pieces` to out, by id."""
    whole, last = stop - ((stop - start) & (WIDTH - 1)), count - 1
    p, sums, none = s.pieces[0], s.pieces[2], zeros()
    for k in range(0, count, 4):
        g0, g1 = s.G[rows[k]], s.G[rows[min(k + 1, last)]]
        g2, g3 = s.G[rows[min(k + 2, last)]], s.G[rows[min(k + 3, last)]]
        a0, a1, a2, a3 = none, none, none, none
        for j in range(start, whole, WIDTH):
            u = load(p, j - start)
            a0, a1 = a0 + u * load(g0, j), a1 + u * load(g1, j)
            a2, a3 = a2 + u * load(g2, j), a3 + u * load(g3, j)
        store(sums, 0, totals(a0, a1, a2, a3, none, none, none, none))
        s0, s1, s2, s3 = sums[0], sums[1], sums[2], sums[3]
        for j in range(whole, stop):
            w = p[j - start]
            s0, s1, s2, s3 = s0 + w * g0[j], s1 + w * g1[j], s2 + w * g2[j], s3 + w * g3[j]
        for m in range(min(4, count - k)):
            out[rows[k + m]] += (s0, s1, s2, s3)[m]


@routine
def _multiply_pieces(
    s: State, first: Floats, second: Floats, rows: Indices, count: int, start: int, stop: int
) -> None:
    """The same for two pieces, which read the items only once. More sums would spill registers."""
    whole, last = stop - ((stop - start) & (WIDTH - 1)), count - 1
    p, q, sums, none = s.pieces[0], s.pieces[1], s.pieces[2], zeros()
    for k in range(0, count, 3):
        g0, g1, g2 = s.G[rows[k]], s.G[rows[min(k + 1, last)]], s.G[rows[min(k + 2, last)]]
        a0, a1, a2, b0, b1, b2 = none, none, none, none, none, none
        for j in range(start, whole, WIDTH):
            u, v = load(p, j - start), load(q, j - start)
            e0, e1, e2 = load(g0, j), load(g1, j), load(g2, j)
            a0, a1, a2 = a0 + u * e0, a1 + u * e1, a2 + u * e2
            b0, b1, b2 = b0 + v * e0, b1 + v * e1, b2 + v * e2
        if whole < stop:
            used = stop - whole
            u, v = load_some(p, whole - start, used), load_some(q, whole - start, used)
            e0, e1 = load_some(g0, whole, used), load_some(g1, whole, used)
            e2 = load_some(g2, whole, used)
            a0, a1, a2 = a0 + u * e0, a1 + u * e1, a2 + u * e2
            b0, b1, b2 = b0 + v * e0, b1 + v * e1, b2 + v * e2
        store(sums, 0, totals(a0, a1, a2, none, b0, b1, b2, none))
        for m in range(min(3, count - k)):
            first[rows[k + m]] += sums[m]
            second[rows[k + m]] += sums[4 + m]


@routine
def _multiply(s: State, out: Floats, vector: Floats, rows: Indices, count: int) -> None:
    """Set out[i] = g_iᵀW·vector for the items `rows`, and 0 for the rest. O(count × n)."""
    _clear(out, s.counts[TOP])
    for start in range(0, s.counts[DIM], CACHED):
        stop = min(start + CACHED, s.counts[DIM])
        _weigh(s, s.pieces[0], vector, start, stop)
        _multiply_piece(s, out, rows, count, start, stop)


@routine
def _accumulate(
    s: State, y: Floats, rows: Indices, factors: Floats, count: int, fresh: bool
) -> float:
    """Add Σ factors[k]·g for the item rows[k] to y, or to zero if `fresh`. Return yᵀWy."""
    n, squares = s.counts[DIM], 0.0
    for start in range(0, n, CACHED):
        stop = min(start + CACHED, n)
        if fresh:
            for j in range(start, stop):
                y[j] = 0.0
        _combine(y, s.G, rows, factors, count, start, stop)
        for j in range(start, stop):
            squares += s.W[j] * y[j] * y[j]
    return squares


@routine
def _forward(s: State, y: Floats) -> None:
    """Overwrite y with R⁻ᵀy, by blocks of columns. O(rank²)."""
    R, rank = s.R, s.counts[RANK]
    for start in range(0, rank, WIDTH):
        a, b, c, d = load(y, start), zeros(), zeros(), zeros()
        for k in range(0, start, 4):
            a, b = a - y[k] * load(R[k], start), b - y[k + 1] * load(R[k + 1], start)
            c, d = c - y[k + 2] * load(R[k + 2], start), d - y[k + 3] * load(R[k + 3], start)
        rest = (a + b) + (c + d)
        for i in range(WIDTH):
            k = start + i
            if k < rank:
                y[k] = value = lane(rest, i) * s.inverse[k]
                rest -= value * load(R[k], start)


@routine
def _backward(s: State, y: Floats) -> None:
    """Overwrite y with R⁻¹y, by blocks of rows. O(rank²)."""
    R, rank = s.R, s.counts[RANK]
    last = (rank - 1) & -WIDTH
    for start in range(last, -1, -WIDTH):
        if start < last:
            for k in range(start, start + WIDTH, 4):
                r0, r1, r2, r3 = R[k], R[k + 1], R[k + 2], R[k + 3]
                v, used = load(y, last), rank - last
                a, b = only(v * load(r0, last), 0, used), only(v * load(r1, last), 0, used)
                c, d = only(v * load(r2, last), 0, used), only(v * load(r3, last), 0, used)
                for j in range(last - WIDTH, start, -WIDTH):
                    v = load(y, j)
                    a, b = a + v * load(r0, j), b + v * load(r1, j)
                    c, d = c + v * load(r2, j), d + v * load(r3, j)
                y[k], y[k + 1] = y[k] - summed(a), y[k + 1] - summed(b)
                y[k + 2], y[k + 3] = y[k + 2] - summed(c), y[k + 3] - summed(d)
        for i in range(WIDTH - 1, -1, -1):
            k = start + i
            if k < rank:
                y[k] = value = y[k] * s.inverse[k]
                for above in range(i):
                    y[start + above] -= value * R[start + above][k]


@routine
def _rotate(u: Floats, v: Floats, cos: float, sin: float, start: int, stop: int, gap: int) -> None:
    """Rotate the entries [start, stop) of u and v, after moving v's to the left by `gap`."""
    first = start & -WIDTH
    b = only(load(v, first + gap), start - first, WIDTH)
    for j in range(first, stop, WIDTH):
        a, following = load(u, j), load(v, j + WIDTH + gap)
        store(u, j, cos * a + sin * b)
        store(v, j, cos * b - sin * a)
        b = following


# The factor


@routine
def _length(s: State, item: int) -> float:
    """The item's norm in the shifted Gram matrix."""
    return math.sqrt(s.norm[item] * s.norm[item] + s.reals[SHIFT] * s.c[item] * s.c[item])


@routine
def _is_weak(s: State) -> bool:
    """Whether some pivot is too small for Q alone to resolve the base."""
    for k in range(s.counts[RANK]):
        i, scale = s.base[k], WEAK * s.inverse[k]
        if (s.norm[i] * s.norm[i] + s.reals[SHIFT] * s.c[i] * s.c[i]) * scale * scale > 1.0:
            return True
    return False


@routine
def _transform(s: State, out: Floats, values: Floats) -> None:
    """Set out to R⁻ᵀ times the base's part of `values`."""
    for k in range(s.counts[RANK]):
        out[k] = values[s.base[k]]
    _forward(s, out)


@routine
def _orthogonalize(s: State, item: int, l: Floats, v: Floats) -> float:
    """Correct l and v = R⁻¹l against the vectors, and return the item's distance from the span.

    This is Gram–Schmidt with reorthogonalization, with no stored basis. O(rank × n).
    """
    rank, shift = s.counts[RANK], s.reals[SHIFT]
    residual, correction, residual_c = s.residual, s.work[3], -s.c[item]
    for j in range(s.counts[DIM]):
        residual[j] = -s.G[item][j]
    for k in range(rank):
        correction[k] = v[k]
    distance = np.inf
    for sweep in range(REFINEMENTS):
        squares = _accumulate(s, residual, s.base, correction, rank, False)
        for k in range(rank):
            residual_c += correction[k] * s.c[s.base[k]]
        before, distance = distance, math.sqrt(squares + shift * residual_c * residual_c)
        if distance >= 0.9 * before or sweep == REFINEMENTS - 1:
            break
        _multiply(s, s.work[4], residual, s.base, rank)
        for k in range(rank):
            correction[k] = -s.work[4][s.base[k]] - shift * s.c[s.base[k]] * residual_c
        _forward(s, correction)
        _axpy(l, 1.0, correction, rank)
        _backward(s, correction)
        _axpy(v, 1.0, correction, rank)
    return distance


@routine
def _project(s: State, item: int, l: Floats, exact: bool) -> tuple[float, float]:
    """Set l to the item's row of the trapezoid. Return its pivot δ, and the noise in δ."""
    rank, length = s.counts[RANK], _length(s, item)
    for k in range(rank):
        i = s.base[k]
        l[k] = s.Q[item][i] + s.reals[SHIFT] * s.c[item] * s.c[i]
    _forward(s, l)
    delta = math.sqrt(max(length * length - _dot(l, l, rank), 0.0))
    if not exact and delta > math.sqrt(WEAK) * length and not _is_weak(s):
        return delta, 0.0
    v, terms = s.work[2], length
    for k in range(rank):
        v[k] = l[k]
    _backward(s, v)
    for k in range(rank):
        terms += abs(v[k]) * _length(s, s.base[k])
    if s.counts[DIM] == 0:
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
        s.R[k][rank] = l[k]
    s.R[rank][rank], s.inverse[rank] = delta, 1.0 / delta
    s.z1[rank] = (s.c[item] - _dot(l, s.z1, rank)) / delta
    s.z2[rank] = (s.slack[item] - _dot(l, s.z2, rank)) / delta
    s.counts[RANK] = rank + 1


@routine
def _delete_column(s: State, position: int) -> None:
    """Move an item from R to just behind it. Givens rotations restore R, z1 and z2. O(rank²)."""
    last, item = s.counts[RANK] - 1, s.base[position]
    for k in range(position + 1):
        row = s.R[k]
        for j in range(position, last, WIDTH):
            store(row, j, load(row, j + 1))
    for k in range(position, last):
        s.base[k] = s.base[k + 1]
        upper, lower = s.R[k], s.R[k + 1]
        radius = math.sqrt(upper[k] * upper[k] + lower[k + 1] * lower[k + 1])
        cos, sin = upper[k] / radius, lower[k + 1] / radius
        _rotate(upper, lower, cos, sin, k, last, 1)
        s.inverse[k] = 1.0 / radius
        s.z1[k], s.z1[k + 1] = cos * s.z1[k] + sin * s.z1[k + 1], cos * s.z1[k + 1] - sin * s.z1[k]
        s.z2[k], s.z2[k + 1] = cos * s.z2[k] + sin * s.z2[k + 1], cos * s.z2[k + 1] - sin * s.z2[k]
    s.base[last] = item
    s.counts[RANK] = last


@routine
def _note_shortest(s: State, item: int) -> None:
    """Let a basic item compete for being the shortest cut."""
    best = s.counts[SHORTEST]
    is_shorter = best < 0 or s.norm[item] * s.c[best] < s.norm[best] * s.c[item]
    if is_shorter and s.c[item] > 0.0 and s.norm[item] > 0.0:
        s.counts[SHORTEST] = item


@routine
def _find_shortest(s: State) -> None:
    s.counts[SHORTEST] = -1
    for k in range(s.counts[SIZE]):
        _note_shortest(s, s.base[k])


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
    if item == s.counts[SHORTEST]:
        _find_shortest(s)


@routine
def _enter(s: State, item: int) -> None:
    s.base[s.counts[SIZE]], s.status[item] = item, BASIC
    s.counts[SIZE] += 1
    s.counts[PIVOTS] += 1
    _note_shortest(s, item)


@routine
def _discard_factor(s: State) -> None:
    """Start R afresh. The base and x stay, and the next step factors them again."""
    if s.counts[RANK] > 0:
        s.counts[RANK] = 0
        s.counts[REFACTORIZATIONS] += 1


@routine
def _update(s: State, u: Floats) -> None:
    """Add uuᵀ to RᵀR, using up u. O(rank²)."""
    R, rank = s.R, s.counts[RANK]
    for k in range(rank):
        if u[k] != 0.0:
            radius = math.sqrt(R[k][k] * R[k][k] + u[k] * u[k])
            _rotate(R[k], u, R[k][k] / radius, u[k] / radius, k, rank, 0)
            s.inverse[k] = 1.0 / radius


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
        _backward(s, p)
        worst, largest = rank - 1, 0.0
        for k in range(rank):
            share = abs(p[k] * entries[s.base[k]])
            if share > largest:
                worst, largest = k, share
        _delete_column(s, worst)
    _clear(u, rank)
    pivot = math.sqrt(remaining)
    for k in range(rank - 1, -1, -1):
        remaining += p[k] * p[k]
        radius = math.sqrt(remaining)
        _rotate(u, s.R[k], pivot / radius, p[k] / radius, k, rank, 0)
        pivot, s.inverse[k] = radius, 1.0 / s.R[k][k]


@routine
def _retune_shift(s: State) -> None:
    """Keep σ near the squared length of the base's shortest cut, once a shift is needed."""
    rank, item = s.counts[RANK], s.counts[SHORTEST]
    shortest = s.norm[item] / s.c[item] if item >= 0 else np.inf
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
    _update(s, s.step)
    s.reals[SHIFT] += shortest * shortest
    _transform(s, s.z1, s.c)
    _transform(s, s.z2, s.slack)


@routine
def _level(s: State) -> None:
    """If z2 is mostly a multiple of z1, which only changes v, take that out of the slacks."""
    rank, item = s.counts[RANK], s.counts[SHORTEST]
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
    _backward(s, s.step)
    item, position, total = s.counts[SHORTEST], -1, 0.0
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
    _clear(w, s.counts[SIZE])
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
    noise = DEPENDENT if s.counts[DIM] else DEPENDENT_IN_GRAM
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
def _list_current(s: State) -> int:
    """List in `chosen` the items whose rows of Q are up to date, and return their number."""
    count = 0
    for i in range(s.counts[TOP]):
        s.chosen[count] = i
        count += (s.status[i] != ABSENT) & (not s.norm[i] < 0.0)
    return count


@routine
def _refresh_gram(s: State) -> bool:
    """Compute the rows of Q that are out of date, in one pass over the vectors.

    Return False if a slice did not suffice.
    """
    n, top, known = s.counts[DIM], s.counts[TOP], _list_current(s)
    count, work, is_complete = known, 0, True
    for i in range(top):
        if s.norm[i] < 0.0 and s.status[i] != ABSENT:
            # Products with vectors that are already in the cache are several times as fast.
            if work > 4 * SLICE:
                is_complete = False
                break
            _clear(s.Q[i], top)
            s.chosen[count] = i
            count += 1
            work += count * n
    if count == known:
        return True
    # With several pairs to multiply, a piece of every item should stay in the cache.
    size = CACHED if count - known <= 2 else CACHED // min(1 + count // 64, 8) & -WIDTH
    for start in range(0, n, size):
        stop = min(start + size, n)
        for k in range(known, count, 2):
            i = s.chosen[k]
            _weigh(s, s.pieces[0], s.G[i], start, stop)
            if k + 1 == count:
                _multiply_piece(s, s.Q[i], s.chosen, count, start, stop)
            else:
                j = s.chosen[k + 1]
                _weigh(s, s.pieces[1], s.G[j], start, stop)
                _multiply_pieces(s, s.Q[i], s.Q[j], s.chosen, k + 2, start, stop)
    for k in range(known, count):
        i = s.chosen[k]
        for m in range(k):
            s.Q[s.chosen[m]][i] = s.Q[i][s.chosen[m]]
        s.norm[i], s.wear[i] = math.sqrt(s.Q[i][i]), 0.0
    return is_complete


@routine
def _normalize(s: State, t: float) -> None:
    """Restore cᵀx = 1, list x in `weights`, and measure Σ x_i‖g_i‖.

    A base without a cut takes the best single one.
    """
    total = 0.0
    for k in range(s.counts[SIZE]):
        total += s.c[s.base[k]] * s.x[s.base[k]]
    if not total > 0.0:
        best, least = -1, np.inf
        for i in range(s.counts[TOP]):
            if s.status[i] != ABSENT and s.c[i] > 0.0:
                value = (0.5 * t * s.Q[i][i] / s.c[i] + s.a[i]) / s.c[i]
                if best < 0 or value < least:
                    best, least = i, value
        if s.status[best] != BASIC:
            _enter(s, best)
        s.x[best], total = 1.0, s.c[best]
    if abs(total - 1.0) > TIGHT:
        s.reals[SUMMED] = np.inf
    mass, scale = 0.0, 1.0 / total
    for k in range(s.counts[SIZE]):
        i = s.base[k]
        s.x[i] = x = s.x[i] * scale if s.c[i] > 0.0 else s.x[i]
        s.weights[k] = x
        mass += x * s.norm[i]
    s.reals[MASS] = mass


@routine
def _aggregate(s: State) -> None:
    """Bring z = Gᵀx up to date. O(size × n).

    Small moves are added to z, which so gains digits that x cannot hold.
    """
    count = 0
    for i in range(s.counts[TOP]):
        if s.moved[i] != 0.0:
            s.reals[SUMMED] += abs(s.moved[i]) * s.norm[i]
            s.chosen[count], s.weights[count], s.moved[i] = i, s.moved[i], 0.0
            count += 1
    rows, fresh = s.chosen, s.reals[SUMMED] > CANCELLATION * s.reals[MASS]
    if fresh:
        for k in range(s.counts[SIZE]):
            s.weights[k] = s.x[s.base[k]]
        rows, count, s.reals[SUMMED] = s.base, s.counts[SIZE], s.reals[MASS]
    squares = _accumulate(s, s.z, rows, s.weights, count, fresh)
    s.reals[LENGTH] = math.sqrt(squares)


@routine
def _compute_slacks(s: State, t: float, exact: bool) -> None:
    """Set v and every item's slack: O(items × size) from Q, or O(items × n) if exact."""
    top = s.counts[TOP]
    _normalize(s, t)
    if exact:
        _aggregate(s)
        _multiply(s, s.slack, s.z, s.chosen, _list_current(s))
    else:
        padded = (top + WIDTH - 1) & -WIDTH
        _clear(s.slack, padded)
        _combine(s.slack, s.Q, s.base, s.weights, s.counts[SIZE], 0, padded)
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
    # Listing the items that matter takes no branch, which could not be predicted.
    count = 0
    for i in range(s.counts[TOP]):
        status, s.chosen[count] = s.status[i], i
        count += (status != ABSENT) & (status != BASIC) & (not s.slack[i] >= 0.0)
    for k in range(s.counts[SIZE]):
        i = s.base[k]
        terms = reach * s.norm[i] + s.a_size[i] + s.c[i] * v_terms
        error = abs(s.slack[i]) / terms if s.slack[i] != 0.0 else 0.0
        if not error < np.inf:
            return np.inf, 0.0, -1, 0.0
        residual = max(residual, error)
        s.slack[i] = 0.0 if error < ROUNDING else s.slack[i]
    for k in range(count):
        i = s.chosen[k]
        error = -s.slack[i] / (reach * s.norm[i] + s.a_size[i] + s.c[i] * v_terms)
        if not error < np.inf:
            return np.inf, 0.0, -1, 0.0
        if s.status[i] == REFUSED:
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
        work += s.counts[TOP] * (s.counts[DIM] if exact else 2 * s.counts[SIZE])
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


@routine
def _report(s: State) -> None:
    """List the items with a weight in `chosen`, the cuts first."""
    count = 0
    for kind in (CUTS, ROWS):
        for k in range(s.counts[SIZE]):
            i = s.base[k]
            if s.x[i] > 0.0 and (s.c[i] > 0.0) == (kind == CUTS):
                s.chosen[count], s.weights[count] = i, s.x[i]
                count += 1
        s.counts[kind] = count


@kernel
def optimize(address: Any, t: float, goes_on: bool, d: Floats) -> int:
    """Solve from the current base, and leave x, z, v, the slacks and `chosen`.

    Unless `d` is empty, it is set to −tWz.

    Q alone serves while it can. Otherwise the exact mode takes over, with a tolerance that grows,
    and a fresh factor, each time that it gets stuck. After PAUSED, call again with `goes_on`.
    """
    s = opened(address)
    if s.counts[LIVE_CUTS] == 0:
        return NO_CUT
    has_vectors = s.counts[DIM] > 0
    if not goes_on:
        s.counts[EXACT], s.counts[TURNS] = has_vectors and _is_weak(s), 0
        s.reals[TOLERANCE] = TIGHT
        for i in range(s.counts[TOP]):
            s.a[i], s.a_size[i] = s.alpha[i] - s.held[i], abs(s.alpha[i]) + s.held_size[i]
    if not _refresh_gram(s):
        return PAUSED
    _find_shortest(s)
    s.reals[SUMMED] = np.inf
    exact, tolerance = s.counts[EXACT] > 0, s.reals[TOLERANCE]
    while True:
        outcome = _iterate(s, t, tolerance, exact)
        s.counts[WAS_WEAK] = has_vectors and _is_weak(s)
        if outcome != SOLVED and outcome != STUCK:
            s.counts[EXACT], s.reals[TOLERANCE] = exact, tolerance
            return outcome
        s.counts[TURNS] = 0
        if outcome == SOLVED and not exact:
            s.reals[SUMMED] = np.inf
            _aggregate(s)
        accurate = exact or not has_vectors or s.reals[MASS] <= CANCELLATION * s.reals[LENGTH]
        if outcome == SOLVED and (accurate or tolerance > TIGHT):
            _report(s)
            for j in range(len(d)):
                d[j] = -t * s.W[j] * s.z[j]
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
def register(address: Any, item: int, alpha: float, coefficient: float) -> bool:
    """Make a row of G an item, whose row of Q is out of date. Return False if it is one already."""
    s = opened(address)
    if s.status[item] != ABSENT:
        return False
    s.alpha[item], s.c[item], s.norm[item], s.status[item] = alpha, coefficient, -1.0, IDLE
    s.held_wear[item] = np.inf
    s.counts[TOP] = max(s.counts[TOP], item + 1)
    s.counts[LIVE_CUTS] += coefficient > 0.0
    return True


@kernel
def drop(address: Any, item: int) -> bool:
    """Remove an item, from the base and the factor too. Return False if it is absent. O(rank²)."""
    s = opened(address)
    if s.status[item] == ABSENT:
        return False
    for k in range(s.counts[SIZE] if s.status[item] == BASIC else 0):
        if s.base[k] == item:
            _leave(s, k)
            break
    s.status[item], s.moved[item] = ABSENT, 0.0
    s.counts[LIVE_CUTS] -= s.c[item] > 0.0
    return True


@kernel
def assign(address: Any, ids: Ints, alphas: Floats) -> bool:
    """Set these items' α. Return False, and set none, if an id or an α is not valid."""
    s = opened(address)
    if len(ids) != len(alphas):
        return False
    for k in range(len(ids)):
        if not (0 <= ids[k] < s.counts[TOP] and s.status[ids[k]] and abs(alphas[k]) < np.inf):
            return False
    for k in range(len(ids)):
        s.alpha[ids[k]] = alphas[k]
    return True


@kernel
def follow_entries(address: Any, count: int) -> None:
    """Update the factor for `entries`, which Q has taken in or given up. O(count × rank²)."""
    s = opened(address)
    for j in range(count):
        if s.signs[j] > 0.0:
            for k in range(s.counts[RANK]):
                s.step[k] = s.entries[j][s.base[k]]
            _update(s, s.step)
    for j in range(count):
        if s.signs[j] < 0.0:
            if s.counts[WAS_WEAK]:
                _discard_factor(s)
            _downdate(s, s.entries[j])
    _transform(s, s.z1, s.c)
    s.counts[WAS_WEAK] = s.counts[DIM] > 0 and _is_weak(s)


@kernel
def differentiate(address: Any, t: float) -> bool:
    """At an optimum, set `step` to the derivative of x in 1/t. Return False if that failed."""
    s = opened(address)
    exact = s.counts[DIM] > 0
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
