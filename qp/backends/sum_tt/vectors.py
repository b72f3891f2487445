"""SumTT's loops over sparse vectors, dense vectors and triangles."""

import math

import numpy as np

from qp._arrays import Floats
from qp._jit import routine
from qp.stores.sparse import Packed

# Sparse vectors. Item −1, the rows' reference, is the zero vector.


@routine
def product(pool: Packed, item: int, u: Floats) -> float:
    """gᵀu."""
    if item < 0:
        return 0.0
    start, stop = pool.start[item], pool.stop[item]
    indices, values, total = pool.indices[start:stop], pool.values[start:stop], 0.0
    if len(values) == len(u):
        return dot(values, u, len(u))
    for p in range(len(values)):
        total += values[p] * u[indices[p]]
    return total


@routine
def scatter(pool: Packed, item: int, factor: float, u: Floats) -> None:
    """Add factor·g to u."""
    if item < 0 or factor == 0.0:
        return
    start, stop = pool.start[item], pool.stop[item]
    indices, values = pool.indices[start:stop], pool.values[start:stop]
    if len(values) == len(u):
        axpy(u, factor, values, len(u))
        return
    for p in range(len(values)):
        u[indices[p]] += factor * values[p]


@routine
def entry_of(pool: Packed, item: int, j: int) -> float:
    """g[j], by bisection."""
    if item < 0:
        return 0.0
    low, high = pool.start[item], pool.stop[item]
    while low < high:
        middle = (low + high) // 2
        if pool.indices[middle] < j:
            low = middle + 1
        else:
            high = middle
    return pool.values[low] if low < pool.stop[item] and pool.indices[low] == j else 0.0


@routine
def squared_distance(pool: Packed, first: int, second: int, W: Floats) -> float:
    """hᵀWh for the difference h of two cuts, by merging their indices."""
    p, q, total = pool.start[first], pool.start[second], 0.0
    while p < pool.stop[first] or q < pool.stop[second]:
        i = np.int64(pool.indices[p]) if p < pool.stop[first] else len(W)
        j = np.int64(pool.indices[q]) if q < pool.stop[second] else len(W)
        h = (pool.values[p] if i <= j else 0.0) - (pool.values[q] if j <= i else 0.0)
        total += W[min(i, j)] * h * h
        p += i <= j
        q += j <= i
    return total


# Dense vectors and triangles


@routine
def dot(u: Floats, v: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += u[i] * v[i]
    return total


@routine
def axpy(y: Floats, factor: float, u: Floats, size: int) -> None:
    for i in range(size):
        y[i] += factor * u[i]


@routine
def clear(y: Floats, size: int) -> None:
    for i in range(size):
        y[i] = 0.0


@routine
def weigh(out: Floats, W: Floats, u: Floats) -> float:
    """Set out to Wu, and return ‖u‖ under W."""
    squares = 0.0
    for j in range(len(u)):
        out[j] = W[j] * u[j]
        squares += out[j] * u[j]
    return math.sqrt(squares)


@routine
def forward(R: Floats, y: Floats, rank: int) -> None:
    """Overwrite y with R⁻ᵀy, four rows to a pass. O(rank²), less for zeros in the result."""
    for k in range(0, rank, 4):
        end = min(k + 4, rank)
        for i in range(k, end):
            y[i] /= R[i, i]
            for j in range(i + 1, end):
                y[j] -= y[i] * R[i, j]
        if end == rank:
            break
        y0, y1, y2, y3 = y[k], y[k + 1], y[k + 2], y[k + 3]
        if y0 != 0.0 or y1 != 0.0 or y2 != 0.0 or y3 != 0.0:
            r0, r1, r2, r3 = R[k, end:], R[k + 1, end:], R[k + 2, end:], R[k + 3, end:]
            rest = y[end:]
            for j in range(rank - end):
                rest[j] -= y0 * r0[j] + y1 * r1[j] + y2 * r2[j] + y3 * r3[j]


@routine
def backward(R: Floats, y: Floats, rank: int) -> None:
    """Overwrite y with R⁻¹y, four rows to a pass. O(rank²)."""
    for k in range((rank - 1) // 4 * 4, -1, -4):
        end = min(k + 4, rank)
        if end < rank:
            r0, r1, r2, r3 = R[k, end:], R[k + 1, end:], R[k + 2, end:], R[k + 3, end:]
            rest, y0, y1, y2, y3 = y[end:], 0.0, 0.0, 0.0, 0.0
            for j in range(rank - end):
                y0 += r0[j] * rest[j]
                y1 += r1[j] * rest[j]
                y2 += r2[j] * rest[j]
                y3 += r3[j] * rest[j]
            y[k] -= y0
            y[k + 1] -= y1
            y[k + 2] -= y2
            y[k + 3] -= y3
        for i in range(end - 1, k - 1, -1):
            for j in range(i + 1, end):
                y[i] -= R[i, j] * y[j]
            y[i] /= R[i, i]


@routine
def rotate(u: Floats, v: Floats, cos: float, sin: float, size: int) -> None:
    for j in range(size):
        u[j], v[j] = cos * u[j] + sin * v[j], cos * v[j] - sin * u[j]


@routine
def cut_column(R: Floats, y: Floats, carry: Floats, position: int, last: int) -> None:
    """Delete a column of R, whose last is `last`. Givens rotations restore R and y. O(rank²).

    `carry` takes the row that the rotations pass down, so each row of R is written once.
    """
    for k in range(position):
        row = R[k, position:]
        for j in range(last - position):
            row[j] = row[j + 1]
    for j in range(position, last):
        carry[j] = R[position, j + 1]
    for k in range(position, last):
        above, below, rest = R[k, k:], R[k + 1, k + 1 :], carry[k:]
        radius = math.sqrt(rest[0] * rest[0] + below[0] * below[0])
        cos, sin = (rest[0] / radius, below[0] / radius) if radius > 0.0 else (1.0, 0.0)
        for j in range(last - k):
            above[j], rest[j] = cos * rest[j] + sin * below[j], cos * below[j] - sin * rest[j]
        y[k], y[k + 1] = cos * y[k] + sin * y[k + 1], cos * y[k + 1] - sin * y[k]
