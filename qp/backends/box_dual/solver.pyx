"""The dual active-set iteration behind BoxDual.

With weights x ≥ 0 on the columns C, of which the cuts' sum to 1, the dual problem is

    min  t/2 · (Cx)ᵀW(Cx) + bᵀx,    and    d = −t W C x.

Where Cx nearly cancels, that formula for d is mostly rounding. So d is computed from x once, and
from then on both move by increments, driven by residuals taken from the subgradients themselves.
The first rounding then acts as one fixed and tiny change of the data, and the factor only has to
be good enough for the corrections to converge.

The *mass* Σ x·size is the scale of Cx before it cancels.
"""

import numpy as np

from qp.backends import checks
from qp.backends.box_dual.metric import Products, as_metric
from qp.backends.box_dual.refactor import refactor
from qp.protocol import BackendError, InfeasibleError

cimport cython
from checked cimport CHECKED
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, sqrt

from qp.backends.box_dual.base cimport VACANT
from qp.backends.box_dual.columns cimport Column, Prices, size_of_vector
from qp.linalg.vectors cimport axpy, clear, copy, dot

# Relative to a column's scale.
cdef double _TIGHT = 1e-14  # an active column's excess: a little above a dot product's rounding
cdef double _VIOLATED = 1e-12  # where a column enters: so far above _TIGHT that a twin will not
cdef double _ACCEPTED = 1e-10  # the most that any residual of a returned answer may be
# Relative to the summed sizes of a combination's terms.
cdef double _ZERO_STEP = 1e-15  # a d this small is a few units in the last place of a true zero
cdef double _DEPENDENT = 1e-13  # a shorter remainder would correct under three digits a pass
cdef double _CLEAR_PIVOT = 1e-3  # a longer one keeps ten digits when it comes from Gram products
# Ratios.
cdef double _NEGLIGIBLE = 1e-6  # looseness, beside a violation, that can wait
cdef double _ORTHOGONAL = 1e-4  # overlap, beside a remainder, that a last correction makes harmless
cdef double _COARSE = 1e-1  # an overlap that would stop corrections from converging
cdef double _COLLAPSE = 1e-2  # a fall in mass after which d has more rounding than a fresh one
cdef double _WIDENING = 2.0  # of a column's tolerance at each entry, so rounding sustains no cycle
# Counts.
cdef int _PASSES = 8  # of a refinement: enough for every digit at the rate that _DEPENDENT allows
cdef int _RECOVERIES = 4  # fresh factors in one solve, the third of them for a cold start
cdef int _ROUNDS_PER_COLUMN = 10  # several times what hard problems take

# A solve lets the caller look at the clock after this many turns, or entries of the store.
_TURNS_PER_PAUSE = 100
cdef Py_ssize_t _ENTRIES_PER_PAUSE = 1 << 26

_INDEFINITE = "the metric is not positive definite to working precision; reset or damp it"
_IMPRECISE = "BoxDual could not reach its accuracy; reset the metric or rescale the variables"


class _PrecisionError(BackendError):
    """A failure that a fresh factor or a cold start may cure."""


cdef int _imprecise() except -1 with gil:
    raise _PrecisionError(_IMPRECISE)


cdef int _indefinite() except -1 with gil:
    raise BackendError(_INDEFINITE)


cdef int _infeasible() except -1 with gil:
    raise InfeasibleError(checks.NO_DIRECTION)


@cython.final
cdef class ActiveSet:
    """The state that survives between solves. The functions below are the steps that change it."""

    def __cinit__(self, Base base not None):
        self.base, self.columns, self.dim = base, base.columns, base.columns.dim
        self.products, self.owned = Products(self.columns.store), set()
        self.d, self.z, self.image = np.zeros((3, self.dim))
        self.set_metric(as_metric(None, self.dim))

    def __reduce__(self):
        if self.is_busy:
            raise RuntimeError("BoxDual cannot be copied during one of its own calls")
        flags = self.is_stale, self.is_indefinite, self.refactorizations
        return ActiveSet, (self.base,), (self.metric, self.products, self.owned, flags)

    def __setstate__(self, state):
        metric, self.products, self.owned, flags = state
        self.set_metric(metric)
        self.is_stale, self.is_indefinite, self.refactorizations = flags

    cdef int set_metric(self, metric) except -1:
        if not metric.operator.dim == len(metric.root) == self.dim:
            raise ValueError(f"the metric must have {self.dim} variables")
        self.W, self.root, self.metric = metric.operator, metric.root, metric
        self.is_stale, self.is_indefinite = True, not metric.root.all()
        return 0

    cdef int solve(self, double t, on_pause) except -1:
        """Set d and v, and leave the optimal weights on the members. The columns are gathered."""
        self.t = t
        for attempt in range(_RECOVERIES):
            try:
                return _iterate(self, on_pause)
            except _PrecisionError:
                # An ill-conditioned active set leaves errors in the factor that outlast it.
                self.is_stale = True
                if attempt == _RECOVERIES // 2:
                    self.base.reset([VACANT], np.zeros((0, 0)))
        return _iterate(self, on_pause)


