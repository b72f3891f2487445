"""Exact 0-1 knapsacks with real profits, nonnegative real weights, and capacities of any size.

The method is dynamic programming over an expanding core (Pisinger, Operations Research 45, 1997).
It starts from the greedy packing and works outwards from the first item left out, in turn offering
to add an item and to remove one. Only undominated packings that may yet beat the best are kept,
so there is no table, and the work does not grow with the size of the numbers. Items are ranked
only as they are reached, and most are ruled out before that by the linear relaxation's bound.
"""

cimport cython
from arrays cimport floats
from checked cimport CHECKED
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t

from oracles._kernel cimport Scratch, scratch
from oracles.duals.relaxation cimport Relaxation, Subproblem

# Room for packings: the first try, and the most (about 1 GB).
_FIRST_ROOM = 2**12
_MOST_ROOM = 2**24
# A packing must promise more than rounding noise, or ties would all be explored.
cdef double IMPROVEMENT = 1.0 + 16 * DBL_EPSILON


cdef struct Item:
    double rate  # profit per weight
    Py_ssize_t number


cdef struct Packing:
    double weight, profit
    Py_ssize_t node  # in the trail, or −1 for the greedy packing


cdef struct Node:
    int32_t parent, item


cdef struct Search:
    Py_ssize_t items
    const double* weights
    double* profits
    double capacity
    Item* heap  # the items that may yet be added, with the best rate on top
    Py_ssize_t addable
    Item* greedy  # those of the greedy packing, by falling rate
    Py_ssize_t removable  # how many of those, from the first, may yet be removed
    Packing* packings  # the live ones, in rising order of both weight and profit
    Packing* following
    Py_ssize_t live
    Node* trail  # a tree whose path to the root lists the differences from the greedy packing
    Py_ssize_t nodes
    Py_ssize_t room  # in each list of packings, and in the trail
    Packing best


@cython.final
cdef class Agent(Subproblem):
    """One knapsack. An item's profit is its reduced cost times `sign`."""

    cdef const double[::1] weights
    cdef double capacity, sign

    def __cinit__(self, const double[::1] weights, double capacity, double sign):
        self.weights, self.capacity, self.sign = weights, capacity, sign
        self.size = weights.shape[0]

    cdef bint find(self, const double* prices, double* x) except -1:
        cdef Packer packer = Packer(self.size)
        cdef Py_ssize_t k
        for k in range(self.size):
            packer.profits[k] = self.sign * prices[k]
        with nogil:
            packer.pack(&self.weights[0], self.capacity, 0)
        for k in range(self.size):
            x[k] = packer.taken[k]
        return True


@cython.final
cdef class Agents(Relaxation):
    """A knapsack for each row of `costs` and `weights`, with `sign` as for one `Agent`."""

    cdef const double[:, ::1] costs, weights
    cdef const double[::1] capacities
    cdef double sign

    def __cinit__(self, costs, weights, capacities, double sign):
        self.costs, self.weights, self.capacities, self.sign = costs, weights, capacities, sign
        self.dim = self.costs.shape[1]

    cdef double relax(self, object multipliers, double* residual) except? -1:
        cdef Py_ssize_t agent, job, jobs = self.dim
        cdef const double* prices = floats(multipliers, jobs)
        cdef const double* costs
        cdef Packer packer = Packer(jobs)
        cdef double total = 0.0
        with nogil:
            for job in range(jobs):
                residual[job] = 1.0
            for agent in range(self.costs.shape[0]):
                costs = &self.costs[agent, 0]
                for job in range(jobs):
                    packer.profits[job] = self.sign * (costs[job] - prices[job])
                packer.pack(&self.weights[agent, 0], self.capacities[agent], agent)
                for job in range(jobs):
                    if packer.taken[job]:
                        total += costs[job]
                        residual[job] -= 1.0
        return total


@cython.final
cdef class Packer:
    """The work space of one call, for knapsacks with this many items."""

    cdef Search search
    cdef double* profits
    cdef char* taken
    cdef Scratch by_item, by_packing

    def __cinit__(self, Py_ssize_t items):
        self.by_item = scratch(items * (sizeof(double) + 2 * sizeof(Item) + sizeof(char)))
        self.search.items = items
        self.profits = self.search.profits = <double*>self.by_item.memory
        self.search.heap = <Item*>(self.profits + items)
        self.search.greedy = self.search.heap + items
        self.taken = <char*>(self.search.greedy + items)
        self.make_room(_FIRST_ROOM)

    cdef int make_room(self, Py_ssize_t room) except -1:
        self.by_packing = scratch(room * (2 * sizeof(Packing) + sizeof(Node)))
        self.search.room, self.search.packings = room, <Packing*>self.by_packing.memory
        self.search.following = self.search.packings + room
        self.search.trail = <Node*>(self.search.following + room)
        return 0

    cdef int pack(self, const double* weights, double capacity, Py_ssize_t number) except -1 nogil:
        """Mark in `taken` the items of the packing that gains most of `profits`."""
        self.search.weights, self.search.capacity = weights, capacity
        while not mark_best(self.search, self.taken):
            with gil:
                if 16 * self.search.room > _MOST_ROOM:
                    raise MemoryError(
                        f"knapsack {number} has too many packings of nearly equal worth to solve "
                        "exactly; round its weights to fewer digits"
                    )
                self.make_room(16 * self.search.room)
        return 0


