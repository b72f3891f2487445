# The active-set method.

cdef enum Outcome:
    SOLVED
    RAY  # `step` holds multipliers of rows that contradict each other
    STUCK
    # After the following, the solve goes on where it is.
    UNSOLVED
    FULL  # the factor must grow
    PAUSED

# Turns for each item, after which a solve must be cycling. A cold start takes one or two.
cdef enum:
    BUDGET = 50

# Steps


cdef void _newton_direction(State s, double t) noexcept nogil:
    """Set `step` to the way to the minimum over the base, which is all factored. O(rank²)."""
    cdef Py_ssize_t k
    for k in range(s.factor.rank):
        s.step[k] = -s.y[k] / t
    backward_sparse(s.factor, &s.step[0])


cdef void _reverse(State s) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(s.factor.rank):
        s.step[k] = -s.step[k]


cdef bint _null_direction(State s) noexcept nogil:
    """Turn `step` into a direction that keeps z and does not raise the objective. O(rank).

    Return whether it proves the rows contradictory. If nothing blocks it but it gains only
    rounding, as for an equality's two rows, it is reversed.
    """
    cdef Py_ssize_t i, k, count = s.factor.rank
    cdef double slope = 0.0, raised = 0.0, blocking = 0.0, gain = 0.0, terms = 0.0
    cdef bint raises_a_row = False
    s.step[count - 1] = -1.0
    for k in range(count):
        slope += s.step[k] * s.excess[s.base[k]]
    if slope > 0.0:
        _reverse(s)
    for k in range(count):
        i = s.base[k]
        if s.owner[i] == ROWS and s.step[k] > 0.0:
            raises_a_row = True
            raised += s.step[k] * s.norm[i]
            gain -= s.step[k] * s.a[i]
            terms += s.step[k] * s.a_size[i]
        else:
            blocking += fabs(s.step[k]) * s.length_of(i)
    if not raises_a_row or blocking > DEPENDENT * raised:
        return False
    if gain > LOOSE * terms:
        return True
    _reverse(s)
    return False


cdef (double, Py_ssize_t) _ratio_test(State s, double limit) noexcept nogil:
    """The longest step up to `limit` that keeps x ≥ 0, and the item that blocks it, or −1."""
    cdef Py_ssize_t i, k, reference, blocker = -1
    cdef double rate
    sum_by_owner(s, &s.step[0])
    for k in range(s.factor.rank):
        i = s.base[k]
        if s.step[k] < 0.0 and s.x[i] <= -limit * s.step[k]:
            limit, blocker = -s.x[i] / s.step[k], i
        reference, rate = s.reference_of(i), s.shared[s.owner[i]]
        if reference >= 0 and rate > 0.0 and s.x[reference] <= limit * rate:
            limit, blocker = s.x[reference] / rate, reference
    return limit, blocker


cdef void _advance(State s, double eta, double kept) noexcept nogil:
    """After the ratio test, move x by η·step, which leaves the share `kept` of each excess."""
    cdef Py_ssize_t i, k, owner
    for k in range(s.factor.rank):
        i = s.base[k]
        owner = s.owner[i]
        s.excess[i] *= kept
        s.y[k] *= kept
        shift_weight(s, i, eta * s.step[k])
        if owner != ROWS and s.shared[owner] != 0.0:
            shift_weight(s, s.reference[owner], -eta * s.shared[owner])
            s.shared[owner] = 0.0


cdef Outcome _descend(State s, double t) noexcept nogil:
    """The inner iterations: step and drop items until x is the minimum over the base."""
    cdef Py_ssize_t rank, dependent, blocker
    cdef double pivot, resolution, eta
    while s.work <= s.slice and s.effort <= s.allowance:
        s.effort += s.step_cost(s.factor.rank)
        rank, dependent, resolution = s.factor.rank, -1, 0.0
        s.work += rank * rank + s.dim + s.store.nonzeros
        if rank == s.size:
            _newton_direction(s, t)
        elif rank == s.factor.capacity:
            return FULL
        elif is_dwarfed(s, s.base[rank]):
            promote(s, s.base[rank])
            continue
        else:
            pivot, resolution = project(s, s.base[rank])
            append(s, pivot)
            if pivot > 0.0:
                continue
            dependent = s.base[rank]
            if _null_direction(s):
                s.factor.truncate(rank)
                return RAY
        eta, blocker = _ratio_test(s, INFINITY if dependent >= 0 else 1.0)
        if not eta * dot(&s.step[0], &s.step[0], s.factor.rank) < INFINITY:
            s.factor.truncate(rank)
            return STUCK
        _advance(s, eta, 1.0 if dependent >= 0 else 1.0 - eta)
        if blocker < 0:
            return SOLVED
        leave(s, blocker)
        settle(s, dependent, resolution)
        s.pivots += 1
    s.work = 0
    return PAUSED


