from oracles._kernel cimport Immutable


cdef class Subproblem(Immutable):
    cdef Py_ssize_t size

    cdef bint find(self, const double* prices, double* x) except -1


cdef class Relaxation(Immutable):
    cdef Py_ssize_t dim

    cdef double relax(self, object multipliers, double* residual) except? -1


cdef class Core(Relaxation):
    cdef double work

    cpdef bint covers(self, multipliers) except -1
    cpdef Core core(self, multipliers, double margin)
