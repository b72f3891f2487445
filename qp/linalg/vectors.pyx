"""Loops over dense vectors. None reads or writes past `size`, or needs its arrays aligned."""

from lanes cimport lanes, load, plus, repeated, store, summed, times, times_plus


cdef wide_double dot(const double* u, const double* v, Py_ssize_t size) noexcept nogil:
    """uᵀv. Four sums run side by side, since each addition waits for the one before."""
    cdef lanes a = repeated(0.0), b = a, c = a, d = a
    cdef Py_ssize_t j = 0
    cdef double tail = 0.0
    while j + 16 <= size:
        a = times_plus(load(u + j), load(v + j), a)
        b = times_plus(load(u + j + 4), load(v + j + 4), b)
        c = times_plus(load(u + j + 8), load(v + j + 8), c)
        d = times_plus(load(u + j + 12), load(v + j + 12), d)
        j += 16
    while j + 4 <= size:
        a = times_plus(load(u + j), load(v + j), a)
        j += 4
    for j in range(size & 3):
        tail += u[(size & -4) + j] * v[(size & -4) + j]
    return summed(plus(plus(a, b), plus(c, d))) + tail


cdef wide_double squares(const double* W, const double* u, Py_ssize_t size) noexcept nogil:
    """uᵀWu, for a diagonal W."""
    cdef lanes a = repeated(0.0), b = a
    cdef Py_ssize_t j, whole = size & -8
    cdef double tail = 0.0
    for j in range(0, whole, 8):
        a = times_plus(times(load(W + j), load(u + j)), load(u + j), a)
        b = times_plus(times(load(W + j + 4), load(u + j + 4)), load(u + j + 4), b)
    for j in range(size & 7):
        tail += W[whole + j] * u[whole + j] * u[whole + j]
    return summed(plus(a, b)) + tail


cdef wide_void weigh(double* y, const double* W, const double* u, Py_ssize_t size) noexcept nogil:
    """Set y to Wu, for a diagonal W."""
    cdef Py_ssize_t j, whole = size & -4
    for j in range(0, whole, 4):
        store(y + j, times(load(W + j), load(u + j)))
    for j in range(size & 3):
        y[whole + j] = W[whole + j] * u[whole + j]


cdef wide_void axpy(double* y, double factor, const double* u, Py_ssize_t size) noexcept nogil:
    """Add factor·u to y."""
    cdef Py_ssize_t j, whole = size & -4
    for j in range(0, whole, 4):
        store(y + j, times_plus(repeated(factor), load(u + j), load(y + j)))
    for j in range(size & 3):
        y[whole + j] += factor * u[whole + j]


cdef wide_void combine(
    double* y, const Rows* rows, const double* factors, Py_ssize_t size
) noexcept nogil:
    """Add Σ factors[k]·(row k) to y, four rows to a pass."""
    cdef Py_ssize_t j, k, count = rows.count, whole = size & -4
    cdef double f0, f1, f2, f3
    cdef lanes terms
    for k in range(0, count, 4):
        g0, g1 = row_of(rows, k), row_of(rows, k + 1)
        g2, g3 = row_of(rows, k + 2), row_of(rows, k + 3)
        f0 = factors[k]
        f1 = factors[k + 1] if k + 1 < count else 0.0
        f2 = factors[k + 2] if k + 2 < count else 0.0
        f3 = factors[k + 3] if k + 3 < count else 0.0
        for j in range(0, whole, 4):
            terms = times_plus(repeated(f0), load(g0 + j), load(y + j))
            terms = times_plus(repeated(f1), load(g1 + j), terms)
            terms = times_plus(repeated(f2), load(g2 + j), terms)
            store(y + j, times_plus(repeated(f3), load(g3 + j), terms))
        for j in range(size & 3):
            j += whole
            y[j] += f0 * g0[j] + f1 * g1[j] + f2 * g2[j] + f3 * g3[j]


cdef wide_void dots(double* out, const Rows* rows, const double* u, Py_ssize_t size) noexcept nogil:
    """Add uᵀ(row k) to out[k], four rows to a pass."""
    cdef Py_ssize_t j, k, whole = size & -4
    cdef lanes a0, a1, a2, a3, p
    cdef double[4] sums
    for k in range(0, rows.count, 4):
        g0, g1 = row_of(rows, k), row_of(rows, k + 1)
        g2, g3 = row_of(rows, k + 2), row_of(rows, k + 3)
        a0 = a1 = a2 = a3 = repeated(0.0)
        for j in range(0, whole, 4):
            p = load(u + j)
            a0, a1 = times_plus(p, load(g0 + j), a0), times_plus(p, load(g1 + j), a1)
            a2, a3 = times_plus(p, load(g2 + j), a2), times_plus(p, load(g3 + j), a3)
        s0, s1, s2, s3 = summed(a0), summed(a1), summed(a2), summed(a3)
        for j in range(size & 3):
            j += whole
            s0, s1 = s0 + u[j] * g0[j], s1 + u[j] * g1[j]
            s2, s3 = s2 + u[j] * g2[j], s3 + u[j] * g3[j]
        sums[0], sums[1], sums[2], sums[3] = s0, s1, s2, s3
        for j in range(min(4, rows.count - k)):
            out[k + j] += sums[j]


cdef wide_void paired_dots(
    double* out_u, double* out_v, const Rows* rows, const double* u, const double* v,
    Py_ssize_t size,
) noexcept nogil:
    """`dots` for two vectors, which reads the rows only once."""
    cdef Py_ssize_t j, k, whole = size & -4
    cdef lanes a0, a1, a2, a3, b0, b1, b2, b3, p, q, g
    cdef double[4] with_u, with_v
    for k in range(0, rows.count, 4):
        g0, g1 = row_of(rows, k), row_of(rows, k + 1)
        g2, g3 = row_of(rows, k + 2), row_of(rows, k + 3)
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = repeated(0.0)
        for j in range(0, whole, 4):
            p, q, g = load(u + j), load(v + j), load(g0 + j)
            a0, b0, g = times_plus(p, g, a0), times_plus(q, g, b0), load(g1 + j)
            a1, b1, g = times_plus(p, g, a1), times_plus(q, g, b1), load(g2 + j)
            a2, b2, g = times_plus(p, g, a2), times_plus(q, g, b2), load(g3 + j)
            a3, b3 = times_plus(p, g, a3), times_plus(q, g, b3)
        s0, s1, s2, s3 = summed(a0), summed(a1), summed(a2), summed(a3)
        t0, t1, t2, t3 = summed(b0), summed(b1), summed(b2), summed(b3)
        for j in range(size & 3):
            j += whole
            s0, s1 = s0 + u[j] * g0[j], s1 + u[j] * g1[j]
            t0, t1 = t0 + v[j] * g0[j], t1 + v[j] * g1[j]
            s2, s3 = s2 + u[j] * g2[j], s3 + u[j] * g3[j]
            t2, t3 = t2 + v[j] * g2[j], t3 + v[j] * g3[j]
        with_u[0], with_u[1], with_u[2], with_u[3] = s0, s1, s2, s3
        with_v[0], with_v[1], with_v[2], with_v[3] = t0, t1, t2, t3
        for j in range(min(4, rows.count - k)):
            out_u[k + j] += with_u[j]
            out_v[k + j] += with_v[j]
