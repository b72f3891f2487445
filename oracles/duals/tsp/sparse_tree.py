"""The minimum 1-tree over a few candidate edges.

Prim's method only ever takes an edge of some minimum tree. So if the candidates hold all those, and
ties fall as in `one_tree`, the same edges join in the same order as over the complete graph.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oracles._jit import kernel, routine
from oracles.contract import Floats

Ints = NDArray[np.uint32]

_UNSEEN = 2**32 - 1


class Graph(NamedTuple):
    """City i's edges are those from `starts[i]` up to `starts[i + 1]`."""

    starts: NDArray[np.uint64]
    neighbours: NDArray[np.uint32]
    lengths: Floats


def adjacency(cities: int, ends: NDArray[np.uint32], lengths: Floats) -> Graph:
    """The graph with each edge in both directions."""
    tails = ends.ravel()
    order = np.argsort(tails)
    starts = np.zeros(cities + 1, np.uint64)
    starts[1:] = np.bincount(tails, minlength=cities).cumsum()
    return Graph(starts, tails[order ^ 1], lengths[order // 2])


def one_tree(graph: Graph, prices: Floats) -> tuple[float, Floats]:
    """The length of the least 1-tree, and two minus each city's degree. O(edges × log n)."""
    n = prices.size
    residual = np.empty(n)
    return _grow(*graph, prices, np.empty((2, n)), np.empty((5, n), np.uint32), residual), residual


@kernel
def _grow(
    starts: NDArray[np.uint64],
    neighbours: NDArray[np.uint32],
    lengths: Floats,
    prices: Floats,
    floats: Floats,
    ints: Ints,
    residual: Floats,
) -> float:
    """Give city 0 its two cheapest edges, and grow a tree on the others from the second.

    `packed` and its inverse `place` follow the order in which `one_tree` keeps the cities outside
    the tree. `heap`, whose inverse is `slot`, holds those next to the tree, by `key` and then by
    falling place. A city in the tree has the key −∞.
    """
    key, length = floats[0], floats[1]
    parent, packed, place, heap, slot = ints[0], ints[1], ints[2], ints[3], ints[4]
    last = prices.size - 1
    for k in range(last + 1):
        key[k], slot[k], residual[k] = np.inf, _UNSEEN, 2.0
        packed[k] = place[k] = last - k
    total, city, size = 0.0, 0, 0
    for count in range(last, 0, -1):
        price, key[city] = prices[city], -np.inf
        for edge in range(starts[city], starts[city + 1]):
            other = neighbours[edge]
            reduced = lengths[edge] - prices[other] - price
            if reduced < key[other]:
                key[other], length[other], parent[other] = reduced, lengths[edge], city
                if slot[other] == _UNSEEN:
                    slot[other] = size
                    size += 1
                _rise(heap, slot, key, place, other)

        for _ in range(2 if count == last else 1):
            city = heap[0]
            total += length[city]
            residual[city] -= 1.0
            residual[parent[city]] -= 1.0
            size -= 1
            slot[heap[size]] = 0
            _sink(heap, slot, key, place, heap[size], size)
        if count == last:
            size = 0
            for k in range(1, last + 1):
                key[k], slot[k] = np.inf, _UNSEEN

        moved = packed[count - 1]
        packed[place[city]], place[moved] = moved, place[city]
        if moved != city and slot[moved] != _UNSEEN:
            _sink(heap, slot, key, place, moved, size)
    return total


@routine
def _precedes(key: Floats, place: Ints, a: int, b: int) -> bool:
    return (key[a] < key[b]) | ((key[a] == key[b]) & (place[a] > place[b]))


@routine
def _rise(heap: Ints, slot: Ints, key: Floats, place: Ints, city: int) -> None:
    """Put `city` into the heap, at its slot or above."""
    at = int(slot[city])
    while at > 0 and _precedes(key, place, city, heap[(at - 1) >> 1]):
        heap[at] = heap[(at - 1) >> 1]
        slot[heap[at]] = at
        at = (at - 1) >> 1
    heap[at], slot[city] = city, at


@routine
def _sink(heap: Ints, slot: Ints, key: Floats, place: Ints, city: int, size: int) -> None:
    """Put `city` into the heap, at its slot or below."""
    at = int(slot[city])
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += _precedes(key, place, heap[min(child + 1, size - 1)], heap[child])
        if not _precedes(key, place, heap[child], city):
            break
        heap[at] = heap[child]
        slot[heap[at]] = at
        at = child
    heap[at], slot[city] = city, at
