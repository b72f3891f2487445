"""Which variables are held at a bound (§5 of Frangioni's report).

With the bounds' multipliers eliminated, the dual objective φ(x) is piecewise quadratic and once
differentiable, and d = clip(−t·metric·z, lower, upper) with z = Gᵀx. Holding a set of variables at
their bounds picks one of its quadratic pieces, which the inner solver minimizes. An exact line
search towards its answer then fixes and frees any number of variables at once: a semismooth Newton
method on φ, which decreases it in every round.
"""

from qp._arrays import as_box
from qp.backends.tt import state
from qp.backends.upper_level.rays import follow_ray
from qp.protocol import BackendError

cimport cython
from arrays cimport floats, is_floats, new_floats, size_of
from cpython.exc cimport PyErr_CheckSignals
from lanes cimport wide_double, wide_index, wide_void
from libc.math cimport INFINITY, fabs, sqrt

from qp.linalg.vectors cimport copy, row_of, squares

cdef double TIGHT = state.TIGHT, LOOSE = state.LOOSE

cdef enum:
    # A variable's side, as in `arrays`.
    LOWER = -1
    FREE = 0
    UPPER = 1
    # Rounds after which the sides may be following rounding, so that their tolerance grows.
    PATIENCE = 12
    # A solve with more rounds than this counts as long.
    QUICK_ROUNDS = 5
    # Halvings that take any bracket down to rounding.
    SEARCH_STEPS = 200


cdef class InnerSolver:
    """What the rounds ask of the solver for the free variables. `rays` asks two things more."""

    cpdef follow_sides(self, Box box, Py_ssize_t count):
        """Take the box's weights, and put its d, with `count` listed entries, into a = α − Gd."""
        raise NotImplementedError

    cpdef bint solve_free(self, double t, on_pause) except -1:
        """Solve for the free variables. Return False if they cannot meet the rows."""
        raise NotImplementedError

    cpdef bint sides_hold(self, Box box, double t, double tolerance) except -1:
        """Complete the box's d with `count_wrong`, and say whether it found no variable."""
        raise NotImplementedError

    cpdef tuple point(self):
        """The solver's own x, z and slacks, as NumPy vectors."""
        raise NotImplementedError


@cython.final
cdef class Box:
    """Bounds, a diagonal metric, and each variable's side. Its owner keeps other threads out."""

    def __cinit__(self, arrays):
        self.arrays, self.dim = arrays, len(arrays.d)
        if self.dim == 0 or any([len(array) != self.dim for array in arrays]):
            raise ValueError("a box needs arrays of one length, which is not zero")
        self.lower, self.upper, self.metric = arrays.lower, arrays.upper, arrays.metric
        self.side, self.wanted, self.found = arrays.side, arrays.wanted, arrays.found
        self.d, self.weights, self.dz = arrays.d, arrays.weights, arrays.dz
        self.listed = arrays.listed

    def __reduce__(self):
        return Box, (self.arrays,)

    cpdef set_bounds(self, lower, upper):
        """Copy the bounds, or raise `ValueError` and change nothing."""
        cdef Py_ssize_t n = self.dim
        if not (
            is_floats(lower) and is_floats(upper) and size_of(lower) == n and size_of(upper) == n
            and _count_valid(floats(lower, n), floats(upper, n), n) == n
        ):
            lower, upper = as_box(lower, upper, n)
        copy(&self.lower[0], floats(lower, n), n)
        copy(&self.upper[0], floats(upper, n), n)

    cpdef settle(self, InnerSolver inner, double t, on_pause):
        """Return d, starting from the last solve's sides, as far as the bounds now allow."""
        cdef Py_ssize_t round = 0, items = size_of(inner.point()[0])
        cdef double tolerance = TIGHT
        cdef bint stalled
        best = None  # (x, z) at the lowest φ so far
        _want_last_sides(self)
        for round in range(1, 100 + 10 * (self.dim + items)):
            PyErr_CheckSignals()
            if round > QUICK_ROUNDS and on_pause is not None:
                on_pause()
            inner.follow_sides(self, _take_sides(self))
            if not inner.solve_free(t, on_pause):
                best = follow_ray(self, inner, best, t)
                continue
            if inner.sides_hold(self, t, tolerance):
                d = new_floats(self.dim)
                _clip(self, floats(d, self.dim))
                return d
            x, z, slack = inner.point()
            stalled = best is not None and not _approach(self, best, x, z, slack, t)
            if stalled or best is None:
                best = x.copy(), z.copy()
            if stalled or round % PATIENCE == 0:
                tolerance = min(10.0 * tolerance, LOOSE)
        raise BackendError("the bounds of the master did not settle; try rescaling the variables")

    cdef Py_ssize_t count_wrong(
        self, const Rows* base, const double* x, const double* z, double t, double tolerance
    ) noexcept nogil:
        """Complete d, and count the variables on the wrong side. `wanted` gets their right side.

        z is Σ x[k]·(row k of `base`). A free variable must be within its bounds to the accuracy of
        d. A held one's multiplier need only have the right sign to the accuracy of z, so rounding
        cannot move it back and forth.
        """
        cdef Py_ssize_t j, k, m, suspects = _list_suspects(self, z, t), wrong = 0
        cdef double reach, allowed, excess, longest = -1.0
        # The 2-norm is quick to sum, and most suspects are beyond the tolerance even of that.
        cdef double square = _squared_length(self) if suspects else 0.0
        for k in range(suspects):
            j = self.listed[k]
            reach, excess, allowed = t * self.metric[j], self.dz[j], 0.0
            for m in range(base.count):
                allowed += x[m] * fabs(row_of(base, m)[j])
            allowed *= reach
            if self.side[j] == FREE:
                # Where d is all rounding, its bounds hold to the tolerance, relative to the terms
                # of z, only once that is LOOSE. A tighter one shrinks the allowance by its square.
                allowed *= (tolerance / LOOSE) * (tolerance / LOOSE)
                if excess <= tolerance * (allowed + sqrt(square * self.metric[j])):
                    longest = _longest_square(self) if longest < 0.0 else longest
                    allowed += sqrt(longest * self.metric[j])
            if excess > tolerance * allowed:
                self.wanted[j] = _side_of(self.lower[j], self.upper[j], -reach * z[j])
                wrong += 1
        return wrong

    def sides_hold(self, terms, z, double t, double tolerance):
        """Whether `count_wrong` finds no variable, given the size of the terms in z."""
        cdef int64_t first = 0
        cdef double one = 1.0
        cdef Rows base = Rows(floats(terms, self.dim), 0, &first, 1)
        return self.count_wrong(&base, &one, floats(z, self.dim), t, tolerance) == 0

    def search_line(self, z, double t, double offset):
        """Move z to φ's minimum along `dz`, however far, and return the step."""
        return _search_line(self, floats(z, self.dim), t, offset, INFINITY)


