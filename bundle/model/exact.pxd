cdef class ExactTerms:
    cdef readonly double constant
    cdef readonly object linear, quadratic, l1
    cdef readonly bint is_curved, has_l1, is_uniform

    cpdef bint gains_zeros(self, start, end) except -1
    cpdef bint outweighs(self, double t, metric) except -1
    cpdef double rise(self, d) except? -1
