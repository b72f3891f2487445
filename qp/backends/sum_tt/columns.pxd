from qp.backends.sum_tt.state cimport State


cdef bint is_weak(State s) noexcept nogil
cdef void sum_by_owner(State s, const double* w) noexcept nogil
cdef (double, double) project(State s, Py_ssize_t item) noexcept nogil
