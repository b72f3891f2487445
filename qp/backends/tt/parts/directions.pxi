# The inner iterations, which minimize over the base: the paper's three cases.

cdef inline double excess(State s, Py_ssize_t row) noexcept nogil:
    """c_h − lᵀz1 for a row of the trapezoid: zero if its item is also affinely dependent."""
    return s.c[s.base[s.R.rank + row]] - dot(&s.trapezoid[row, 0], &s.z1[0], s.R.rank)


cdef (Py_ssize_t, bint) extend_factor(State s, bint exact) noexcept nogil:
    """Move the base's independent items into R, until the case is known.

    Return the number of rows in the trapezoid, and whether the last of them is affinely dependent
    on R alone.
    """
    cdef Py_ssize_t rows = 0
    cdef double delta, noise
    while rows < 2 and s.R.rank + rows < s.size:
        delta, noise = project(s, s.base[s.R.rank + rows], &s.trapezoid[rows, 0], exact)
        if delta > noise:
            append(s, s.R.rank + rows, &s.trapezoid[rows, 0], delta)
            retune_shift(s)
            rows = 0
        elif fabs(excess(s, rows)) > noise * sqrt(dot(&s.z1[0], &s.z1[0], s.R.rank)):
            rows += 1
        else:
            return rows + 1, True
    return rows, False


cdef void finish_direction(State s) noexcept nogil:
    """Turn Rw into w. The shortest cut's entry is the least accurate, so cᵀw = 0 decides it."""
    cdef Py_ssize_t k, position = -1
    cdef double total = 0.0
    s.R.backward(&s.step[0])
    for k in range(s.size):
        if s.base[k] == s.shortest:
            position = k
        else:
            total += s.c[s.base[k]] * s.step[k]
    if 0 <= position < s.R.rank:
        s.step[position] = -total / s.c[s.shortest]


cdef void set_level(State s) noexcept nogil:
    """If z2 is mostly a multiple of z1, which only changes v, take that out of the slacks."""
    cdef Py_ssize_t k, rank = s.R.rank, item = s.shortest
    cdef double level, z1z2 = dot(&s.z1[0], &s.z2[0], rank)
    cdef double whole = dot(&s.z1[0], &s.z1[0], rank) * dot(&s.z2[0], &s.z2[0], rank)
    if item >= 0 and whole > CANCELLATION * (whole - z1z2 * z1z2):
        level = s.slack[item] / s.c[item]
        for k in range(s.size):
            s.slack[s.base[k]] -= level * s.c[s.base[k]]
        s.slack[item] = 0.0
        transform(s, &s.z2[0], &s.slack[0])


cdef wide_void newton_direction(State s, Py_ssize_t rows, double t) noexcept nogil:
    """Set `step` to reach the minimum over the base's affine hull: cases 0 and 1."""
    cdef Py_ssize_t k, rank = s.R.rank
    cdef double* w = &s.step[0]
    cdef const double* l = &s.trapezoid[0, 0]
    cdef const double* z1 = &s.z1[0]
    cdef const double* z2 = &s.z2[0]
    cdef double rho
    set_level(s)
    if rows == 0:
        rho = dot(z1, z2, rank) / dot(z1, z1, rank)
    else:
        rho = (s.slack[s.base[rank]] - dot(l, z2, rank)) / excess(s, 0)
    for k in range(rank):
        w[k] = (rho * z1[k] - z2[k]) / t
    if rows == 1:
        w[rank] = -dot(z1, w, rank) / excess(s, 0)
        axpy(w, -w[rank], l, rank)
    finish_direction(s)


