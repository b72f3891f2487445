cimport math

from bundle.core cimport kernels
from bundle.core.steps cimport Step
from bundle.stabilize.metrics.base cimport Metric
from bundle.stabilize.tuning cimport Tuning


cdef class Diagonal(Metric):
    cdef public object _spread, _drift
    cdef public Py_ssize_t _steps
    cdef Tuning _tuning

    cpdef bint update(self, Step step) except -1
    cdef bint _review(self) except -1
