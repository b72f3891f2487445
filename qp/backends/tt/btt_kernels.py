"""The compiled upper level of BTT: which variables are held at a bound.

With the bounds' multipliers eliminated, the dual objective φ(x) is piecewise quadratic and once
differentiable, and d = clip(−t·metric·z, lower, upper) with z = Gᵀx. Holding a set of variables at
their bounds picks one of its quadratic pieces, which TT minimizes.
"""

from typing import Any, NamedTuple

import numpy as np

from qp._arrays import Floats, Ints
from qp._handle import Bytes, Indices, opener
from qp._jit import kernel, routine
from qp.backends.tt.state import ABSENT, DIM, TOP, TTState, opened

# A variable's `side`.
LOWER, FREE, UPPER = -1, 0, 1
# Halvings that take any bracket down to rounding.
_SEARCH_STEPS = 200
# Where d is all rounding, its bounds hold to the tolerance, relative to the terms of z, only once
# that has grown to this. A tighter one shrinks that allowance by its square.
_LOOSEST = 1e-10
# A pass over all variables is faster than picking out one in this many.
_DENSE = 8
# A product is made afresh once this many times its size has passed through it.
_WORN = 32.0


class Box(NamedTuple):
    """Arrays by variable."""

    lower: Floats
    upper: Floats
    metric: Floats
    side: Bytes
    wanted: Bytes  # the sides for the next round
    d: Floats  # the minimizer of the current piece, which may be outside the box
    weights: Floats  # the metric, with 0 for a held variable
    dz: Floats  # the direction of the line search
    found: Bytes  # the sides at the end of the line search
    applied: Floats  # the held part of d that TT's products were made with
    listed: Indices  # scratch
    changed: Indices


_opened = opener(Box)


@kernel
def take_bounds(address: Any, lower: Floats, upper: Floats) -> bool:
    """Copy bounds of the box's size. Return False, and copy none, if some leave no value."""
    box, valid = _opened(address), 0
    for j in range(len(lower)):
        valid += (lower[j] <= upper[j]) & (lower[j] < np.inf) & (upper[j] > -np.inf)
    if valid < len(lower):
        return False
    for j in range(len(lower)):
        box.lower[j], box.upper[j] = lower[j], upper[j]
    return True


@kernel
def want_last_sides(address: Any, n: int) -> None:
    """Start from the last solve's sides, as far as the bounds now allow."""
    box = _opened(address)
    for j in range(n):
        side, lower, upper = box.side[j], box.lower[j], box.upper[j]
        is_open = abs(lower if side == LOWER else upper) == np.inf
        box.wanted[j] = LOWER if lower == upper else FREE if is_open else side


@kernel
def take_sides(address: Any, n: int) -> int:
    """Give each variable its wanted side, and its weight. Set d to the held part.

    Return how many entries of that are not zero. `listed` names them.
    """
    box, count = _opened(address), 0
    for j in range(n):
        side, lower, upper, metric = box.wanted[j], box.lower[j], box.upper[j], box.metric[j]
        box.side[j], box.weights[j] = side, metric if side == FREE else 0.0
        box.d[j] = lower if side == LOWER else upper if side == UPPER else 0.0
    for j in range(n):
        box.listed[count] = j
        count += box.d[j] != 0.0
    return count


@routine
def _hold_afresh(box: Box, count: int, s: TTState, item: int) -> None:
    g, n, total, size = s.G[item], s.counts[DIM], 0.0, 0.0
    if _DENSE * count > n:
        for j in range(n):
            total += g[j] * box.d[j]
            size += abs(g[j] * box.d[j])
    else:
        for k in range(count):
            term = g[box.listed[k]] * box.d[box.listed[k]]
            total += term
            size += abs(term)
    s.held[item], s.held_size[item], s.held_wear[item] = total, size, size


