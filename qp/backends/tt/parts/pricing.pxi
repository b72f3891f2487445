# The slacks, and the choice of the item to enter.

cdef struct Prices:
    # Each slack is measured relative to the terms that make it up.
    double residual  # the base's largest slack
    double violation  # the largest by an idle item
    Py_ssize_t entering  # that item
    double refused  # the largest violation by an item that was refused


cdef Py_ssize_t best_cut(State s, double t) noexcept nogil:
    """The cut that gives the least objective by itself."""
    cdef Py_ssize_t i, best = -1
    cdef double value, least = INFINITY
    for i in range(s.top):
        if s.status[i] != ABSENT and s.c[i] > 0.0:
            value = (0.5 * t * s.Q[i, i] / s.c[i] + s.a[i]) / s.c[i]
            if best < 0 or value < least:
                best, least = i, value
    return best


cdef void normalize(State s, double t) noexcept nogil:
    """Restore cᵀx = 1, list x in `weights`, and measure Σ x_i‖g_i‖.

    A base without a cut takes the best single one.
    """
    cdef Py_ssize_t i, k
    cdef double x, total = 0.0, mass = 0.0
    for k in range(s.size):
        total += s.c[s.base[k]] * s.x[s.base[k]]
    if not total > 0.0:
        i = best_cut(s, t)
        if s.status[i] != BASIC:
            enter(s, i)
        s.x[i], total = 1.0, s.c[i]
    if fabs(total - 1.0) > TIGHT:
        s.summed = INFINITY
    cdef double scale = 1.0 / total
    for k in range(s.size):
        i = s.base[k]
        x = s.x[i] * scale if s.c[i] > 0.0 else s.x[i]
        s.x[i] = s.weights[k] = x
        mass += x * s.norm[i]
    s.mass = mass


cdef wide_void compute_slacks(State s, double t, bint exact) noexcept nogil:
    """Set v and every item's slack: O(items × size) from Q, or O(items × n) if exact."""
    cdef Py_ssize_t i, k
    cdef double* slack = &s.slack[0]
    cdef double v = 0.0
    cdef Rows rows
    normalize(s, t)
    if exact:
        aggregate(s)
        rows = rows_of(s, &s.chosen[0], list_current(s))
        multiply(s, &s.weights[0], rows, &s.z[0])
        clear(slack, s.top)
        for k in range(rows.count):
            slack[s.chosen[k]] = s.weights[k]
    else:
        multiply_gram(s, slack)
    for i in range(0, s.top, 4):
        store(slack + i, times_plus(repeated(t), load(slack + i), load(&s.a[i])))
    for k in range(s.size):
        i = s.base[k]
        if s.c[i] > 0.0:
            v -= s.x[i] * slack[i]
    for i in range(0, s.top, 4):
        store(slack + i, times_plus(repeated(v), load(&s.c[i]), load(slack + i)))
    s.v = v


cdef wide_void multiply_gram(State s, double* out) noexcept nogil:
    """Set out to Qx, given x in `weights`. The sums of 24 items at a time stay in registers."""
    cdef Py_ssize_t i, k
    cdef lanes a, b, c, d, e, f, x
    cdef const double* row
    for i in range(0, s.top, 24):
        a = b = c = d = e = f = repeated(0.0)
        for k in range(s.size):
            row, x = &s.Q[s.base[k], i], repeated(s.weights[k])
            a, b = times_plus(x, load(row), a), times_plus(x, load(row + 4), b)
            c, d = times_plus(x, load(row + 8), c), times_plus(x, load(row + 12), d)
            e, f = times_plus(x, load(row + 16), e), times_plus(x, load(row + 20), f)
        store(out + i, a)
        store(out + i + 4, b)
        store(out + i + 8, c)
        store(out + i + 12, d)
        store(out + i + 16, e)
        store(out + i + 20, f)


cdef Prices price(State s, double t, bint exact) noexcept nogil:
    """Measure the slacks. One that is not finite gives an infinite residual. O(items)."""
    cdef Py_ssize_t i, k, count = 0
    cdef Prices prices = Prices(0.0, 0.0, -1, 0.0)
    cdef double slack, terms, error, v_terms = 0.0, reach = t * s.mass
    if exact:
        # The second term ends the refinement of a d that is exactly zero.
        reach = t * s.length + WEAK * WEAK * reach
    for k in range(s.size):
        i = s.base[k]
        if s.c[i] > 0.0:
            v_terms += s.x[i] * (reach * s.norm[i] + s.a_size[i])
    # Listing the items that matter takes no branch, which could not be predicted.
    for i in range(s.top):
        s.chosen[count] = i
        count += (s.status[i] != ABSENT) & (s.status[i] != BASIC) & (not s.slack[i] >= 0.0)
    for k in range(s.size):
        i = s.base[k]
        slack, terms = s.slack[i], reach * s.norm[i] + s.a_size[i] + s.c[i] * v_terms
        error = fabs(slack) / terms
        if not error < INFINITY and slack != 0.0:
            return Prices(INFINITY, 0.0, -1, 0.0)
        prices.residual = max(prices.residual, error)
        s.slack[i] = slack * <double>(error >= SLACK_NOISE)
    for k in range(count):
        i = s.chosen[k]
        error = -s.slack[i] / (reach * s.norm[i] + s.a_size[i] + s.c[i] * v_terms)
        if not error < INFINITY:
            return Prices(INFINITY, 0.0, -1, 0.0)
        if s.status[i] == REFUSED:
            prices.refused = max(prices.refused, error)
        elif error > prices.violation:
            prices.violation, prices.entering = error, i
    return prices
