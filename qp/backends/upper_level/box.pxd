cimport cython
from libc.stdint cimport int64_t

from qp.linalg.vectors cimport Rows


@cython.final
cdef class Box:
    cdef readonly object arrays  # a `BoxArrays`, which explains the fields below
    cdef readonly Py_ssize_t dim
    cdef double[::1] lower, upper, metric, side, wanted, found, d, weights, dz
    cdef int64_t[::1] listed

    cpdef set_bounds(self, lower, upper)
    cpdef settle(self, InnerSolver inner, double t, on_pause)
    cdef Py_ssize_t count_wrong(
        self, const Rows* base, const double* x, const double* z, double t, double tolerance
    ) noexcept nogil


cdef class InnerSolver:
    cpdef follow_sides(self, Box box, Py_ssize_t count)
    cpdef bint solve_free(self, double t, on_pause) except -1
    cpdef bint sides_hold(self, Box box, double t, double tolerance) except -1
    cpdef tuple point(self)