cdef void infinite_direction(State s, Py_ssize_t rows, bint alone) noexcept nogil:
    """Set `step` to a w with Qw = 0 and cᵀw = 0, along which the objective does not rise."""
    cdef Py_ssize_t k, rank = s.R.rank, last = rows - 1
    cdef double* w = &s.step[0]
    cdef double slope = 0.0
    clear(w, s.size)
    copy(w, &s.trapezoid[last, 0], rank)
    w[rank + last] = -1.0
    if not alone:
        w[rank] = excess(s, 1) / excess(s, 0)
        axpy(w, -w[rank], &s.trapezoid[0, 0], rank)
    elif excess(s, last) != 0.0:
        axpy(w, excess(s, last) / dot(&s.z1[0], &s.z1[0], rank), &s.z1[0], rank)
    finish_direction(s)
    for k in range(rank + rows):
        slope += w[k] * s.slack[s.base[k]]
    if slope > 0.0:
        reverse(s)


cdef void reverse(State s) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(s.size):
        s.step[k] = -s.step[k]


cdef bint proves_ray(State s) noexcept nogil:
    """Whether the infinite direction proves the rows contradictory.

    If nothing blocks it but it gains only rounding, as for an equality's two rows, reverse it.
    """
    cdef Py_ssize_t i, k
    cdef double w, raised = 0.0, blocking = 0.0, slope = 0.0, terms = 0.0
    cdef double noise = DEPENDENT if s.dim else DEPENDENT_IN_GRAM
    cdef bint any_raised = False
    for k in range(s.size):
        i, w = s.base[k], s.step[k]
        if s.c[i] == 0.0 and w > 0.0:
            any_raised = True
            raised += w * s.norm[i]
        else:
            blocking += fabs(w) * length_of(s, i)
    if not any_raised or blocking > noise * raised:
        return False
    for k in range(s.size):
        i, w = s.base[k], s.step[k]
        if s.c[i] == 0.0 and w > 0.0 and not 0.0 < w * s.norm[i] <= noise * raised:
            slope += w * s.a[i]
            terms += w * s.a_size[i]
    if slope < -LOOSE * terms:
        return True
    reverse(s)
    return False


cdef (double, Py_ssize_t) ratio_test(State s, double limit) noexcept nogil:
    """The longest step up to `limit` that keeps x ≥ 0, and the position that blocks it, or −1."""
    cdef Py_ssize_t k, blocker = -1
    for k in range(s.size):
        # The rare condition comes first, since a step's sign cannot be predicted.
        if s.x[s.base[k]] <= -limit * s.step[k] and s.step[k] < 0.0:
            limit, blocker = -s.x[s.base[k]] / s.step[k], k
    return limit, blocker


cdef void advance(State s, double eta, double kept) noexcept nogil:
    """Add η·step to x, which leaves the share `kept` of the base's slacks."""
    cdef Py_ssize_t i, k
    cdef double change, negligible = WEAK * WEAK
    for k in range(s.size):
        i, change = s.base[k], eta * s.step[k]
        # What is left after such a cancellation is rounding. Refinement finds any true rest.
        if s.x[i] + change < negligible * s.x[i]:
            change = -s.x[i]
        s.x[i] += change
        s.moved[i] += change
        s.slack[i] *= kept
        s.z2[k] *= kept


cdef Outcome descend(State s, double t, bint exact) noexcept nogil:
    """Step and drop items until x is the minimum over the base."""
    cdef Py_ssize_t rows, blocker
    cdef bint alone, infinite
    cdef double eta
    retune_shift(s)
    while s.size > 0:
        rows, alone = extend_factor(s, exact)
        infinite = alone or rows == 2
        if infinite:
            infinite_direction(s, rows, alone)
            if proves_ray(s):
                return RAY
        else:
            newton_direction(s, rows, t)
        eta, blocker = ratio_test(s, INFINITY if infinite else 1.0)
        if not eta * dot(&s.step[0], &s.step[0], s.size) < INFINITY:
            break
        advance(s, eta, 1.0 if infinite else 1.0 - eta)
        if blocker < 0:
            return SOLVED
        leave(s, blocker)
        s.pivots += 1
    return STUCK
