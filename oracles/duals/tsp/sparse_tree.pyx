"""The minimum 1-tree over a few candidate edges.

Prim's method only ever takes an edge of some minimum tree. So if the candidates hold all those, and
ties fall as in `one_tree`, the same edges join in the same order as over the complete graph.
"""

cimport cython
from arrays cimport floats, size_of
from checked cimport CHECKED
from libc.math cimport INFINITY, fabs
from libc.stdint cimport UINT32_MAX, uint32_t
from libc.string cimport memcpy

from oracles._kernel cimport Scratch, scratch
from oracles.duals.relaxation cimport Core


cdef struct Graph:
    # City i's edges are those from starts[i] up to starts[i + 1].
    Py_ssize_t cities
    Py_ssize_t* starts
    double* lengths
    uint32_t* neighbours


cdef struct City:
    double key  # the reduced cost of its cheapest edge to the tree, or −∞ once it is in the tree
    double length  # of that edge
    uint32_t parent  # the edge's other end
    uint32_t place  # where `one_tree` would keep the city
    uint32_t slot  # in the heap, or UINT32_MAX before it gets there


cdef struct Entry:
    double key
    uint32_t place, city


cdef struct Frontier:
    # The cities next to the tree, as a heap: by key, and then by falling place.
    Entry* heap
    Py_ssize_t size
    City* cities


@cython.final
cdef class Candidates(Core):
    """Every edge that is in some minimum 1-tree while the multipliers stay near `anchor`.

    Their changes may differ by `drift`, and be as large as `reach`.
    """

    cdef Graph graph
    cdef double* anchor
    cdef readonly double drift, reach
    cdef Scratch storage

    cpdef bint covers(self, multipliers) except -1:
        cdef const double* prices = floats(multipliers, self.dim)
        cdef double low = INFINITY, high = -INFINITY
        cdef Py_ssize_t i
        for i in range(self.dim):
            low, high = min(low, prices[i] - self.anchor[i]), max(high, prices[i] - self.anchor[i])
        return high - low <= self.drift and fabs(high) <= self.reach

    cdef double relax(self, object multipliers, double* residual) except? -1:
        cdef Py_ssize_t n = self.dim
        cdef const double* prices = floats(multipliers, n)
        cdef Scratch space = scratch(n * (sizeof(Entry) + sizeof(City) + sizeof(uint32_t)))
        cdef Entry* heap = <Entry*>space.memory
        cdef Frontier frontier = Frontier(heap, 0, <City*>(heap + n))
        with nogil:
            return grow(self.graph, prices, frontier, <uint32_t*>(frontier.cities + n), residual)


cdef Core candidates(
    const Edge* edges, Py_ssize_t count, anchor, double drift, double reach, double work
):
    """The core that has these edges."""
    cdef Candidates core = Candidates()
    cdef Py_ssize_t n = size_of(anchor)
    core.dim, core.drift, core.reach, core.work = n, drift, reach, work
    core.storage = scratch(
        n * sizeof(double)
        + (n + 1) * sizeof(Py_ssize_t)
        + 2 * count * (sizeof(double) + sizeof(uint32_t))
    )
    core.anchor = <double*>memcpy(core.storage.memory, floats(anchor, n), n * sizeof(double))
    core.graph = adjacency(n, edges, count, core.anchor + n)
    return core


cdef Graph adjacency(
    Py_ssize_t n, const Edge* edges, Py_ssize_t count, double* storage
) noexcept nogil:
    """The graph with each edge in both directions, by a counting sort. O(n + edges)."""
    cdef Py_ssize_t* starts = <Py_ssize_t*>(storage + 2 * count)
    cdef Graph graph = Graph(n, starts, storage, <uint32_t*>(starts + n + 1))
    cdef Py_ssize_t i, k
    for i in range(n + 1):
        starts[i] = 0
    for k in range(count):
        starts[edges[k].tail] += 1
        starts[edges[k].head] += 1
    for i in range(n):
        starts[i + 1] += starts[i]
    for k in range(count):
        prepend(graph, edges[k].tail, edges[k].head, edges[k].length)
        prepend(graph, edges[k].head, edges[k].tail, edges[k].length)
    return graph


