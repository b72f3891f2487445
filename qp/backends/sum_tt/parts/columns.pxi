# The columns H, which are never formed, and the distance of a new one from their span.

# The column under study, h. While it is sparse, no pass goes over all variables.


cdef void _add(State s, double factor, Py_ssize_t item) noexcept nogil:
    """Add a multiple of an item's vector to h."""
    if factor == 0.0:
        return
    cdef Sparse g = s.g(item)
    cdef Py_ssize_t p
    scatter(g, factor, &s.h[0])
    if s.support_size < 0:
        return
    if s.is_dense(s.support_size + g.size):
        _unlist(s)
        s.support_size = -1
        return
    for p in range(g.size):
        if not s.is_in_support[g.indices[p]]:
            s.is_in_support[g.indices[p]], s.support[s.support_size] = True, g.indices[p]
            s.support_size += 1


cdef inline void _unlist(State s) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(s.support_size):
        s.is_in_support[s.support[k]] = False
    s.support_size = 0


cdef double _measure(State s) noexcept nogil:
    """Set Wh, and return ‖h‖ under W."""
    cdef Py_ssize_t j, k
    cdef double squares = 0.0
    if s.support_size < 0:
        weigh(&s.Wh[0], &s.W[0], &s.h[0], s.dim)
        return sqrt(dot(&s.Wh[0], &s.h[0], s.dim))
    for k in range(s.support_size):
        j = s.support[k]
        s.Wh[j] = s.W[j] * s.h[j]
        squares += s.Wh[j] * s.h[j]
    return sqrt(squares)


cdef void _erase(State s) noexcept nogil:
    cdef Py_ssize_t k
    if s.support_size < 0:
        clear(&s.h[0], s.dim)
        clear(&s.Wh[0], s.dim)
    for k in range(s.support_size):
        s.h[s.support[k]] = s.Wh[s.support[k]] = 0.0
    _unlist(s)


# Products with H


cdef void _multiply(State s, double* out) noexcept nogil:
    """Set out to HᵀWh. O(nonzeros of the members and their references)."""
    cdef Py_ssize_t k, owner
    for k in range(s.factor.rank):
        s.shared[s.owner[s.base[k]]] = INFINITY
    for k in range(s.factor.rank):
        owner = s.owner[s.base[k]]
        if s.shared[owner] == INFINITY:
            s.shared[owner] = product(s.g(s.reference[owner]), &s.Wh[0])
        out[k] = product(s.g(s.base[k]), &s.Wh[0]) - s.shared[owner]


cdef void sum_by_owner(State s, const double* w) noexcept nogil:
    """Set `shared` to the sum of w over each owner's columns. O(rank)."""
    cdef Py_ssize_t k
    for k in range(s.factor.rank):
        s.shared[s.owner[s.base[k]]] = 0.0
    for k in range(s.factor.rank):
        s.shared[s.owner[s.base[k]]] += w[k]


cdef void _subtract(State s, const double* w) noexcept nogil:
    """Take Hw from h. O(nonzeros of the members and their references)."""
    cdef Py_ssize_t k, owner
    sum_by_owner(s, w)
    for k in range(s.factor.rank):
        owner = s.owner[s.base[k]]
        _add(s, -w[k], s.base[k])
        _add(s, s.shared[owner], s.reference[owner])
        s.shared[owner] = 0.0


# Projection


cdef bint is_weak(State s) noexcept nogil:
    """Whether some pivot is too small for products of columns to resolve the base. O(rank)."""
    cdef Py_ssize_t k
    for k in range(s.factor.rank):
        if fabs(s.factor.at(k, k)) < WEAK * s.length_of(s.base[k]):
            return True
    return False


cdef double _orthogonalize(State s, double noise) noexcept nogil:
    """Correct `above` and `step` against the vectors, and return h's distance from the span.

    This is Gram–Schmidt with reorthogonalization, with no stored basis. h becomes the residual.
    """
    cdef double* correction = &s.spare[0]
    cdef double before, distance
    _subtract(s, &s.step[0])
    distance = _measure(s)
    for _ in range(REFINEMENTS):
        if distance * CANCELLATION <= noise:
            break
        _multiply(s, correction)
        s.factor.forward(correction)
        axpy(&s.above[0], 1.0, correction, s.factor.rank)
        backward_sparse(s.factor, correction)
        axpy(&s.step[0], 1.0, correction, s.factor.rank)
        _subtract(s, correction)
        before, distance = distance, _measure(s)
        if distance >= 0.9 * before:
            break
    return distance


cdef double _express(State s, double terms) noexcept nogil:
    """Set `step` so that H·step is nearest to h. Return the size of the terms in their difference.

    Roundings add up in squares, and a plain sum would distrust every pivot of a large base.
    """
    cdef Py_ssize_t k
    cdef double term, squares = terms * terms
    copy(&s.step[0], &s.above[0], s.factor.rank)
    backward_sparse(s.factor, &s.step[0])
    for k in range(s.factor.rank):
        term = s.step[k] * s.length_of(s.base[k])
        squares += term * term
    return sqrt(squares)


cdef (double, double) project(State s, Py_ssize_t item) noexcept nogil:
    """Set `above` to the item's column of R. O(rank² + the base's nonzeros).

    Return its pivot, and the least pivot that products of columns could resolve. If the item is
    dependent, the pivot is 0 and H·step is the item's column.
    """
    cdef double* above = &s.above[0]
    cdef double norm, pivot, resolution = 0.0, terms = s.length_of(item)
    _add(s, 1.0, item)
    _add(s, -1.0, s.reference_of(item))
    norm = _measure(s)
    _multiply(s, above)
    s.factor.forward(above)
    pivot = sqrt(max(norm * norm - dot(above, above, s.factor.rank), 0.0))
    if not pivot > sqrt(WEAK) * terms or is_weak(s):
        terms = _express(s, terms)
        resolution = WEAK * terms
        if pivot <= resolution:
            pivot = _orthogonalize(s, DEPENDENT * terms)
        pivot = pivot if pivot > DEPENDENT * terms else 0.0
    _erase(s)
    return pivot, resolution
