"""Frank–Wolfe with away steps for min ½θᵀQθ + aᵀθ on the unit simplex.

Q is the Gram matrix of the subgradients and a = α / t, so the objective is the master's dual over
t. The gradient is h = Qθ + a, and θ is optimal when every cut with a weight has the least h.

Steps at single vertices find the optimal face quickly. But a bundle's cuts are nearly dependent, so
those steps zigzag within the face; conjugate gradients cross it instead. No factor is kept.
"""

import math
from typing import NamedTuple

import numpy as np

from qp._arrays import Floats, Ints
from qp._jit import kernel, routine


class Simplex(NamedTuple):
    """Arrays by position among the live cuts. Only Q's leading block is in use."""

    Q: Floats
    a: Floats
    theta: Floats
    h: Floats
    noise: Floats  # the rounding in h


@routine
def _price(s: Simplex, accuracy: float) -> tuple[int, int, float, bool]:
    """Return the best cut, the worst cut with a weight, θᵀh, and whether θ is optimal. O(m).

    The spread of h is measured against θᵀh − min a, which is the predicted decrease over t once
    the least α is shifted to zero. Each h has the benefit of its rounding.
    """
    best = worst = 0
    low, high, mean, least = math.inf, -math.inf, 0.0, math.inf
    for i in range(len(s.theta)):
        mean += s.theta[i] * s.h[i]
        least = min(least, s.a[i])
        if s.h[i] + s.noise[i] < low:
            best, low = i, s.h[i] + s.noise[i]
        if s.theta[i] > 0.0 and s.h[i] - s.noise[i] > high:
            worst, high = i, s.h[i] - s.noise[i]
    return best, worst, mean, high - low <= accuracy * max(mean - least, 0.0)


@routine
def _vertex_step(s: Simplex, j: int, mean: float) -> None:
    """Minimize along θ + τ(e_j − θ), towards the vertex or away from it. Keeps h. O(m)."""
    theta, h, a, row = s.theta, s.h, s.a, s.Q[j]
    quadratic = others = 0.0
    for i in range(len(theta)):
        quadratic += theta[i] * (h[i] - a[i])
        others += theta[i] if i != j else 0.0
    slope, curvature = h[j] - mean, row[j] - 2.0 * (h[j] - a[j]) + quadratic
    if others == 0.0:
        return
    limit = 1.0 if slope < 0.0 else -theta[j] / others
    is_inside = curvature * abs(limit) > abs(slope)
    step = -slope / curvature if is_inside else limit
    weight = max(theta[j] + step * others, 0.0) if is_inside or slope < 0.0 else 0.0
    for i in range(len(theta)):
        theta[i] *= 1.0 - step
        h[i] += step * (row[i] + a[i] - h[i])
    theta[j] = weight


@routine
def _descent(s: Simplex, face: Ints, pivot: int, scales: Floats, out: Floats) -> bool:
    """Put the scaled descent along the edges e_i − e_pivot in `out`. O(face).

    Returns False if rounding accounts for every slope.
    """
    is_done = True
    for p in range(len(face)):
        slope = s.h[face[p]] - s.h[pivot]
        is_done &= 2.0 * abs(slope) <= s.noise[face[p]] + s.noise[pivot]
        out[p] = -scales[p] * slope
    return not is_done


@routine
def _conjugate(directions: Floats, images: Floats, count: int, size: int) -> None:
    """Make direction `count` conjugate to each one before it. O(count·size).

    In theory only the last matters, but on these faces rounding soon spoils the others.
    """
    new = directions[count]
    for old in range(count):
        overlap = curvature = 0.0
        for p in range(size):
            overlap += images[old, p] * new[p]
            curvature += images[old, p] * directions[old, p]
        share = overlap / curvature if curvature > 0.0 else 0.0
        for p in range(size):
            new[p] -= share * directions[old, p]


@routine
def _face_step(s: Simplex, face: Ints, pivot: int, direction: Floats, change: Floats) -> bool:
    """Minimize along a sum of edges, and say whether the face is kept. Keeps h. O(m·face)."""
    base = s.Q[pivot]
    for i in range(len(change)):
        change[i] = 0.0
    for p in range(len(face)):
        row, amount = s.Q[face[p]], direction[p]
        for i in range(len(change)):
            change[i] += amount * (row[i] - base[i])
    slope = curvature = total = 0.0
    limit, blocker = math.inf, pivot
    for p in range(len(face)):
        i, amount = face[p], direction[p]
        slope += amount * (s.h[i] - s.h[pivot])
        curvature += amount * (change[i] - change[pivot])
        total += amount
        if amount < 0.0 and s.theta[i] < -amount * limit:
            limit, blocker = -s.theta[i] / amount, i
    if total > 0.0 and s.theta[pivot] < total * limit:
        limit, blocker = s.theta[pivot] / total, pivot
    if not (slope < 0.0 and limit < math.inf):
        return False
    is_inside = curvature * limit > -slope
    step = -slope / curvature if is_inside else limit
    for p in range(len(face)):
        s.theta[face[p]] = max(s.theta[face[p]] + step * direction[p], 0.0)
    s.theta[pivot] = max(s.theta[pivot] - step * total, 0.0)
    if not is_inside:
        s.theta[blocker] = 0.0
    for i in range(len(change)):
        s.h[i] += step * change[i]
    return is_inside


@routine
def _cross_face(s: Simplex, members: Ints, work: Floats, past: Floats) -> tuple[int, bool]:
    """Run conjugate gradients on θ's face. Return the steps, and whether a cut has left it."""
    pivot = size = 0
    for i in range(len(s.theta)):
        if s.theta[i] > s.theta[pivot]:
            pivot = i
    scales, change, directions, images = work[0], work[1], past[0], past[1]
    for i in range(len(s.theta)):
        if s.theta[i] > 0.0 and i != pivot:
            length = s.Q[i, i] - 2.0 * s.Q[i, pivot] + s.Q[pivot, pivot]
            members[size] = i
            scales[size] = 1.0 / max(length, s.noise[i] + s.noise[pivot])
            size += 1
    face = members[:size]
    for steps in range(size):
        if not _descent(s, face, pivot, scales, directions[steps]):
            return steps, False
        _conjugate(directions, images, steps, size)
        if not _face_step(s, face, pivot, directions[steps], change):
            has_shrunk = s.theta[pivot] == 0.0
            for i in face:
                has_shrunk |= s.theta[i] == 0.0
            return steps + 1, has_shrunk
        for p in range(size):
            images[steps, p] = change[face[p]] - change[pivot]
    return size, False


@kernel
def minimize(s: Simplex, accuracy: float, limit: int) -> int:
    """Improve θ until it is optimal or about `limit` steps are taken, and return their number."""
    m = len(s.theta)
    members, work = np.empty(m, np.int64), np.empty((2, m))
    steps = vertex_steps = size = 0
    while steps < limit:
        best, worst, mean, is_optimal = _price(s, accuracy)
        if is_optimal:
            break
        if vertex_steps > size:
            past, has_shrunk = np.empty((2, size, size)), True
            while has_shrunk:
                taken, has_shrunk = _cross_face(s, members, work, past)
                steps += taken
            vertex_steps = 0
            continue
        _vertex_step(s, best if mean - s.h[best] >= s.h[worst] - mean else worst, mean)
        steps, vertex_steps, size = steps + 1, vertex_steps + 1, 0
        for i in range(m):
            size += s.theta[i] > 0.0
    return steps