@kernel
def hold(address: Any, count: int, state: Any) -> None:
    """Bring each item's product with the held part of d up to date. O(items × changes)."""
    box, s, changes = _opened(address), opened(state), 0
    for j in range(s.counts[DIM]):
        box.changed[changes] = j
        changes += box.d[j] != box.applied[j]
    is_update = 2 * changes <= min(count, s.counts[DIM] // _DENSE)
    for i in range(s.counts[TOP]):
        if s.status[i] == ABSENT:
            continue
        if is_update and changes > 0:
            g, total, added, removed = s.G[i], 0.0, 0.0, 0.0
            for k in range(changes):
                j = box.changed[k]
                new, old = g[j] * box.d[j], g[j] * box.applied[j]
                total, added, removed = total + (new - old), added + abs(new), removed + abs(old)
            s.held_wear[i] += s.held_size[i] + added
            s.held[i] += total
            s.held_size[i] += added - removed
        if not (is_update and s.held_wear[i] <= _WORN * s.held_size[i] < np.inf):
            _hold_afresh(box, count, s, i)
    for k in range(changes):
        box.applied[box.changed[k]] = box.d[box.changed[k]]


@kernel
def count_wrong(
    address: Any, G: Floats, base: Ints, x: Floats, z: Floats, t: float, tolerance: float
) -> int:
    """Complete d, and count the variables on the wrong side. `wanted` gets their right side.

    A free variable must be within its bounds to the accuracy of d. A held one's multiplier need
    only have the right sign to the accuracy of z, so rounding cannot move it back and forth.
    """
    box, suspects, wrong, longest = _opened(address), 0, 0, -1.0
    excess = box.dz
    for j in range(len(z)):
        side, lower, upper, held = box.side[j], box.lower[j], box.upper[j], box.d[j]
        target = -t * box.metric[j] * z[j]
        box.d[j], box.wanted[j] = target if side == FREE else held, side
        pull = side * (held - target) if lower < upper else 0.0
        excess[j] = max(lower - target, target - upper) if side == FREE else pull
    for j in range(len(z)):
        box.listed[suspects] = j
        suspects += excess[j] > 0.0
    # The 2-norm is quick to sum, and most suspects are beyond the tolerance even of that.
    squares = 0.0
    for j in range(len(z) if suspects else 0):
        squares += box.d[j] * box.d[j] / box.metric[j]
    for k in range(suspects):
        j = box.listed[k]
        reach, terms = t * box.metric[j], 0.0
        for i in base:
            terms += x[i] * abs(G[i, j])
        allowed = reach * terms
        if box.side[j] == FREE:
            allowed *= (tolerance / _LOOSEST) ** 2
            if excess[j] <= tolerance * (allowed + np.sqrt(squares * box.metric[j])):
                if longest < 0.0:
                    for other in range(len(z)):
                        longest = max(longest, box.d[other] * box.d[other] / box.metric[other])
                allowed += np.sqrt(longest * box.metric[j])
        if excess[j] > tolerance * allowed:
            box.wanted[j] = _side_of(box, j, -reach * z[j])
            wrong += 1
    return wrong


@routine
def _side_of(box: Box, j: int, target: float) -> int:
    lower, upper = box.lower[j], box.upper[j]
    return LOWER if (lower == upper) | (target < lower) else UPPER if target > upper else FREE


@routine
def _slope(box: Box, z: Floats, t: float, eta: float) -> tuple[float, float]:
    """What d's departure from `box.d` adds to φ's slope at z + η·dz, and φ's curvature there."""
    slope, curvature, dz = 0.0, 0.0, box.dz
    for j in range(len(z)):
        reach = t * box.metric[j]
        target = -reach * (z[j] + eta * dz[j])
        d = min(max(target, box.lower[j]), box.upper[j])
        slope += dz[j] * (box.d[j] - d)
        curvature += reach * dz[j] * dz[j] if d == target else 0.0
    return slope, curvature


@kernel
def search_line(address: Any, z: Floats, t: float, offset: float, limit: float) -> float:
    """Move z to φ's minimum along `dz`, within `limit`, and set `found` to the sides there.

    `offset` is φ's slope with d frozen at `box.d`. Newton steps on the slope are exact within a
    piece, and a bracket guards them. Return the step.
    """
    box = _opened(address)
    low, high, eta = 0.0, limit, min(1.0, limit)
    for _ in range(_SEARCH_STEPS):
        slope, curvature = _slope(box, z, t, eta)
        slope += offset
        if slope < 0.0:
            low = eta
        else:
            high = eta
        guess = eta - slope / curvature if curvature > 0.0 else np.inf
        if slope == 0.0 or abs(guess - eta) <= 1e-14 * eta or high - low <= 1e-14 * low:
            break
        if not low < guess < high:
            guess = 0.5 * (low + high) if high < np.inf else 16.0 * eta
        eta = guess
    for j in range(len(z)):
        z[j] += eta * box.dz[j]
        box.found[j] = _side_of(box, j, -t * box.metric[j] * z[j])
    return eta


@kernel
def approach(
    address: Any, x: Floats, z: Floats, goal_x: Floats, goal_z: Floats, slack: Floats, t: float
) -> bool:
    """Move the point (x, z) towards the goal, which has these slacks, and want the sides there.

    Return False, and leave `wanted`, if rounding leaves nothing to gain.
    """
    box = _opened(address)
    # Where φ is flat, the second search is tilted, so that it goes on to the next kink.
    for tilt in (0.0, _LOOSEST * t):
        offset, changes = 0.0, 0
        for i in range(len(x)):
            if goal_x[i] == 0.0 and x[i] != 0.0:
                offset -= max(slack[i], 0.0) * x[i]
        for j in range(len(z)):
            box.dz[j] = goal_z[j] - z[j]
            offset -= tilt * box.metric[j] * box.dz[j] * box.dz[j]
        eta = search_line(address, z, t, offset, 1.0)
        for i in range(len(x)):
            x[i] += eta * (goal_x[i] - x[i])
        for j in range(len(z)):
            changes += box.found[j] != box.side[j]
        if changes:
            for j in range(len(z)):
                box.wanted[j] = box.found[j]
            return True
    return False


@kernel
def clip(address: Any, d: Floats) -> None:
    """Set d to the box's, within the bounds."""
    box = _opened(address)
    for j in range(len(d)):
        d[j] = min(max(box.d[j], box.lower[j]), box.upper[j])
