cimport math


cdef class ExactTerms:
    cdef readonly double constant, quadratic
    cdef readonly object linear

    cpdef joined(self, t)
    cpdef bint outweighs(self, double t) except -1
    cpdef double rise(self, double length) except? -1
