cimport cython

from qp.backends.sum_tt.kernels cimport Outcome
from qp.backends.sum_tt.state cimport State
from qp.backends.upper_level.box cimport Box, InnerSolver


@cython.final
cdef class SumSolver(InnerSolver):
    cdef State state
    cdef Box box
    cdef bint is_busy

    cdef object solve(self, double t, object on_pause)
    cdef int require_current_store(self) except -1
    cdef Outcome run(self, double t, double tolerance, object on_pause) except *
