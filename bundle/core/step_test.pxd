cimport math

from bundle.core.state cimport RunState
from bundle.core.steps cimport Step
from bundle.evaluate.evaluator cimport Evaluation
from bundle.stabilize.metrics.base cimport Metric
from bundle.stabilize.proximal.parameter cimport Stabilizer

cdef int BOTTOMLESS, CUT_ONLY, FIRST, IGNORED, PROBED, REFUSED, REPEAT, SERIOUS, TOO_FAR
cdef double _DESCENT


cdef class StepTest:
    cdef Stabilizer _stabilizer
    cdef Metric _metric
    cdef double _sign

    cpdef Step judge(self, RunState state, Evaluation reply)
    cpdef bint descends(self, RunState state, double value) except -1
    cdef int _kind(self, RunState state, Evaluation reply, purpose) except -1
