cimport cython
from libc.stdint cimport int64_t

from qp.backends.box_dual.columns cimport Column, Columns
from qp.linalg.factor cimport Factor

cdef enum:
    VACANT = -1  # at position 0, while no cut is active


@cython.final
cdef class Base:
    cdef Columns columns
    cdef readonly Factor factor
    cdef Py_ssize_t count  # k
    cdef int64_t[::1] members
    cdef Py_ssize_t pivots

    # By position. None holds anything from one solve to the next.
    cdef double[::1] work  # free for any step that calls no other
    cdef double[::1] amounts, above  # of the column that is being projected
    cdef int64_t[::1] movers  # the members at the start of the last descent
    cdef double[::1] changes  # in their weights

    cdef inline Column* member(self, Py_ssize_t position) noexcept nogil:
        return self.columns.at + self.members[position]

    cdef int reserve(self, Py_ssize_t count) except -1
    cdef int reset(self, members, triangle) except -1
    cdef int check(self) except -1
    cdef void seat(self, Py_ssize_t cut) noexcept nogil
    cdef void append(self, Py_ssize_t column, double pivot) noexcept nogil
    cdef void drop(self, Py_ssize_t position) noexcept nogil
    cdef void retire(self, Py_ssize_t column) noexcept nogil
    cdef void solve_upper(self, double* x) noexcept nogil
    cdef Py_ssize_t advance(self, const double* direction, double* step) noexcept nogil
    cdef void descend(self, double t) noexcept nogil
    cdef void aggregate(self, double* z) noexcept nogil
    cdef double mass(self) noexcept nogil
    cdef double cut_weight(self) noexcept nogil
    cdef bint is_homogeneous(self) noexcept nogil
