"""The subproblems of the two relaxations of a multicommodity network."""

cimport cython
from checked cimport CHECKED
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memset

from oracles._kernel cimport Scratch, scratch
from oracles.duals.relaxation cimport Subproblem

import numpy as np


cdef struct Entry:
    # Of a heap, which has the least key on top, and among equal keys the least turn.
    double key
    Py_ssize_t turn, item


cdef struct Heap:
    Entry* entries
    Py_ssize_t size


cdef struct Graph:
    # Arc a is edge 2a, and its reverse is edge 2a + 1.
    Py_ssize_t nodes, arcs
    const int64_t* starts  # where each node's edges begin in `edges`, then their number
    const int64_t* edges
    const int64_t* ends  # the node that each edge leads to


cdef struct Flow:
    const double* prices  # by arc
    double* room  # by edge
    double* excess  # by node, as are the rest
    double* potentials
    double* distances
    Py_ssize_t* arrival  # the last edge of the shortest path
    Heap heap


@cython.final
cdef class Arcs(Subproblem):
    """Each arc's flows by commodity, and then whether it is open. `limits` has a row for each."""

    cdef const double[:, ::1] limits
    cdef const double[::1] capacities

    def __cinit__(self, limits, capacities):
        self.limits, self.capacities = limits, capacities
        self.size = self.limits.shape[0] * (self.limits.shape[1] + 1)

    cdef bint find(self, const double* prices, double* x) except -1:
        cdef Py_ssize_t arc, at, commodities = self.limits.shape[1]
        cdef Scratch space = scratch(commodities * sizeof(Entry))
        cdef Heap wanted = Heap(<Entry*>space.memory, 0)
        with nogil:
            for arc in range(self.limits.shape[0]):
                at = arc * (commodities + 1)
                open_arc(
                    prices + at, &self.limits[arc, 0], self.capacities[arc], commodities,
                    wanted, x + at,
                )
        return True


