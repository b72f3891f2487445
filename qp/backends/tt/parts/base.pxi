# The base and its factor, as items enter and leave.

cdef inline double squared_length(State s, Py_ssize_t item) noexcept nogil:
    """The item's entry on the diagonal of the shifted Gram matrix."""
    return s.norm[item] * s.norm[item] + s.shift * s.c[item] * s.c[item]


cdef inline double length_of(State s, Py_ssize_t item) noexcept nogil:
    return sqrt(squared_length(s, item))


cdef bint is_weak(State s) noexcept nogil:
    """Whether some pivot is too small for Q alone to resolve the base."""
    cdef Py_ssize_t k
    cdef double scale
    for k in range(s.R.rank):
        scale = WEAK * s.R.inverse[k]
        if squared_length(s, s.base[k]) * scale * scale > 1.0:
            return True
    return False


cdef void transform(State s, double* out, const double* by_id) noexcept nogil:
    """Set out to R⁻ᵀ times the base's part of some values. O(rank²)."""
    gather(s, out, by_id, s.R.rank)
    s.R.forward(out)


cdef double orthogonalize(State s, Py_ssize_t item, double* l, double* v) noexcept nogil:
    """Correct l and v = R⁻¹l against the vectors, and return the item's distance from the span.

    This is Gram–Schmidt with reorthogonalization, with no stored basis. O(rank × n).
    """
    cdef Py_ssize_t j, k, sweep, rank = s.R.rank
    cdef Rows base = rows_of(s, &s.base[0], rank)
    cdef double* correction = &s.correction[0]
    cdef double before, total, distance = INFINITY, residual_c = -s.c[item]
    for j in range(s.dim):
        s.residual[j] = -vector_of(s, item)[j]
    copy(correction, v, rank)
    for sweep in range(REFINEMENTS):
        total = accumulate(s, &s.residual[0], base, correction, False)
        for k in range(rank):
            residual_c += correction[k] * s.c[s.base[k]]
        before, distance = distance, sqrt(total + s.shift * residual_c * residual_c)
        if distance >= 0.9 * before or sweep == REFINEMENTS - 1:
            break
        multiply(s, correction, base, &s.residual[0])
        for k in range(rank):
            correction[k] = -correction[k] - s.shift * s.c[s.base[k]] * residual_c
        s.R.forward(correction)
        axpy(l, 1.0, correction, rank)
        s.R.backward(correction)
        axpy(v, 1.0, correction, rank)
    return distance


cdef (double, double) project(State s, Py_ssize_t item, double* l, bint exact) noexcept nogil:
    """Set l to the item's row of the trapezoid. Return its pivot δ, and the noise in δ."""
    cdef Py_ssize_t k, rank = s.R.rank
    cdef const double* products = &s.Q[item, 0]
    cdef double* v = &s.solved[0]
    cdef double length = length_of(s, item), shift = s.shift * s.c[item], terms = length
    for k in range(rank):
        l[k] = products[s.base[k]] + shift * s.c[s.base[k]]
    s.R.forward(l)
    cdef double delta = sqrt(max(length * length - dot(l, l, rank), 0.0))
    if not exact and delta > sqrt(WEAK) * length and not is_weak(s):
        return delta, 0.0
    copy(v, l, rank)
    s.R.backward(v)
    for k in range(rank):
        terms += fabs(v[k]) * length_of(s, s.base[k])
    if s.dim == 0:
        return delta, DEPENDENT_IN_GRAM * terms
    if delta <= WEAK * terms:
        delta = orthogonalize(s, item, l, v)
    return delta, DEPENDENT * terms


cdef void append(State s, Py_ssize_t position, const double* l, double delta) noexcept nogil:
    """Make the base's item at `position` the last column of R, and extend z1 and z2. O(rank)."""
    cdef Py_ssize_t rank = s.R.rank, item = s.base[position]
    s.base[position], s.base[rank] = s.base[rank], item
    s.z1[rank] = (s.c[item] - dot(l, &s.z1[0], rank)) / delta
    s.z2[rank] = (s.slack[item] - dot(l, &s.z2[0], rank)) / delta
    s.R.append(l, delta)