# Sides


cdef inline double _side_of(double lower, double upper, double target) noexcept nogil:
    cdef double side = <double>UPPER if target > upper else <double>FREE
    return <double>LOWER if (lower == upper) | (target < lower) else side


cdef wide_index _count_valid(const double* lower, const double* upper, Py_ssize_t n) noexcept nogil:
    """The number of variables whose bounds leave a value."""
    cdef Py_ssize_t j, valid = 0
    cdef double low, high
    for j in range(n):
        low, high = lower[j], upper[j]
        valid += 1 if (low <= high) & (low < INFINITY) & (high > -INFINITY) else 0
    return valid


cdef wide_void _want_last_sides(Box box) noexcept nogil:
    cdef Py_ssize_t j
    cdef double side, lower, upper
    for j in range(box.dim):
        side, lower, upper = box.side[j], box.lower[j], box.upper[j]
        side = FREE if fabs(lower if side == LOWER else upper) == INFINITY else side
        box.wanted[j] = LOWER if lower == upper else side


cdef wide_index _take_sides(Box box) noexcept nogil:
    """Give each variable its wanted side, and its weight. Set d to the held part.

    Return how many entries of that are not zero. `listed` names them.
    """
    cdef Py_ssize_t j, n = box.dim, count = 0
    cdef double side, lower, upper, metric
    copy(&box.side[0], &box.wanted[0], n)
    for j in range(n):
        metric = box.metric[j]
        box.weights[j] = metric if box.side[j] == FREE else 0.0
    for j in range(n):
        side, lower, upper = box.side[j], box.lower[j], box.upper[j]
        box.d[j] = lower if side == LOWER else upper if side == UPPER else 0.0
    for j in range(n):
        box.listed[count] = j
        count += box.d[j] != 0.0
    return count


cdef wide_index _list_suspects(Box box, const double* z, double t) noexcept nogil:
    """Complete d, and list the variables that are on the wrong side at all. `dz` says how far."""
    cdef Py_ssize_t j, n = box.dim, count = 0
    cdef double side, lower, upper, held, target, pull
    copy(&box.wanted[0], &box.side[0], n)
    for j in range(n):
        held, target = box.d[j], -t * box.metric[j] * z[j]
        box.d[j] = target if box.side[j] == FREE else held
    for j in range(n):
        side, lower, upper, held = box.side[j], box.lower[j], box.upper[j], box.d[j]
        target = -t * box.metric[j] * z[j]
        pull = side * (held - target) if lower < upper else 0.0
        box.dz[j] = max(lower - held, held - upper) if side == FREE else pull
    for j in range(n):
        box.listed[count] = j
        count += box.dz[j] > 0.0
    return count