cdef bint mark_best(Search s, char* taken) except -1 nogil:
    """Mark the best packing, or return False if the lists are too short."""
    pack_greedily(&s, taken)
    # The linear relaxation's price of capacity, and its bound.
    cdef double price = s.heap[0].rate if s.addable else 0.0
    cdef double bound = s.best.profit + price * (s.capacity - s.best.weight)
    cdef double gap, reduced_at = -INFINITY, sign = -1.0
    cdef Py_ssize_t item, node
    s.packings[0], s.live, s.nodes = s.best, min(s.addable, 1), 0
    while s.live:
        # An item stays as it is if changing it would take the bound down to the best profit.
        gap = bound - s.best.profit * IMPROVEMENT
        if s.best.profit > reduced_at:
            reduced_at = s.best.profit
            rule_out(&s, price, gap)
        while s.removable and surplus(&s, s.greedy[s.removable - 1], price) >= gap:
            s.removable -= 1
        if s.addable and (not s.removable or sign < 0.0):
            item, sign = pop(&s).number, 1.0
        elif s.removable:
            s.removable -= 1
            item, sign = s.greedy[s.removable].number, -1.0
        else:
            break
        if not offer(&s, item, sign):
            return False
        if CHECKED:
            assert is_undominated(s.packings, s.live), "the packings are out of order"
    node = s.best.node
    while node >= 0:
        taken[s.trail[node].item] ^= 1
        node = s.trail[node].parent
    return True


cdef inline void pack_greedily(Search* s, char* taken) noexcept nogil:
    """Take items by falling rate until one does not fit, and leave the rest in the heap.

    O(items + taken × log items).
    """
    cdef Py_ssize_t k, count = 0
    cdef Item item
    for k in range(s.items):
        s.heap[count].number, taken[k] = k, False
        count += (s.profits[k] > 0.0) & (s.weights[k] <= s.capacity)
    s.addable = 0
    for k in range(count):
        item.number = s.heap[k].number
        item.rate = s.profits[item.number] / fabs(s.weights[item.number])  # a weight may be −0
        # Weightless items need no search.
        s.heap[s.addable], taken[item.number] = item, item.rate == INFINITY
        s.addable += item.rate < INFINITY
    make_heap(s.heap, s.addable)
    s.best, s.removable = Packing(0.0, 0.0, -1), 0
    while s.addable and s.best.weight + s.weights[s.heap[0].number] <= s.capacity:
        item = pop(s)
        s.greedy[s.removable], taken[item.number] = item, True
        s.removable += 1
        s.best.weight += s.weights[item.number]
        s.best.profit += s.profits[item.number]


cdef inline double surplus(const Search* s, Item item, double price) noexcept nogil:
    """An item's profit, less the price of its weight."""
    return s.profits[item.number] - price * s.weights[item.number]


cdef inline void rule_out(Search* s, double price, double gap) noexcept nogil:
    """Keep in the heap only the items whose adding would lower the bound by less than `gap`."""
    cdef Py_ssize_t k, kept = 0
    for k in range(s.addable):
        s.heap[kept] = s.heap[k]
        kept += -surplus(s, s.heap[k], price) < gap
    s.addable = kept
    make_heap(s.heap, kept)


cdef inline bint offer(Search* s, Py_ssize_t item, double sign) noexcept nogil:
    """Merge the live packings with those that an item makes of them, if there is room. O(live).

    The item is added if `sign` is 1, and removed if it is −1.
    """
    cdef double extra_weight = sign * s.weights[item], extra_profit = sign * s.profits[item]
    # Spare capacity earns at most `gain` a unit, and shedding an excess costs at least `loss`.
    cdef double gain = s.heap[0].rate if s.addable else 0.0
    cdef double loss = s.greedy[s.removable - 1].rate if s.removable else INFINITY
    cdef double spare, richest = -INFINITY, target = s.best.profit * IMPROVEMENT
    cdef Packing* old = s.packings
    cdef Packing* new = s.following
    cdef Py_ssize_t same = 0, changed = 0, kept = 0, live = s.live
    cdef Packing packing
    cdef bint is_changed
    while same < live or changed < live:
        is_changed = same == live or (
            changed < live and old[changed].weight + extra_weight < old[same].weight
        )
        if is_changed:
            packing = old[changed]
            packing.weight += extra_weight
            packing.profit += extra_profit
            changed += 1
        else:
            packing = old[same]
            same += 1
        if packing.profit <= richest:
            continue
        richest, spare = packing.profit, s.capacity - packing.weight
        if packing.profit + spare * (gain if spare >= 0 else loss) <= target:
            continue
        if s.nodes == s.room or kept == s.room:
            return False
        if is_changed:
            s.trail[s.nodes], packing.node = Node(packing.node, item), s.nodes
            s.nodes += 1
        if spare >= 0 and packing.profit > s.best.profit:
            s.best, target = packing, packing.profit * IMPROVEMENT
        if kept and new[kept - 1].weight == packing.weight:
            kept -= 1
        new[kept] = packing
        kept += 1
    s.packings, s.following, s.live = new, old, kept
    return True


cdef bint is_undominated(const Packing* packings, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(1, count):
        if packings[k].weight <= packings[k - 1].weight:
            return False
        if packings[k].profit <= packings[k - 1].profit:
            return False
    return True


cdef inline Item pop(Search* s) noexcept nogil:
    cdef Item top = s.heap[0]
    s.addable -= 1
    sink(s.heap, s.addable, s.heap[s.addable], 0)
    return top


cdef void make_heap(Item* heap, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t slot
    for slot in range(size // 2 - 1, -1, -1):
        sink(heap, size, heap[slot], slot)


cdef inline void sink(Item* heap, Py_ssize_t size, Item item, Py_ssize_t slot) noexcept nogil:
    """Put an item into the heap, at this slot or below."""
    cdef Py_ssize_t child
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        child += heap[min(child + 1, size - 1)].rate > heap[child].rate
        if heap[child].rate <= item.rate:
            break
        heap[slot], slot = heap[child], child
    heap[slot] = item
