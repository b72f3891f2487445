"""The events of BoxDual that come at every step: their checks, and the books that they keep.

Each tests for the usual input first, and leaves any other to the checks in Python. Each has the
active set to itself from `_take` on, since a solve runs without the GIL and calls `on_pause`.
"""

import numpy as np

from qp._arrays import as_box, as_finite, as_positive, as_vector
from qp.backends import checks
from qp.backends.box_dual.metric import as_metric
from qp.protocol import BackendError, Solution

from arrays cimport floats, ints, is_floats, is_ints, new_floats, new_ints, size_of
from libc.math cimport INFINITY, isfinite, sqrt
from libc.stdint cimport int64_t

from qp.backends.box_dual.base cimport Base
from qp.backends.box_dual.columns cimport Column, Columns, size_of_vector
from qp.backends.box_dual.solver cimport ActiveSet
from qp.linalg.vectors cimport copy, dot


cdef class Events:
    """The compiled methods of `BoxDual`."""

    cdef readonly ActiveSet _solver

    def __init__(self, store):
        self._solver = ActiveSet(Base(Columns(store, store.dim)))

    @property
    def pivots(self):
        """How many times a cut, a row or a bound has entered or left the active set."""
        return _solver_of(self).base.pivots

    @property
    def refactorizations(self):
        """How many times the factor was rebuilt, for a new metric or as a recovery."""
        return _solver_of(self).refactorizations

    def add(self, g, alpha):
        """Add the cut v ≥ gᵀd − alpha, and return its id."""
        return _put(self, _vector(g, _solver_of(self).dim, "g"), _number(alpha, "alpha"), True)

    def add_row(self, a, beta):
        """Add the row aᵀd ≤ beta, and return its id."""
        return _put(self, _vector(a, _solver_of(self).dim, "a"), _number(beta, "beta"), False)

    def add_stored(self, slot, alpha):
        """Add a cut whose g is in the store, where it must stay until removal. Return `slot`."""
        return _add_stored(self, slot, alpha, "alpha", True)

    def add_stored_row(self, slot, beta):
        """Add a row whose a is in the store, where it must stay until removal. Return `slot`."""
        return _add_stored(self, slot, beta, "beta", False)

    def remove(self, id):
        """Remove a cut or a row. Its slot is released only if `add` or `add_row` filled it."""
        cdef ActiveSet s = _take(self)
        try:
            slot = _live_slot(s.columns, id)
            s.base.retire(s.columns.first + slot)
            s.products.known.discard(slot)
            if slot in s.owned:
                s.owned.remove(slot)
                s.columns.store.release(slot)
        finally:
            s.is_busy = False

    def set_alpha(self, id, alpha):
        """Change a cut's α or a row's β."""
        cdef ActiveSet s = _take(self)
        try:
            s.columns.at[s.columns.first + _live_slot(s.columns, id)].rhs = _number(alpha, "alpha")
        finally:
            s.is_busy = False

    def set_alphas(self, ids, alphas):
        """Do `set_alpha` for each pair."""
        cdef ActiveSet s = _take(self)
        try:
            _set_alphas(s.columns, ids, alphas)
        finally:
            s.is_busy = False

    def set_bounds(self, lower, upper):
        """Require lower ≤ d ≤ upper. Entries may be infinite or equal, and None is no bound."""
        cdef ActiveSet s = _take(self)
        try:
            if not _is_box(lower, upper, s.dim):
                lower, upper = as_box(lower, upper, s.dim)
            _set_bounds(s, floats(lower, s.dim), floats(upper, s.dim))
        finally:
            s.is_busy = False

    def set_metric(self, W):
        """Use W = H⁻¹: None for the identity, a diagonal, a matrix or a `LowRankMetric`.

        W is copied. It must be positive definite, which is too dear to check here: `solve`
        raises `BackendError` if it meets a direction that shows otherwise.
        """
        cdef ActiveSet s = _take(self)
        try:
            s.set_metric(as_metric(W, s.dim, s.metric))
        finally:
            s.is_busy = False

    def solve(self, t):
        """Solve the master. Raise `InfeasibleError` if the rows and bounds leave no d."""
        if not (type(t) is float and 0.0 < <double>t < INFINITY):
            t = as_positive(t, "t")
        cdef ActiveSet s = _take(self)
        try:
            s.columns.attach()
            s.columns.gather()
            if not _has_cut(s.columns):
                raise BackendError(checks.NO_CUT)
            s.solve(t, self.on_pause)
            return _solution(s)
        finally:
            s.columns.vectors, s.is_busy = None, False


