# All that TT keeps between two solves, and what Python and the upper level may ask of it.

cdef enum Status:
    ABSENT, IDLE, BASIC, REFUSED

cdef enum Outcome:
    # After RAY, `step` holds multipliers of rows that contradict each other.
    SOLVED, RAY, STUCK, PAUSED

cdef enum:
    # Entries of a long vector that stay in the cache while every item is multiplied by them.
    CACHED = 4096
    # Variables that pass into Q together.
    BLOCK = 64


@cython.final
cdef class State(InnerSolver):
    """The items, the base and its factor.

    Kernels run without the GIL, so whoever calls a method or writes to an array first takes the
    state for itself, by `with state:`.
    """

    cdef readonly object vectors, by_item, by_variable  # `state` explains the arrays
    cdef object aggregate  # z, without its spare entry
    cdef const double* G
    cdef double[:, ::1] Q
    cdef int8_t[::1] status
    cdef int64_t[::1] base, chosen, changed
    cdef double[::1] alpha, held, held_size, held_wear, a, a_size, c, x, moved, slack, norm, wear
    cdef double[::1] z1, z2, step, weights, W, z, residual, applied
    cdef readonly Factor R
    cdef readonly Py_ssize_t dim, size  # variables, and items in the base
    cdef readonly Py_ssize_t top  # one past the highest id
    cdef Py_ssize_t limit  # the ids below this have both a vector and room
    cdef Py_ssize_t cuts  # the items with c > 0
    cdef Py_ssize_t shortest  # the base's cut with the least ‖g‖/c above zero, or −1
    cdef public Py_ssize_t pivots, refactorizations
    cdef public double shift  # σ
    cdef public bint was_weak
    cdef readonly double v
    cdef double mass, length, summed  # Σ x_i‖g_i‖, ‖z‖, and the size of all that was summed into z
    cdef bint is_busy

    # What lets a paused solve go on.
    cdef bint exact
    cdef double tolerance
    cdef Py_ssize_t turns, slice

    # Scratch.
    cdef double[:, ::1] trapezoid  # its two rows
    cdef double[::1] solved, correction  # by position
    cdef double[:, ::1] entries  # BLOCK × id: variables on their way into Q or out of it
    cdef double[::1] pieces  # of some vectors, times W

    def __cinit__(self, vectors, by_item, by_variable):
        self.R, self.pieces, self.shortest = Factor(), aligned_zeros(2, CACHED).ravel(), -1
        self.vectors = vectors
        self.adopt_items(by_item)
        self.adopt_variables(vectors, by_variable)

    def __reduce__(self):
        counts = self.size, self.top, self.cuts, self.shortest, self.pivots, self.refactorizations
        rest = self.R, self.was_weak, self.shift, self.v, self.mass, self.length, self.summed
        return State, (self.vectors, self.by_item, self.by_variable), (counts, rest)

    def __setstate__(self, saved):
        self.size, self.top, self.cuts, self.shortest, self.pivots, self.refactorizations = saved[0]
        self.R, self.was_weak, self.shift, self.v, self.mass, self.length, self.summed = saved[1]

    def __enter__(self):
        self.require_idle()
        self.is_busy = True
        return self

    def __exit__(self, *error):
        self.is_busy = False

    cdef inline int require_idle(self) except -1:
        if self.is_busy:
            raise RuntimeError("the backend is in use: it serves one call at a time")
        return 0

    def adopt_items(self, arrays):
        """Take these arrays by item, which hold all that the old ones did."""
        self.R.reserve(arrays.room)
        scratch = aligned_zeros(4 + BLOCK, len(arrays.x))
        self.trapezoid, self.solved, self.correction = scratch[:2], scratch[2], scratch[3]
        self.entries, self.by_item = scratch[4:], arrays
        self.Q, self.status, self.base, self.chosen, self.alpha, self.held = arrays[:6]
        self.held_size, self.held_wear, self.a, self.a_size, self.c, self.x = arrays[6:12]
        self.moved, self.slack, self.norm, self.wear = arrays[12:16]
        self.z1, self.z2, self.step, self.weights = arrays[16:]
        self.limit = min(len(self.vectors), arrays.room)

    def adopt_variables(self, vectors, arrays):
        """Take a store's vectors, and arrays for as many variables as those have."""
        dim = len(arrays.W) - 1
        if vectors.shape[1] != dim:
            raise ValueError(f"the store now holds vectors of length {vectors.shape[1]}, not {dim}")
        if len(vectors) < self.top or not vectors.flags.c_contiguous:
            raise ValueError("the store has lost some of the backend's vectors")
        self.G = floats(vectors.reshape(-1), vectors.size)
        self.vectors, self.by_variable, self.dim = vectors, arrays, dim
        self.aggregate = arrays.z[:dim]
        self.W, self.z, self.residual, self.applied, self.changed = arrays
        self.limit = min(len(vectors), self.by_item.room)

    def adopt_base(self, base, triangle):
        """Take these distinct, live ids as the base, and this factor of the first of them."""
        cdef Py_ssize_t i
        self.R.assign(triangle)
        for i in range(self.top):
            self.status[i] = ABSENT if self.status[i] == ABSENT else IDLE
        self.size = 0
        for i in base:
            self.base[self.size], self.status[i] = i, BASIC
            self.size += 1

    def reweigh(self, weights):
        """Bring Q and the factor to this W."""
        cdef const double* entries = floats(weights, self.dim)
        with nogil:
            reweigh(self, entries)

    def change_variable(self, column, bint comes):
        """Update Q and the factor for a variable that comes or goes, given its entries by id."""
        cdef Change change
        copy(&self.entries[0, 0], floats(column, self.top), self.top)
        change.ins, change.count = comes, 1
        add_products(self, &change, False)
        add_wear(self, 1)
        measure(self)
        follow_entries(self, &change)

    def discard_factor(self):
        """Start R afresh, without a shift."""
        discard_factor(self)
        self.shift = 0.0

    def differentiate(self, double t):
        """At an optimum, set `step` to the derivative of x in 1/t. Return False if that failed."""
        cdef bint is_done
        with nogil:
            is_done = differentiate(self, t)
        return is_done

    cpdef bint solve_free(self, double t, on_pause) except -1:
        cdef Outcome outcome
        if self.cuts == 0:
            raise BackendError(checks.NO_CUT)
        self.slice = state.SLICE
        start_solve(self)
        while True:
            with nogil:
                outcome = optimize(self, t)
            if outcome == STUCK:
                raise BackendError(checks.STUCK)
            if outcome != PAUSED:
                return outcome == SOLVED
            PyErr_CheckSignals()
            if on_pause is not None:
                on_pause()

    cpdef follow_sides(self, Box box, Py_ssize_t count):
        if not box.dim == self.dim == self.applied.shape[0] - 1:
            raise ValueError("the bounds and the vectors differ in length")
        with nogil:
            reweigh(self, &box.weights[0])
            hold(self, box, count)

    cpdef bint sides_hold(self, Box box, double t, double tolerance) except -1:
        cdef Rows base = rows_of(self, &self.base[0], self.size)
        gather(self, &self.weights[0], &self.x[0], self.size)
        return box.count_wrong(&base, &self.weights[0], &self.z[0], t, tolerance) == 0

    cpdef tuple point(self):
        return self.by_item.x, self.aggregate, self.by_item.slack

    def ray(self):
        items = self.by_item
        base = items.base[:self.size]
        ray = np.where(items.c[base] == 0.0, np.maximum(items.step[:self.size], 0.0), 0.0)
        return base, ray, items.a[base], items.a_size[base]

    def combine(self, ids, weights, absolute):
        return weights @ (np.abs(self.vectors[ids]) if absolute else self.vectors[ids])


cdef inline const double* vector_of(State s, Py_ssize_t item) noexcept nogil:
    return s.G + item * s.dim


cdef inline Rows rows_of(State s, const int64_t* ids, Py_ssize_t count) noexcept nogil:
    return Rows(s.G, s.dim, ids, count)


cdef inline void gather(State s, double* out, const double* by_id, Py_ssize_t count) noexcept nogil:
    """List the values of the base's first items by position."""
    cdef Py_ssize_t k
    for k in range(count):
        out[k] = by_id[s.base[k]]
