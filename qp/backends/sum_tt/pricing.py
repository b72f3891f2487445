"""SumTT's slacks, and the choice of the item to enter. `kernels` explains the symbols."""

import numpy as np

from qp._jit import routine
from qp.backends.sum_tt.factor import length_of, shift_weight
from qp.backends.sum_tt.state import (
    CURSOR,
    IDLE,
    LENGTH,
    LISTED,
    MASS,
    MEMBER,
    PIVOTS,
    REACH,
    REFERENCE,
    REFUSED,
    ROWS,
    SIZE,
    SUMMED,
    TOP,
    SumState,
)
from qp.backends.sum_tt.vectors import clear, product, scatter, squared_distance, weigh

# Candidates priced for each pivot, beyond one for each member.
_SCAN = 8


@routine
def _normalize(s: SumState) -> None:
    """Make each component's weights sum to 1, and measure Σ x_i‖g_i‖. O(ids)."""
    clear(s.shared, len(s.shared))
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
def _aggregate(s: SumState) -> None:
    """Bring z and Wz up to date. O(ids + n + nonzeros of the items that moved).

    Small moves are added to z, which so gains digits that x cannot hold.
    """
    afresh = s.reals[SUMMED] > s.tol.cancellation * s.reals[MASS]
    if afresh:
        clear(s.z, len(s.z))
        s.reals[SUMMED] = 0.0
    changes = s.x if afresh else s.moved
    for i in range(s.counts[TOP]):
        if changes[i] != 0.0:
            scatter(s.pool, i, changes[i], s.z)
            s.reals[SUMMED] += abs(changes[i]) * s.norm[i]
    clear(s.moved, s.counts[TOP])
    s.reals[LENGTH] = weigh(s.Wz, s.W, s.z)


@routine
def _terms(s: SumState, item: int) -> float:
    """The size of the terms in the item's slack, apart from v."""
    return s.reals[REACH] * s.norm[item] + s.a_size[item]


@routine
def price_base(s: SumState, t: float) -> float:
    """Set z, each v_k, the base's slacks and y. Return the largest slack, relative to its terms."""
    _normalize(s)
    _aggregate(s)
    if s.reals[SUMMED] > s.tol.cancellation * s.reals[MASS]:
        _aggregate(s)
    # The second term ends the refinement of a d that is exactly zero.
    s.reals[REACH] = t * (s.reals[LENGTH] + s.tol.weak * s.tol.weak * s.reals[MASS])
    clear(s.v, len(s.v))
    clear(s.v_size, len(s.v))
    for i in range(s.counts[TOP]):
        if s.status[i] >= MEMBER:
            s.slack[i] = t * product(s.pool, i, s.Wz) + s.a[i]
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
def price_rest(s: SumState, t: float, tolerance: float) -> tuple[int, bool]:
    """Set the other slacks, and list the violated items as candidates. O(all nonzeros).

    Return the best candidate or −1, and whether the items that are not candidates all hold.
    """
    listed, best, steepest, holds = 0, -1, 0.0, True
    for i in range(s.counts[TOP]):
        if s.status[i] != IDLE and s.status[i] != REFUSED:
            continue
        s.slack[i] = t * product(s.pool, i, s.Wz) + s.a[i] + s.v[s.owner[i]]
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
def _steepness(s: SumState, item: int) -> float:
    length = length_of(s, item)
    return -s.slack[item] / length if length > 0.0 else np.inf


@routine
def _reprice(s: SumState, item: int, t: float) -> bool:
    """Set a candidate's slack from its reference's. Return whether it is clearly violated.

    The base's own slacks are taken to be zero, so a doubtful case is left to the next full pass.
    """
    reference = s.reference[s.owner[item]]
    slack, terms = t * product(s.pool, item, s.Wz) + s.a[item], _terms(s, item)
    if reference >= 0:
        slack -= t * product(s.pool, reference, s.Wz) + s.a[reference]
        terms += _terms(s, reference)
    s.slack[item] = slack
    return slack < -s.tol.loose * terms


@routine
def next_candidate(s: SumState, t: float) -> int:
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
def swap_references(s: SumState, t: float) -> bool:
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
        if _reprice(s, i, t) and s.slack[i] + t * squared_distance(s.pool, i, old, s.W) <= 0.0:
            for item, sign in ((i, 1.0), (old, -1.0)):
                for p in range(s.pool.start[item], s.pool.stop[item]):
                    j = s.pool.indices[p]
                    s.Wz[j] += sign * s.W[j] * s.pool.values[p]
                shift_weight(s, item, sign)
            s.reference[owner], s.status[i], s.status[old] = i, REFERENCE, IDLE
            s.counts[PIVOTS] += 1
            swapped = True
        s.slack[i] = slack
    return swapped
