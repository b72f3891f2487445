from bundle.core cimport kernels
from bundle.core.state cimport RunState
from bundle.core.steps cimport Step
from bundle.model.model cimport Model
from bundle.rules.rule cimport Rule
from bundle.stabilize.metrics.base cimport Metric

cdef int CUT_ONLY


cdef class Rescaling(Rule):
    cdef Model _model
    cdef Metric _metric
    cdef object _stabilizer
    cdef bint _may_weigh, _may_turn
    cdef public Py_ssize_t _steps, _changed, _units_due, _basis_due
    cdef public double _longest

    cpdef observe(self, RunState state, Step step)
