cdef class Operator:
    cdef readonly Py_ssize_t dim

    cdef void times(self, double* out, const double* x) noexcept nogil
    cdef void column(self, double* out, Py_ssize_t j, double sign) noexcept nogil
