"""The compiled upper level of BTT: which variables are held at a bound.

With the bounds' multipliers eliminated, the dual objective φ(x) is piecewise quadratic and once
differentiable, and d = clip(−t·metric·z, lower, upper) with z = Gᵀx. Holding a set of variables at
their bounds picks one of its quadratic pieces, which TT minimizes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qp._arrays import Floats, Ints
from qp._jit import kernel, routine

# A variable's `side`.
LOWER, FREE, UPPER = -1, 0, 1
# Halvings that take any bracket down to rounding.
_SEARCH_STEPS = 200
# Where d is all rounding, its bounds hold to the tolerance, relative to the terms of z, only once
# that has grown to this. A tighter one shrinks that allowance by its square.
_LOOSEST = 1e-10


class Box(NamedTuple):
    """Arrays by variable."""

    lower: Floats
    upper: Floats
    metric: Floats
    side: NDArray[np.int8]
    wanted: NDArray[np.int8]  # the sides for the next round
    d: Floats  # the minimizer of the current piece, which may be outside the box


@kernel
def hold(box: Box, G: Floats, live: Ints, alpha: Floats, a: Floats, a_size: Floats) -> None:
    """Put the held variables' part of d into each item's α: a = α − Gd. O(items × held)."""
    held, count = np.empty(len(box.d), np.int64), 0
    for j in range(len(box.d)):
        if box.side[j] != FREE:
            box.d[j] = box.lower[j] if box.side[j] == LOWER else box.upper[j]
            if box.d[j] != 0.0:
                held[count] = j
                count += 1
    for i in live:
        total, size = alpha[i], abs(alpha[i])
        for k in range(count):
            term = G[i, held[k]] * box.d[held[k]]
            total -= term
            size += abs(term)
        a[i], a_size[i] = total, size


@kernel
def count_wrong(
    box: Box, G: Floats, base: Ints, x: Floats, z: Floats, t: float, tolerance: float
) -> int:
    """Complete d, and count the variables on the wrong side. `wanted` gets their right side.

    A free variable must be within its bounds to the accuracy of d. A held one's multiplier need
    only have the right sign to the accuracy of z, so rounding cannot move it back and forth.
    """
    longest, wrong = 0.0, 0
    for j in range(len(z)):
        if box.side[j] == FREE:
            box.d[j] = -t * box.metric[j] * z[j]
        longest = max(longest, box.d[j] * box.d[j] / box.metric[j])
    for j in range(len(z)):
        side, reach = box.side[j], t * box.metric[j]
        box.wanted[j] = side
        if side == FREE:
            excess = max(box.lower[j] - box.d[j], box.d[j] - box.upper[j])
            allowed = np.sqrt(longest * box.metric[j])
        else:
            excess = side * (box.d[j] + reach * z[j]) if box.lower[j] < box.upper[j] else 0.0
            allowed = 0.0
        if excess > tolerance * allowed:
            terms = 0.0
            for i in base:
                terms += x[i] * abs(G[i, j])
            allowed += reach * terms * ((tolerance / _LOOSEST) ** 2 if side == FREE else 1.0)
            if excess > tolerance * allowed:
                box.wanted[j] = _side_of(box, j, -reach * z[j])
                wrong += 1
    return wrong


@routine
def _side_of(box: Box, j: int, target: float) -> int:
    if box.lower[j] == box.upper[j] or target < box.lower[j]:
        return LOWER
    return UPPER if target > box.upper[j] else FREE


@routine
def _slope(box: Box, z: Floats, dz: Floats, t: float, eta: float) -> tuple[float, float]:
    """What d's departure from `box.d` adds to φ's slope at z + η·dz, and φ's curvature there."""
    slope, curvature = 0.0, 0.0
    for j in range(len(z)):
        reach = t * box.metric[j]
        target = -reach * (z[j] + eta * dz[j])
        d = min(max(target, box.lower[j]), box.upper[j])
        slope += dz[j] * (box.d[j] - d)
        curvature += reach * dz[j] * dz[j] if d == target else 0.0
    return slope, curvature


@kernel
def search_line(box: Box, z: Floats, dz: Floats, t: float, offset: float, limit: float) -> float:
    """Move z to φ's minimum along dz, within `limit`, and set `wanted` to the sides there.

    `offset` is φ's slope with d frozen at `box.d`. Newton steps on the slope are exact within a
    piece, and a bracket guards them. Return the step.
    """
    low, high, eta = 0.0, limit, min(1.0, limit)
    for _ in range(_SEARCH_STEPS):
        slope, curvature = _slope(box, z, dz, t, eta)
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
        z[j] += eta * dz[j]
        box.wanted[j] = _side_of(box, j, -t * box.metric[j] * z[j])
    return eta
