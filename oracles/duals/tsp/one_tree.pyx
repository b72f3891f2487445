"""The minimum 1-tree over all edges, and the candidates that provably hold it nearby.

Edge ij has the reduced cost d_ij − λ_i − λ_j. Distances come from a matrix, or are computed as they
are needed, by the rules of Reinelt's TSPLIB 95.
"""

cimport cython
from arrays cimport floats
from lanes cimport wide_index, wide_void
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, acos, ceil, cos, fabs, floor, sqrt
from libc.stdint cimport INT64_MAX, int64_t, uint32_t
from libc.string cimport memcpy

from oracles._kernel cimport Scratch, scratch
from oracles.duals.relaxation cimport Core
from oracles.duals.tsp.sparse_tree cimport Edge, candidates

import numpy as np

cdef enum Rule:
    FLOAT32_MATRIX, FLOAT64_MATRIX, EUCLIDEAN, CEILING, ATT, MANHATTAN, MAXIMUM, GEO, XRAY1, XRAY2

cdef enum:
    # A candidate takes as long as this many edges of the vectorized pass over all, and a city's
    # way through the heap as long as this many.
    EDGE_WORK = 8
    CITY_WORK = 60
    # The most candidates for each city, which keeps the memory linear.
    MOST_CANDIDATES = 40

# Covers the rounding of reduced costs, as a share of the largest term.
cdef double REDUCED_COST_NOISE = 64 * DBL_EPSILON
cdef double EARTH_RADIUS = 6378.388

RULES = {
    "float32": FLOAT32_MATRIX, "float64": FLOAT64_MATRIX, "EUC": EUCLIDEAN, "CEIL": CEILING,
    "ATT": ATT, "MAN": MANHATTAN, "MAX": MAXIMUM, "GEO": GEO, "XRAY1": XRAY1, "XRAY2": XRAY2,
}


cdef struct Distances:
    Rule rule
    Py_ssize_t cities
    const void* table  # the matrix, or the rows x, y and z


cdef struct Places:
    # The cities outside the tree stay packed at the front. The one that joined last sits behind.
    uint32_t* city
    double* price
    double* x  # for GEO, the latitude in radians
    double* y  # and the longitude
    double* z
    double* distance  # from the city that joined last
    double* key  # the reduced cost of the cheapest edge to the tree, or of the edge that joined
    double* length  # of that edge
    double* parent  # its other end: a float, so that one vector loop updates all three


