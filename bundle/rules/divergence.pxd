cimport math

from bundle.core.state cimport RunState
from bundle.core.steps cimport Step
from bundle.rules.rule cimport Rule

cdef int BOTTOMLESS, FIRST


cdef class Divergence(Rule):
    cdef object _region
    cdef double _factor, _scale
    cdef public double _horizon

    cpdef observe(self, RunState state, Step step)
