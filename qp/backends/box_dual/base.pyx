"""BoxDual's active set with its Cholesky factor, and the kernels that work on them alone.

The k members are columns, as `columns` numbers them. Position 0 holds the reference cut. With C the
reduced columns at positions 1 to k − 1, the invariant is RᵀR = CᵀWC. So the factor's methods take
a vector by position from its second entry on.

The thesis factors the Gram matrix plus 11ᵀ. Differences from a short reference have the same
rank, and need no constant that suits subgradients of every length at once.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY

# A difference from a much longer reference would round the shorter cut away. The margin spares
# cuts of like length a change of reference.
cdef double _LONGEST_REFERENCE = 4.0


@cython.final
cdef class Base:
    """The members, and a count of the pivots: the times that a column has entered or left."""

    def __cinit__(self, Columns columns not None):
        self.columns, self.factor, self.count = columns, Factor(), 1
        self.members = np.full(1, VACANT, np.int64)
        self.reserve(8)

    def __reduce__(self):
        members = np.array(self.members[: self.count])
        return Base, (self.columns,), (members, self.factor.triangle(), self.pivots)

    def __setstate__(self, state):
        self.reset(state[0], state[1])
        self.pivots = state[2]

    cdef int reserve(self, Py_ssize_t count) except -1:
        """Make room for this many members. The vectors of work are not kept."""
        self.factor.reserve(count)
        if count >= self.members.shape[0]:
            ids = np.zeros((2, self.factor.capacity + 1), np.int64)
            vectors = np.zeros((4, self.factor.capacity + 1))
            ids[0, : self.count] = self.members[: self.count]
            self.work, self.amounts, self.above, self.changes = vectors
            self.members, self.movers = ids
        return 0

    cdef int reset(self, members, triangle) except -1:
        """Make these the members, with this R. The factor is new, so no damage outlasts this."""
        cdef const int64_t[::1] chosen = np.array(members, np.int64)
        cdef Py_ssize_t p
        cdef Factor factor = Factor()
        self.reserve(chosen.shape[0])
        factor.reserve(self.factor.capacity)
        factor.assign(triangle)
        if factor.rank + 1 != chosen.shape[0]:
            raise ValueError("the factor needs a column for each member but the reference")
        for p in range(self.members[0] == VACANT, self.count):
            self.member(p).is_active = False
        self.factor, self.count = factor, chosen.shape[0]
        for p in range(self.count):
            self.members[p] = chosen[p]
            if chosen[p] != VACANT:
                self.member(p).is_active = True
        return 0

    cdef int check(self) except -1:
        """Test that the members, their flags and the factor agree."""
        table, members = self.columns.table, np.array(self.members[: self.count])
        assert self.factor.rank + 1 == self.count, "the factor has lost step with the members"
        assert np.array_equal(np.sort(members), np.flatnonzero(table["is_active"])), "a wrong flag"
        assert table["is_live"][members].all(), "a member has been removed"
        assert self.member(0).cut, "the reference is no cut"
        assert not (table["weight"][members] < 0.0).any(), "a weight is negative"
        return 0

    cdef void seat(self, Py_ssize_t cut) noexcept nogil:
        """Make a cut the reference while no other is active, which leaves the factor as it is."""
        self.members[0] = cut
        self.member(0).is_active, self.member(0).weight = True, 1.0
        self.pivots += 1

    cdef void append(self, Py_ssize_t column, double pivot) noexcept nogil:
        """Append a member whose column of R is `above`, and keep the reference short. O(k), O(k²).

        There must be room. The caller counts the pivot, if it is one.
        """
        cdef Column* new = self.columns.at + column
        self.factor.append(&self.above[1], pivot)
        self.members[self.count], new.is_active = column, True
        self.count += 1
        if new.cut and _LONGEST_REFERENCE * new.size < self.member(0).size:
            _swap_reference(self, self.count - 1)

    cdef void drop(self, Py_ssize_t position) noexcept nogil:
        """Drop any member, keeping the invariant. The shortest cut succeeds a reference. O(k²)."""
        cdef Py_ssize_t p
        self.member(position).is_active = False
        self.pivots += 1
        if position == 0:
            for p in range(1, self.count):
                if self.member(p).cut:
                    if position == 0 or self.member(p).size <= self.member(position).size:
                        position = p
            if position == 0:
                self.members[0] = VACANT
                return
            _swap_reference(self, position)
            position = 1
        self.factor.delete(position - 1, NULL, NULL)
        self.count -= 1
        for p in range(position, self.count):
            self.members[p] = self.members[p + 1]

    cdef void retire(self, Py_ssize_t column) noexcept nogil:
        """Take a column out of the problem. O(k²) for a member."""
        cdef Py_ssize_t position = 0
        if self.columns.at[column].is_active:
            while self.members[position] != column:
                position += 1
            self.drop(position)
        self.columns.at[column].is_live = False

    cdef void solve_upper(self, double* x) noexcept nogil:
        """Overwrite x[1:] with R⁻¹x[1:], and set x[0] so that the cuts' entries sum to 0. O(k²)."""
        cdef Py_ssize_t p
        cdef double total = 0.0
        self.factor.backward(x + 1)
        for p in range(1, self.count):
            if self.member(p).cut:
                total += x[p]
        x[0] = -total

    cdef Py_ssize_t advance(self, const double* direction, double* step) noexcept nogil:
        """Move the weights along `direction`, by at most `step`, keeping them nonnegative. O(k).

        Return the position that blocks (or −1), and shorten `step` to it. An infinite step is not
        taken.
        """
        cdef Py_ssize_t p, blocking = -1
        cdef double length = step[0]
        for p in range(self.count):
            if direction[p] < 0.0 and self.member(p).weight < -direction[p] * length:
                blocking, length = p, self.member(p).weight / -direction[p]
        if length < INFINITY:
            for p in range(self.count):
                self.member(p).weight = max(self.member(p).weight + length * direction[p], 0.0)
        step[0] = length
        return blocking

    cdef void descend(self, double t) noexcept nogil:
        """Move the weights until the members' excess is gone, dropping those that reach zero.

        These are the thesis's steps 6 and 7. The dual objective does not rise. They set `movers`
        and `changes`. O(k²) for each drop.
        """
        cdef Py_ssize_t p, blocking, movers = self.count
        cdef double* direction = &self.work[0]
        cdef double step, offset, share = 1.0 / t
        for p in range(movers):
            self.movers[p], self.member(p).change = self.members[p], 0.0
        while True:
            step, offset = 1.0, self.member(0).excess
            for p in range(1, self.count):
                direction[p] = share * (self.member(p).excess - self.member(p).cut * offset)
            self.factor.forward(direction + 1)
            self.solve_upper(direction)
            blocking = self.advance(direction, &step)
            # Summed apart from the weights, which would round a small correction away.
            for p in range(self.count):
                self.member(p).change += step * direction[p]
            if blocking < 0:
                break
            self.drop(blocking)
            share *= 1.0 - step
        for p in range(movers):
            self.changes[p] = self.columns.at[self.movers[p]].change

    cdef void aggregate(self, double* z) noexcept nogil:
        """Set z to Σ weight·c. O(kn)."""
        cdef Py_ssize_t p
        for p in range(self.count):
            self.work[p] = self.member(p).weight
        self.columns.weighted_sum(z, &self.members[0], &self.work[0], self.count)

    cdef double mass(self) noexcept nogil:
        """Σ weight·size, the scale of the aggregate before it cancels."""
        cdef Py_ssize_t p
        cdef double total = 0.0
        for p in range(self.count):
            total += self.member(p).weight * self.member(p).size
        return total

    cdef double cut_weight(self) noexcept nogil:
        """The sum of the cuts' weights, or NaN if any other weight is not finite."""
        cdef Py_ssize_t p
        cdef double total = 0.0
        for p in range(self.count):
            total += self.member(p).weight * self.member(p).cut
        return total

    cdef bint is_homogeneous(self) noexcept nogil:
        """Say whether d = 0 makes every member tight."""
        cdef Py_ssize_t p
        for p in range(1, self.count):
            if self.member(p).rhs != self.member(p).cut * self.member(0).rhs:
                return False
        return True


cdef void _swap_reference(Base base, Py_ssize_t position) noexcept nogil:
    """Make the cut at `position` the reference, and put the old one at position 1. O(k²).

    Once the new reference's column is first in R, subtracting it changes only R's first row.
    """
    cdef Py_ssize_t p, reference = base.members[position]
    base.factor.move_to_front(position - 1)
    for p in range(position, 0, -1):
        base.members[p] = base.members[p - 1]
    base.members[0] = reference
    for p in range(2, base.count):
        if base.member(p).cut:
            base.factor.subtract_column(p - 1, 0)
    base.factor.negate_column(0)