@cython.final
cdef class AllEdges(Core):
    """`rule` is a key of RULES. `table` is the matrix, or has the rows x, y and z."""

    cdef Distances distances

    def __cinit__(self, rule, table):
        cdef const unsigned char[:, ::1] raw = table.view(np.uint8)
        self.dim = table.shape[1]
        self.distances = Distances(RULES[rule], self.dim, &raw[0, 0])
        # Looking for candidates takes two passes. Where it finds too many, it is seldom repeated.
        self.work = 0.125

    def matrix(self):
        """The distances between all cities."""
        cdef Places places
        lower = np.zeros((self.dim, self.dim))
        _space = self.line_up(np.zeros(self.dim), &places)
        cdef Py_ssize_t place
        for place in range(self.dim):
            places.distance = floats(lower[place], self.dim)
            measure(self.distances, places, place)
        # Places run backwards through the cities.
        return (lower + lower.T)[::-1, ::-1]

    cdef double relax(self, object multipliers, double* residual) except? -1:
        cdef Places places
        _space = self.line_up(multipliers, &places)
        with nogil:
            return one_tree(self.distances, places, residual)

    cpdef Core core(self, multipliers, double margin):
        """The candidates while the multipliers' changes differ by `margin` times a typical edge."""
        cdef Py_ssize_t k, count, n = self.dim, edges = n * (n - 1) // 2
        cdef Py_ssize_t room = min((edges - CITY_WORK * n) // EDGE_WORK, MOST_CANDIDATES * n)
        if room < 2 * n:
            return self
        cdef Places places
        _space = self.line_up(multipliers, &places)
        cdef Scratch listed = scratch(room * sizeof(Edge)), residual = scratch(n * sizeof(double))
        cdef double drift, reach, price = 0.0, key = 0.0
        with nogil:
            drift = margin * fabs(one_tree(self.distances, places, <double*>residual.memory)) / n
            for k in range(n):
                price = max(price, fabs(places.price[k]))
            for k in range(n - 1):
                key = max(key, fabs(places.key[k]))
            # An edge gains on another by at most twice the drift. A drift that is common to all
            # cities changes only the rounding, and `reach` limits that too.
            reach = drift + price + key
            count = near_edges(
                self.distances,
                places,
                2 * drift + REDUCED_COST_NOISE * reach,
                <Edge*>listed.memory,
                room,
            )
        if count < 0:
            return self
        # No core lacks the tree's edges and the first city's.
        cdef double work = EDGE_WORK * (count - 2 * n + 4) / (2.0 * edges)
        return candidates(<Edge*>listed.memory, count, multipliers, drift, reach, work)

    cdef Scratch line_up(self, multipliers, Places* places):
        """Put the cities in reverse, so that the tree leaves out the first, as is the custom."""
        cdef Py_ssize_t place, city, n = self.dim
        cdef const double* prices = floats(multipliers, n)
        cdef const double* points = <const double*>self.distances.table
        cdef Scratch space = scratch(n * (8 * sizeof(double) + sizeof(uint32_t)))
        cdef double* at = <double*>space.memory
        places.price, places.x, places.y, places.z = at, at + n, at + 2 * n, at + 3 * n
        places.distance, places.key, places.length = at + 4 * n, at + 5 * n, at + 6 * n
        places.parent, places.city = at + 7 * n, <uint32_t*>(at + 8 * n)
        for place in range(n):
            city = n - 1 - place
            places.city[place], places.price[place] = city, prices[city]
            if self.distances.rule >= EUCLIDEAN:
                places.x[place], places.y[place] = points[city], points[n + city]
                places.z[place] = points[2 * n + city]
        return space


cdef wide_void measure(Distances distances, Places places, Py_ssize_t origin) noexcept nogil:
    """Write the distances from the city at `origin` to those before it. O(origin).

    Each rule has a loop of its own, so that it vectorizes.
    """
    cdef Rule rule = distances.rule
    cdef double* out = places.distance
    cdef Py_ssize_t k, row = places.city[origin] * distances.cities
    if rule == FLOAT32_MATRIX:
        for k in range(origin):
            out[k] = (<const float*>distances.table)[row + places.city[k]]
        return
    if rule == FLOAT64_MATRIX:
        for k in range(origin):
            out[k] = (<const double*>distances.table)[row + places.city[k]]
        return
    cdef const double* x = places.x
    cdef const double* y = places.y
    cdef const double* z = places.z
    cdef double a = x[origin], b = y[origin], c = z[origin], dx, dy, dz, shrink, q, cosine
    if rule == EUCLIDEAN:
        for k in range(origin):
            dx, dy, dz = x[k] - a, y[k] - b, z[k] - c
            out[k] = floor(sqrt(dx * dx + dy * dy + dz * dz) + 0.5)
    elif rule == CEILING or rule == ATT:
        shrink = 10.0 if rule == ATT else 1.0
        for k in range(origin):
            dx, dy = x[k] - a, y[k] - b
            out[k] = ceil(sqrt((dx * dx + dy * dy) / shrink))
    elif rule == MANHATTAN:
        for k in range(origin):
            out[k] = floor(fabs(x[k] - a) + fabs(y[k] - b) + fabs(z[k] - c) + 0.5)
    elif rule == MAXIMUM:
        for k in range(origin):
            out[k] = floor(max(fabs(x[k] - a), fabs(y[k] - b), fabs(z[k] - c)) + 0.5)
    elif rule == GEO:
        for k in range(origin):
            q = cos(y[k] - b)
            cosine = 0.5 * ((1.0 + q) * cos(x[k] - a) - (1.0 - q) * cos(x[k] + a))
            out[k] = floor(EARTH_RADIUS * acos(max(-1.0, min(1.0, cosine))) + 1.0)
    else:
        for k in range(origin):
            dx = min(fabs(x[k] - a), fabs(fabs(x[k] - a) - 360.0))
            dy, dz = fabs(y[k] - b), fabs(z[k] - c)
            if rule == XRAY2:
                dx, dy, dz = dx / 1.25, dy / 1.5, dz / 1.15
            out[k] = floor(100.0 * max(dx, dy, dz) + 0.5)


cdef double one_tree(Distances distances, Places places, double* residual) noexcept nogil:
    """The length of the least 1-tree. Writes two minus each city's degree. O(n²).

    That is the two cheapest edges of the city in the last place, and Prim's tree on the others.
    It leaves the cities in the reverse of the order in which they joined.
    """
    cdef Py_ssize_t k, outside, near, last = distances.cities - 1
    cdef double joined, total = 0.0
    for k in range(last + 1):
        places.key[k], residual[k] = INFINITY, 2.0
    for outside in range(last, 0, -1):
        measure(distances, places, outside)
        lower_keys(places, outside)
        for _ in range(2 if outside == last else 1):
            near = cheapest(places.key, outside)
            total += places.length[near]
            residual[places.city[near]] -= 1.0
            residual[<Py_ssize_t>places.parent[near]] -= 1.0
            joined, places.key[near] = places.key[near], INFINITY
        if outside == last:
            # The tree starts afresh from any other city.
            for k in range(outside):
                places.key[k] = INFINITY
        swap_places(places, near, outside - 1)
        places.key[outside - 1] = joined
    return total


cdef wide_void lower_keys(Places places, Py_ssize_t newest) noexcept nogil:
    """Offer the edges of the city at `newest` to those before it. O(newest)."""
    cdef double reduced, price = places.price[newest], city = places.city[newest]
    cdef Py_ssize_t k
    for k in range(newest):
        reduced = places.distance[k] - places.price[k] - price
        if reduced < places.key[k]:
            places.key[k], places.length[k], places.parent[k] = reduced, places.distance[k], city


cdef wide_index cheapest(const double* keys, Py_ssize_t count) noexcept nogil:
    """The place of the least key. A tie goes to the last. O(count)."""
    cdef int64_t least = INT64_MAX
    cdef Py_ssize_t k, place = 0
    for k in range(count):
        least = min(least, rank(keys[k]))
    for k in range(count):
        place = max(place, k if rank(keys[k]) == least else 0)
    return place


cdef inline int64_t rank(double value) noexcept nogil:
    """An integer in the same order as the floats, since only a minimum over integers vectorizes."""
    cdef int64_t bits
    memcpy(&bits, &value, sizeof(bits))
    return bits ^ INT64_MAX if bits < 0 else bits


cdef inline void swap_places(Places places, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    places.city[i], places.city[j] = places.city[j], places.city[i]
    places.price[i], places.price[j] = places.price[j], places.price[i]
    places.x[i], places.x[j] = places.x[j], places.x[i]
    places.y[i], places.y[j] = places.y[j], places.y[i]
    places.z[i], places.z[j] = places.z[j], places.z[i]
    places.key[i], places.key[j] = places.key[j], places.key[i]
    places.length[i], places.length[j] = places.length[j], places.length[i]
    places.parent[i], places.parent[j] = places.parent[j], places.parent[i]


cdef wide_index near_edges(
    Distances distances, Places places, double slack, Edge* edges, Py_ssize_t room
) noexcept nogil:
    """List the edges within `slack` of entering the tree that `one_tree` has just found. O(n²).

    An edge would replace the dearest one on the tree's path between its ends, which is the dearest
    to have joined between them. All edges of the city outside the tree are listed. Returns the
    count, or −1 if there are more than `room`.
    """
    cdef double* dearest = places.length
    cdef Py_ssize_t k, first, place, count = 0, last = distances.cities - 1
    cdef double link, price, reduced
    for place in range(1, last + 1):
        measure(distances, places, place)
        link = places.key[place - 1] + slack if place < last else INFINITY
        price, dearest[place - 1] = places.price[place], link
        # This loop vectorizes, and spares the next one most of its length.
        first = place
        for k in range(place):
            dearest[k] = max(dearest[k], link)
            reduced = places.distance[k] - places.price[k] - price
            first = min(first, k if reduced <= dearest[k] else place)
        for k in range(first, place):
            if places.distance[k] - places.price[k] - price <= dearest[k]:
                if count == room:
                    return -1
                edges[count] = Edge(places.city[k], places.city[place], places.distance[k])
                count += 1
    return count
