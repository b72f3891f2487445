"""Exact 0-1 knapsacks with real profits, weights and capacities.

The method is dynamic programming over an expanding core (Pisinger, Operations Research 45, 1997).
It starts from the greedy packing and works outwards from the first item left out, in turn offering
to add an item and to remove one. Only undominated packings that may yet beat the best are kept,
so there is no table, and the work does not grow with the size of the numbers.
"""

import numpy as np
from numpy.typing import NDArray

from oracles._jit import kernel
from oracles.contract import Floats

# Room for packings: the first try, and the most (about 1 GB).
_FIRST_ROOM = 2**12
_MOST_ROOM = 2**24
# A packing must promise more than rounding noise, or ties would all be explored.
_IMPROVEMENT = 1.0 + 16 * np.finfo(np.float64).eps


def pack(profits: Floats, weights: Floats, capacities: Floats) -> NDArray[np.bool_]:
    """The items in the most profitable packing of each row's knapsack. Weights are nonnegative."""
    useful = (profits > 0) & (weights <= capacities[:, None])
    with np.errstate(all="ignore"):
        rates = np.where(useful, profits / weights, -1.0)
    # Weightless items need no search.
    taken = rates == np.inf
    rates[taken] = -1.0
    counts = np.count_nonzero(rates >= 0, axis=1).tolist()
    orders = np.argsort(-rates, axis=1)
    for i, count in enumerate(counts):
        room = _FIRST_ROOM
        while not _search(profits[i], weights[i], capacities[i], orders[i, :count], taken[i], room):
            room *= 16
            if room > _MOST_ROOM:
                raise MemoryError(
                    f"knapsack {i} has too many packings of nearly equal worth to solve exactly; "
                    "round its weights to fewer digits"
                )
    return taken


@kernel
def _search(
    profits: Floats,
    weights: Floats,
    capacity: float,
    order: NDArray[np.intp],
    taken: NDArray[np.bool_],
    room: int,
) -> bool:
    """Mark the best packing of the items in `order`, which go by falling profit per weight.

    Returns False, with nothing marked, if that takes more than `room` packings. The live ones are
    kept in rising order of both weight and profit. Each points into `trail`, a tree of (parent,
    item) nodes whose path to the root lists the differences from the greedy packing.
    """
    split, load, best = 0, 0.0, 0.0
    while split < order.size and load + weights[order[split]] <= capacity:
        load += weights[order[split]]
        best += profits[order[split]]
        split += 1

    # The two lists of (weight, profit, node) take turns as the old one and the new.
    old, new, trail = np.empty((room, 3)), np.empty((room, 3)), np.empty((room, 2), np.int32)
    old[0, 0], old[0, 1], old[0, 2] = load, best, -1.0
    live, nodes, best_node = 1, 0, -1
    low, high = split - 1, split
    if split == order.size:
        live = 0

    while live and (low >= 0 or high < order.size):
        if high < order.size and (low < 0 or high - split < split - low):
            item, sign = order[high], 1.0
            high += 1
        else:
            item, sign = order[low], -1.0
            low -= 1
        extra_weight, extra_profit = sign * weights[item], sign * profits[item]
        # Spare capacity earns at most `gain` a unit, and shedding an excess costs at least `loss`.
        gain = profits[order[high]] / weights[order[high]] if high < order.size else 0.0
        loss = profits[order[low]] / weights[order[low]] if low >= 0 else np.inf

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
        taken[order[k]] = True
    while best_node >= 0:
        item = trail[best_node, 1]
        taken[item] = not taken[item]
        best_node = trail[best_node, 0]
    return True
