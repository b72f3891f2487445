from bundle.checkpoint.saved cimport Saved
from bundle.core.steps cimport Step


cdef class Metric(Saved):
    cdef public object form, W, scale, basis
    cdef public Py_ssize_t dim
    cdef public bint densify, is_imposed

    cpdef bint update(self, Step step) except -1
