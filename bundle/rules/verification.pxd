cimport math

from bundle.core.state cimport RunState
from bundle.core.steps cimport Step
from bundle.model.model cimport Model
from bundle.rules.rule cimport Rule


cdef class Verification(Rule):
    cdef Model _model
    cdef object _stop_test, _stabilizer, _last
    cdef public Py_ssize_t _calls
    cdef public double _value
    cdef bint _has_stalled

    cpdef observe(self, RunState state, Step step)
