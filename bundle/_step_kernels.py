"""A step's passes over the variables, each in one compiled call and without temporaries."""

import math

from bundle._types import Floats
from qp._jit import kernel


@kernel
def orient(g: Floats, sign: float, largest: float) -> bool:
    """Multiply g by `sign`, and say whether each entry is a number within `largest`."""
    unusable = 0
    for j in range(len(g)):
        unusable += not abs(g[j]) <= largest
    if sign < 0.0:
        for j in range(len(g)):
            g[j] = -g[j]
    return unusable == 0


@kernel
def advance(x: Floats, d: Floats, box: Floats, trial: Floats) -> float:
    """Set `trial` to x + d, within the rows of `box` if it has any. Return ‖d‖."""
    squares = 0.0
    for j in range(len(x)):
        trial[j] = x[j] + d[j]
        squares += d[j] * d[j]
    if len(box):
        lower, upper = box[0], box[1]
        for j in range(len(x)):
            trial[j] = min(max(trial[j], lower[j]), upper[j])
    return math.sqrt(squares)


@kernel
def overshoot(
    points: Floats, values: Floats, x: Floats, value: float, g: Floats, share: float
) -> float:
    """How far the cut from x passes the value at one of `points`, beyond `share` of its terms."""
    worst = 0.0
    for k in range(len(values)):
        point, rise = points[k], 0.0
        for j in range(len(x)):
            rise += g[j] * (point[j] - x[j])
        excess = value + rise - values[k]
        if excess > worst:
            terms = abs(value) + abs(values[k])
            for j in range(len(x)):
                terms += abs(g[j] * (point[j] - x[j]))
            if excess > share * terms:
                worst = excess
    return worst
