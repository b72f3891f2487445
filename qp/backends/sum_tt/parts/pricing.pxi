# The aggregate, the slacks, and the choice of the item to enter.

# Candidates priced for each pivot, beyond one for each member.
cdef enum:
    SCAN = 8

# The aggregate z


cdef inline void shift_weight(State s, Py_ssize_t item, double change) noexcept nogil:
    """Change an item's x, and note that z must follow."""
    # What is left after such a cancellation is rounding. Refinement finds any true rest.
    if s.x[item] + change < WEAK * WEAK * s.x[item]:
        change = -s.x[item]
    s.x[item] += change
    s.moved[item] += change
    if change != 0.0 and not s.is_mover[item]:
        s.is_mover[item], s.movers[s.mover_count] = True, item
        s.mover_count += 1


cdef void _normalize(State s) noexcept nogil:
    """Make each component's weights sum to 1, and measure Σ x_i‖g_i‖. O(ids)."""
    cdef Py_ssize_t i
    cdef double total, mass = 0.0
    clear(&s.shared[0], s.owners)
    for i in range(s.top):
        if s.status[i] >= MEMBER:
            s.shared[s.owner[i]] += s.x[i]
    for i in range(s.top):
        if s.status[i] < MEMBER:
            continue
        total = 1.0 if s.owner[i] == ROWS else s.shared[s.owner[i]]
        if fabs(total - 1.0) > TIGHT:
            s.summed = INFINITY
        s.x[i] = s.x[i] / total if total > 0.0 else 1.0 if s.status[i] == REFERENCE else 0.0
        mass += s.x[i] * s.norm[i]
    s.mass = mass


cdef inline bint _is_worn(State s) noexcept nogil:
    """Whether so much has cancelled in z that it must be summed afresh."""
    return s.summed > CANCELLATION * s.mass


cdef void _weigh(State s) noexcept nogil:
    """Set Wz and zᵀWz from z. O(dim)."""
    weigh(&s.Wz[0], &s.W[0], &s.z[0], s.dim)
    s.squares = dot(&s.Wz[0], &s.z[0], s.dim)


cdef void _forget_moves(State s) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(s.mover_count):
        s.moved[s.movers[k]], s.is_mover[s.movers[k]] = 0.0, False
    s.mover_count = 0


cdef void _sum_afresh(State s) noexcept nogil:
    """Set z to Gᵀx. O(ids + dim + the basic items' nonzeros)."""
    cdef Py_ssize_t i
    clear(&s.z[0], s.dim)
    s.summed = 0.0
    for i in range(s.top):
        if s.x[i] != 0.0:
            scatter(s.g(i), s.x[i], &s.z[0])
            s.summed += s.x[i] * s.norm[i]
    _forget_moves(s)
    _weigh(s)


cdef inline void _add_in_place(State s, double factor, Sparse g) noexcept nogil:
    """Add factor·g to z, and keep Wz and zᵀWz up to date."""
    cdef Py_ssize_t j, p
    for p in range(g.size):
        j = g.indices[p]
        s.squares -= s.Wz[j] * s.z[j]
        s.z[j] += factor * g.values[p]
        s.Wz[j] = s.W[j] * s.z[j]
        s.squares += s.Wz[j] * s.z[j]


cdef void _add_moves(State s, bint in_place) noexcept nogil:
    """Add the changes in x to z, which so gains digits that x cannot hold. O(their nonzeros)."""
    cdef Py_ssize_t i, k
    for k in range(s.mover_count):
        i = s.movers[k]
        if in_place:
            _add_in_place(s, s.moved[i], s.g(i))
        else:
            scatter(s.g(i), s.moved[i], &s.z[0])
        s.summed += fabs(s.moved[i]) * s.norm[i]
    _forget_moves(s)


cdef void _follow_moves(State s) noexcept nogil:
    """Bring z, Wz and zᵀWz up to date. O(nonzeros of the items that moved)."""
    cdef Py_ssize_t k, nonzeros = 0
    for k in range(s.mover_count):
        nonzeros += s.g(s.movers[k]).size
    _add_moves(s, not s.is_dense(nonzeros))
    if s.is_dense(nonzeros):
        _weigh(s)


# Full passes


cdef inline double _terms(State s, Py_ssize_t item) noexcept nogil:
    """The size of the terms in the item's slack, apart from v."""
    return s.reach * s.norm[item] + s.a_size[item]


cdef inline double _level(State s, Py_ssize_t item, double t) noexcept nogil:
    """The item's slack, apart from v."""
    return t * product(s.g(item), &s.Wz[0]) + s.a[item]


cdef inline double _steepness(State s, Py_ssize_t item) noexcept nogil:
    cdef double length = s.length_of(item)
    return -s.slack[item] / length if length > 0.0 else INFINITY


cdef void _find_values(State s, double t) noexcept nogil:
    """Set each v_k to its cuts' weighted mean, and the basic slacks apart from v."""
    cdef Py_ssize_t i
    clear(&s.v[0], s.owners)
    clear(&s.v_size[0], s.owners)
    for i in range(s.top):
        if s.status[i] >= MEMBER:
            s.slack[i] = _level(s, i, t)
            s.v[s.owner[i]] -= s.x[i] * s.slack[i]
            s.v_size[s.owner[i]] += s.x[i] * _terms(s, i)
    s.v[ROWS] = s.v_size[ROWS] = 0.0


