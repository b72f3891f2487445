cimport math

from bundle.core.state cimport RunState
from bundle.core.steps cimport Step
from bundle.model.model cimport Model
from bundle.rules.rule cimport Rule

cdef Py_ssize_t _STEPS_PER_VARIABLE, _FURTHER_STEPS, _RETRY, _STUCK
cdef double _GAIN, _SHORTER


cdef class Stagnation(Rule):
    cdef Model _model
    cdef object _stabilizer
    cdef public Py_ssize_t _steps
    cdef public double _value, _slope, _promise

    cpdef observe(self, RunState state, Step step)
