# The base and its factor, as items and variables come and go.

# Columns


cdef void append(State s, double pivot) noexcept nogil:
    """Make the first waiting member, just projected, the last column of R. Extend y. O(rank)."""
    cdef Py_ssize_t rank = s.factor.rank
    cdef double rest = s.excess[s.base[rank]] - dot(&s.above[0], &s.y[0], rank)
    s.y[rank] = rest / pivot if pivot > 0.0 else 0.0
    s.factor.append(&s.above[0], pivot)


cdef void settle(State s, Py_ssize_t item, double resolution) noexcept nogil:
    """After a null step, keep the dependent item's column if it has gained a clear pivot. O(rank).

    Otherwise the item waits, to be projected again.
    """
    cdef Py_ssize_t k, last = s.factor.rank - 1
    if last < 0 or s.base[last] != item:
        return
    cdef double pivot = fabs(s.factor.at(last, last))
    for k in range(last):
        s.above[k] = s.factor.at(k, last)
    s.factor.truncate(last)
    if pivot > resolution:
        append(s, pivot)


cdef void _unfactor(State s, Py_ssize_t position) noexcept nogil:
    """Move a member from R to just behind it. O(rank²)."""
    cdef Py_ssize_t k, item = s.base[position]
    s.factor.delete(position, &s.y[0], NULL)
    for k in range(position, s.factor.rank):
        s.base[k] = s.base[k + 1]
    s.base[s.factor.rank] = item


cdef inline bint is_dwarfed(State s, Py_ssize_t item) noexcept nogil:
    """Whether the item's reference is so much longer that their difference loses the item."""
    return 0.0 < CANCELLATION * s.norm[item] < s.length_of(item)


cdef void unfactor_dwarfed(State s) noexcept nogil:
    """Keep in R only members that their reference does not dwarf."""
    cdef Py_ssize_t k
    for k in range(s.factor.rank - 1, -1, -1):
        if is_dwarfed(s, s.base[k]):
            _unfactor(s, k)


cdef void discard_factor(State s) noexcept nogil:
    """Start R afresh. The base and x stay, and the next step factors them again."""
    if s.factor.rank > 0:
        s.factor.truncate(0)
        s.refactorizations += 1


# Members and references


cdef Py_ssize_t _position(State s, Py_ssize_t member) noexcept nogil:
    cdef Py_ssize_t position = s.size - 1
    while s.base[position] != member:
        position -= 1
    return position


cdef void _rebase(State s, Py_ssize_t position) noexcept nogil:
    """Swap the roles of a member and its reference. No earlier column may have the same owner.

    The owner's other columns each lose this one, which keeps R triangular and y as it is.
    O(rank × the owner's members).
    """
    cdef Py_ssize_t k, item = s.base[position], owner = s.owner[item], old = s.reference[owner]
    cdef double shift = s.excess[item]
    for k in range(s.size):
        if k != position and s.owner[s.base[k]] == owner:
            s.excess[s.base[k]] -= shift
            if k < s.factor.rank:
                s.factor.subtract_column(k, position)
    s.base[position], s.status[old], s.excess[old] = old, MEMBER, -shift
    s.reference[owner], s.status[item] = item, REFERENCE
    if position < s.factor.rank:
        _unfactor(s, position)
        unfactor_dwarfed(s)


cdef void promote(State s, Py_ssize_t item) noexcept nogil:
    """Make a dwarfed, waiting member the reference. Its component's columns must wait again."""
    cdef Py_ssize_t k
    for k in range(s.factor.rank - 1, -1, -1):
        if s.owner[s.base[k]] == s.owner[item]:
            _unfactor(s, k)
    _rebase(s, _position(s, item))


cdef void _dismiss(State s, Py_ssize_t member) noexcept nogil:
    cdef Py_ssize_t position = _position(s, member)
    if position < s.factor.rank:
        _unfactor(s, position)
        position = s.factor.rank
    s.size -= 1
    s.base[position] = s.base[s.size]
    s.members[s.owner[member]] -= 1


