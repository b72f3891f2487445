"""TT's base and its factor, as items enter and leave. `kernels` explains the symbols."""

import math

import numpy as np

from qp._arrays import Floats
from qp._jit import routine
from qp._lanes import WIDTH, load, store
from qp.backends.tt.state import (
    BASIC,
    CANCELLATION,
    DEPENDENT,
    DEPENDENT_IN_GRAM,
    DIM,
    IDLE,
    PIVOTS,
    RANK,
    REFACTORIZATIONS,
    REFINEMENTS,
    SHIFT,
    SHORTEST,
    SIZE,
    WEAK,
    TTState,
)
from qp.backends.tt.vectors import accumulate, axpy, backward, clear, dot, forward, multiply, rotate


@routine
def length_of(s: TTState, item: int) -> float:
    """The item's norm in the shifted Gram matrix."""
    return math.sqrt(s.norm[item] * s.norm[item] + s.reals[SHIFT] * s.c[item] * s.c[item])


@routine
def is_weak(s: TTState) -> bool:
    """Whether some pivot is too small for Q alone to resolve the base."""
    for k in range(s.counts[RANK]):
        i, scale = s.base[k], WEAK * s.inverse[k]
        if (s.norm[i] * s.norm[i] + s.reals[SHIFT] * s.c[i] * s.c[i]) * scale * scale > 1.0:
            return True
    return False


@routine
def transform(s: TTState, out: Floats, values: Floats) -> None:
    """Set out to R⁻ᵀ times the base's part of `values`."""
    for k in range(s.counts[RANK]):
        out[k] = values[s.base[k]]
    forward(s, out)


@routine
def _orthogonalize(s: TTState, item: int, l: Floats, v: Floats) -> float:
    """Correct l and v = R⁻¹l against the vectors, and return the item's distance from the span.

    This is Gram–Schmidt with reorthogonalization, with no stored basis. O(rank × n).
    """
    rank, shift = s.counts[RANK], s.reals[SHIFT]
    residual, correction, residual_c = s.residual, s.work[3], -s.c[item]
    for j in range(s.counts[DIM]):
        residual[j] = -s.G[item][j]
    for k in range(rank):
        correction[k] = v[k]
    distance = np.inf
    for sweep in range(REFINEMENTS):
        squares = accumulate(s, residual, s.base, correction, rank, False)
        for k in range(rank):
            residual_c += correction[k] * s.c[s.base[k]]
        before, distance = distance, math.sqrt(squares + shift * residual_c * residual_c)
        if distance >= 0.9 * before or sweep == REFINEMENTS - 1:
            break
        multiply(s, s.work[4], residual, s.base, rank)
        for k in range(rank):
            correction[k] = -s.work[4][s.base[k]] - shift * s.c[s.base[k]] * residual_c
        forward(s, correction)
        axpy(l, 1.0, correction, rank)
        backward(s, correction)
        axpy(v, 1.0, correction, rank)
    return distance


@routine
def project(s: TTState, item: int, l: Floats, exact: bool) -> tuple[float, float]:
    """Set l to the item's row of the trapezoid. Return its pivot δ, and the noise in δ."""
    rank, length = s.counts[RANK], length_of(s, item)
    for k in range(rank):
        i = s.base[k]
        l[k] = s.Q[item][i] + s.reals[SHIFT] * s.c[item] * s.c[i]
    forward(s, l)
    delta = math.sqrt(max(length * length - dot(l, l, rank), 0.0))
    if not exact and delta > math.sqrt(WEAK) * length and not is_weak(s):
        return delta, 0.0
    v, terms = s.work[2], length
    for k in range(rank):
        v[k] = l[k]
    backward(s, v)
    for k in range(rank):
        terms += abs(v[k]) * length_of(s, s.base[k])
    if s.counts[DIM] == 0:
        return delta, DEPENDENT_IN_GRAM * terms
    if delta <= WEAK * terms:
        delta = _orthogonalize(s, item, l, v)
    return delta, DEPENDENT * terms


@routine
def append(s: TTState, position: int, l: Floats, delta: float) -> None:
    """Make the base's item at `position` the last column of R, and extend z1 and z2. O(rank)."""
    rank, item = s.counts[RANK], s.base[position]
    s.base[position], s.base[rank] = s.base[rank], item
    for k in range(rank):
        s.R[k][rank] = l[k]
    s.R[rank][rank], s.inverse[rank] = delta, 1.0 / delta
    s.z1[rank] = (s.c[item] - dot(l, s.z1, rank)) / delta
    s.z2[rank] = (s.slack[item] - dot(l, s.z2, rank)) / delta
    s.counts[RANK] = rank + 1


@routine
def _delete_column(s: TTState, position: int) -> None:
    """Move an item from R to just behind it. Givens rotations restore R, z1 and z2. O(rank²)."""
    last, item = s.counts[RANK] - 1, s.base[position]
    for k in range(position + 1):
        row = s.R[k]
        for j in range(position, last, WIDTH):
            store(row, j, load(row, j + 1))
    for k in range(position, last):
        s.base[k] = s.base[k + 1]
        upper, lower = s.R[k], s.R[k + 1]
        radius = math.sqrt(upper[k] * upper[k] + lower[k + 1] * lower[k + 1])
        cos, sin = upper[k] / radius, lower[k + 1] / radius
        rotate(upper, lower, cos, sin, k, last, 1)
        s.inverse[k] = 1.0 / radius
        s.z1[k], s.z1[k + 1] = cos * s.z1[k] + sin * s.z1[k + 1], cos * s.z1[k + 1] - sin * s.z1[k]
        s.z2[k], s.z2[k + 1] = cos * s.z2[k] + sin * s.z2[k + 1], cos * s.z2[k + 1] - sin * s.z2[k]
    s.base[last] = item
    s.counts[RANK] = last


