"""Keeps TT's Q = G W Gᵀ in step with W, as variables come, go or change their weight."""

import math
from typing import Any

from qp._arrays import Floats
from qp._jit import kernel, routine
from qp._lanes import WIDTH, load, store, zeros
from qp.backends.tt.state import (
    ABSENT,
    BASIC,
    BLOCK,
    CANCELLATION,
    DIM,
    RANK,
    REFACTORIZATIONS,
    SHIFT,
    TOP,
    TTState,
    opened,
)


@routine
def _gather(s: TTState, count: int) -> None:
    """Set `entries` to the columns of G that `variables` names, times their `roots`."""
    top = s.counts[TOP]
    for i in range(top):
        g = s.G[i]
        if s.status[i] == ABSENT:
            for k in range(count):
                s.entries[k][i] = 0.0
        else:
            for k in range(count):
                s.entries[k][i] = s.roots[k] * g[s.variables[k]]


@routine
def _add_tile(row: Floats, start: int, left: Floats, right: Floats) -> None:
    store(row, start, load(row, start) + left)
    store(row, start + WIDTH, load(row, start + WIDTH) + right)


@routine
def _add_products(s: TTState, count: int, lower_only: bool) -> None:
    """Add Σ sign·eeᵀ over `entries` to Q, in tiles that fill the registers. O(count × items²)."""
    top = s.counts[TOP]
    for i in range(0, top, 4):
        for j in range(0, i + 4 if lower_only else top, 2 * WIDTH):
            a0, a1, a2, a3 = zeros(), zeros(), zeros(), zeros()
            b0, b1, b2, b3 = zeros(), zeros(), zeros(), zeros()
            for k in range(count):
                e = s.entries[k]
                a, b = s.signs[k] * load(e, j), s.signs[k] * load(e, j + WIDTH)
                a0, a1, a2, a3 = (
                    a0 + e[i] * a,
                    a1 + e[i + 1] * a,
                    a2 + e[i + 2] * a,
                    a3 + e[i + 3] * a,
                )
                b0, b1, b2, b3 = (
                    b0 + e[i] * b,
                    b1 + e[i + 1] * b,
                    b2 + e[i + 2] * b,
                    b3 + e[i + 3] * b,
                )
            _add_tile(s.Q[i], j, a0, b0)
            _add_tile(s.Q[i + 1], j, a1, b1)
            _add_tile(s.Q[i + 2], j, a2, b2)
            _add_tile(s.Q[i + 3], j, a3, b3)


@routine
def _add_wear(s: TTState, count: int) -> None:
    for k in range(count):
        for i in range(0, s.counts[TOP], WIDTH):
            e = load(s.entries[k], i)
            store(s.wear, i, load(s.wear, i) + e * e)


@routine
def _measure(s: TTState) -> bool:
    """Set the norms, and mark each row of Q that has lost digits. Say whether a basic one has."""
    is_worn = False
    for i in range(s.counts[TOP]):
        if s.status[i] != ABSENT and s.norm[i] >= 0.0:
            s.Q[i][i] = max(s.Q[i][i], 0.0)
            s.norm[i] = math.sqrt(s.Q[i][i])
            if s.counts[DIM] > 0 and s.wear[i] > CANCELLATION * s.Q[i][i]:
                s.norm[i], s.wear[i] = -1.0, 0.0
                is_worn |= s.status[i] == BASIC
    return is_worn


@kernel
def reweigh(address: Any, weights: Floats) -> int:
    """Set W to `weights`, and update Q, or compute it afresh if that is cheaper.

    Return the number of `entries` that the factor has yet to follow. If a fresh factor is cheaper,
    the old one is discarded, and there are none.
    """
    s = opened(address)
    n, top, changed, free = s.counts[DIM], s.counts[TOP], 0, 0
    for j in range(n):
        changed += weights[j] != s.W[j]
        free += weights[j] != 0.0
    if changed == 0:
        return 0
    afresh = 2 * changed > min(free, n - 1) + 4
    if afresh and 3 * free > n:
        # The next solve multiplies whole vectors, which is faster than gathering so many columns.
        for j in range(n):
            s.W[j] = weights[j]
        for i in range(top):
            s.norm[i] = -1.0
        s.counts[REFACTORIZATIONS] += s.counts[RANK] > 0
        s.counts[RANK], s.reals[SHIFT] = 0, 0.0
        return 0
    if afresh:
        for j in range(n):
            s.W[j] = 0.0
        for i in range(top):
            s.norm[i], s.wear[i] = 0.0, 0.0
            for j in range(0, top, WIDTH):
                store(s.Q[i], j, zeros())
        s.reals[SHIFT] = 0.0
    lower_only, count = afresh or 2 * changed > BLOCK, 0
    for j in range(n):
        if weights[j] != s.W[j]:
            change, s.W[j] = weights[j] - s.W[j], weights[j]
            s.variables[count], s.roots[count] = j, math.sqrt(abs(change))
            s.signs[count] = math.copysign(1.0, change)
            count += 1
        if count == BLOCK or j == n - 1:
            _gather(s, count)
            _add_products(s, count, lower_only)
            if not afresh:
                _add_wear(s, count)
            count = 0
    if lower_only:
        for i in range(top):
            for j in range(i):
                s.Q[j][i] = s.Q[i][j]
    if _measure(s) or lower_only or 8 * (changed - 2) > s.counts[RANK]:
        s.counts[REFACTORIZATIONS] += s.counts[RANK] > 0
        s.counts[RANK] = 0
    return changed if s.counts[RANK] > 0 else 0


@kernel
def add_entries(address: Any, count: int) -> None:
    """Update Q for `entries` that the caller has set, as it has no vectors to take them from."""
    s = opened(address)
    _add_products(s, count, False)
    _add_wear(s, count)
    _measure(s)
