"""TT's products and slacks, and the choice of the item to enter. See `kernels` for symbols."""

import math

import numpy as np

from qp._jit import routine
from qp._lanes import WIDTH
from qp.backends.tt.factor import enter
from qp.backends.tt.state import (
    ABSENT,
    BASIC,
    CACHED,
    CANCELLATION,
    DIM,
    LENGTH,
    MASS,
    REFUSED,
    SIZE,
    SLACK_NOISE,
    SLICE,
    SUMMED,
    TIGHT,
    TOP,
    VALUE,
    WEAK,
    TTState,
)
from qp.backends.tt.vectors import (
    accumulate,
    axpy,
    clear,
    combine,
    multiply,
    multiply_piece,
    multiply_pieces,
    weigh,
)


@routine
def _list_current(s: TTState) -> int:
    """List in `chosen` the items whose rows of Q are up to date, and return their number."""
    count = 0
    for i in range(s.counts[TOP]):
        s.chosen[count] = i
        count += (s.status[i] != ABSENT) & (not s.norm[i] < 0.0)
    return count


@routine
def refresh_gram(s: TTState) -> bool:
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
            clear(s.Q[i], top)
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
            weigh(s, s.pieces[0], s.G[i], start, stop)
            if k + 1 == count:
                multiply_piece(s, s.Q[i], s.chosen, count, start, stop)
            else:
                j = s.chosen[k + 1]
                weigh(s, s.pieces[1], s.G[j], start, stop)
                multiply_pieces(s, s.Q[i], s.Q[j], s.chosen, k + 2, start, stop)
    for k in range(known, count):
        i = s.chosen[k]
        for m in range(k):
            s.Q[s.chosen[m]][i] = s.Q[i][s.chosen[m]]
        s.norm[i], s.wear[i] = math.sqrt(s.Q[i][i]), 0.0
    return is_complete


@routine
def _normalize(s: TTState, t: float) -> None:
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
            enter(s, best)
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
def aggregate(s: TTState) -> None:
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
    squares = accumulate(s, s.z, rows, s.weights, count, fresh)
    s.reals[LENGTH] = math.sqrt(squares)


@routine
def compute_slacks(s: TTState, t: float, exact: bool) -> None:
    """Set v and every item's slack: O(items × size) from Q, or O(items × n) if exact."""
    top = s.counts[TOP]
    _normalize(s, t)
    if exact:
        aggregate(s)
        multiply(s, s.slack, s.z, s.chosen, _list_current(s))
    else:
        padded = (top + WIDTH - 1) & -WIDTH
        clear(s.slack, padded)
        combine(s.slack, s.Q, s.base, s.weights, s.counts[SIZE], 0, padded)
    for i in range(top):
        s.slack[i] = t * s.slack[i] + s.a[i]
    v = 0.0
    for k in range(s.counts[SIZE]):
        i = s.base[k]
        if s.c[i] > 0.0:
            v -= s.x[i] * s.slack[i]
    axpy(s.slack, v, s.c, top)
    s.reals[VALUE] = v


@routine
def price(s: TTState, t: float, exact: bool) -> tuple[float, float, int, float]:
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
        s.slack[i] = 0.0 if error < SLACK_NOISE else s.slack[i]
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
