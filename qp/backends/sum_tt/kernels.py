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

import numpy as np

from qp._arrays import Floats, Ints
from qp._jit import kernel, routine
from qp.backends.sum_tt.factor import (
    append,
    discard_factor,
    downdate,
    is_dwarfed,
    is_weak,
    leave,
    length_of,
    project,
    promote,
    settle,
    shift_weight,
    sum_by_owner,
    unfactor_dwarfed,
    update,
)
from qp.backends.sum_tt.pricing import next_candidate, price_base, price_rest, swap_references
from qp.backends.sum_tt.state import (
    ABSENT,
    IDLE,
    LISTED,
    MEMBER,
    PIVOTS,
    RANK,
    REFERENCE,
    REFUSALS,
    REFUSED,
    ROWS,
    SIZE,
    SUMMED,
    TOP,
    SumState,
)
from qp.backends.sum_tt.vectors import backward, dot, forward

# Outcomes. After RAY, `step` holds multipliers of rows that contradict each other. After FULL, R
# must grow.
SOLVED, RAY, STUCK, FULL, PAUSED = range(5)
# Turns for each item, after which a solve must be cycling. A cold start takes one or two.
BUDGET = 50


# Steps


@routine
def _null_direction(s: SumState) -> bool:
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
            blocking += abs(w[k]) * length_of(s, i)
    if not any_raised or blocking > s.tol.dependent * raised:
        return False
    if gain > s.tol.loose * terms:
        return True
    for k in range(count):
        w[k] = -w[k]
    return False


@routine
def _ratio_test(s: SumState, limit: float) -> tuple[float, int]:
    """The longest step up to `limit` that keeps x ≥ 0, and the item that blocks it, or −1."""
    sum_by_owner(s, s.step)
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
def _advance(s: SumState, eta: float, kept: float) -> None:
    """After the ratio test, move x by η·step, which leaves the share `kept` of each excess."""
    for k in range(s.counts[RANK]):
        s.excess[s.base[k]] *= kept
        s.y[k] *= kept
        owner = s.owner[s.base[k]]
        shift_weight(s, s.base[k], eta * s.step[k])
        if owner != ROWS and s.shared[owner] != 0.0:
            shift_weight(s, s.reference[owner], -eta * s.shared[owner])
            s.shared[owner] = 0.0


@routine
def _descend(s: SumState, t: float) -> int:
    """The inner iterations: step and drop items until x is the minimum over the base."""
    while True:
        rank, dependent, resolution = s.counts[RANK], -1, 0.0
        if rank < s.counts[SIZE]:
            if rank == len(s.R):
                return FULL
            if is_dwarfed(s, s.base[rank]):
                promote(s, s.base[rank])
                continue
            delta, resolution = project(s, s.base[rank])
            append(s, delta)
            if delta > 0.0:
                continue
            dependent = s.base[rank]
            if _null_direction(s):
                s.counts[RANK] = rank
                return RAY
        else:
            for k in range(rank):
                s.step[k] = -s.y[k] / t
            backward(s.R, s.step, rank)
        eta, blocker = _ratio_test(s, np.inf if dependent >= 0 else 1.0)
        if not eta * dot(s.step, s.step, s.counts[RANK]) < np.inf:
            s.counts[RANK] = rank
            return STUCK
        _advance(s, eta, 1.0 if dependent >= 0 else 1.0 - eta)
        if blocker < 0:
            return SOLVED
        leave(s, blocker)
        settle(s, dependent, resolution)
        s.counts[PIVOTS] += 1


# The method


@routine
def _pardon(s: SumState) -> None:
    for i in range(s.counts[TOP] if s.counts[REFUSALS] else 0):
        if s.status[i] == REFUSED:
            s.status[i] = IDLE
    s.counts[REFUSALS] = 0


@routine
def _judge(s: SumState, item: int) -> None:
    """Refuse an admitted item that did not stay, and distrust the other candidates with it."""
    if s.status[item] == IDLE:
        s.status[item], s.counts[LISTED] = REFUSED, 0
        s.counts[REFUSALS] += 1
    else:
        _pardon(s)


@routine
def _admit(s: SumState, item: int) -> None:
    """Make a violated item a member. The base is at its minimum, so its own excess is rounding."""
    for k in range(s.counts[SIZE]):
        s.excess[s.base[k]], s.y[k] = 0.0, 0.0
    s.base[s.counts[SIZE]], s.status[item], s.excess[item] = item, MEMBER, s.slack[item]
    s.members[s.owner[item]] += 1
    s.counts[SIZE] += 1
    s.counts[PIVOTS] += 1


@routine
def _prepare(s: SumState, t: float) -> None:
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
    unfactor_dwarfed(s)


@kernel
def optimize(s: SumState, t: float, tolerance: float, turns: int) -> int:
    """Solve from the current base, and leave x, z, v and the slacks.

    Each turn admits a candidate or refines x, and then descends. All items are priced only when
    the candidates have run out. An admitted item stays in exact arithmetic; if rounding throws it
    out, it is refused until another has made progress. It pauses after `turns` turns. At a
    loosened tolerance there are no shortcuts: each pivot follows a full pass.
    """
    _prepare(s, t)
    refinements, careful, largest = 0, tolerance > s.tol.tight, s.counts[SIZE]
    for _ in range(turns):
        entering = -1 if careful else next_candidate(s, t)
        if entering < 0:
            residual = price_base(s, t)
            if residual > tolerance or s.counts[RANK] < s.counts[SIZE]:
                refinements = 0 if s.counts[SIZE] < largest else refinements + 1
                if refinements > s.tol.refinements or residual == np.inf:
                    return STUCK
            else:
                entering, holds = price_rest(s, t, tolerance)
                if entering < 0:
                    return SOLVED if holds else STUCK
                refinements = 0
                if not careful and swap_references(s, t):
                    entering = -1
                    price_base(s, t)
        if entering < 0:
            forward(s.R, s.y, s.counts[RANK])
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
def drop(s: SumState, items: Ints) -> None:
    """Take these basic items out of the base and the factor. O(rank²) each."""
    for item in items:
        leave(s, item)


@kernel
def reweigh(s: SumState, variables: Ints, changes: Floats) -> None:
    """Let R follow these changes in W: O(rank²) each, unless a fresh factor is cheaper or safer."""
    if 4 * (len(variables) - 2) > s.counts[RANK]:
        discard_factor(s)
    for k in range(len(variables)):
        if changes[k] > 0.0:
            update(s, variables[k], changes[k])
    for k in range(len(variables)):
        if changes[k] < 0.0:
            if is_weak(s):
                discard_factor(s)
            downdate(s, variables[k], -changes[k])
