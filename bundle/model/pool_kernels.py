"""The pool's bookkeeping, compiled, since a step cannot afford a NumPy call for each part of it.

A slot is a column of two tables: `numbers` holds floats, and `tags` integers. `curvature` is NaN
for a convex function.
"""

import math

import numpy as np

from bundle._types import EPSILON, Floats, Ints
from qp._jit import kernel, routine

# Rows of `numbers`: α, the size of the terms that were summed into it, and a bound on the distance
# from the cut's point to the centre.
ALPHA, TERMS, DISTANCE = range(3)
# Rows of `tags`: the component, when the slot last had a weight, when it was filled, and a row's
# index in the region.
KIND, USED, BORN, SOURCE = range(4)
# Kinds other than a component's number.
FREE, ROW = -2, -1
# Each cut is lowered by this share of the terms in its α, so that rounding cannot lift it above f.
CUT_MARGIN = 2.0 * EPSILON
# A cut this far above f, relative to those terms, is beyond even a single-precision oracle's error.
CONTRADICTION = 1e-6


@routine
def _error(numbers: Floats, slot: int, curvature: float) -> float:
    """The α that the master sees."""
    alpha = numbers[ALPHA, slot]
    if curvature >= 0.0:
        alpha = max(abs(alpha), curvature * numbers[DISTANCE, slot] * numbers[DISTANCE, slot])
    return float(alpha + CUT_MARGIN * numbers[TERMS, slot])


@routine
def _concavity(numbers: Floats, slot: int, allowance: float, curvature: float) -> float:
    """What a cut shows by passing above f at the centre, or 0.

    For a nonconvex f that is the curvature needed. For a convex one it is the height of a clear
    contradiction, and noise is mirrored.
    """
    excess, distance = -numbers[ALPHA, slot] - allowance, numbers[DISTANCE, slot]
    if not excess > 0.0:
        return 0.0
    is_clear = excess > CONTRADICTION * numbers[TERMS, slot]
    if curvature >= 0.0:
        return 2.0 * excess / (distance * distance) if is_clear and distance > 0.0 else 0.0
    numbers[ALPHA, slot] += 2.0 * excess
    return excess if is_clear else 0.0


@kernel
def errors(numbers: Floats, slots: Ints, curvature: float, out: Floats) -> None:
    for k in range(len(slots)):
        out[k] = _error(numbers, slots[k], curvature)


@kernel
def enter(
    numbers: Floats,
    tags: Ints,
    slot: int,
    clock: int,
    g: Floats,
    x: Floats,
    value: float,
    centre: Floats,
    centre_value: float,
    allowance: float,
    curvature: float,
) -> tuple[float, float]:
    """Record the cut from x, in O(n). Return the master's α, and the cut's concavity."""
    product, size, squares = 0.0, 0.0, 0.0
    for j in range(len(g)):
        d = x[j] - centre[j]
        product += g[j] * d
        size += abs(g[j] * d)
        squares += d * d
    tags[KIND, slot], tags[USED, slot], tags[BORN, slot] = 0, clock, clock
    numbers[ALPHA, slot] = centre_value - value + product
    numbers[TERMS, slot] = abs(centre_value) + abs(value) + size
    numbers[DISTANCE, slot] = math.sqrt(squares)
    concavity = _concavity(numbers, slot, allowance, curvature)
    return _error(numbers, slot, curvature), concavity


@kernel
def enter_many(
    numbers: Floats,
    tags: Ints,
    slots: Ints,
    clock: int,
    components: Ints,
    values: Floats,
    products: Floats,
    sizes: Floats,
    length: float,
    centre_values: Floats,
    centre_limits: Floats,
    curvature: float,
) -> float:
    """Record a sum's cuts, from a point this far away, and return their largest concavity.

    A cut whose slot is in use has the same slope as the one there. It takes its place if it is
    higher, and otherwise its entry in `slots` becomes −1, like that of a cut without room.
    """
    worst = 0.0
    for k in range(len(slots)):
        slot, kind = slots[k], components[k]
        if slot < 0:
            continue
        alpha = centre_values[kind] - values[k] + products[k]
        terms = abs(centre_values[kind]) + abs(values[k]) + sizes[k]
        tags[USED, slot] = clock
        if tags[KIND, slot] == FREE:
            tags[KIND, slot], tags[BORN, slot] = kind, clock
        elif alpha + CUT_MARGIN * terms >= _error(numbers, slot, curvature):
            slots[k] = -1
            continue
        numbers[ALPHA, slot], numbers[TERMS, slot], numbers[DISTANCE, slot] = alpha, terms, length
        allowance = centre_limits[kind] - centre_values[kind]
        worst = max(worst, _concavity(numbers, slot, allowance, curvature))
    return worst


