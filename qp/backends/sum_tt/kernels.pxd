from qp.backends.sum_tt.state cimport State


cdef enum Outcome:
    SOLVED
    RAY  # `step` holds multipliers of rows that contradict each other
    STUCK
    FULL  # the factor must grow
    PAUSED


cdef Outcome optimize(State s, double t, double tolerance, Py_ssize_t turns) noexcept nogil
