cimport cython

from qp.backends.box_dual.base cimport Base
from qp.backends.box_dual.columns cimport Columns
from qp.backends.box_dual.operators cimport Operator


@cython.final
cdef class ActiveSet:
    cdef Columns columns
    cdef readonly Base base
    cdef Py_ssize_t dim, refactorizations
    cdef object metric, products
    cdef Operator W
    cdef const double[::1] root
    cdef bint is_stale  # the sizes and the factor need rebuilding
    cdef bint is_indefinite  # once seen, it holds until the next metric
    cdef bint is_busy  # a call is under way
    cdef set owned  # the slots that the backend itself has filled

    # These last for one solve.
    cdef double t, v, peak_mass
    cdef double[::1] d
    cdef double[::1] z, image  # some combination of the columns, and W times it

    cdef int set_metric(self, metric) except -1
    cdef int solve(self, double t, on_pause) except -1
