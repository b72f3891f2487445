from qp.backends.sum_tt.state cimport WEAK, State


cdef inline void shift_weight(State s, Py_ssize_t item, double change) noexcept nogil:
    """Change an item's x, and note that z must follow."""
    # What is left after such a cancellation is rounding. Refinement finds any true rest.
    if s.x[item] + change < WEAK * WEAK * s.x[item]:
        change = -s.x[item]
    s.x[item] += change
    s.moved[item] += change
    if change != 0.0 and not s.is_mover[item]:
        s.is_mover[item], s.movers[s.mover_count] = True, item
        s.mover_count += 1


cdef double price_base(State s, double t) noexcept nogil
cdef (Py_ssize_t, bint) price_rest(State s, double t, double tolerance) noexcept nogil
cdef Py_ssize_t next_candidate(State s, double t) noexcept nogil
cdef bint swap_references(State s, double t) noexcept nogil
