"""A step's passes over the variables, each in one compiled call and without temporaries.

No loop both sums and writes. The order of its sum would depend on how close its arrays lie in
memory, and a run could not be repeated.
"""

import math

from bundle._types import Floats
from qp._jit import kernel, routine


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
        squares += d[j] * d[j]
    for j in range(len(x)):
        trial[j] = x[j] + d[j]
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


@kernel
def pull_back(centre: Floats, trial: Floats, fraction: float, last: Floats) -> bool:
    """Move `trial` to this fraction of its way from the centre. Say if it is that, or `last`."""
    if fraction < 1.0:
        for j in range(len(trial)):
            a, b = centre[j], trial[j]
            trial[j] = min(max(a + fraction * (b - a), min(a, b)), max(a, b))
    for point in (centre, last):
        j = 0
        while j < len(trial) and trial[j] == point[j]:
            j += 1
        if j == len(trial):
            return True
    return False


@kernel
def measure(x: Floats, centre: Floats, g: Floats, W: Floats, step: Floats) -> tuple[float, float]:
    """Set `step` to x − centre, over √W unless that is empty. Return its length, and g's rise."""
    squares, rise, is_scaled = 0.0, 0.0, len(W) > 0
    for j in range(len(x)):
        step[j] = (x[j] - centre[j]) / math.sqrt(W[j]) if is_scaled else x[j] - centre[j]
    for j in range(len(x)):
        rise += g[j] * (x[j] - centre[j])
        squares += step[j] * step[j]
    return math.sqrt(squares), rise


@routine
def follow(
    paths: Floats, short: float, long: float, step: Floats, length: float
) -> tuple[float, float]:
    """Add the unit step to two running means with these memories. Return its product with each."""
    a, b, scale, first, second = 0.0, 0.0, 1.0 / (length or 1.0), paths[0], paths[1]
    for j in range(len(step)):
        a += first[j] * step[j]
        b += second[j] * step[j]
    for j in range(len(step)):
        first[j] += short * (scale * step[j] - first[j])
        second[j] += long * (scale * step[j] - second[j])
    return scale * a, scale * b


@kernel
def observe(
    spread: Floats,
    drift: Floats,
    memories: tuple[float, float],
    g: Floats,
    z: Floats,
    factor: float,
    W: Floats,
    step: Floats,
    length: float,
) -> None:
    """Add each variable's share of ‖g − factor·z/W‖², and of the step, to their running means.

    An empty W stands for ones.
    """
    total, is_scaled = 0.0, len(W) > 0
    for j in range(len(g)):
        gap = g[j] - (factor * z[j] / W[j] if is_scaled else factor * z[j])
        total += gap * gap
    if 0.0 < total < math.inf:
        for j in range(len(g)):
            gap = g[j] - (factor * z[j] / W[j] if is_scaled else factor * z[j])
            spread[j] += memories[0] * (gap * gap / total - spread[j])
    scale = 1.0 / (length or 1.0)
    for j in range(len(g)):
        drift[j] += memories[1] * (scale * step[j] - drift[j])


@kernel
def deviation(a: Floats, b: Floats) -> float:
    """The standard deviation of a − b, where an empty b stands for zeros."""
    total, squares, has_b = 0.0, 0.0, len(b) > 0
    for j in range(len(a)):
        gap = a[j] - b[j] if has_b else a[j]
        total += gap
        squares += gap * gap
    return math.sqrt(max(squares / len(a) - (total / len(a)) ** 2, 0.0))


@kernel
def sizes(x: Floats, g: Floats, origin: Floats) -> tuple[float, float, float, float]:
    """‖g‖, ‖x‖, ‖x − origin‖ and |g|ᵀ|x|."""
    slope, length, travel, terms = 0.0, 0.0, 0.0, 0.0
    for j in range(len(x)):
        slope += g[j] * g[j]
        length += x[j] * x[j]
        travel += (x[j] - origin[j]) * (x[j] - origin[j])
        terms += abs(g[j] * x[j])
    return math.sqrt(slope), math.sqrt(length), math.sqrt(travel), terms