cdef void leave(State s, Py_ssize_t item) noexcept nogil:
    """Take a basic item out. A reference hands its role to its first member. O(rank²)."""
    cdef Py_ssize_t first = 0, owner = s.owner[item]
    if s.status[item] == REFERENCE and s.members[owner] > 0:
        while s.owner[s.base[first]] != owner:
            first += 1
        _rebase(s, first)
    if s.status[item] == REFERENCE:
        s.reference[owner] = -1
    else:
        _dismiss(s, item)
    s.x[item], s.status[item] = 0.0, IDLE


cdef void adopt(State s, const double* x, const int64_t* order) noexcept nogil:
    """Make the items with a positive x the base, and each component's heaviest its reference.

    The members stand in this `order` of all ids.
    """
    cdef Py_ssize_t i, owner
    discard_factor(s)
    s.size = s.refusals = 0
    for owner in range(s.owners):
        s.reference[owner], s.members[owner] = -1, 0
    for i in range(s.top):
        s.x[i], owner = 0.0, s.owner[i]
        if s.status[i] != ABSENT:
            s.x[i], s.status[i] = x[i], IDLE
        if s.x[i] > 0.0 and owner != ROWS:
            if s.reference[owner] < 0 or x[i] > x[s.reference[owner]]:
                s.reference[owner] = i
    for i in order[: s.top]:
        if s.reference_of(i) == i:
            s.status[i] = REFERENCE
        elif s.x[i] > 0.0:
            s.base[s.size], s.status[i] = i, MEMBER
            s.members[s.owner[i]] += 1
            s.size += 1


# Variables


cdef double* _read_variable(State s, Py_ssize_t j, double weight) noexcept nogil:
    """Set `spare` to √weight times row j of H, and return it."""
    cdef Py_ssize_t i, k
    cdef double root = sqrt(weight)
    for k in range(s.factor.rank):
        i = s.base[k]
        s.spare[k] = root * (entry_of(s.g(i), j) - entry_of(s.g(s.reference_of(i)), j))
    return &s.spare[0]


cdef void _downdate(State s, Py_ssize_t j, double weight) noexcept nogil:
    """Take a variable's share from RᵀR, after unfactoring what would become dependent. O(rank²)."""
    cdef double* p = &s.above[0]
    cdef const double* u
    cdef double remaining, largest
    cdef Py_ssize_t k, worst
    while True:
        u = _read_variable(s, j, weight)
        copy(p, u, s.factor.rank)
        s.factor.forward(p)
        remaining = 1.0 - dot(p, p, s.factor.rank)
        if remaining * CANCELLATION >= 1.0:
            break
        backward_sparse(s.factor, p)
        worst, largest = s.factor.rank - 1, 0.0
        for k in range(s.factor.rank):
            if fabs(p[k] * u[k]) > largest:
                worst, largest = k, fabs(p[k] * u[k])
        _unfactor(s, worst)
    s.factor.downdate(p, remaining)


cdef void reweigh(State s, const double* W) noexcept nogil:
    """Take these weights for the variables, and let R follow.

    O(dim), and O(rank²) for each change, unless a fresh factor is cheaper or safer.
    """
    cdef Py_ssize_t i, j, changes = 0
    for j in range(s.dim):
        changes += W[j] != s.W[j]
    if changes == 0:
        return
    if 4 * (changes - 2) > s.factor.rank:
        discard_factor(s)
    s.effort += 0.3 * changes * s.factor.rank * s.factor.rank
    for j in range(s.dim if s.factor.rank else 0):
        if W[j] > s.W[j]:
            s.factor.update(_read_variable(s, j, W[j] - s.W[j]))
    for j in range(s.dim if s.factor.rank else 0):
        if W[j] < s.W[j]:
            if is_weak(s):
                discard_factor(s)
            _downdate(s, j, s.W[j] - W[j])
    copy(&s.W[0], W, s.dim)
    for i in range(s.top):
        s.norm[i] = -1.0
