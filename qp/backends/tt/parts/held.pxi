# Each item's product with the part of d that BTT holds at its bounds.

cdef enum:
    # A pass over all variables is faster than picking out one in this many.
    DENSE = 8
    # A product is made afresh once this many times its size has passed through it.
    WORN = 32


cdef void hold(State s, Box box, Py_ssize_t count) noexcept nogil:
    """Bring `held` up to date with the box's d, which has `count` entries. O(items × changes)."""
    cdef Py_ssize_t i, j, changes = 0
    for j in range(s.dim):
        s.changed[changes] = j
        changes += box.d[j] != s.applied[j]
    cdef bint is_update = 2 * changes <= min(count, s.dim // DENSE)
    for i in range(s.top):
        if s.status[i] == ABSENT:
            continue
        if is_update and changes > 0:
            update_held(s, box, changes, i)
        if not (is_update and s.held_wear[i] <= WORN * s.held_size[i] < INFINITY):
            hold_afresh(s, box, count, i)
    copy(&s.applied[0], &box.d[0], s.dim)


cdef inline void update_held(State s, Box box, Py_ssize_t changes, Py_ssize_t item) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef const double* g = vector_of(s, item)
    cdef double new, old, total = 0.0, added = 0.0, removed = 0.0
    for k in range(changes):
        j = s.changed[k]
        new, old = g[j] * box.d[j], g[j] * s.applied[j]
        total, added, removed = total + (new - old), added + fabs(new), removed + fabs(old)
    s.held_wear[item] += s.held_size[item] + added
    s.held[item] += total
    s.held_size[item] += added - removed


cdef inline void hold_afresh(State s, Box box, Py_ssize_t count, Py_ssize_t item) noexcept nogil:
    cdef Py_ssize_t k
    cdef const double* g = vector_of(s, item)
    cdef double term, total = 0.0, size = 0.0
    if DENSE * count > s.dim:
        total = sized_dot(g, &box.d[0], s.dim, &size)
    else:
        for k in range(count):
            term = g[box.listed[k]] * box.d[box.listed[k]]
            total, size = total + term, size + fabs(term)
    s.held[item], s.held_size[item], s.held_wear[item] = total, size, size


cdef wide_double sized_dot(
    const double* g, const double* d, Py_ssize_t n, double* size
) noexcept nogil:
    """Return gᵀd, and set `size` to |g|ᵀ|d|."""
    cdef Py_ssize_t j
    cdef double total = 0.0, magnitude = 0.0
    for j in range(n):
        total, magnitude = total + g[j] * d[j], magnitude + fabs(g[j] * d[j])
    size[0] = magnitude
    return total
