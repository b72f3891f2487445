from bundle.core cimport kernels
from bundle.core.state cimport RunState
from bundle.core.steps cimport Step
from bundle.evaluate.evaluator cimport Evaluation
from bundle.model.pool cimport Pool
from bundle.rules.rule cimport Rule

cdef int CUT_ONLY, FIRST
cdef double CONTRADICTION


cdef class ConvexityCheck(Rule):
    cdef Pool _pool
    cdef list _points
    cdef public object _values
    cdef public Py_ssize_t _next

    cpdef observe(self, RunState state, Step step)
    cdef double _compare(self, Evaluation trial) except? -1