cdef void unfactor(State s, Py_ssize_t position) noexcept nogil:
    """Move an item from R to just behind it, keeping z1 and z2. O(rank²)."""
    cdef Py_ssize_t k, item = s.base[position]
    s.R.delete(position, &s.z1[0], &s.z2[0])
    for k in range(position, s.R.rank):
        s.base[k] = s.base[k + 1]
    s.base[s.R.rank] = item


cdef inline void note_shortest(State s, Py_ssize_t item) noexcept nogil:
    """Let a basic item compete for being the shortest cut."""
    cdef Py_ssize_t best = s.shortest
    if best < 0 or s.norm[item] * s.c[best] < s.norm[best] * s.c[item]:
        if s.c[item] > 0.0 and s.norm[item] > 0.0:
            s.shortest = item


cdef void find_shortest(State s) noexcept nogil:
    cdef Py_ssize_t k
    s.shortest = -1
    for k in range(s.size):
        note_shortest(s, s.base[k])


cdef void leave(State s, Py_ssize_t position) noexcept nogil:
    """Take the item at `position` out of the base."""
    if position < s.R.rank:
        unfactor(s, position)
        position = s.R.rank
    cdef Py_ssize_t item = s.base[position]
    s.size -= 1
    s.base[position] = s.base[s.size]
    s.x[item], s.status[item] = 0.0, IDLE
    if item == s.shortest:
        find_shortest(s)


cdef void enter(State s, Py_ssize_t item) noexcept nogil:
    s.base[s.size], s.status[item] = item, BASIC
    s.size += 1
    s.pivots += 1
    note_shortest(s, item)


cdef void discard_factor(State s) noexcept nogil:
    """Start R afresh. The base and x stay, and the next step factors them again."""
    if s.R.rank > 0:
        s.R.truncate(0)
        s.refactorizations += 1


cdef void downdate(State s, const double* entries) noexcept nogil:
    """Take uuᵀ from RᵀR, u being the base's part of `entries`. O(rank²).

    An item that would become dependent is first moved out of R.
    """
    cdef Py_ssize_t k, worst
    cdef double* p = &s.solved[0]
    cdef double remaining, share, largest
    while True:
        transform(s, p, entries)
        remaining = 1.0 - dot(p, p, s.R.rank)
        if remaining * CANCELLATION >= 1.0:
            break
        s.R.backward(p)
        worst, largest = s.R.rank - 1, 0.0
        for k in range(s.R.rank):
            share = fabs(p[k] * entries[s.base[k]])
            if share > largest:
                worst, largest = k, share
        unfactor(s, worst)
    s.R.downdate(p, remaining)


cdef void retune_shift(State s) noexcept nogil:
    """Keep σ near the squared length of the base's shortest cut, once a shift is needed."""
    cdef Py_ssize_t k, item = s.shortest
    cdef double shortest = s.norm[item] / s.c[item] if item >= 0 else INFINITY
    if s.shift > (CANCELLATION * shortest) * (CANCELLATION * shortest):
        s.shift = 0.0
        discard_factor(s)
        return
    if shortest == INFINITY or s.shift >= shortest * shortest:
        return
    # 1/‖z1‖ is the distance from the origin to the affine hull of the base.
    if not sqrt(dot(&s.z1[0], &s.z1[0], s.R.rank)) * shortest > CANCELLATION:
        return
    for k in range(s.R.rank):
        s.step[k] = shortest * s.c[s.base[k]]
    s.R.update(&s.step[0])
    s.shift += shortest * shortest
    transform(s, &s.z1[0], &s.c[0])
    transform(s, &s.z2[0], &s.slack[0])


cdef void check_base(State s) noexcept nogil:
    """Abort unless the base lists each basic item once, and only those have a weight."""
    cdef Py_ssize_t i, basic = 0, difference = 0
    for i in range(s.top):
        if s.status[i] == BASIC:
            basic, difference = basic + 1, difference + i
        elif s.x[i] != 0.0:
            abort()
    for i in range(s.size):
        difference -= s.base[i]
        if s.status[s.base[i]] != BASIC or s.x[s.base[i]] < 0.0:
            abort()
    if difference != 0 or not s.R.rank <= s.size == basic:
        abort()