cdef wide_double _squared_length(Box box) noexcept nogil:
    cdef Py_ssize_t j
    cdef double total = 0.0
    for j in range(box.dim):
        total += box.d[j] * box.d[j] / box.metric[j]
    return total


cdef double _longest_square(Box box) noexcept nogil:
    cdef Py_ssize_t j
    cdef double longest = 0.0
    for j in range(box.dim):
        longest = max(longest, box.d[j] * box.d[j] / box.metric[j])
    return longest


cdef wide_void _clip(Box box, double* d) noexcept nogil:
    """Set d to the box's, within the bounds."""
    cdef Py_ssize_t j
    for j in range(box.dim):
        d[j] = min(max(box.d[j], box.lower[j]), box.upper[j])


# The line search


cdef wide_double _slope(
    Box box, const double* z, double t, double eta, double* curvature
) noexcept nogil:
    """What d's departure from `box.d` adds to φ's slope at z + η·dz, and φ's curvature there."""
    cdef Py_ssize_t j
    cdef double dz, reach, target, d, slope = 0.0, total = 0.0
    for j in range(box.dim):
        dz, reach = box.dz[j], t * box.metric[j]
        target = -reach * (z[j] + eta * dz)
        d = min(max(target, box.lower[j]), box.upper[j])
        slope += dz * (box.d[j] - d)
        total += reach * dz * (dz if d == target else 0.0)
    curvature[0] = total
    return slope


cdef wide_double _search_line(
    Box box, double* z, double t, double offset, double limit
) noexcept nogil:
    """Move z to φ's minimum along `dz`, within `limit`, and set `found` to the sides there.

    `offset` is φ's slope with d frozen at `box.d`. Newton steps on the slope are exact within a
    piece, and a bracket guards them. Return the step.
    """
    cdef Py_ssize_t j, _step
    cdef double slope, curvature, guess, low = 0.0, high = limit, eta = min(1.0, limit)
    for _step in range(SEARCH_STEPS):
        slope = _slope(box, z, t, eta, &curvature) + offset
        if slope < 0.0:
            low = eta
        else:
            high = eta
        guess = eta - slope / curvature if curvature > 0.0 else INFINITY
        if slope == 0.0 or fabs(guess - eta) <= 1e-14 * eta or high - low <= 1e-14 * low:
            break
        if not low < guess < high:
            guess = 0.5 * (low + high) if high < INFINITY else 16.0 * eta
        eta = guess
    for j in range(box.dim):
        z[j] += eta * box.dz[j]
    for j in range(box.dim):
        box.found[j] = _side_of(box.lower[j], box.upper[j], -t * box.metric[j] * z[j])
    return eta


cdef bint _approach(Box box, best, goal_x, goal_z, slack, double t) except -1:
    """Move the point `best` towards the goal, which has these slacks, and want the sides there.

    Return False, and leave `wanted`, if rounding leaves nothing to gain.
    """
    cdef Py_ssize_t i, items = size_of(goal_x)
    cdef double* x = floats(best[0], items)
    cdef double* z = floats(best[1], box.dim)
    cdef const double* goal = floats(goal_x, items)
    cdef const double* room = floats(slack, items)
    cdef double offset, eta, tilt
    # Where φ is flat, the second search is tilted, so that it goes on to the next kink.
    for tilt in (0.0, LOOSE * t):
        offset = -tilt * _aim(box, z, floats(goal_z, box.dim))
        for i in range(items):
            if goal[i] == 0.0 and x[i] != 0.0:
                offset -= max(room[i], 0.0) * x[i]
        eta = _search_line(box, z, t, offset, 1.0)
        for i in range(items):
            x[i] += eta * (goal[i] - x[i])
        for i in range(box.dim):
            if box.found[i] != box.side[i]:
                copy(&box.wanted[0], &box.found[0], box.dim)
                return True
    return False


cdef double _aim(Box box, const double* z, const double* goal) noexcept nogil:
    """Set `dz` to reach the goal, and return its squared length in the metric."""
    cdef Py_ssize_t j
    for j in range(box.dim):
        box.dz[j] = goal[j] - z[j]
    return squares(&box.metric[0], &box.dz[0], box.dim)
