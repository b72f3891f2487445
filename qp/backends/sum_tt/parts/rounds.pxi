# A solve: the method, run in slices, as the inner solver of the bounds' rounds.


class _OverAllowance(Exception):
    """A solve has cost all that it was allowed."""


@cython.final
cdef class SumSolver(InnerSolver):
    """A state, and the box for its variables. While it solves, neither may change."""

    cdef State state
    cdef Box box
    cdef bint is_busy

    def __cinit__(self, State state not None, Box box not None):
        self.state, self.box = state, box

    def __reduce__(self):
        return SumSolver, (self.state, self.box)

    cdef object solve(self, double t, object on_pause, double allowance):
        """Return None once the allowance is spent. The base stays as far as it has come."""
        cdef State s = self.state
        self.require_current_store()
        if not _has_cut(s):
            raise BackendError(checks.NO_CUT)
        self.is_busy, s.slice = True, tt.SLICE
        s.effort, s.allowance = 0.0, allowance
        s.store.readers += 1
        try:
            return _solution(s, self.box.settle(self, t, on_pause))
        except _OverAllowance:
            return None
        finally:
            s.store.readers -= 1
            self.is_busy = False

    cdef int require_current_store(self) except -1:
        cdef State s = self.state
        if not s.store.dim == s.dim == self.box.dim:
            raise ValueError("the store's length has changed: use add_variable or remove_variable")
        if s.store.capacity < s.top:
            raise ValueError("the store has been emptied under its backend")

    cpdef follow_sides(self, Box box, Py_ssize_t count):
        cdef State s = self.state
        with nogil:
            reweigh(s, &box.weights[0])
            _hold(s, &box.d[0] if count else NULL)

    cpdef bint solve_free(self, double t, on_pause) except -1:
        """Each time that the kernels get stuck the tolerance grows, and later R is renewed."""
        cdef double tolerance = TIGHT
        cdef Outcome outcome
        while True:
            outcome = self.run(t, tolerance, on_pause)
            if outcome != STUCK:
                return outcome == SOLVED
            if tolerance > 0.5 * LOOSE:
                raise BackendError(checks.STUCK)
            if tolerance > TIGHT:
                discard_factor(self.state)
            tolerance *= 10.0

    cdef Outcome run(self, double t, double tolerance, object on_pause) except *:
        """Solve in slices, between which Python can see a signal or the clock."""
        cdef State s = self.state
        cdef Outcome outcome
        with nogil:
            prepare(s, t)
            outcome = optimize(s, t, tolerance)
        while outcome == FULL or outcome == PAUSED:
            if outcome == FULL:
                s.factor.reserve(s.factor.capacity + 16)
            elif s.effort > s.allowance:
                raise _OverAllowance
            else:
                PyErr_CheckSignals()
                if on_pause is not None:
                    on_pause()
            with nogil:
                outcome = optimize(s, t, tolerance)
        return outcome

    cpdef bint sides_hold(self, Box box, double t, double tolerance) except -1:
        cdef State s = self.state
        cdef int64_t first = 0
        cdef double one = 1.0
        # The box sums |g| over a dense base. It gets none at first, and then that sum as one.
        cdef Rows terms = Rows(&s.h[0], 0, &first, 0)
        cdef Py_ssize_t wrong
        with nogil:
            _renew_held(s, box)
            wrong = box.count_wrong(&terms, &one, &s.z[0], t, tolerance)
            if wrong:
                _sum_terms(s, box)
                terms.count = 1
                wrong = box.count_wrong(&terms, &one, &s.z[0], t, tolerance)
                clear(&s.h[0], s.dim)
        return wrong == 0

    cpdef tuple point(self):
        return self.state.arrays["x"], self.state.arrays["z"], self.state.arrays["slack"]

    def ray(self):
        """The base, the multipliers of the rows that could not be met, and a with its terms."""
        named, count = self.state.arrays, self.state.factor.rank + 1
        base = named["base"][:count]
        ray = np.where(named["owner"][base] == ROWS, np.maximum(named["step"][:count], 0.0), 0.0)
        return base, ray, named["a"][base], named["a_size"][base]

    def combine(self, ids, weights, absolute):
        return self.state.store.combine(ids, weights, absolute=absolute)


cdef bint _has_cut(State s) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(s.top):
        if s.status[i] != ABSENT and s.owner[i] != ROWS:
            return True
    return False


cdef void _hold(State s, const double* d) noexcept nogil:
    """Set a to α − Gd, for the held part of d, which is NULL if it is zero. O(all nonzeros)."""
    cdef Py_ssize_t i
    cdef double held, size
    for i in range(s.top):
        held = size = 0.0
        if d != NULL and s.status[i] != ABSENT:
            held, size = sized_product(s.g(i), d)
        s.a[i], s.a_size[i] = s.alpha[i] - held, fabs(s.alpha[i]) + size


cdef void _renew_held(State s, Box box) noexcept nogil:
    """Sum z afresh in the held variables, since the kernels watch its rounding only in the rest."""
    cdef Py_ssize_t i, j, held = 0
    for j in range(s.dim):
        held += box.weights[j] == 0.0
    if held == 0:
        return
    for i in range(s.top):
        if s.x[i] != 0.0:
            scatter(s.g(i), s.x[i], &s.h[0])
    for j in range(s.dim):
        s.z[j] = s.h[j] if box.weights[j] == 0.0 else s.z[j]
    clear(&s.h[0], s.dim)


cdef void _sum_terms(State s, Box box) noexcept nogil:
    """Set h to the size of the terms in z."""
    cdef Py_ssize_t i, j
    for i in range(s.top):
        if s.x[i] != 0.0:
            scatter_sizes(s.g(i), s.x[i], &s.h[0])
    # Where d is all rounding, a free variable is only as accurate as the slacks that set it.
    for j in range(s.dim):
        if box.weights[j] != 0.0:
            s.h[j] = max(s.h[j], WEAK * s.mass / sqrt(box.metric[j]))


cdef tuple _multipliers(State s, bint of_rows):
    """The ids of the cuts, or of the rows, whose x is positive, and that x."""
    cdef Py_ssize_t i, count = 0
    for i in range(s.top):
        s.candidates[count] = i
        count += (s.x[i] > 0.0) & ((s.owner[i] == ROWS) == of_rows)
    ids, weights = new_ints(count), new_floats(count)
    cdef int64_t* id = ints(ids, count)
    cdef double* weight = floats(weights, count)
    for i in range(count):
        id[i], weight[i] = s.candidates[i], s.x[s.candidates[i]]
    return ids, weights


cdef object _solution(State s, object d):
    cdef Py_ssize_t owner
    cdef double v = 0.0
    for owner in range(s.owners):
        v += s.v[owner]
    solution = Solution.__new__(Solution)  # its __init__ is interpreted
    solution.d, solution.v = d, v
    solution.ids, solution.weights = _multipliers(s, False)
    solution.row_ids, solution.row_weights = _multipliers(s, True)
    return solution
