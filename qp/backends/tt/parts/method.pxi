# The main iterations, and what to try when they get stuck.

cdef void pardon(State s) noexcept nogil:
    cdef Py_ssize_t i, top = s.top
    cdef int8_t* status = &s.status[0]
    for i in range(top):
        status[i] = <int8_t>IDLE if status[i] == REFUSED else status[i]


cdef Outcome iterate(State s, double t) noexcept nogil:
    """Bring in the most violated item until none is left.

    In exact arithmetic that item stays in the base. If rounding throws it out, it is refused until
    another item has made progress, and the budget ends any longer cycle.
    """
    cdef Py_ssize_t k, size, entering, refinements = 0, work = 0
    cdef Prices prices
    cdef Outcome outcome
    pardon(s)
    while s.turns < 50 + 10 * s.top:
        if CHECKED:
            check_base(s)
        if work > s.slice:
            return PAUSED
        work += s.top * (s.dim if s.exact else 2 * s.size)
        s.turns += 1
        compute_slacks(s, t, s.exact)
        prices = price(s, t, s.exact)
        if prices.residual > s.tolerance:
            refinements, entering = refinements + 1, -1
            if refinements > REFINEMENTS or prices.residual == INFINITY:
                break
            transform(s, &s.z2[0], &s.slack[0])
        elif prices.violation > s.tolerance:
            refinements, entering = 0, prices.entering
            for k in range(s.size):
                s.slack[s.base[k]], s.z2[k] = 0.0, 0.0
            enter(s, entering)
        else:
            return SOLVED if prices.refused <= s.tolerance else STUCK
        size = s.size
        outcome = descend(s, t, s.exact)
        if outcome != SOLVED:
            return outcome
        if entering < 0:
            refinements = 0 if s.size < size else refinements
        elif s.status[entering] == BASIC:
            pardon(s)
        else:
            s.status[entering] = REFUSED
    return STUCK


cdef void start_solve(State s) noexcept nogil:
    cdef Py_ssize_t i
    s.exact, s.turns, s.tolerance = s.dim > 0 and is_weak(s), 0, TIGHT
    for i in range(s.top):
        s.a[i] = s.alpha[i] - s.held[i]
    for i in range(s.top):
        s.a_size[i] = fabs(s.alpha[i]) + s.held_size[i]


cdef Outcome optimize(State s, double t) noexcept nogil:
    """Solve from the current base, and leave x, z, v and the slacks. After PAUSED, call again.

    Q alone serves while it can. Otherwise the exact mode takes over, with a tolerance that grows,
    and a fresh factor, each time that it gets stuck.
    """
    cdef Outcome outcome
    cdef bint has_vectors = s.dim > 0, accurate
    if not refresh_gram(s):
        return PAUSED
    find_shortest(s)
    s.summed = INFINITY
    while True:
        outcome = iterate(s, t)
        s.was_weak = has_vectors and is_weak(s)
        if outcome == RAY or outcome == PAUSED:
            return outcome
        s.turns = 0
        if outcome == SOLVED and not s.exact:
            s.summed = INFINITY
            aggregate(s)
        accurate = s.exact or not has_vectors or s.mass <= CANCELLATION * s.length
        if outcome == SOLVED and (accurate or s.tolerance > TIGHT):
            return SOLVED
        if has_vectors and not s.exact and s.tolerance == TIGHT:
            s.exact = True
        elif s.tolerance < 0.5 * LOOSE:
            if s.tolerance > TIGHT:
                discard_factor(s)
            s.tolerance *= 10.0
        elif s.exact:
            # The vectors cannot give more than Q does, so settle for Q's accuracy.
            s.exact = False
        else:
            return STUCK


cdef wide_void form_direction(State s, double t, double* d) noexcept nogil:
    """Set d to −tWz."""
    cdef Py_ssize_t j
    for j in range(s.dim):
        d[j] = -t * s.W[j] * s.z[j]


cdef bint differentiate(State s, double t) noexcept nogil:
    cdef bint exact = s.dim > 0
    transform(s, &s.z2[0], &s.slack[0])
    if descend(s, t, exact) != SOLVED:
        return False
    copy(&s.slack[0], &s.a[0], s.top)
    transform(s, &s.z2[0], &s.slack[0])
    newton_direction(s, extend_factor(s, exact)[0], 1.0)
    compute_slacks(s, t, exact)
    return True
