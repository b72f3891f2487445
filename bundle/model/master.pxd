cimport cython
cimport math

from bundle.core cimport kernels
from bundle.core.steps cimport Direction, Linearization
from bundle.evaluate.evaluator cimport Evaluation
from bundle.interrupts cimport Guard
from bundle.model.exact cimport ExactTerms
from bundle.model.pool cimport Pool
from bundle.stabilize.metrics.base cimport Metric

cdef Py_ssize_t _PROBATION


cdef class Master:
    cdef readonly Pool pool
    cdef readonly Metric metric
    cdef readonly ExactTerms exact
    cdef readonly Guard guard
    cdef public object region, last
    cdef public double deadline
    cdef object _new_link, _x, _rooms, _radius, _joint
    cdef bint _is_cut_short
    cdef Py_ssize_t _streak, _successes

    cpdef recentre(self, Evaluation centre)

    @cython.locals(length=double, rise=double)
    cpdef Direction solve(self, double t, double radius)

    cpdef Linearization aggregate(self, solution)
    cdef _ask_backend(self, double t)
    cdef _set_box(self, double radius)
