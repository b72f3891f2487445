cimport math

from bundle.core.state cimport RunState
from bundle.core.steps cimport Linearization, Step
from bundle.evaluate.evaluator cimport Evaluation
from bundle.model.exact cimport ExactTerms
from bundle.model.master cimport Master
from bundle.model.pool cimport Pool

cdef int CUT_ONLY, FIRST, REFUSED


cdef class Model:
    cdef readonly Master master
    cdef readonly Pool pool
    cdef readonly ExactTerms exact
    cdef readonly object region
    cdef object _x0
    cdef bint _has_trust_region

    cpdef update(self, RunState state, Step step)
    cpdef recentre(self, RunState state, Evaluation old)
    cpdef Linearization aggregate(self, RunState state)