cdef inline void prepend(Graph graph, uint32_t city, uint32_t other, double length) noexcept nogil:
    graph.starts[city] -= 1
    graph.neighbours[graph.starts[city]], graph.lengths[graph.starts[city]] = other, length


cdef double grow(
    Graph graph, const double* prices, Frontier frontier, uint32_t* packed, double* residual
) except? -1 nogil:
    """The length of the least 1-tree. Writes two minus each city's degree. O(edges × log n).

    City 0 gets its two cheapest edges, and a tree on the others grows from the second. `packed`
    follows the order in which `one_tree` keeps the cities outside the tree.
    """
    cdef City* cities = frontier.cities
    cdef Py_ssize_t k, outside, last = graph.cities - 1
    cdef uint32_t city = 0, moved
    cdef double total = 0.0
    for k in range(last + 1):
        cities[k].key, cities[k].slot, residual[k] = INFINITY, UINT32_MAX, 2.0
        packed[k] = cities[k].place = last - k
    for outside in range(last, 0, -1):
        cities[city].key = -INFINITY
        offer_edges(graph, prices, city, &frontier)
        for _ in range(2 if outside == last else 1):
            if CHECKED:
                assert frontier.size > 0, "the candidates do not span the cities"
            city = pop(&frontier)
            total += cities[city].length
            residual[city] -= 1.0
            residual[cities[city].parent] -= 1.0
        if outside == last:
            frontier.size = 0
            for k in range(1, last + 1):
                cities[k].key, cities[k].slot = INFINITY, UINT32_MAX

        moved = packed[outside - 1]
        packed[cities[city].place], cities[moved].place = moved, cities[city].place
        if moved != city and cities[moved].slot != UINT32_MAX:
            sink(&frontier, entry_of(cities, moved), cities[moved].slot)
    return total


cdef inline void offer_edges(
    Graph graph, const double* prices, uint32_t city, Frontier* frontier
) noexcept nogil:
    """Lower the keys of the neighbours of a city that has joined the tree."""
    cdef Py_ssize_t edge
    cdef uint32_t other
    cdef City* near
    cdef double reduced, price = prices[city]
    for edge in range(graph.starts[city], graph.starts[city + 1]):
        other = graph.neighbours[edge]
        near, reduced = &frontier.cities[other], graph.lengths[edge] - prices[other] - price
        if reduced < near.key:
            near.key, near.length, near.parent = reduced, graph.lengths[edge], city
            if near.slot == UINT32_MAX:
                near.slot = frontier.size
                frontier.size += 1
            rise(frontier, entry_of(frontier.cities, other), near.slot)


cdef inline Entry entry_of(const City* cities, uint32_t city) noexcept nogil:
    return Entry(cities[city].key, cities[city].place, city)


cdef inline bint precedes(Entry a, Entry b) noexcept nogil:
    return (a.key < b.key) | ((a.key == b.key) & (a.place > b.place))


cdef inline void put(Frontier* frontier, Entry entry, Py_ssize_t slot) noexcept nogil:
    frontier.heap[slot], frontier.cities[entry.city].slot = entry, slot


cdef inline uint32_t pop(Frontier* frontier) noexcept nogil:
    cdef uint32_t city = frontier.heap[0].city
    frontier.size -= 1
    sink(frontier, frontier.heap[frontier.size], 0)
    return city


cdef inline void rise(Frontier* frontier, Entry entry, Py_ssize_t slot) noexcept nogil:
    """Put an entry into the heap, at this slot or above."""
    while slot > 0 and precedes(entry, frontier.heap[(slot - 1) >> 1]):
        put(frontier, frontier.heap[(slot - 1) >> 1], slot)
        slot = (slot - 1) >> 1
    put(frontier, entry, slot)


cdef inline void sink(Frontier* frontier, Entry entry, Py_ssize_t slot) noexcept nogil:
    """Put an entry into the heap, at this slot or below."""
    cdef Py_ssize_t child
    while 2 * slot + 1 < frontier.size:
        child = 2 * slot + 1
        child += precedes(frontier.heap[min(child + 1, frontier.size - 1)], frontier.heap[child])
        if not precedes(frontier.heap[child], entry):
            break
        put(frontier, frontier.heap[child], slot)
        slot = child
    put(frontier, entry, slot)
