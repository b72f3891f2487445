# Passes over the vectors. Each takes long ones in pieces, which stay in the cache.

cdef Py_ssize_t list_current(State s) noexcept nogil:
    """List in `chosen` the items whose rows of Q are up to date, and return their number."""
    cdef Py_ssize_t i, count = 0
    for i in range(s.top):
        s.chosen[count] = i
        count += (s.status[i] != ABSENT) & (not s.norm[i] < 0.0)
    return count


cdef void multiply(State s, double* out, Rows rows, const double* vector) noexcept nogil:
    """Set out[k] to the product of row k with W·vector. O(rows × n)."""
    cdef Py_ssize_t size, start = 0
    clear(out, rows.count)
    while start < s.dim:
        size = min(<Py_ssize_t>CACHED, s.dim - start)
        weigh(&s.pieces[0], &s.W[start], vector + start, size)
        dots(out, &rows, &s.pieces[0], size)
        start, rows.first = start + size, rows.first + size


cdef double accumulate(
    State s, double* y, Rows rows, const double* factors, bint fresh
) noexcept nogil:
    """Add Σ factors[k]·(row k) to y, or to zero if `fresh`. Return yᵀWy. O(rows × n)."""
    cdef Py_ssize_t size, start = 0
    cdef double total = 0.0
    while start < s.dim:
        size = min(<Py_ssize_t>CACHED, s.dim - start)
        if fresh:
            clear(y + start, size)
        combine(y + start, &rows, factors, size)
        total += squares(&s.W[start], y + start, size)
        start, rows.first = start + size, rows.first + size
    return total


cdef void aggregate(State s) noexcept nogil:
    """Bring z = Gᵀx up to date. O(size × n).

    Small moves are added to z, which so gains digits that x cannot hold.
    """
    cdef Py_ssize_t i
    cdef Rows rows = rows_of(s, &s.chosen[0], 0)
    if s.summed == INFINITY:
        clear(&s.moved[0], s.top)
    else:
        for i in range(s.top):
            if s.moved[i] != 0.0:
                s.summed += fabs(s.moved[i]) * s.norm[i]
                s.chosen[rows.count], s.weights[rows.count], s.moved[i] = i, s.moved[i], 0.0
                rows.count += 1
    cdef bint fresh = not s.summed < INFINITY or s.summed > CANCELLATION * s.mass
    if fresh:
        gather(s, &s.weights[0], &s.x[0], s.size)
        rows, s.summed = rows_of(s, &s.base[0], s.size), s.mass
    s.length = sqrt(accumulate(s, &s.z[0], rows, &s.weights[0], fresh))
