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
from qp._jit import inlined, kernel, routine
from qp.backends.tt.factor import (
    append,
    discard_factor,
    downdate,
    enter,
    find_shortest,
    is_weak,
    leave,
    length_of,
    project,
    retune_shift,
    set_level,
    transform,
    update,
)
from qp.backends.tt.pricing import aggregate, compute_slacks, price, refresh_gram
from qp.backends.tt.state import (
    ABSENT,
    BASIC,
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
    REFINEMENTS,
    REFUSED,
    ROWS,
    SHORTEST,
    SIZE,
    SLICE,
    SUMMED,
    TIGHT,
    TOLERANCE,
    TOP,
    TURNS,
    WAS_WEAK,
    WEAK,
    TTState,
    opened,
)
from qp.backends.tt.vectors import axpy, backward, clear, dot

# Outcomes. After RAY, `step` holds multipliers of rows that contradict each other.
SOLVED, RAY, STUCK, PAUSED, NO_CUT = range(5)


# Directions


@routine
def _excess(s: TTState, row: int) -> float:
    """c_h − lᵀz1 for a row of the trapezoid: zero if its item is also affinely dependent."""
    rank = s.counts[RANK]
    return s.c[s.base[rank + row]] - dot(s.work[row], s.z1, rank)


@inlined
def _extend_factor(s: TTState, exact: bool) -> tuple[int, bool]:
    """Move the base's independent items into R, until the case is known.

    Return the number of rows in the trapezoid, and whether the last of them is affinely dependent
    on R alone.
    """
    rows = 0
    while rows < 2 and s.counts[RANK] + rows < s.counts[SIZE]:
        rank = s.counts[RANK]
        delta, noise = project(s, s.base[rank + rows], s.work[rows], exact)
        if delta > noise:
            append(s, rank + rows, s.work[rows], delta)
            retune_shift(s)
            rows = 0
        elif abs(_excess(s, rows)) > noise * math.sqrt(dot(s.z1, s.z1, rank)):
            rows += 1
        else:
            return rows + 1, True
    return rows, False


@routine
def _finish_direction(s: TTState) -> None:
    """Turn Rw into w. The shortest cut's entry is the least accurate, so cᵀw = 0 decides it."""
    backward(s, s.step)
    item, position, total = s.counts[SHORTEST], -1, 0.0
    for k in range(s.counts[SIZE]):
        if s.base[k] == item:
            position = k
        else:
            total += s.c[s.base[k]] * s.step[k]
    if 0 <= position < s.counts[RANK]:
        s.step[position] = -total / s.c[item]


@routine
def _newton_direction(s: TTState, rows: int, t: float) -> None:
    """Set `step` to reach the minimum over the base's affine hull: cases 0 and 1."""
    rank, w, l = s.counts[RANK], s.step, s.work[0]
    set_level(s)
    if rows == 0:
        rho = dot(s.z1, s.z2, rank) / dot(s.z1, s.z1, rank)
    else:
        rho = (s.slack[s.base[rank]] - dot(l, s.z2, rank)) / _excess(s, 0)
    for k in range(rank):
        w[k] = (rho * s.z1[k] - s.z2[k]) / t
    if rows == 1:
        w[rank] = -dot(s.z1, w, rank) / _excess(s, 0)
        axpy(w, -w[rank], l, rank)
    _finish_direction(s)


@routine
def _infinite_direction(s: TTState, rows: int, alone: bool) -> None:
    """Set `step` to a w with Qw = 0 and cᵀw = 0, along which the objective does not rise."""
    rank, w, last = s.counts[RANK], s.step, rows - 1
    clear(w, s.counts[SIZE])
    axpy(w, 1.0, s.work[last], rank)
    w[rank + last] = -1.0
    if not alone:
        w[rank] = _excess(s, 1) / _excess(s, 0)
        axpy(w, -w[rank], s.work[0], rank)
    elif _excess(s, last) != 0.0:
        axpy(w, _excess(s, last) / dot(s.z1, s.z1, rank), s.z1, rank)
    _finish_direction(s)
    slope = 0.0
    for k in range(rank + rows):
        slope += w[k] * s.slack[s.base[k]]
    if slope > 0.0:
        _reverse(s)


