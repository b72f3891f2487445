"""The subproblems of the two relaxations of a multicommodity network."""

import heapq
from typing import NamedTuple

import numpy as np

from oracles._jit import kernel
from oracles.batch import Ints
from oracles.contract import Floats


class Residual(NamedTuple):
    """A graph in which arc a is edge 2a, and its reverse is edge 2a + 1."""

    starts: Ints  # where each node's edges begin in `edges`, then their number
    edges: Ints
    ends: Ints  # the node that each edge leads to

    @classmethod
    def of(cls, tails: Ints, heads: Ints, nodes: int) -> "Residual":
        origins = np.column_stack([tails, heads]).ravel()
        edges = np.argsort(origins, kind="stable")
        starts = np.searchsorted(origins[edges], np.arange(nodes + 1))
        return cls(starts, edges, np.column_stack([heads, tails]).ravel())


@kernel
def open_arcs(prices: Floats, limits: Floats, capacities: Floats) -> Floats:
    """Each arc's best flows and, in the last column, whether it is open. `prices` is like it.

    An open arc is a continuous knapsack, which the cheapest commodities fill.
    """
    arcs, commodities = limits.shape
    x, wanted = np.zeros((arcs, commodities + 1)), np.empty(commodities, np.int64)
    for arc in range(arcs):
        count, load = 0, 0.0
        for k in range(commodities):
            if prices[arc, k] < 0.0:
                wanted[count] = k
                count += 1
                load += limits[arc, k]
        order = wanted[:count]
        if load > capacities[arc]:
            order = order[np.argsort(prices[arc][order])]
        room, value = capacities[arc], prices[arc, commodities]
        for k in order:
            x[arc, k] = min(limits[arc, k], room)
            room -= x[arc, k]
            value += prices[arc, k] * x[arc, k]
        if value < 0.0:
            x[arc, commodities] = 1.0
        else:
            x[arc, :] = 0.0
    return x


@kernel
def route(
    graph: Residual, prices: Floats, limits: Floats, supplies: Floats, slack: float
) -> tuple[Floats, int]:
    """Each commodity's cheapest flow, a row each, and the first that has none, or else −1.

    By successive shortest paths. The share `slack` of all that is sent may be lost to rounding.
    """
    commodities, arcs = limits.shape
    flows, room = np.zeros((commodities, arcs)), np.empty(2 * arcs)
    arrival = np.empty(supplies.shape[1], np.int64)
    for k in range(commodities):
        excess, potentials = supplies[k].copy(), np.zeros(supplies.shape[1])
        sent = np.abs(excess).sum() / 2
        for arc in range(arcs):
            # With the arcs of negative price full, no edge with room has a negative length.
            flow = limits[k, arc] if prices[k, arc] < 0.0 else 0.0
            room[2 * arc], room[2 * arc + 1] = limits[k, arc] - flow, flow
            excess[graph.ends[2 * arc]] += flow
            excess[graph.ends[2 * arc + 1]] -= flow
            sent += flow
        for source in range(len(excess)):
            while excess[source] > 0.0:
                sink = _nearest_sink(graph, prices[k], room, excess, potentials, source, arrival)
                if sink >= 0:
                    _augment(graph.ends, arrival, room, excess, source, sink)
                elif excess[source] <= slack * sent:
                    break
                else:
                    return flows, k
        for arc in range(arcs):
            flows[k, arc] = room[2 * arc + 1]
    return flows, -1


@kernel
def _nearest_sink(
    graph: Residual,
    prices: Floats,
    room: Floats,
    excess: Floats,
    potentials: Floats,
    source: int,
    arrival: Ints,
) -> int:
    """Dijkstra's search for a node that lacks flow, or −1. Reduced lengths stay nonnegative."""
    distances = np.full(len(excess), np.inf)
    distances[source] = 0.0
    # Ties go to the node met first, since long paths of no length could take turns without end.
    heap, met = [(0.0, 0, source)], 0
    while heap:
        distance, _, node = heapq.heappop(heap)
        if distance > distances[node]:
            continue
        if excess[node] < 0.0:
            for other in range(len(excess)):
                potentials[other] += min(distances[other], distance)
            return node
        for at in range(graph.starts[node], graph.starts[node + 1]):
            edge = graph.edges[at]
            if room[edge] > 0.0:
                end, price = graph.ends[edge], prices[edge >> 1]
                length = (-price if edge & 1 else price) + potentials[node] - potentials[end]
                reach = distance + max(length, 0.0)
                if reach < distances[end]:
                    distances[end], arrival[end] = reach, edge
                    met += 1
                    heapq.heappush(heap, (reach, met, end))
    return -1


@kernel
def _augment(
    ends: Ints, arrival: Ints, room: Floats, excess: Floats, source: int, sink: int
) -> None:
    """Send all that the path can take."""
    amount, node = min(excess[source], -excess[sink]), sink
    while node != source:
        amount = min(amount, room[arrival[node]])
        node = ends[arrival[node] ^ 1]
    node = sink
    while node != source:
        room[arrival[node]] -= amount
        room[arrival[node] ^ 1] += amount
        node = ends[arrival[node] ^ 1]
    excess[source] -= amount
    excess[sink] += amount