cdef int _iterate(ActiveSet s, on_pause) except -1:
    """Enter violated columns and tighten the active ones until the answer checks out."""
    cdef Py_ssize_t turn, pivots, stalls = 0, stored = s.columns.count - s.columns.bounds
    cdef Py_ssize_t per_pause = _TURNS_PER_PAUSE
    cdef double negligible = _NEGLIGIBLE
    cdef Prices prices
    per_pause = min(per_pause, 1 + _ENTRIES_PER_PAUSE // (stored * s.dim))
    _start(s)
    with nogil:
        _recompute_d(s)
        for turn in range(1, 1 + _ROUNDS_PER_COLUMN * (1 + s.columns.count)):
            if turn % per_pause == 0:
                with gil:
                    _pause(s, on_pause)
            s.v = s.columns.evaluate(s.base.members[0], &s.d[0], &s.root[0])
            prices = s.columns.price(s.base.members[0])
            if prices.looseness > max(_TIGHT, negligible * prices.violation) and stalls < _PASSES:
                pivots = s.base.pivots
                _tighten(s)
                stalls += s.base.pivots == pivots
            elif prices.entering >= 0:
                if not _enter(s, prices.entering):
                    negligible = 0.0  # the easing is tiny, and has to take effect
                stalls = 0
            elif prices.looseness > _ACCEPTED:
                _imprecise()
            elif _is_stationary(s):
                break
            else:
                _recompute_d(s)
        else:
            _imprecise()
    return s.base.check() if CHECKED else 0


cdef int _pause(ActiveSet s, on_pause) except -1:
    if CHECKED:
        s.base.check()
    PyErr_CheckSignals()
    if on_pause is not None:
        on_pause()
    return 0


cdef int _start(ActiveSet s) except -1:
    """Turn what the events have left into a factored start."""
    cdef Py_ssize_t p
    cdef Column* c
    if s.is_indefinite:
        _indefinite()
    if s.is_stale:
        with nogil:
            s.columns.measure(&s.root[0])
    if s.base.members[0] == VACANT:
        s.base.seat(_best_alone(s))
    if s.is_stale:
        _refactor(s)
    s.is_stale = False
    for p in range(s.columns.count):
        c = s.columns.at + s.columns.live[p]
        c.tolerance, c.margin = _VIOLATED, 0.0
    return 0


cdef Py_ssize_t _best_alone(ActiveSet s) noexcept nogil:
    """Return the cut whose dual objective would be least if it had all the weight."""
    cdef Py_ssize_t p, best = -1
    cdef double value, least = INFINITY
    cdef const Column* c
    for p in range(s.columns.bounds, s.columns.count):
        c = s.columns.at + s.columns.live[p]
        value = s.t / 2 * c.size * c.size + c.rhs
        if c.cut and (best < 0 or value < least):
            best, least = s.columns.live[p], value
    return best


cdef int _refactor(ActiveSet s) except -1:
    """Factor the members' Gram matrix, and append one by one those that it cannot resolve."""
    cdef double pivot
    members = np.array(s.base.members[: s.base.count])
    if s.base.count == 1:
        return s.base.reset(members, np.zeros((0, 0)))
    # An overflow ends as a BackendError, which says more than a warning.
    with np.errstate(all="ignore"):
        kept, triangle, left = refactor(s.columns.table, members, s.metric, s.products)
    s.base.reset(kept, triangle)
    s.refactorizations += 1
    for column in left:
        pivot = _project(s, column)
        if pivot:
            s.base.append(column, pivot)
    return 0


cdef int _recompute_d(ActiveSet s) except -1 nogil:
    """Put the cuts' weights back on the simplex, and compute d from the weights."""
    cdef Py_ssize_t p
    cdef double total = s.base.cut_weight()
    # With a zero reference the other weights are 0, which corrections would only approach.
    cdef bint is_alone = not total > 0 or (s.base.member(0).size == 0 and s.base.is_homogeneous())
    for p in range(s.base.count):
        if is_alone:
            s.base.member(p).weight = p == 0
        elif s.base.member(p).cut:
            s.base.member(p).weight /= total
    s.base.aggregate(&s.z[0])
    _take_image(s)
    clear(&s.d[0], s.dim)
    axpy(&s.d[0], -s.t, &s.image[0], s.dim)
    s.peak_mass = s.base.mass()
    return 0


cdef int _tighten(ActiveSet s) except -1 nogil:
    """Correct d and the weights until every member holds with equality."""
    cdef Py_ssize_t p
    cdef double offset
    cdef bint is_tight
    cdef Column* c
    for _ in range(_PASSES):
        if not _descend(s):
            return 0
        # Updated, not recomputed: fresh rounding in each pass would be amplified anew.
        s.columns.products(&s.base.work[0], &s.base.members[0], s.base.count, &s.image[0])
        is_tight, offset = True, s.base.member(0).excess
        for p in range(s.base.count):
            c = s.base.member(p)
            c.excess -= c.cut * offset + s.t * s.base.work[p]
            is_tight &= fabs(c.excess) <= _TIGHT * c.scale
        if is_tight:
            break
    # A vertex at 0 has no scale to be tight against, short of being hit exactly.
    if s.base.is_homogeneous() and _is_small(s, &s.d[0], _ZERO_STEP):
        clear(&s.d[0], s.dim)
    return 0


cdef bint _enter(ActiveSet s, Py_ssize_t column) except -1 nogil:
    """Make a violated column active: the thesis's rank check, exchange and augmentation.

    Return False if the members that contradict it were eased instead.
    """
    cdef Column* c = s.columns.at + column
    cdef Py_ssize_t p, blocking
    cdef double step, weight = 0.0
    c.tolerance = min(_WIDENING * c.tolerance, _ACCEPTED)
    cdef double pivot = _project(s, column)
    while not pivot:
        # Trading the members for a dependent column leaves d where it is.
        for p in range(s.base.count):
            s.base.work[p] = -s.base.amounts[p]
        step = INFINITY
        blocking = s.base.advance(&s.base.work[0], &step)
        if blocking < 0:
            _ease(s, c)
            if weight:
                _recompute_d(s)
            return False
        weight += step
        s.base.drop(blocking)
        if s.base.members[0] == VACANT:
            s.base.seat(column)
            return True
        pivot = _project(s, column)
    # Without the members' own errors, the step is sure to raise the new weight.
    for p in range(s.base.count):
        s.base.member(p).excess = 0.0
    c.weight = weight
    s.base.append(column, pivot)
    s.base.pivots += 1
    _descend(s)
    return True


cdef int _ease(ActiveSet s, Column* column) except -1 nogil:
    """Loosen the members that contradict a column, if rounding in the data explains it.

    Redundant or nearly parallel equalities seldom have an exact common point.
    """
    cdef Py_ssize_t p
    cdef double gap = column.excess, scale = column.scale
    for p in range(s.base.count):
        if s.base.amounts[p] < 0:
            gap -= s.base.amounts[p] * s.base.member(p).excess
            scale -= s.base.amounts[p] * s.base.member(p).scale
    if 2 * gap / scale > _ACCEPTED:
        _infeasible()
    cdef double easing = max(2 * gap / scale, 10 * _TIGHT)
    column.margin += easing
    cdef double widest = column.margin
    for p in range(s.base.count):
        if s.base.amounts[p] < 0:
            s.base.member(p).margin += easing
            widest = max(widest, s.base.member(p).margin)
    return _imprecise() if widest > _ACCEPTED else 0


cdef double _project(ActiveSet s, Py_ssize_t column) except -1.0 nogil:
    """Split a column into `amounts` of the members, and a remainder z that is W-orthogonal to them.

    Return the remainder's W-norm, or 0 if the column is dependent. Otherwise there is room to
    append it, with `above`. Gram products serve if they leave a clear remainder. If not, the
    remainder is formed and orthogonalized, which resolves twice the digits.
    """
    cdef Py_ssize_t p, k = s.base.count, n = s.dim
    if k + 1 >= s.base.members.shape[0]:
        with gil:
            s.base.reserve(k + 1)
    amounts, overlap, work = &s.base.amounts[0], &s.base.above[0], &s.base.work[0]
    cdef double shared = 0.0, square = 0.0, terms
    _take_reduced(s, column)
    clear(amounts, k)
    for attempt in range(_PASSES):
        s.columns.products(overlap, &s.base.members[0], k, &s.image[0])
        s.base.factor.forward(overlap + 1)
        shared = dot(overlap, overlap, k)
        square = dot(&s.z[0], &s.image[0], n) - shared
        terms = _correct_amounts(s, s.columns.at + column)
        if not attempt and square > (_CLEAR_PIVOT * terms) ** 2:
            return sqrt(square)
        # Formed anew, because the first amounts may have been far larger than the true ones.
        for p in range(k):
            work[p] = -amounts[p]
        s.columns.weighted_sum(&s.z[0], &s.base.members[0], work, k)
        s.columns.add(&s.z[0], 1.0, column)
        if size_of_vector(&s.root[0], &s.z[0], n) <= _DEPENDENT * terms:
            return 0.0
        if attempt and shared < _ORTHOGONAL**2 * square:
            break
        _take_image(s)
    if not shared < _COARSE**2 * square:
        _imprecise()
    s.base.factor.multiply(overlap + 1, amounts + 1)
    return sqrt(square)


cdef double _correct_amounts(ActiveSet s, const Column* column) noexcept nogil:
    """Add R⁻¹·`above` to the amounts. Return the summed sizes of the remainder's terms."""
    cdef Py_ssize_t p
    cdef double of_cuts = 0.0, terms = column.size
    amounts, correction = &s.base.amounts[0], &s.base.work[0]
    copy(correction, &s.base.above[0], s.base.count)
    s.base.factor.backward(correction + 1)
    for p in range(1, s.base.count):
        amounts[p] += correction[p]
        of_cuts += amounts[p] if s.base.member(p).cut else 0.0
        terms += fabs(amounts[p]) * s.base.member(p).size
    # Not summed up, or a large first estimate would leave its rounding here.
    amounts[0] = column.cut - of_cuts
    return terms + fabs(amounts[0]) * s.base.member(0).size


cdef bint _descend(ActiveSet s) except -1 nogil:
    """Remove the members' excess. Return True if d moved by −t·`image`, False if it is all new."""
    cdef Py_ssize_t movers = s.base.count
    s.base.descend(s.t)
    cdef double mass = s.base.mass()
    if mass < _COLLAPSE * s.peak_mass:
        _recompute_d(s)
        return False
    s.peak_mass = max(mass, s.peak_mass)
    s.columns.weighted_sum(&s.z[0], &s.base.movers[0], &s.base.changes[0], movers)
    s.W.times(&s.image[0], &s.z[0])
    axpy(&s.d[0], -s.t, &s.image[0], s.dim)
    return True


cdef void _take_reduced(ActiveSet s, Py_ssize_t column) noexcept nogil:
    """Set z to a reduced column, and `image` to Wz."""
    clear(&s.z[0], s.dim)
    s.columns.add(&s.z[0], 1.0, column)
    if column < s.columns.first:
        s.W.column(&s.image[0], column % s.dim, s.z[column % s.dim])
        return
    if s.columns.at[column].cut:
        s.columns.add(&s.z[0], -1.0, s.base.members[0])
    s.W.times(&s.image[0], &s.z[0])


cdef int _take_image(ActiveSet s) except -1 nogil:
    """Set `image` to Wz, unless z has a negative curvature that rounding does not explain."""
    s.W.times(&s.image[0], &s.z[0])
    cdef double curvature = dot(&s.z[0], &s.image[0], s.dim)
    if curvature < 0 and curvature < -_ACCEPTED * size_of_vector(&s.root[0], &s.z[0], s.dim) ** 2:
        s.is_indefinite = True
        _indefinite()
    return 0


cdef bint _is_small(ActiveSet s, const double* step, double tolerance) noexcept nogil:
    """Say whether a step in d is small beside the terms that make up d."""
    cdef Py_ssize_t j
    cdef double limit = tolerance * s.t * s.base.mass()
    for j in range(s.dim):
        if not fabs(step[j]) <= limit * s.root[j]:
            return False
    return True


cdef bint _is_stationary(ActiveSet s) except -1 nogil:
    """Check the two conditions that pricing takes for granted: d = −tWCx, and Σθ = 1."""
    cdef double* gap = &s.z[0]
    s.base.aggregate(&s.z[0])
    _take_image(s)
    copy(gap, &s.d[0], s.dim)
    axpy(gap, s.t, &s.image[0], s.dim)
    return fabs(s.base.cut_weight() - 1) <= _ACCEPTED and _is_small(s, gap, _ACCEPTED)
