# Keeps Q = G W Gᵀ and its factor in step with W, as variables come, go or change their weight.

cdef struct Change:
    # Variables whose columns of G, times `roots`, are the first rows of `entries`.
    Py_ssize_t count
    Py_ssize_t ins  # so many come first and go into Q; the rest come out of it
    int64_t[BLOCK] variables
    double[BLOCK] roots  # of the changes in W


cdef void reweigh(State s, const double* weights) noexcept nogil:
    """Set W to `weights`. Update Q and the factor, or drop either if a new one is cheaper."""
    cdef Py_ssize_t i, j, free, start = 0, n = s.dim, changed = count_changes(s, weights, &free)
    cdef Change change
    if changed == 0:
        return
    cdef bint afresh = 2 * changed > min(free, n - 1) + 4
    cdef bint lower_only = afresh or 2 * changed > BLOCK
    if afresh:
        discard_factor(s)
        s.shift = 0.0
        if 3 * free > n:
            # The next solve multiplies whole vectors, which is faster than gathering so much.
            copy(&s.W[0], weights, n)
            for i in range(s.top):
                s.norm[i] = -1.0
            return
        clear(&s.W[0], n)
        for i in range(s.top):
            s.norm[i], s.wear[i] = 0.0, 0.0
            clear(&s.Q[i, 0], s.top)
    while start < n:
        start = next_change(s, weights, start, &change)
        gather_entries(s, &change)
        add_products(s, &change, lower_only)
        if not afresh:
            add_wear(s, change.count)
    if lower_only:
        for i in range(s.top):
            for j in range(i):
                s.Q[j, i] = s.Q[i, j]
    if measure(s) or lower_only or 8 * (changed - 2) > s.R.rank:
        discard_factor(s)
    if s.R.rank > 0:
        follow_entries(s, &change)


cdef wide_index count_changes(State s, const double* weights, Py_ssize_t* free) noexcept nogil:
    """How many weights differ from W. `free` gets the number that are not zero."""
    cdef Py_ssize_t j, changed = 0, nonzero = 0
    for j in range(s.dim):
        changed += weights[j] != s.W[j]
        nonzero += weights[j] != 0.0
    free[0] = nonzero
    return changed


cdef Py_ssize_t next_change(
    State s, const double* weights, Py_ssize_t start, Change* change
) noexcept nogil:
    """Take up to a block of new weights into W, from `start` on. Return where to go on."""
    cdef int64_t[BLOCK] found
    cdef Py_ssize_t j, k, place, count = 0, outs = 0
    while start < s.dim and count < BLOCK:
        found[count] = start
        count += weights[start] != s.W[start]
        start += 1
    change.count, change.ins = count, 0
    for k in range(count):
        j = found[k]
        place = change.ins if weights[j] > s.W[j] else count - 1 - outs
        change.ins += weights[j] > s.W[j]
        outs = k + 1 - change.ins
        change.variables[place], change.roots[place] = j, sqrt(fabs(weights[j] - s.W[j]))
        s.W[j] = weights[j]
    return start


cdef void gather_entries(State s, const Change* change) noexcept nogil:
    cdef Py_ssize_t i, k
    for i in range(s.top):
        g = vector_of(s, i)
        if s.status[i] == ABSENT:
            for k in range(change.count):
                s.entries[k, i] = 0.0
        else:
            for k in range(change.count):
                s.entries[k, i] = change.roots[k] * g[change.variables[k]]


cdef wide_void add_products(State s, const Change* change, bint lower_only) noexcept nogil:
    """Add Σ ±eeᵀ over `entries` to Q, in tiles that fill the registers. O(count × items²)."""
    cdef Py_ssize_t i, j, k, stride = s.Q.shape[1]
    cdef lanes a0, a1, a2, a3, b0, b1, b2, b3, a, b, e0, e1, e2, e3
    cdef const double* e
    cdef double* tile
    for i in range(0, s.top if change.count else 0, 4):
        for j in range(0, i + 4 if lower_only else s.top, 8):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = repeated(0.0)
            e = &s.entries[0, 0]
            for k in range(change.ins):
                a, b = load(e + j), load(e + j + 4)
                e0, e1 = repeated(e[i]), repeated(e[i + 1])
                e2, e3 = repeated(e[i + 2]), repeated(e[i + 3])
                a0, b0 = times_plus(e0, a, a0), times_plus(e0, b, b0)
                a1, b1 = times_plus(e1, a, a1), times_plus(e1, b, b1)
                a2, b2 = times_plus(e2, a, a2), times_plus(e2, b, b2)
                a3, b3 = times_plus(e3, a, a3), times_plus(e3, b, b3)
                e += stride
            for k in range(change.ins, change.count):
                a, b = load(e + j), load(e + j + 4)
                e0, e1 = repeated(e[i]), repeated(e[i + 1])
                e2, e3 = repeated(e[i + 2]), repeated(e[i + 3])
                a0, b0 = minus(a0, times(e0, a)), minus(b0, times(e0, b))
                a1, b1 = minus(a1, times(e1, a)), minus(b1, times(e1, b))
                a2, b2 = minus(a2, times(e2, a)), minus(b2, times(e2, b))
                a3, b3 = minus(a3, times(e3, a)), minus(b3, times(e3, b))
                e += stride
            tile = &s.Q[i, j]
            store(tile, plus(load(tile), a0))
            store(tile + 4, plus(load(tile + 4), b0))
            tile += stride
            store(tile, plus(load(tile), a1))
            store(tile + 4, plus(load(tile + 4), b1))
            tile += stride
            store(tile, plus(load(tile), a2))
            store(tile + 4, plus(load(tile + 4), b2))
            tile += stride
            store(tile, plus(load(tile), a3))
            store(tile + 4, plus(load(tile + 4), b3))


cdef wide_void add_wear(State s, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef lanes e, wear
    for i in range(0, s.top, 4):
        wear = load(&s.wear[i])
        for k in range(count):
            e = load(&s.entries[k, i])
            wear = times_plus(e, e, wear)
        store(&s.wear[i], wear)


cdef bint measure(State s) noexcept nogil:
    """Set the norms, and mark each row of Q that has lost digits. Say whether a basic one has."""
    cdef Py_ssize_t i
    cdef bint is_worn = False
    for i in range(s.top):
        if s.status[i] != ABSENT and s.norm[i] >= 0.0:
            s.Q[i, i] = max(s.Q[i, i], 0.0)
            s.norm[i] = sqrt(s.Q[i, i])
            if s.dim > 0 and s.wear[i] > CANCELLATION * s.Q[i, i]:
                s.norm[i], s.wear[i] = -1.0, 0.0
                is_worn |= s.status[i] == BASIC
    return is_worn


cdef void follow_entries(State s, const Change* change) noexcept nogil:
    """Update the factor for `entries`, which Q has taken in or given up. O(count × rank²)."""
    cdef Py_ssize_t k
    for k in range(change.ins):
        gather(s, &s.step[0], &s.entries[k, 0], s.R.rank)
        s.R.update(&s.step[0])
    for k in range(change.ins, change.count):
        if s.was_weak:
            discard_factor(s)
        downdate(s, &s.entries[k, 0])
    transform(s, &s.z1[0], &s.c[0])
    s.was_weak = s.dim > 0 and is_weak(s)
