# The passes over the vectors. Each takes long ones in pieces, and so reads them from memory once.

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
        weigh(&s.pieces[0, 0], &s.W[start], vector + start, size)
        dots(out, &rows, &s.pieces[0, 0], size)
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


cdef bint refresh_gram(State s) noexcept nogil:
    """Compute the rows of Q that are out of date. Return False if a slice did not suffice."""
    cdef Py_ssize_t i, known = list_current(s), count = known, work = 0
    cdef bint is_complete = True
    for i in range(s.top):
        if s.norm[i] < 0.0 and s.status[i] != ABSENT:
            # Products with vectors that are already in the cache are several times as fast.
            if work > 4 * s.slice:
                is_complete = False
                break
            s.chosen[count] = i
            count += 1
            work += count * s.dim
    if count > known:
        multiply_chosen(s, known, count)
        spread_products(s, known, count)
    return is_complete


cdef void multiply_chosen(State s, Py_ssize_t known, Py_ssize_t count) noexcept nogil:
    """Multiply each of chosen[known:count] with those up to it, in one pass over the vectors.

    Its row of Q takes the products, in the order of `chosen`.
    """
    cdef Py_ssize_t i, j, k, size, start = 0, piece = CACHED
    cdef Rows rows = rows_of(s, &s.chosen[0], count)
    cdef double* first = &s.pieces[0, 0]
    cdef double* second = &s.pieces[1, 0]
    if count - known > 2:
        # With several pairs to multiply, a piece of every item should stay in the cache.
        piece = CACHED // min(1 + count // 64, 8) & -8
    for k in range(known, count):
        clear(&s.Q[s.chosen[k], 0], count)
    while start < s.dim:
        size = min(piece, s.dim - start)
        for k in range(known, count, 2):
            i, rows.count = s.chosen[k], min(k + 2, count)
            weigh(first, &s.W[start], vector_of(s, i) + start, size)
            if k + 1 == count:
                dots(&s.Q[i, 0], &rows, first, size)
            else:
                j = s.chosen[k + 1]
                weigh(second, &s.W[start], vector_of(s, j) + start, size)
                paired_dots(&s.Q[i, 0], &s.Q[j, 0], &rows, first, second, size)
        start, rows.first = start + size, rows.first + size


cdef void spread_products(State s, Py_ssize_t known, Py_ssize_t count) noexcept nogil:
    """Put the results of `multiply_chosen` in their places, on both sides of Q's diagonal."""
    cdef Py_ssize_t i, j, k, m
    for k in range(known, count):
        i = s.chosen[k]
        copy(&s.weights[0], &s.Q[i, 0], k + 1)
        for m in range(k + 1):
            j = s.chosen[m]
            s.Q[i, j] = s.Q[j, i] = s.weights[m]
        s.norm[i], s.wear[i] = sqrt(s.Q[i, i]), 0.0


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
