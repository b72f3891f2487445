from bundle.core.state cimport RunState
from bundle.evaluate.evaluator cimport Evaluation
from bundle.model.exact cimport ExactTerms
from bundle.model.model cimport Model


cdef class StopTest:
    cdef Model _model
    cdef ExactTerms _exact
    cdef object _region, _success

    cpdef claim(self, RunState state)
    cpdef certify(self, RunState state, Evaluation point)
    cpdef double gap(self, RunState state, Evaluation point) except? -1
    cpdef double fall(self, RunState state, z) except? -1


cpdef bint is_near_the_end(RunState state) except -1
