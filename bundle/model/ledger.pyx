"""The numbers that the pool keeps for each slot of its store, and the loops over them."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport INT64_MAX, int64_t

from arrays cimport floats, ints, new_floats, new_ints, size_of

import numpy as np

# Kinds other than a component's number.
cpdef enum:
    FREE = -2
    ROW = -1

# Each cut is lowered by this share of the terms in its α, so that rounding cannot lift it above f.
cdef double CUT_MARGIN = 2.0 * DBL_EPSILON
# A cut this far above f, relative to those terms, is beyond even a single-precision oracle's error.
CONTRADICTION = 1e-6


cdef inline Entry at(Entry first, Py_ssize_t slot) except *:
    if not 0 <= slot < first.following:
        raise IndexError("the pool has no such slot")
    return Entry(
        first.alpha + slot, first.terms + slot, first.distance + slot,
        first.kind + slot, first.used + slot, first.born + slot, first.following - slot,
    )


cdef inline double seen_error(double curvature, Entry cut) noexcept:
    """The α that the master sees."""
    cdef double alpha = cut.alpha[0]
    if curvature >= 0.0:
        alpha = max(fabs(alpha), curvature * cut.distance[0] * cut.distance[0])
    return alpha + CUT_MARGIN * cut.terms[0]


cdef inline double concavity_of(double curvature, Entry cut, double allowance) except? -1:
    """What a cut shows by passing above f at the centre, or 0.

    For a nonconvex f that is the curvature needed. For a convex one it is the height of a clear
    contradiction, and noise is mirrored.
    """
    cdef double excess = -cut.alpha[0] - allowance, distance = cut.distance[0]
    if not excess > 0.0:
        return 0.0
    cdef bint is_clear = excess > <double>CONTRADICTION * cut.terms[0]
    if curvature >= 0.0:
        return 2.0 * excess / (distance * distance) if is_clear and distance > 0.0 else 0.0
    cut.alpha[0] += 2.0 * excess
    return excess if is_clear else 0.0


cdef class Ledger(Saved):
    """Arrays by slot.

    A cut has its `alpha`, the size of the `terms` that were summed into that, and a bound on the
    `distance` from its point to the centre. Its `kind` is its component. `used` and `born` say when
    it last had a weight and when it came, by the `clock` that counts the masters. A row has its
    index in the region as its `source`. `curvature` is NaN for a convex function.
    """

    def __init__(self, double curvature):
        self.curvature, self.capacity, self.clock = curvature, 0, 0
        self.alpha, self.terms, self.distance = np.zeros((3, 0))
        self.kind, self.used, self.born, self.source = np.zeros((4, 0), np.int64)

    def grow(self, Py_ssize_t capacity):
        """Make room for this many slots."""
        if capacity <= self.capacity:
            return
        for name in ("alpha", "terms", "distance", "kind", "used", "born", "source"):
            old = getattr(self, name)
            grown = np.full(capacity, FREE if name == "kind" else 0, old.dtype)
            grown[: self.capacity] = old
            setattr(self, name, grown)
        self.capacity = capacity

    cdef Entry _first(self) except *:
        """The addresses of slot 0."""
        cdef Py_ssize_t n = self.capacity
        return Entry(
            floats(self.alpha, n), floats(self.terms, n), floats(self.distance, n),
            ints(self.kind, n), ints(self.used, n), ints(self.born, n), n,
        )

    cpdef errors(self, slots):
        """The α that the master sees for these cuts."""
        cdef Py_ssize_t k, count = size_of(slots)
        result = new_floats(count)
        cdef Entry first = self._first()
        cdef const int64_t* slot = ints(slots, count)
        cdef double* error = floats(result, count)
        for k in range(count):
            error[k] = seen_error(self.curvature, at(first, slot[k]))
        return result

    cpdef double mean_error(self, slots, weights) except? -1:
        """The weighted sum of those."""
        cdef Py_ssize_t k, count = size_of(slots)
        cdef Entry first = self._first()
        cdef const int64_t* slot = ints(slots, count)
        cdef const double* weight = floats(weights, count)
        cdef double total = 0.0
        for k in range(count):
            total += weight[k] * seen_error(self.curvature, at(first, slot[k]))
        return total

    cpdef touch(self, slots):
        """Note that these cuts or rows have a weight now."""
        cdef Py_ssize_t k, count = size_of(slots)
        cdef Entry first = self._first()
        cdef const int64_t* slot = ints(slots, count)
        for k in range(count):
            at(first, slot[k]).used[0] = self.clock

    cpdef of_kind(self, Py_ssize_t least, Py_ssize_t most):
        """The slots whose kind lies within these limits."""
        cdef const int64_t* kind = ints(self.kind, self.capacity)
        cdef Py_ssize_t slot, count = 0
        for slot in range(self.capacity):
            count += least <= kind[slot] <= most
        result = new_ints(count)
        cdef int64_t* found = ints(result, count)
        for slot in range(self.capacity):
            if least <= kind[slot] <= most:
                found[0], found = slot, found + 1
        return result

    cpdef tuple enter(
        self, Py_ssize_t slot, slope, point, double value, centre, double level, double allowance
    ):
        """Record the cut from `point`, where f at the centre is `level`. O(n).

        Return the master's α, and the cut's concavity. An empty slope is the centre's own.
        """
        cdef Py_ssize_t j, n = size_of(point)
        cdef Entry cut = at(self._first(), slot)
        cdef const double* g = floats(slope, n if size_of(slope) else 0)
        cdef const double* y = floats(point, n)
        cdef const double* x = floats(centre, n)
        cdef double d, concavity, product = 0.0, size = 0.0, squares = 0.0
        for j in range(size_of(slope)):
            d = y[j] - x[j]
            product += g[j] * d
            size += fabs(g[j] * d)
            squares += d * d
        cut.kind[0], cut.used[0], cut.born[0] = 0, self.clock, self.clock
        cut.alpha[0] = level - value + product
        cut.terms[0] = fabs(level) + fabs(value) + size
        cut.distance[0] = sqrt(squares)
        concavity = concavity_of(self.curvature, cut, allowance)
        return seen_error(self.curvature, cut), concavity

    def enter_many(self, slots, components, values, products, sizes, double length, levels, limits):
        """Record a sum's cuts, from a point this far away, and return their largest concavity.

        `levels` and `limits` are by component, at the centre. A cut whose slot is in use has the
        same slope as the one there. It takes its place if it is higher, and otherwise its entry in
        `slots` becomes −1, like that of a cut without room.
        """
        cdef Py_ssize_t k, kind, count = size_of(slots), kinds = size_of(levels)
        cdef Entry cut, first = self._first()
        cdef int64_t* slot = ints(slots, count)
        cdef const int64_t* component = ints(components, count)
        cdef const double* value = floats(values, count)
        cdef const double* product = floats(products, count)
        cdef const double* size = floats(sizes, count)
        cdef const double* level = floats(levels, kinds)
        cdef const double* limit = floats(limits, kinds)
        cdef double alpha, terms, worst = 0.0
        for k in range(count):
            if slot[k] < 0:
                continue
            cut, kind = at(first, slot[k]), known(component[k], kinds)
            alpha = level[kind] - value[k] + product[k]
            terms = fabs(level[kind]) + fabs(value[k]) + size[k]
            cut.used[0] = self.clock
            if cut.kind[0] == FREE:
                cut.kind[0], cut.born[0] = kind, self.clock
            elif alpha + CUT_MARGIN * terms >= seen_error(self.curvature, cut):
                slot[k] = -1
                continue
            cut.alpha[0], cut.terms[0], cut.distance[0] = alpha, terms, length
            worst = max(worst, concavity_of(self.curvature, cut, limit[kind] - level[kind]))
        return worst

    cpdef double shift(self, slots, products, sizes, double length, old, new, allowed) except? -1:
        """Follow the centre by a step d of this length. Return the largest concavity. O(cuts).

        `products` and `sizes` are gᵀd and the size of its terms. Each component has an `old` value
        and a `new` one, which a cut is `allowed` to pass by so much.
        """
        cdef Py_ssize_t k, kind, count = size_of(slots), kinds = size_of(old)
        cdef Entry cut, first = self._first()
        cdef const int64_t* slot = ints(slots, count)
        cdef const double* product = floats(products, count)
        cdef const double* size = floats(sizes, count)
        cdef const double* before = floats(old, kinds)
        cdef const double* after = floats(new, kinds)
        cdef const double* allowance = floats(allowed, kinds)
        cdef double change, worst = 0.0
        for k in range(count):
            cut = at(first, slot[k])
            kind = known(cut.kind[0], kinds)
            change = after[kind] - before[kind]
            cut.alpha[0] += change - product[k]
            cut.terms[0] = max(cut.terms[0], fabs(before[kind])) + fabs(change) + size[k]
            cut.distance[0] += length
            worst = max(worst, concavity_of(self.curvature, cut, allowance[kind]))
        return worst

    cpdef free_idlest(self, Py_ssize_t count):
        """Free this many cuts, those that have been idle longest, and return their slots."""
        result = new_ints(count)
        cdef Entry first = self._first()
        cdef int64_t* freed = ints(result, count)
        cdef int64_t oldest
        cdef Py_ssize_t slot, found = 0
        while found < count:
            oldest = INT64_MAX
            for slot in range(self.capacity):
                if first.kind[slot] >= 0:
                    oldest = min(oldest, first.used[slot])
            if oldest == INT64_MAX:
                raise IndexError("the pool has too few cuts")
            for slot in range(self.capacity):
                if first.kind[slot] >= 0 and first.used[slot] == oldest and found < count:
                    first.kind[slot], freed[found] = FREE, slot
                    found += 1
        return result

    cpdef tuple merge_lightest(self, slots, weights, Py_ssize_t count):
        """Replace the `count` lightest of these cuts, of one component, by their weighted mean.

        Return those cuts, their shares in the mean, and its α for the master. The mean takes the
        first one's slot, and the others are freed.
        """
        members, shares = new_ints(count), new_floats(count)
        cdef Py_ssize_t k, m, lightest, offered = size_of(slots)
        cdef Entry cut, first = self._first()
        cdef const int64_t* slot = ints(slots, offered)
        cdef const double* weight = floats(weights, offered)
        cdef int64_t* member = ints(members, count)
        cdef double* share = floats(shares, count)
        cdef double least, total = 0.0, alpha = 0.0, terms = 0.0, distance = 0.0
        if not 0 < count <= offered:
            raise IndexError("there are too few cuts to merge")
        for k in range(offered):
            at(first, slot[k])
        cdef int64_t kind = first.kind[slot[0]]
        for m in range(count):
            lightest, least = 0, INFINITY
            for k in range(offered):
                if weight[k] < least and first.kind[slot[k]] != FREE:
                    lightest, least = k, weight[k]
            member[m], share[m] = slot[lightest], weight[lightest]
            first.kind[member[m]] = FREE
            total += share[m]
        for m in range(count):
            cut = at(first, member[m])
            share[m] /= total
            alpha += share[m] * (fabs(cut.alpha[0]) if self.curvature >= 0.0 else cut.alpha[0])
            terms += share[m] * cut.terms[0]
            distance += share[m] * cut.distance[0]
        cut = at(first, member[0])
        cut.kind[0], cut.used[0], cut.born[0] = kind, self.clock, self.clock
        cut.alpha[0], cut.terms[0], cut.distance[0] = alpha, terms, distance
        return members, shares, seen_error(self.curvature, cut)


cdef inline Py_ssize_t known(Py_ssize_t component, Py_ssize_t count) except -1:
    if not 0 <= component < count:
        raise IndexError("a cut has no component")
    return component