cdef ActiveSet _solver_of(Events backend):
    if backend._solver is None:
        raise RuntimeError("this BoxDual has not been set up: call its __init__ first")
    return backend._solver


cdef ActiveSet _take(Events backend):
    cdef ActiveSet s = _solver_of(backend)
    if s.is_busy:
        raise RuntimeError("this BoxDual is in the middle of a call; give each thread its own")
    s.is_busy = True
    return s


cdef double _number(value, str name) except? -1.0:
    return value if type(value) is float and isfinite(<double>value) else as_finite(value, name)


cdef object _vector(values, Py_ssize_t size, str name):
    """`as_vector`. One pass clears all but the longest vectors."""
    if is_floats(values) and size_of(values) == size:
        if isfinite(dot(floats(values, size), floats(values, size), size)):
            return values
    return np.array(as_vector(values, size, name))


cdef inline bint _is_live(Columns columns, Py_ssize_t slot) noexcept:
    return 0 <= slot < columns.top and columns.at[columns.first + slot].is_live


cdef object _live_flags(Columns columns):
    return columns.table["is_live"][columns.first :]


cdef Py_ssize_t _live_slot(Columns columns, id) except -1:
    if type(id) is int and 0 <= id < columns.top and _is_live(columns, id):
        return id
    return checks.live_id(id, _live_flags(columns))


cdef object _put(Events backend, vector, double rhs, bint is_cut):
    cdef ActiveSet s = _take(backend)
    try:
        slot = s.columns.store.put(vector)
        _admit(s, slot, rhs, is_cut)
        s.owned.add(slot)
        return slot
    finally:
        s.columns.vectors, s.is_busy = None, False


cdef object _add_stored(Events backend, slot, rhs, str name, bint is_cut):
    cdef ActiveSet s = _take(backend)
    try:
        if not (type(slot) is int and s.columns.store.holds(slot)):
            slot = checks.filled_slot(slot, s.columns.store)
        _admit(s, slot, _number(rhs, name), is_cut)
        return slot
    finally:
        s.columns.vectors, s.is_busy = None, False


cdef int _admit(ActiveSet s, Py_ssize_t slot, double rhs, bint is_cut) except -1:
    """Make a column of the vector in this slot, if it is finite and not one already."""
    if _is_live(s.columns, slot):
        raise ValueError(f"slot {slot} is already a cut or a row; remove it first")
    s.columns.reserve(slot)
    cdef Column* c = s.columns.at + s.columns.first + slot
    cdef const double* vector = s.columns.vector(s.columns.first + slot)
    c.norm, c.size = sqrt(dot(vector, vector, s.dim)), size_of_vector(&s.root[0], vector, s.dim)
    if not isfinite(c.norm):
        checks.filled_slot(slot, s.columns.store)
    c.is_live, c.cut, c.rhs = True, is_cut, rhs
    return 0


cdef bint _are_live(Columns columns, ids) except -1:
    cdef Py_ssize_t k, count = size_of(ids)
    cdef const int64_t* slots = ints(ids, count)
    for k in range(count):
        if not _is_live(columns, slots[k]):
            return False
    return True


cdef int _set_alphas(Columns columns, ids, alphas) except -1:
    if not (is_ints(ids) and _are_live(columns, ids)):
        ids = np.array(checks.live_ids(ids, _live_flags(columns)))
    cdef Py_ssize_t k, count = size_of(ids)
    alphas = _vector(alphas, count, "alphas")
    cdef const int64_t* slots = ints(ids, count)
    cdef const double* values = floats(alphas, count)
    for k in range(count):
        if _is_live(columns, slots[k]):  # another thread may have written to `ids` since
            columns.at[columns.first + slots[k]].rhs = values[k]
    return 0