# The method


cdef void _pardon(State s) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(s.top if s.refusals else 0):
        if s.status[i] == REFUSED:
            s.status[i] = IDLE
    s.refusals = 0


cdef void _judge(State s, Py_ssize_t item) noexcept nogil:
    """Refuse an admitted item that did not stay, and distrust the other candidates with it."""
    if s.status[item] == IDLE:
        s.status[item], s.candidate_count = REFUSED, 0
        s.refusals += 1
    else:
        _pardon(s)


cdef void _admit(State s, Py_ssize_t item) noexcept nogil:
    """Make a violated item a member. The base is at its minimum, so its own excess is rounding."""
    cdef Py_ssize_t k
    for k in range(s.size):
        s.excess[s.base[k]] = s.y[k] = 0.0
    s.base[s.size], s.status[item], s.excess[item] = item, MEMBER, s.slack[item]
    s.members[s.owner[item]] += 1
    s.size += 1
    s.pivots += 1


cdef void _choose_references(State s, double t) noexcept nogil:
    """Give each component without a reference its best single cut. O(ids + components)."""
    cdef Py_ssize_t i, owner, old
    cdef double value
    for i in range(s.top):
        owner, old = s.owner[i], s.reference_of(i)
        if s.status[i] == ABSENT or owner == ROWS or (old >= 0 and s.status[old] == REFERENCE):
            continue
        value = s.a[i] + 0.5 * t * s.norm[i] * s.norm[i]
        if old < 0 or value < s.shared[owner]:
            s.reference[owner], s.shared[owner] = i, value
    for owner in range(s.owners):
        if s.reference[owner] >= 0:
            s.status[s.reference[owner]] = REFERENCE


cdef void prepare(State s, double t) noexcept nogil:
    """Catch up with the events since the last solve, and start a new one from the present base."""
    cdef Py_ssize_t i
    _pardon(s)
    s.count_pass()
    s.candidate_count, s.summed = 0, INFINITY
    s.turns, s.work, s.is_descending = BUDGET * (1 + s.top), 0, False
    s.refinements, s.last_size = 0, s.size
    for i in range(s.top):
        if s.status[i] != ABSENT and s.norm[i] < 0.0:
            s.norm[i] = sqrt(squared_norm(s.g(i), &s.W[0]))
    _choose_references(s, t)
    unfactor_dwarfed(s)


cdef Outcome _price(State s, double t, double tolerance) noexcept nogil:
    """Set `entering` to a violated item, or to −1 if x must be refined first.

    All items are priced only when the candidates have run out. At a loosened tolerance there are no
    shortcuts: each pivot follows a full pass.
    """
    cdef bint holds, is_careful = tolerance > TIGHT
    s.entering = -1 if is_careful else next_candidate(s, t)
    if s.entering >= 0:
        return UNSOLVED
    cdef double residual = price_base(s, t)
    s.count_pass()
    if residual > tolerance or s.factor.rank < s.size:
        s.refinements = 0 if s.size < s.last_size else s.refinements + 1
        return STUCK if s.refinements > REFINEMENTS or residual == INFINITY else UNSOLVED
    s.entering, holds = price_rest(s, t, tolerance)
    if s.entering < 0:
        return SOLVED if holds else STUCK
    s.refinements = 0
    if not is_careful and swap_references(s, t):
        s.entering = -1
        price_base(s, t)
    return UNSOLVED


cdef Outcome optimize(State s, double t, double tolerance) noexcept nogil:
    """Go on with a prepared solve, and leave x, z, v and the slacks. Pauses change no result.

    Each turn admits a candidate or refines x, and then descends. An admitted item stays in exact
    arithmetic; if rounding throws it out, it is refused until another has made progress.
    """
    cdef Outcome outcome
    while s.turns > 0:
        if CHECKED and not s.is_sound():
            abort()
        if not s.is_descending:
            outcome = _price(s, t, tolerance)
            if outcome != UNSOLVED:
                return outcome
            if s.entering < 0:
                s.factor.forward(&s.y[0])
            else:
                _admit(s, s.entering)
            s.last_size, s.is_descending = s.size, True
        outcome = _descend(s, t)
        if outcome != SOLVED:
            return outcome
        if s.entering >= 0:
            _judge(s, s.entering)
        s.turns, s.is_descending = s.turns - 1, False
    return STUCK
