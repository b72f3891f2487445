"""Kernels for the minimum 1-tree, over a matrix or over distances computed as they are needed.

The distance rules are those of Reinelt's TSPLIB 95. They live here, beside their caller, because
numba's cache does not notice changes in other files.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oracles._jit import kernel, routine
from oracles.contract import Floats

Cities = NDArray[np.uint32]

MATRIX, EUCLIDEAN, CEILING, ATT, MANHATTAN, MAXIMUM, GEO, XRAY1, XRAY2 = range(9)

_EARTH_RADIUS = 6378.388
_MAGNITUDE_BITS = 2**63 - 1


@kernel
def measure(rule: int, points: Floats, origin: int, count: int, out: Floats) -> None:
    """Put the distances from point `origin` to the first `count` points in `out`.

    `points` has the rows x, y and z, which for GEO are latitude and longitude in radians. Each
    rule has a loop of its own, so that it vectorizes.
    """
    x, y, z = points[0], points[1], points[2]
    a, b, c = x[origin], y[origin], z[origin]
    if rule == EUCLIDEAN:
        for k in range(count):
            dx, dy, dz = x[k] - a, y[k] - b, z[k] - c
            out[k] = np.floor(math.sqrt(dx * dx + dy * dy + dz * dz) + 0.5)
    elif rule <= ATT:
        shrink = 10.0 if rule == ATT else 1.0
        for k in range(count):
            dx, dy = x[k] - a, y[k] - b
            out[k] = np.ceil(math.sqrt((dx * dx + dy * dy) / shrink))
    elif rule == MANHATTAN:
        for k in range(count):
            out[k] = np.floor(abs(x[k] - a) + abs(y[k] - b) + abs(z[k] - c) + 0.5)
    elif rule == MAXIMUM:
        for k in range(count):
            out[k] = np.floor(max(abs(x[k] - a), abs(y[k] - b), abs(z[k] - c)) + 0.5)
    elif rule == GEO:
        for k in range(count):
            q = math.cos(y[k] - b)
            cosine = 0.5 * ((1.0 + q) * math.cos(x[k] - a) - (1.0 - q) * math.cos(x[k] + a))
            out[k] = np.floor(_EARTH_RADIUS * math.acos(max(-1.0, min(1.0, cosine))) + 1.0)
    else:
        sx, sy, sz = (1.25, 1.5, 1.15) if rule == XRAY2 else (1.0, 1.0, 1.0)
        for k in range(count):
            turn = min(abs(x[k] - a), abs(abs(x[k] - a) - 360.0))
            out[k] = np.floor(100.0 * max(turn / sx, abs(y[k] - b) / sy, abs(z[k] - c) / sz) + 0.5)


@routine
def _distances(
    rule: int, matrix: NDArray[Any], points: Floats, cities: Cities, place: int, out: Floats
) -> None:
    """Put the distances from the city at `place` to those before it in `out`."""
    if rule == MATRIX:
        row = matrix[cities[place]]
        for k in range(place):
            out[k] = row[cities[k]]
    else:
        measure(rule, points, place, place, out)


@routine
def _cheapest(bits: NDArray[np.int64], count: int) -> int:
    """The place of the least of `count` floats, given as their bits.

    A minimum over integers vectorizes and one over floats does not. Flipping a negative float's
    magnitude bits makes the two orders agree.
    """
    least = _MAGNITUDE_BITS
    for k in range(count):
        least = min(least, bits[k] ^ ((bits[k] >> 63) & _MAGNITUDE_BITS))
    least ^= (least >> 63) & _MAGNITUDE_BITS
    place = 0
    for k in range(count):
        place = max(place, k if bits[k] == least else 0)
    return place


@kernel
def one_tree(
    rule: int,
    matrix: NDArray[Any],
    points: Floats,
    prices: Floats,
    cities: Cities,
    work: Floats,
    residual: Floats,
) -> float:
    """The length of the least 1-tree under the costs d_ij − prices_i − prices_j. O(n²).

    That is Prim's tree on all `cities` but the last, and the last one's two cheapest edges. Each
    city's degree is taken off `residual`. `points` and `prices` are in the order of `cities`, and
    `work` is 4 × n and infinite.

    The cities outside the tree stay packed at the front of `points`, `prices`, `cities` and `work`,
    which are all overwritten, and the city that joined last sits just behind them. The second
    row of `work` ends as the reduced cost at which each joined. A tie goes to the last place.
    """
    distance, key, length, parent = work[0], work[1], work[2], work[3]
    bits = key.view(np.int64)
    last = prices.size - 1
    total = 0.0
    for count in range(last, 0, -1):
        city, price = cities[count], prices[count]
        _distances(rule, matrix, points, cities, count, distance)
        for k in range(count):
            reduced = distance[k] - prices[k] - price
            if reduced < key[k]:
                key[k], length[k], parent[k] = reduced, distance[k], city

        for _ in range(2 if count == last else 1):
            near = _cheapest(bits, count)
            total += length[near]
            residual[cities[near]] -= 1.0
            residual[int(parent[near])] -= 1.0
            joined, key[near] = key[near], np.inf
        if count == last:
            # The tree starts afresh from any other city.
            for k in range(count):
                key[k] = np.inf

        end = count - 1
        key[near], length[near], parent[near] = key[end], length[end], parent[end]
        key[end] = joined
        cities[near], cities[end] = cities[end], cities[near]
        prices[near], prices[end] = prices[end], prices[near]
        for axis in range(points.shape[0]):
            points[axis, near], points[axis, end] = points[axis, end], points[axis, near]
    return total


@kernel
def near_edges(
    rule: int,
    matrix: NDArray[Any],
    points: Floats,
    prices: Floats,
    cities: Cities,
    work: Floats,
    slack: float,
    ends: Cities,
    lengths: Floats,
) -> int:
    """List the edges within `slack` of entering the tree that `one_tree` has just found. O(n²).

    An edge would replace the dearest one on the tree's path between its ends, which is the dearest
    to have joined between them. All edges of the city outside the tree are listed. Returns the
    count, or −1 if `ends` and `lengths` lack the room.
    """
    distance, joined, dearest = work[0], work[1], work[2]
    count = 0
    for place in range(1, prices.size):
        _distances(rule, matrix, points, cities, place, distance)
        price, link = prices[place], joined[place - 1] + slack
        if place == prices.size - 1:
            link = np.inf
        dearest[place - 1] = link
        # This loop vectorizes, and spares the next one most of its length.
        first = place
        for k in range(place):
            dearest[k] = max(dearest[k], link)
            first = min(first, k if distance[k] - prices[k] - price <= dearest[k] else place)
        for k in range(first, place):
            if distance[k] - prices[k] - price <= dearest[k]:
                if count == lengths.size:
                    return -1
                ends[count, 0], ends[count, 1] = cities[k], cities[place]
                lengths[count] = distance[k]
                count += 1
    return count
