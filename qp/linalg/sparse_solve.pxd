"""A solve with a Cholesky factor, for when the result tends to be mostly zeros."""

from qp.linalg.factor cimport Factor


cdef enum:
    MOST_NONZEROS = 256
    # Picking out an entry of R costs about as much as passing over this many.
    PICKING_COST = 16


cdef inline void backward_sparse(Factor factor, double* y) noexcept nogil:
    """Overwrite y with R⁻¹y. O(rank × the result's nonzeros), or `Factor.backward` if that is less.

    A dense result shows itself within the last few rows, so little work is lost on it.
    """
    cdef Py_ssize_t[MOST_NONZEROS] places
    cdef double[MOST_NONZEROS] values
    cdef Py_ssize_t k, p, count = 0
    cdef Py_ssize_t limit = min(factor.rank // PICKING_COST, <Py_ssize_t>MOST_NONZEROS)
    cdef double rest
    for k in range(factor.rank - 1, -1, -1):
        rest = y[k]
        for p in range(count):
            rest -= factor.at(k, places[p]) * values[p]
        if rest != 0.0:
            if count == limit:
                factor.backward(y)
                return
            places[count], values[count] = k, rest * factor.inverse[k]
            count += 1
    for k in range(factor.rank):
        y[k] = 0.0
    for p in range(count):
        y[places[p]] = values[p]
