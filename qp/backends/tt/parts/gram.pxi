# Computes the rows of Q that are out of date, in one pass over the vectors.

cdef struct Batch:
    # Each of chosen[known:count] is multiplied with the items up to it. Until all pieces are done,
    # its row of Q holds the sums in the order of `chosen`.
    Py_ssize_t known
    Py_ssize_t count
    bint is_complete  # whether that is every row that is out of date


cdef bint refresh_gram(State s) noexcept nogil:
    """Bring Q up to date. Return False if a slice did not suffice. O(new rows × items × n)."""
    cdef Batch batch = start_batch(s)
    if batch.known < batch.count:
        multiply_batch(s, batch)
        finish_batch(s, batch)
    return batch.is_complete


cdef Batch start_batch(State s) noexcept nogil:
    cdef Py_ssize_t i, known = list_current(s), count = known, work = 0
    for i in range(s.top):
        if s.norm[i] < 0.0 and s.status[i] != ABSENT:
            # Products with vectors that are already in the cache are several times as fast.
            if work > 4 * s.slice:
                return Batch(known, count, False)
            clear(&s.Q[i, 0], s.top)
            s.chosen[count] = i
            count += 1
            work += count * s.dim
    return Batch(known, count, True)


cdef void multiply_batch(State s, Batch batch) noexcept nogil:
    """Sum the products piece by piece, for four new rows at a time if possible."""
    cdef Py_ssize_t k, size, start = 0, piece = CACHED
    if batch.count - batch.known > 2:
        # Four pieces should stay in the first cache, and a piece of every item in the second.
        piece = min(max(32768 // batch.count, 128), 512) & -8
    while start < s.dim:
        size, k = min(piece, s.dim - start), batch.known
        while k + 4 <= batch.count and size >= 4:
            multiply_four(s, k, start, size)
            k += 4
        while k < batch.count:
            multiply_few(s, k, min(k + 2, batch.count), start, size)
            k += 2
        start += size


cdef void multiply_few(
    State s, Py_ssize_t k, Py_ssize_t end, Py_ssize_t start, Py_ssize_t size
) noexcept nogil:
    """Multiply a piece of the one or two items chosen[k:end] with that of chosen[:end]."""
    cdef Py_ssize_t i = s.chosen[k], j = s.chosen[end - 1]
    cdef Rows rows = Rows(s.G + start, s.dim, &s.chosen[0], end)
    weigh(&s.pieces[0], &s.W[start], vector_of(s, i) + start, size)
    if i == j:
        dots(&s.Q[i, 0], &rows, &s.pieces[0], size)
    else:
        weigh(&s.pieces[CACHED], &s.W[start], vector_of(s, j) + start, size)
        paired_dots(&s.Q[i, 0], &s.Q[j, 0], &rows, &s.pieces[0], &s.pieces[CACHED], size)


cdef wide_void multiply_four(
    State s, Py_ssize_t k, Py_ssize_t start, Py_ssize_t size
) noexcept nogil:
    """The same for chosen[k:k + 4], with three others at a time, which fills the registers."""
    cdef Py_ssize_t j, m, at
    cdef Rows rows = Rows(s.G + start, s.dim, &s.chosen[0], k + 4)
    cdef lanes a0, a1, a2, b0, b1, b2, c0, c1, c2, d0, d1, d2, e0, e1, e2, u
    cdef const double* pieces = interleave(s, k, start, size)
    out_a, out_b = &s.Q[s.chosen[k], 0], &s.Q[s.chosen[k + 1], 0]
    out_c, out_d = &s.Q[s.chosen[k + 2], 0], &s.Q[s.chosen[k + 3], 0]
    for m in range(0, rows.count, 3):
        g0, g1, g2 = row_of(&rows, m), row_of(&rows, m + 1), row_of(&rows, m + 2)
        a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = d0 = d1 = d2 = repeated(0.0)
        for j in range(0, size, 4):
            at = min(j, size - 4)
            e0, e1, e2, u = load(g0 + at), load(g1 + at), load(g2 + at), load(pieces + 4 * j)
            a0, a1, a2 = times_plus(u, e0, a0), times_plus(u, e1, a1), times_plus(u, e2, a2)
            u = load(pieces + 4 * j + 4)
            b0, b1, b2 = times_plus(u, e0, b0), times_plus(u, e1, b1), times_plus(u, e2, b2)
            u = load(pieces + 4 * j + 8)
            c0, c1, c2 = times_plus(u, e0, c0), times_plus(u, e1, c1), times_plus(u, e2, c2)
            u = load(pieces + 4 * j + 12)
            d0, d1, d2 = times_plus(u, e0, d0), times_plus(u, e1, d1), times_plus(u, e2, d2)
        # Up to two sums too many land where nothing reads them.
        add_three(out_a + m, summed(a0), summed(a1), summed(a2))
        add_three(out_b + m, summed(b0), summed(b1), summed(b2))
        add_three(out_c + m, summed(c0), summed(c1), summed(c2))
        add_three(out_d + m, summed(d0), summed(d1), summed(d2))


cdef inline void add_three(double* out, double a, double b, double c) noexcept nogil:
    out[0], out[1], out[2] = out[0] + a, out[1] + b, out[2] + c


cdef inline const double* interleave(
    State s, Py_ssize_t k, Py_ssize_t start, Py_ssize_t size
) noexcept nogil:
    """Pieces of four items, times W, in lanes that take turns.

    The last lanes end with the piece, and are zero where they overlap those before.
    """
    cdef Py_ssize_t j, m, at
    cdef double* pieces = &s.pieces[0]
    cdef const double* W = &s.W[start]
    for m in range(4):
        g = vector_of(s, s.chosen[k + m]) + start
        for j in range(0, size, 4):
            at = min(j, size - 4)
            store(pieces + 4 * (j + m), times(load(W + at), load(g + at)))
        for j in range(-size & 3):
            pieces[4 * ((size & -4) + m) + j] = 0.0
    return pieces


cdef void finish_batch(State s, Batch batch) noexcept nogil:
    """Put the sums in their places, on both sides of Q's diagonal."""
    cdef Py_ssize_t i, j, k, m
    for k in range(batch.known, batch.count):
        i = s.chosen[k]
        copy(&s.weights[0], &s.Q[i, 0], k + 1)
        for m in range(k + 1):
            j = s.chosen[m]
            s.Q[i, j] = s.Q[j, i] = s.weights[m]
        s.norm[i], s.wear[i] = sqrt(s.Q[i, i]), 0.0