@kernel
def move(
    numbers: Floats,
    tags: Ints,
    slots: Ints,
    products: Floats,
    sizes: Floats,
    length: float,
    levels: Floats,
    curvature: float,
) -> float:
    """Follow the centre by a step d of this length. Return the largest concavity. O(cuts).

    `products` and `sizes` are gᵀd and the size of its terms. The rows of `levels` hold each
    component's old value, its new value, and how far a cut may pass that.
    """
    worst = 0.0
    for k in range(len(slots)):
        slot = slots[k]
        kind = tags[KIND, slot]
        change = levels[1, kind] - levels[0, kind]
        numbers[ALPHA, slot] += change - products[k]
        terms = max(numbers[TERMS, slot], abs(levels[0, kind]))
        numbers[TERMS, slot] = terms + abs(change) + sizes[k]
        numbers[DISTANCE, slot] += length
        worst = max(worst, _concavity(numbers, slot, levels[2, kind], curvature))
    return worst


@kernel
def mark(
    numbers: Floats, tags: Ints, slots: Ints, weights: Floats, clock: int, curvature: float
) -> float:
    """Note that these cuts have a weight, and return their weighted α."""
    total = 0.0
    for k in range(len(slots)):
        tags[USED, slots[k]] = clock
        total += weights[k] * _error(numbers, slots[k], curvature)
    return total


@kernel
def free_idlest(tags: Ints, out: Ints) -> None:
    """Free the cuts that have been idle longest, as many as `out` holds, and name them there."""
    count = 0
    while count < len(out):
        oldest = np.iinfo(np.int64).max
        for slot in range(tags.shape[1]):
            if tags[KIND, slot] >= 0:
                oldest = min(oldest, tags[USED, slot])
        for slot in range(tags.shape[1]):
            if tags[KIND, slot] >= 0 and tags[USED, slot] == oldest and count < len(out):
                tags[KIND, slot], out[count] = FREE, slot
                count += 1


@kernel
def merge(
    numbers: Floats,
    tags: Ints,
    slots: Ints,
    weights: Floats,
    members: Ints,
    shares: Floats,
    clock: int,
    curvature: float,
) -> float:
    """Replace the lightest of these cuts by their mean, and return its α for the master.

    `members` and `shares` receive those cuts, and their weights in the mean. That takes the first
    member's slot, and the others are freed.
    """
    kind, total, alpha, terms, distance = tags[KIND, slots[0]], 0.0, 0.0, 0.0, 0.0
    for m in range(len(members)):
        lightest = -1
        for k in range(len(slots)):
            if tags[KIND, slots[k]] != FREE and (lightest < 0 or weights[k] < weights[lightest]):
                lightest = k
        members[m], shares[m] = slots[lightest], weights[lightest]
        tags[KIND, members[m]] = FREE
        total += shares[m]
    for m in range(len(members)):
        slot = members[m]
        shares[m] /= total
        own = numbers[ALPHA, slot]
        alpha += shares[m] * (abs(own) if curvature >= 0.0 else own)
        terms += shares[m] * numbers[TERMS, slot]
        distance += shares[m] * numbers[DISTANCE, slot]
    slot = members[0]
    tags[KIND, slot], tags[USED, slot], tags[BORN, slot] = kind, clock, clock
    numbers[ALPHA, slot], numbers[TERMS, slot], numbers[DISTANCE, slot] = alpha, terms, distance
    return _error(numbers, slot, curvature)
