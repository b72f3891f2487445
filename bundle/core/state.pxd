from bundle.core.scales cimport Scales
from bundle.core.steps cimport Direction, Query, Step
from bundle.evaluate.evaluator cimport Evaluation

cdef int BOTTOMLESS, FIRST


cdef class RunState:
    cdef public object point, verdict
    cdef public Evaluation centre, best, probe
    cdef public Scales scales
    cdef public Query query
    cdef public Direction direction
    cdef public double accuracy
    cdef public bint has_started, has_moved, is_audited

    cpdef Query query_at(self, point, purpose)
    cpdef decide(self, decision)
    cpdef withdraw(self)
    cpdef advance(self, Step step)
    cpdef recentre(self, Evaluation centre)