cdef double price_base(State s, double t) noexcept nogil:
    """Set z, each v_k, the base's slacks and y. Return the largest slack, relative to its terms.

    O(ids + dim + the basic items' nonzeros).
    """
    cdef Py_ssize_t i, k, reference
    cdef double terms, residual = 0.0
    _normalize(s)
    if not _is_worn(s):
        _add_moves(s, False)
    if _is_worn(s):
        _sum_afresh(s)
    else:
        _weigh(s)
    # The second term ends the refinement of a d that is exactly zero.
    s.reach = t * (sqrt(s.squares) + WEAK * WEAK * s.mass)
    _find_values(s, t)
    for i in range(s.top):
        if s.status[i] >= MEMBER:
            s.slack[i] += s.v[s.owner[i]]
            terms = _terms(s, i) + s.v_size[s.owner[i]]
            if not terms + fabs(s.slack[i]) < INFINITY:
                return INFINITY
            if fabs(s.slack[i]) <= SLACK_NOISE * terms:
                s.slack[i] = 0.0
            else:
                residual = max(residual, fabs(s.slack[i]) / terms)
    for k in range(s.size):
        i, reference = s.base[k], s.reference_of(s.base[k])
        s.y[k] = s.excess[i] = s.slack[i] - (s.slack[reference] if reference >= 0 else 0.0)
    return residual


cdef (Py_ssize_t, bint) price_rest(State s, double t, double tolerance) noexcept nogil:
    """Set the other slacks, and list the violated items as candidates. O(all nonzeros).

    Return the best candidate or −1, and whether the items that are not candidates all hold.
    """
    cdef Py_ssize_t i, best = -1
    cdef double steepest = 0.0
    cdef bint holds = True
    s.candidate_count = s.cursor = 0
    for i in range(s.top):
        if s.status[i] != IDLE and s.status[i] != REFUSED:
            continue
        s.slack[i] = _level(s, i, t) + s.v[s.owner[i]]
        if s.slack[i] >= -tolerance * (_terms(s, i) + s.v_size[s.owner[i]]):
            continue
        if s.status[i] == REFUSED or not s.slack[i] < 0.0:
            holds = False
            continue
        s.candidates[s.candidate_count] = i
        s.candidate_count += 1
        if best < 0 or _steepness(s, i) > steepest:
            best, steepest = i, _steepness(s, i)
    return best, holds


# Candidates


cdef bint _reprice(State s, Py_ssize_t item, double t) noexcept nogil:
    """Set a candidate's slack from its reference's. Return whether it is clearly violated.

    The base's own slacks are taken to be zero, so a doubtful case is left to the next full pass.
    """
    cdef Py_ssize_t reference = s.reference_of(item)
    cdef double slack = _level(s, item, t), terms = _terms(s, item)
    if reference >= 0:
        slack -= _level(s, reference, t)
        terms += _terms(s, reference)
    s.slack[item] = slack
    return slack < -LOOSE * terms


cdef Py_ssize_t next_candidate(State s, double t) noexcept nogil:
    """Return the best of the next candidates, or −1. Those that now hold leave the list.

    The scan costs about as much as the pivot that follows it.
    """
    cdef Py_ssize_t i, scanned, best = -1
    cdef double steepest = 0.0
    if s.candidate_count == 0:
        return -1
    if _is_worn(s):
        _sum_afresh(s)
    else:
        _follow_moves(s)
    s.reach = max(s.reach, t * sqrt(max(s.squares, 0.0)))
    for scanned in range(s.candidate_count):
        if best >= 0 and scanned >= SCAN + s.size:
            break
        s.cursor = s.cursor if s.cursor < s.candidate_count else 0
        i = s.candidates[s.cursor]
        if s.status[i] == IDLE and _reprice(s, i, t):
            s.cursor += 1
            if best < 0 or _steepness(s, i) > steepest:
                best, steepest = i, _steepness(s, i)
        else:
            s.candidate_count -= 1
            s.candidates[s.cursor] = s.candidates[s.candidate_count]
    return best


cdef bint swap_references(State s, double t) noexcept nogil:
    """Let candidates replace a component's only basic cut, where the whole step is a descent.

    Each swap costs the two cuts' nonzeros, and leaves R as it is. Return whether there was one.
    """
    cdef Py_ssize_t i, k, old, owner
    cdef double slack
    cdef bint has_swapped = False
    for k in range(s.candidate_count):
        i = s.candidates[k]
        owner = s.owner[i]
        if owner == ROWS or s.members[owner] > 0:
            continue
        old, slack = s.reference[owner], s.slack[i]
        if _reprice(s, i, t) and s.slack[i] + t * squared_distance(s.g(i), s.g(old), &s.W[0]) <= 0:
            shift_weight(s, i, 1.0)
            shift_weight(s, old, -1.0)
            _follow_moves(s)
            s.reference[owner], s.status[i], s.status[old] = i, REFERENCE, IDLE
            s.pivots += 1
            has_swapped = True
        s.slack[i] = slack
    return has_swapped