@routine
def _reverse(s: TTState) -> None:
    for k in range(s.counts[SIZE]):
        s.step[k] = -s.step[k]


@routine
def _is_ray(s: TTState) -> bool:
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
            blocking += abs(w) * length_of(s, i)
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
def _ratio_test(s: TTState, limit: float) -> tuple[float, int]:
    """The longest step up to `limit` that keeps x ≥ 0, and the position that blocks it, or −1."""
    blocker = -1
    for k in range(s.counts[SIZE]):
        if s.step[k] < 0.0 and s.x[s.base[k]] <= -limit * s.step[k]:
            limit, blocker = -s.x[s.base[k]] / s.step[k], k
    return limit, blocker


@inlined
def _descend(s: TTState, t: float, exact: bool) -> int:
    """The inner iterations: step and drop items until x is the minimum over the base."""
    retune_shift(s)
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
        if not eta * dot(s.step, s.step, s.counts[SIZE]) < np.inf:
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
        leave(s, blocker)
        s.counts[PIVOTS] += 1
    return STUCK


# The method


@routine
def _pardon(s: TTState) -> None:
    for i in range(s.counts[TOP]):
        if s.status[i] == REFUSED:
            s.status[i] = IDLE


@inlined
def _iterate(s: TTState, t: float, tolerance: float, exact: bool) -> int:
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
        compute_slacks(s, t, exact)
        residual, violation, entering, refused = price(s, t, exact)
        if residual > tolerance:
            refinements += 1
            if refinements > REFINEMENTS or residual == np.inf:
                break
            entering = -1
            transform(s, s.z2, s.slack)
        elif violation > tolerance:
            refinements = 0
            for k in range(s.counts[SIZE]):
                s.slack[s.base[k]], s.z2[k] = 0.0, 0.0
            enter(s, entering)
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
def _report(s: TTState) -> None:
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
        s.counts[EXACT], s.counts[TURNS] = has_vectors and is_weak(s), 0
        s.reals[TOLERANCE] = TIGHT
        for i in range(s.counts[TOP]):
            s.a[i], s.a_size[i] = s.alpha[i] - s.held[i], abs(s.alpha[i]) + s.held_size[i]
    if not refresh_gram(s):
        return PAUSED
    find_shortest(s)
    s.reals[SUMMED] = np.inf
    exact, tolerance = s.counts[EXACT] > 0, s.reals[TOLERANCE]
    while True:
        outcome = _iterate(s, t, tolerance, exact)
        s.counts[WAS_WEAK] = has_vectors and is_weak(s)
        if outcome != SOLVED and outcome != STUCK:
            s.counts[EXACT], s.reals[TOLERANCE] = exact, tolerance
            return outcome
        s.counts[TURNS] = 0
        if outcome == SOLVED and not exact:
            s.reals[SUMMED] = np.inf
            aggregate(s)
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
                discard_factor(s)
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
            leave(s, k)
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
            update(s, s.step)
    for j in range(count):
        if s.signs[j] < 0.0:
            if s.counts[WAS_WEAK]:
                discard_factor(s)
            downdate(s, s.entries[j])
    transform(s, s.z1, s.c)
    s.counts[WAS_WEAK] = s.counts[DIM] > 0 and is_weak(s)


@kernel
def differentiate(address: Any, t: float) -> bool:
    """At an optimum, set `step` to the derivative of x in 1/t. Return False if that failed."""
    s = opened(address)
    exact = s.counts[DIM] > 0
    transform(s, s.z2, s.slack)
    if _descend(s, t, exact) != SOLVED:
        return False
    for i in range(s.counts[TOP]):
        s.slack[i] = s.a[i]
    transform(s, s.z2, s.slack)
    rows, _ = _extend_factor(s, exact)
    _newton_direction(s, rows, 1.0)
    compute_slacks(s, t, exact)
    return True