cdef bint _is_box(lower, upper, Py_ssize_t dim) except -1:
    """Say whether these are two vectors that `as_box` would return as they are."""
    if not (is_floats(lower) and is_floats(upper) and size_of(lower) == size_of(upper) == dim):
        return False
    cdef const double* low = floats(lower, dim)
    cdef const double* high = floats(upper, dim)
    cdef Py_ssize_t j
    for j in range(dim):
        if not (low[j] <= high[j] and low[j] < INFINITY and high[j] > -INFINITY):
            return False
    return True


cdef void _set_bounds(ActiveSet s, const double* lower, const double* upper) noexcept:
    """Retire the bounds that have become infinite, and list those that are finite."""
    cdef Py_ssize_t p, j, column, n = s.dim, count = 0
    cdef double limit
    cdef Column* c
    for p in range(s.columns.bounds):
        column = s.columns.live[p]
        if not (upper[column] if column < n else -lower[column - n]) < INFINITY:
            s.base.retire(column)
    for column in range(2 * n):
        j = column if column < n else column - n
        limit = upper[j] if column < n else -lower[j]
        if limit < INFINITY:
            c = s.columns.at + column
            c.is_live, c.rhs, c.size = True, limit, s.root[j]
            s.columns.live[count] = column
            count += 1
    s.columns.bounds = count


cdef bint _has_cut(Columns columns) noexcept:
    cdef Py_ssize_t p
    for p in range(columns.bounds, columns.count):
        if columns.at[columns.live[p]].cut:
            return True
    return False


cdef object _solution(ActiveSet s):
    solution = Solution.__new__(Solution)
    solution.d, solution.v = _direction(s), _level(s)
    solution.ids, solution.weights = _multipliers(s.columns, True, s.base.cut_weight())
    solution.row_ids, solution.row_weights = _multipliers(s.columns, False, 1.0)
    return solution


cdef object _direction(ActiveSet s):
    """Return d exactly on its active bounds, and within the others."""
    cdef Py_ssize_t p, column, n = s.dim
    cdef const Column* c
    direction = new_floats(n)
    cdef double* d = floats(direction, n)
    copy(d, &s.d[0], n)
    for p in range(s.columns.bounds):
        column = s.columns.live[p]
        c = s.columns.at + column
        if column < n and (c.is_active or d[column] > c.rhs):
            d[column] = c.rhs
        elif column >= n and (c.is_active or d[column - n] < -c.rhs):
            d[column - n] = -c.rhs
    return direction


cdef double _level(ActiveSet s) noexcept:
    """Return v. The reference cut's may have a rounding that is coarse beside a shorter cut's."""
    cdef Py_ssize_t p
    cdef double excess = 0.0
    cdef const Column* c
    for p in range(s.columns.bounds, s.columns.count):
        c = s.columns.at + s.columns.live[p]
        if c.cut and c.norm <= s.base.member(0).norm:
            excess = max(excess, c.excess)
    return s.v + excess


cdef tuple _multipliers(Columns columns, bint of_cuts, double total):
    """Return the rising ids of the cuts or the rows that have a weight, and weight / total."""
    cdef Py_ssize_t p, count = 0
    cdef const Column* c
    for p in range(columns.bounds, columns.count):
        c = columns.at + columns.live[p]
        if c.is_active and c.weight > 0 and c.cut == of_cuts:
            columns.slots[count] = columns.live[p] - columns.first
            count += 1
    ids, weights = new_ints(count), new_floats(count)
    cdef int64_t* slots = ints(ids, count)
    cdef double* shares = floats(weights, count)
    for p in range(count):
        slots[p] = columns.slots[p]
        shares[p] = columns.at[columns.first + slots[p]].weight / total
    return ids, weights
