"""Exact 0-1 knapsacks with real profits, weights and capacities.

The method is dynamic programming over an expanding core (Pisinger, Operations Research 45, 1997).
It starts from the greedy packing and works outwards from the first item left out, in turn offering
to add an item and to remove one. Only undominated packings that may yet beat the best are kept,
so there is no table, and the work does not grow with the size of the numbers. Items are ranked
only as they are reached, and most are ruled out before that by the linear relaxation's bound.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oracles._jit import kernel, routine
from oracles.contract import Floats

Items = NDArray[np.uint32]

# Room for packings: the first try, and the most (about 1 GB).
_FIRST_ROOM = 2**12
_MOST_ROOM = 2**24
# A packing must promise more than rounding noise, or ties would all be explored.
_IMPROVEMENT = 1.0 + 16 * np.finfo(np.float64).eps


class _Work(NamedTuple):
    rates: Floats  # each item's profit per weight
    heap: Items  # the items that may yet be added, with the best rate on top
    greedy: Items  # those of the greedy packing, by falling rate
    old: Floats  # two lists of packings (weight, profit, node), which take turns
    new: Floats
    trail: NDArray[np.int32]


def pack(profits: Floats, weights: Floats, capacities: Floats) -> NDArray[np.bool_]:
    """The items in the most profitable packing of each row's knapsack. Weights are nonnegative."""
    taken, room = np.empty(profits.shape, np.bool_), _FIRST_ROOM
    done = _pack_from(0, profits, weights, capacities, taken, room)
    while done < len(taken):
        if (room := 16 * room) > _MOST_ROOM:
            raise MemoryError(
                f"knapsack {done} has too many packings of nearly equal worth to solve exactly; "
                "round its weights to fewer digits"
            )
        done = _pack_from(done, profits, weights, capacities, taken, room)
    return taken


@kernel
def _pack_from(
    first: int,
    profits: Floats,
    weights: Floats,
    capacities: Floats,
    taken: NDArray[np.bool_],
    room: int,
) -> int:
    """Pack the knapsacks from `first` on. Return the first that lacks room, or their number."""
    items = profits.shape[1]
    rates, heap, greedy = np.empty(items), np.empty(items, np.uint32), np.empty(items, np.uint32)
    old, new, trail = np.empty((room, 3)), np.empty((room, 3)), np.empty((room, 2), np.int32)
    work = _Work(rates, heap, greedy, old, new, trail)
    for i in range(first, capacities.size):
        if not _search(profits[i], weights[i], capacities[i], taken[i], work):
            return i
    return capacities.size


@routine
def _sink(heap: Items, rates: Floats, item: int, at: int, size: int) -> None:
    """Put `item` into the heap, at the place `at` or below."""
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += rates[heap[min(child + 1, size - 1)]] > rates[heap[child]]
        if rates[heap[child]] <= rates[item]:
            break
        heap[at], at = heap[child], child
    heap[at] = item


@routine
def _make_heap(heap: Items, rates: Floats, size: int) -> None:
    for at in range(size // 2 - 1, -1, -1):
        _sink(heap, rates, heap[at], at, size)


@routine
def _search(
    profits: Floats, weights: Floats, capacity: float, taken: NDArray[np.bool_], work: _Work
) -> bool:
    """Mark the best packing, or return False if the lists in `work` are too short.

    The live packings are kept in rising order of both weight and profit. Each points into `trail`,
    a tree of (parent, item) nodes whose path to the root lists the differences from the greedy one.
    """
    rates, heap, greedy, old, new, trail = work
    room, size = len(trail), 0
    for k in range(profits.size):
        rates[k], heap[size] = profits[k] / abs(weights[k]), k  # a weight may be −0
        useful = (profits[k] > 0.0) & (weights[k] <= capacity)
        # Weightless items need no search.
        taken[k] = useful & (rates[k] == np.inf)
        size += useful & (rates[k] < np.inf)
    _make_heap(heap, rates, size)
    split, load, best = 0, 0.0, 0.0
    while size and load + weights[heap[0]] <= capacity:
        greedy[split], load, best = heap[0], load + weights[heap[0]], best + profits[heap[0]]
        split, size = split + 1, size - 1
        _sink(heap, rates, heap[size], 0, size)

    # The linear relaxation's price of capacity, and its bound.
    price = rates[heap[0]] if size else 0.0
    bound, reduced_at = best + price * (capacity - load), -np.inf
    old[0, 0], old[0, 1], old[0, 2] = load, best, -1.0
    live, nodes, best_node = min(size, 1), 0, -1
    low, sign = split - 1, -1.0

    while live:
        # An item stays as it is if changing it would take the bound down to the best profit.
        gap = bound - best * _IMPROVEMENT
        if best > reduced_at:
            before, size, reduced_at = size, 0, best
            for k in range(before):
                item = heap[size] = heap[k]
                size += price * weights[item] - profits[item] < gap
            _make_heap(heap, rates, size)
        while low >= 0 and profits[greedy[low]] - price * weights[greedy[low]] >= gap:
            low -= 1
        if size and (low < 0 or sign < 0.0):
            item, sign, size = heap[0], 1.0, size - 1
            _sink(heap, rates, heap[size], 0, size)
        elif low >= 0:
            item, sign, low = greedy[low], -1.0, low - 1
        else:
            break
        extra_weight, extra_profit = sign * weights[item], sign * profits[item]
        # Spare capacity earns at most `gain` a unit, and shedding an excess costs at least `loss`.
        gain = rates[heap[0]] if size else 0.0
        loss = rates[greedy[low]] if low >= 0 else np.inf

        same, flipped, kept, richest = 0, 0, 0, -np.inf
        while same < live or flipped < live:
            flip = same == live or (
                flipped < live and old[flipped, 0] + extra_weight < old[same, 0]
            )
            if flip:
                weight, profit = old[flipped, 0] + extra_weight, old[flipped, 1] + extra_profit
                node = int(old[flipped, 2])
                flipped += 1
            else:
                weight, profit, node = old[same, 0], old[same, 1], int(old[same, 2])
                same += 1
            if profit <= richest:
                continue
            richest = profit
            spare = capacity - weight
            if profit + spare * (gain if spare >= 0 else loss) <= best * _IMPROVEMENT:
                continue
            if nodes == room or kept == room:
                return False
            if flip:
                trail[nodes, 0], trail[nodes, 1] = node, item
                node = nodes
                nodes += 1
            if spare >= 0 and profit > best:
                best, best_node = profit, node
            if kept and new[kept - 1, 0] == weight:
                kept -= 1
            new[kept, 0], new[kept, 1], new[kept, 2] = weight, profit, node
            kept += 1
        old, new, live = new, old, kept

    for k in range(split):
        taken[greedy[k]] = True
    while best_node >= 0:
        changed = trail[best_node, 1]
        taken[changed] = not taken[changed]
        best_node = trail[best_node, 0]
    return True