cdef inline void open_arc(
    const double* prices,
    const double* limits,
    double capacity,
    Py_ssize_t commodities,
    Heap wanted,
    double* x,
) noexcept nogil:
    """Fill an arc with the cheapest commodities, if that pays for opening it.

    This continuous knapsack costs O(commodities), and a logarithm for each that it has to rank.
    """
    cdef Py_ssize_t i, k
    cdef double load = 0.0, value = prices[commodities]
    for k in range(commodities):
        wanted.entries[wanted.size] = Entry(prices[k], k, k)
        wanted.size += prices[k] < 0.0
    for i in range(wanted.size):
        load += limits[wanted.entries[i].item]
    cdef bint is_tight = load > capacity
    if is_tight:
        for i in range(wanted.size // 2 - 1, -1, -1):
            sink(&wanted, wanted.entries[i], i)
    for i in range(wanted.size):
        k = pop(&wanted).item if is_tight else wanted.entries[i].item
        x[k] = min(limits[k], capacity)
        capacity -= x[k]
        value += prices[k] * x[k]
        if capacity == 0.0:
            break
    if value < 0.0:
        x[commodities] = 1.0
    elif load > 0.0:
        memset(x, 0, commodities * sizeof(double))


@cython.final
cdef class Commodities(Subproblem):
    """Each commodity's flows by arc. `limits` and `supplies` have a row for each.

    The share `slack` of all that is sent may be lost to rounding.
    """

    cdef const int64_t[::1] starts, edges, ends
    cdef const double[:, ::1] limits, supplies
    cdef double slack

    def __cinit__(self, tails, heads, limits, supplies, double slack):
        self.limits, self.supplies, self.slack = limits, supplies, slack
        self.size = limits.size
        origins = np.column_stack([tails, heads]).ravel()
        edges = np.argsort(origins, kind="stable")
        starts = np.searchsorted(origins[edges], np.arange(supplies.shape[1] + 1))
        self.starts, self.edges = starts.astype(np.int64), edges.astype(np.int64)
        self.ends = np.column_stack([heads, tails]).ravel()

    def first_stranded(self):
        """The first commodity that has no flow, or None."""
        cdef double[:, ::1] zeros = np.zeros((2, self.size))
        cdef Py_ssize_t routed = self.route_all(&zeros[0, 0], &zeros[1, 0])
        return routed if routed < self.limits.shape[0] else None

    cdef bint find(self, const double* prices, double* x) except -1:
        cdef Py_ssize_t routed = self.route_all(prices, x)
        if routed < self.limits.shape[0]:
            raise ValueError(f"commodity {routed + 1} was lost to rounding; scale its data")
        return True

    cdef Py_ssize_t route_all(self, const double* prices, double* x) except -1:
        """Write each commodity's cheapest flow until one has none. Returns how many have one."""
        cdef Py_ssize_t k, arc, arcs = self.limits.shape[1], nodes = self.supplies.shape[1]
        cdef Graph graph = Graph(nodes, arcs, &self.starts[0], &self.edges[0], &self.ends[0])
        # A search reaches the source, and then a node at most once by each edge.
        cdef Scratch reached = scratch((2 * arcs + 1) * sizeof(Entry))
        cdef Scratch space = scratch(
            (2 * arcs + 3 * nodes) * sizeof(double) + nodes * sizeof(Py_ssize_t)
        )
        cdef Flow flow
        flow.room, flow.heap.entries = <double*>space.memory, <Entry*>reached.memory
        flow.excess = flow.room + 2 * arcs
        flow.potentials, flow.distances = flow.excess + nodes, flow.excess + 2 * nodes
        flow.arrival = <Py_ssize_t*>(flow.excess + 3 * nodes)
        with nogil:
            for k in range(self.limits.shape[0]):
                flow.prices = prices + k * arcs
                if not route(graph, flow, &self.limits[k, 0], &self.supplies[k, 0], self.slack):
                    return k
                for arc in range(arcs):
                    x[k * arcs + arc] = flow.room[2 * arc + 1]
        return self.limits.shape[0]


cdef bint route(
    Graph graph, Flow flow, const double* limits, const double* supplies, double slack
) except -1 nogil:
    """Find one commodity's cheapest flow by successive shortest paths, if it has any."""
    cdef Py_ssize_t node, arc, source, target
    cdef double amount, sent = 0.0
    for node in range(graph.nodes):
        flow.excess[node], flow.potentials[node] = supplies[node], 0.0
        sent += fabs(supplies[node]) / 2
    for arc in range(graph.arcs):
        flow.room[2 * arc], flow.room[2 * arc + 1] = limits[arc], 0.0
        # With the arcs of negative price full, no edge with room has a negative length.
        if flow.prices[arc] < 0.0:
            amount = limits[arc]
            flow.room[2 * arc], flow.room[2 * arc + 1] = 0.0, amount
            flow.excess[graph.ends[2 * arc]] += amount
            flow.excess[graph.ends[2 * arc + 1]] -= amount
            sent += amount
    for source in range(graph.nodes):
        while flow.excess[source] > 0.0:
            target = nearest_sink(graph, flow, source)
            if target >= 0:
                augment(graph, flow, source, target)
            elif flow.excess[source] <= slack * sent:
                break
            else:
                return False
    if CHECKED:
        for arc in range(2 * graph.arcs):
            assert flow.room[arc] >= 0.0, "a flow passes its limits"
    return True


cdef inline Py_ssize_t nearest_sink(Graph graph, Flow flow, Py_ssize_t source) noexcept nogil:
    """Dijkstra's search for a node that lacks flow, or −1. O(nodes + arcs × log arcs).

    The potentials keep the reduced lengths nonnegative.
    """
    cdef Py_ssize_t node, other, at, edge, turn = 0
    cdef double price, length, reach
    cdef Entry nearest
    for node in range(graph.nodes):
        flow.distances[node] = INFINITY
    flow.distances[source], flow.heap.size = 0.0, 0
    push(&flow.heap, Entry(0.0, turn, source))
    while flow.heap.size:
        nearest = pop(&flow.heap)
        node = nearest.item
        if nearest.key > flow.distances[node]:
            continue
        if flow.excess[node] < 0.0:
            for other in range(graph.nodes):
                flow.potentials[other] += min(flow.distances[other], nearest.key)
            return node
        for at in range(graph.starts[node], graph.starts[node + 1]):
            edge = graph.edges[at]
            if flow.room[edge] > 0.0:
                other, price = graph.ends[edge], flow.prices[edge >> 1]
                length = -price if edge & 1 else price
                length = length + flow.potentials[node] - flow.potentials[other]
                reach = nearest.key + max(length, 0.0)
                if reach < flow.distances[other]:
                    flow.distances[other], flow.arrival[other] = reach, edge
                    # Ties go to the node met first, or long paths of no length could take turns
                    # without end.
                    turn += 1
                    push(&flow.heap, Entry(reach, turn, other))
    return -1


cdef inline void augment(
    Graph graph, Flow flow, Py_ssize_t source, Py_ssize_t target
) noexcept nogil:
    """Send all that the shortest path can take. O(its edges)."""
    cdef double amount = min(flow.excess[source], -flow.excess[target])
    cdef Py_ssize_t node = target
    while node != source:
        amount = min(amount, flow.room[flow.arrival[node]])
        node = graph.ends[flow.arrival[node] ^ 1]
    node = target
    while node != source:
        flow.room[flow.arrival[node]] -= amount
        flow.room[flow.arrival[node] ^ 1] += amount
        node = graph.ends[flow.arrival[node] ^ 1]
    flow.excess[source] -= amount
    flow.excess[target] += amount


cdef inline bint precedes(Entry a, Entry b) noexcept nogil:
    return (a.key < b.key) | ((a.key == b.key) & (a.turn < b.turn))


cdef inline void push(Heap* heap, Entry entry) noexcept nogil:
    cdef Py_ssize_t slot = heap.size
    heap.size += 1
    while slot > 0 and precedes(entry, heap.entries[(slot - 1) >> 1]):
        heap.entries[slot], slot = heap.entries[(slot - 1) >> 1], (slot - 1) >> 1
    heap.entries[slot] = entry


cdef inline Entry pop(Heap* heap) noexcept nogil:
    cdef Entry top = heap.entries[0]
    heap.size -= 1
    sink(heap, heap.entries[heap.size], 0)
    return top


cdef inline void sink(Heap* heap, Entry entry, Py_ssize_t slot) noexcept nogil:
    """Put an entry into the heap, at this slot or below."""
    cdef Py_ssize_t child
    while 2 * slot + 1 < heap.size:
        child = 2 * slot + 1
        child += precedes(heap.entries[min(child + 1, heap.size - 1)], heap.entries[child])
        if not precedes(heap.entries[child], entry):
            break
        heap.entries[slot], slot = heap.entries[child], child
    heap.entries[slot] = entry
