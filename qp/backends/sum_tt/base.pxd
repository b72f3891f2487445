from qp.backends.sum_tt.state cimport CANCELLATION, State


cdef inline bint is_dwarfed(State s, Py_ssize_t item) noexcept nogil:
    """Whether the item's reference is so much longer that their difference loses the item."""
    return 0.0 < CANCELLATION * s.norm[item] < s.length_of(item)


cdef void append(State s, double pivot) noexcept nogil
cdef void settle(State s, Py_ssize_t item, double resolution) noexcept nogil
cdef void discard_factor(State s) noexcept nogil
cdef void unfactor_dwarfed(State s) noexcept nogil
cdef void promote(State s, Py_ssize_t item) noexcept nogil
cdef void leave(State s, Py_ssize_t item) noexcept nogil
cdef void reweigh(State s, const double* W) noexcept nogil
