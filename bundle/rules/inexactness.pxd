cimport math

from bundle.core.state cimport RunState
from bundle.core.steps cimport Step
from bundle.rules.rule cimport Rule


cdef class Inexactness(Rule):
    cdef object _stop_test
    cdef bint _is_adjustable
    cdef public double _retried_error

    cpdef preempt(self, RunState state)
    cpdef double noise(self, RunState state) except? -1
    cpdef observe(self, RunState state, Step step)