@routine
def _note_shortest(s: TTState, item: int) -> None:
    """Let a basic item compete for being the shortest cut."""
    best = s.counts[SHORTEST]
    is_shorter = best < 0 or s.norm[item] * s.c[best] < s.norm[best] * s.c[item]
    if is_shorter and s.c[item] > 0.0 and s.norm[item] > 0.0:
        s.counts[SHORTEST] = item


@routine
def find_shortest(s: TTState) -> None:
    s.counts[SHORTEST] = -1
    for k in range(s.counts[SIZE]):
        _note_shortest(s, s.base[k])


@routine
def leave(s: TTState, position: int) -> None:
    """Take the item at `position` out of the base."""
    if position < s.counts[RANK]:
        _delete_column(s, position)
        position = s.counts[RANK]
    item = s.base[position]
    s.counts[SIZE] -= 1
    s.base[position] = s.base[s.counts[SIZE]]
    s.x[item], s.status[item] = 0.0, IDLE
    if item == s.counts[SHORTEST]:
        find_shortest(s)


@routine
def enter(s: TTState, item: int) -> None:
    s.base[s.counts[SIZE]], s.status[item] = item, BASIC
    s.counts[SIZE] += 1
    s.counts[PIVOTS] += 1
    _note_shortest(s, item)


@routine
def discard_factor(s: TTState) -> None:
    """Start R afresh. The base and x stay, and the next step factors them again."""
    if s.counts[RANK] > 0:
        s.counts[RANK] = 0
        s.counts[REFACTORIZATIONS] += 1


@routine
def update(s: TTState, u: Floats) -> None:
    """Add uuᵀ to RᵀR, using up u. O(rank²)."""
    R, rank = s.R, s.counts[RANK]
    for k in range(rank):
        if u[k] != 0.0:
            radius = math.sqrt(R[k][k] * R[k][k] + u[k] * u[k])
            rotate(R[k], u, R[k][k] / radius, u[k] / radius, k, rank, 0)
            s.inverse[k] = 1.0 / radius


@routine
def downdate(s: TTState, entries: Floats) -> None:
    """Take uuᵀ from RᵀR, u being the base's part of `entries`. O(rank²).

    An item that would become dependent is first moved out of R.
    """
    p, u = s.work[0], s.work[1]
    while True:
        rank = s.counts[RANK]
        transform(s, p, entries)
        remaining = 1.0 - dot(p, p, rank)
        if remaining * CANCELLATION >= 1.0:
            break
        backward(s, p)
        worst, largest = rank - 1, 0.0
        for k in range(rank):
            share = abs(p[k] * entries[s.base[k]])
            if share > largest:
                worst, largest = k, share
        _delete_column(s, worst)
    clear(u, rank)
    pivot = math.sqrt(remaining)
    for k in range(rank - 1, -1, -1):
        remaining += p[k] * p[k]
        radius = math.sqrt(remaining)
        rotate(u, s.R[k], pivot / radius, p[k] / radius, k, rank, 0)
        pivot, s.inverse[k] = radius, 1.0 / s.R[k][k]


@routine
def retune_shift(s: TTState) -> None:
    """Keep σ near the squared length of the base's shortest cut, once a shift is needed."""
    rank, item = s.counts[RANK], s.counts[SHORTEST]
    shortest = s.norm[item] / s.c[item] if item >= 0 else np.inf
    if s.reals[SHIFT] > (CANCELLATION * shortest) ** 2:
        s.reals[SHIFT] = 0.0
        discard_factor(s)
        return
    if shortest == np.inf or s.reals[SHIFT] >= shortest * shortest:
        return
    # 1/‖z1‖ is the distance from the origin to the affine hull of the base.
    if not math.sqrt(dot(s.z1, s.z1, rank)) * shortest > CANCELLATION:
        return
    for k in range(rank):
        s.step[k] = shortest * s.c[s.base[k]]
    update(s, s.step)
    s.reals[SHIFT] += shortest * shortest
    transform(s, s.z1, s.c)
    transform(s, s.z2, s.slack)


@routine
def set_level(s: TTState) -> None:
    """If z2 is mostly a multiple of z1, which only changes v, take that out of the slacks."""
    rank, item = s.counts[RANK], s.counts[SHORTEST]
    z1z2, whole = dot(s.z1, s.z2, rank), dot(s.z1, s.z1, rank) * dot(s.z2, s.z2, rank)
    if item >= 0 and whole > CANCELLATION * (whole - z1z2 * z1z2):
        level = s.slack[item] / s.c[item]
        for k in range(s.counts[SIZE]):
            s.slack[s.base[k]] -= level * s.c[s.base[k]]
        s.slack[item] = 0.0
        transform(s, s.z2, s.slack)
