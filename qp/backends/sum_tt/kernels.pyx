"""The compiled core of SumTT: a dual active-set method over many simplices.

It solves the dual of the master problem,

    min  ½ t zᵀWz + aᵀx    s.t.  z = Gᵀx,  x ≥ 0,  Σ x_i = 1 over each component's cuts,

where d = −tWz. An item is a cut or a row. Its slack t g_iᵀWz + a_i + v_k is its room in the
primal, with v_k = 0 for a row.

Each component has a reference cut, whose weight is one less the others'. That eliminates the
simplex rows. The other items with x > 0 are the members of the base. A member's column is
h = g − g_reference (g itself for a row), and its excess is its slack less the reference's. The
first `rank` members have independent columns H, with RᵀR = HᵀWH and y = R⁻ᵀ·excess. The later ones
wait for their turn to be factored.

Slacks always come from the vectors, so each solve with R is also a step of iterative refinement.
"""

from checked cimport CHECKED
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport abort

from qp.backends.sum_tt.base cimport append, is_dwarfed, leave, promote, settle, unfactor_dwarfed
from qp.backends.sum_tt.columns cimport project, sum_by_owner
from qp.backends.sum_tt.pricing cimport (
    next_candidate,
    price_base,
    price_rest,
    shift_weight,
    swap_references,
)
from qp.backends.sum_tt.state cimport (
    ABSENT, DEPENDENT, IDLE, LOOSE, MEMBER, REFERENCE, REFINEMENTS, REFUSED, ROWS, TIGHT, State
)
from qp.linalg.sparse cimport squared_norm
from qp.linalg.vectors cimport dot

# Steps


cdef void _newton_direction(State s, double t) noexcept nogil:
    """Set `step` to the way to the minimum over the base, which is all factored. O(rank²)."""
    cdef Py_ssize_t k
    for k in range(s.factor.rank):
        s.step[k] = -s.y[k] / t
    s.factor.backward(&s.step[0])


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
    while True:
        rank, dependent, resolution = s.factor.rank, -1, 0.0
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


cdef void _prepare(State s, double t) noexcept nogil:
    """Catch up with the events since the last solve."""
    cdef Py_ssize_t i
    _pardon(s)
    s.candidate_count, s.summed = 0, INFINITY
    for i in range(s.top):
        if s.status[i] != ABSENT and s.norm[i] < 0.0:
            s.norm[i] = sqrt(squared_norm(s.g(i), &s.W[0]))
    _choose_references(s, t)
    unfactor_dwarfed(s)


cdef Outcome optimize(State s, double t, double tolerance, Py_ssize_t turns) noexcept nogil:
    """Solve from the current base, and leave x, z, v and the slacks.

    Each turn admits a candidate or refines x, and then descends. All items are priced only when
    the candidates have run out. An admitted item stays in exact arithmetic; if rounding throws it
    out, it is refused until another has made progress. It pauses after `turns` turns. At a
    loosened tolerance there are no shortcuts: each pivot follows a full pass.
    """
    cdef Py_ssize_t entering, refinements = 0, largest = s.size
    cdef bint holds, is_careful = tolerance > TIGHT
    cdef double residual
    cdef Outcome outcome
    _prepare(s, t)
    for _ in range(turns):
        if CHECKED and not s.is_sound():
            abort()
        entering = -1 if is_careful else next_candidate(s, t)
        if entering < 0:
            residual = price_base(s, t)
            if residual > tolerance or s.factor.rank < s.size:
                refinements = 0 if s.size < largest else refinements + 1
                if refinements > REFINEMENTS or residual == INFINITY:
                    return STUCK
            else:
                entering, holds = price_rest(s, t, tolerance)
                if entering < 0:
                    return SOLVED if holds else STUCK
                refinements = 0
                if not is_careful and swap_references(s, t):
                    entering = -1
                    price_base(s, t)
        if entering < 0:
            s.factor.forward(&s.y[0])
        else:
            _admit(s, entering)
        largest = s.size
        outcome = _descend(s, t)
        if outcome != SOLVED:
            return outcome
        if entering >= 0:
            _judge(s, entering)
    return PAUSED
