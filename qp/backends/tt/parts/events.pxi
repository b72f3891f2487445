# The methods that a driver calls at every step. Plain input runs no Python code; any other goes
# through the usual checks first. All fields are in the first class, so that the public classes
# may inherit from these and from each other.

# Solutions can share these, as there is nothing in them to change.
cdef object NO_IDS = np.empty(0, np.int64), NO_WEIGHTS = np.empty(0)


cdef class ItemEvents:
    """Items go and change their α, and the master is solved. The store's slots are the ids."""

    cdef State state
    cdef readonly SlotMatrix _store
    cdef public Box _box  # None without bounds
    cdef readonly set _owned  # the slots that the backend filled itself
    cdef public double _solved_t  # zero if the master has changed since

    def _start(self, SlotMatrix store not None, State state not None):
        self._store, self.state, self._owned, self._solved_t = store, state, set(), 0.0

    @property
    def _state(self):
        if self.state is None:
            raise RuntimeError("the backend's __init__ has not been called")
        return self.state

    def __reduce__(self):
        fields = self._store, idle_state(self), self._box, self._owned, self._solved_t
        return ItemEvents.__new__, (type(self),), (fields, getattr(self, "__dict__", None))

    def __setstate__(self, saved):
        self._start(*saved[0][:2])
        self._box, self._owned, self._solved_t = saved[0][2:]
        if saved[1]:
            self.__dict__.update(saved[1])

    def remove(self, id):
        """Remove a cut or a row, basic or not."""
        cdef Py_ssize_t k, item = live_id(self, id)
        cdef State s = idle_state(self)
        if s.status[item] == BASIC:
            for k in range(s.size):
                if s.base[k] == item:
                    leave(s, k)
                    break
        s.status[item], s.moved[item], self._solved_t = ABSENT, 0.0, 0.0
        s.cuts -= s.c[item] > 0.0
        if self._owned and item in self._owned:
            self._owned.remove(item)
            self._store.release(item)

    def set_alpha(self, id, alpha):
        """Change a cut's α or a row's β."""
        cdef double value = finite(alpha, "alpha")
        cdef Py_ssize_t item = live_id(self, id)
        idle_state(self).alpha[item], self._solved_t = value, 0.0

    def set_alphas(self, ids, alphas):
        """Change the α of each of `ids`."""
        if not (is_ints(ids) and is_floats(alphas) and assign(idle_state(self), ids, alphas)):
            ids = checks.live_ids(ids, self._state.by_item.status)
            alphas = as_vector(alphas, len(ids), "alphas")
            idle_state(self).by_item.alpha[ids] = alphas
        self._solved_t = 0.0

    def solve(self, t):
        """Solve the master for the proximal parameter t, starting from the last base."""
        cdef double step = t if isinstance(t, float) else 0.0
        if not 0.0 < step < INFINITY:
            step = as_positive(t, "t")
        on_pause = self.on_pause
        cdef State s = idle_state(self)
        cdef Box box = self._box
        s.is_busy, self._solved_t = True, 0.0
        try:
            if box is not None:
                d = box.settle(s, step, on_pause)
            elif s.solve_free(step, on_pause):
                d = new_floats(s.dim)
                form_direction(s, step, floats(d, s.dim))
            else:
                raise InfeasibleError(checks.NO_DIRECTION)
            self._solved_t = step
            return solution_of(s, d)
        finally:
            s.is_busy = False

    def _put(self, vector, alpha, coefficient):
        """Store a checked vector, make it an item, and return its id."""
        return put(self, vector, alpha, coefficient)


cdef class VectorEvents(ItemEvents):
    """Cuts and rows come as vectors."""

    def add(self, g, alpha, coefficient=1.0):
        """Add the cut coefficient·v ≥ gᵀd − alpha, and return its id.

        The weights θ then satisfy Σ coefficient_i·θ_i = 1.
        """
        return put(self, finite_vector(self, g, "g"), alpha, coefficient)

    def add_row(self, a, beta):
        """Add the row aᵀd ≤ beta, and return its id."""
        return put(self, finite_vector(self, a, "a"), finite(beta, "beta"), 0.0)

    def add_stored(self, slot, alpha):
        """Add the cut whose subgradient is in this slot of the store. The slot is its id."""
        return register(self, filled_slot(self, slot), finite(alpha, "alpha"), 1.0)

    def add_stored_row(self, slot, beta):
        """Add the row whose normal is in this slot of the store. The slot is its id."""
        return register(self, filled_slot(self, slot), finite(beta, "beta"), 0.0)

    def set_metric(self, W):
        """Use the diagonal metric W = H⁻¹, a vector. This keeps the base."""
        cdef Py_ssize_t j, n = idle_state(self).dim
        if not (is_floats(W) and size_of(W) == n and is_positive(floats(W, n), n)):
            W = np.require(as_diagonal(W, n), None, "AE")
        cdef Box box = self._box
        with idle_state(self) as s:
            if box is not None:
                copy(&box.metric[0], floats(W, box.dim), box.dim)
                for j in range(box.dim):
                    box.weights[j] = box.metric[j] if box.side[j] == 0.0 else 0.0
                W = box.arrays.weights
            self._solved_t = 0.0
            s.reweigh(W)


cdef class BoundEvents(VectorEvents):
    """The bounds on d change."""

    def set_bounds(self, lower, upper):
        """Require lower ≤ d ≤ upper. Entries may be infinite, and equal ones fix a variable."""
        idle_state(self)
        if self._box is None:
            raise RuntimeError("the backend's __init__ has not been called")
        self._box.set_bounds(lower, upper)
        self._solved_t = 0.0


# Checks


cdef inline State idle_state(ItemEvents backend):
    cdef State s = backend.state if backend.state is not None else backend._state
    s.require_idle()
    return s


cdef double finite(value, str name) except? -1:
    if isinstance(value, float) and fabs(<double>value) < INFINITY:
        return value
    return as_finite(value, name)


cdef bint is_positive(const double* values, Py_ssize_t size) noexcept:
    cdef Py_ssize_t j
    for j in range(size):
        if not 0.0 < values[j] < INFINITY:
            return False
    return True


cdef inline bint is_surely_finite(const double* vector, Py_ssize_t size) noexcept:
    """One quick pass clears all but the longest finite vectors."""
    return dot(vector, vector, size) < INFINITY


cdef object finite_vector(ItemEvents backend, values, str name):
    idle_state(backend)
    cdef Py_ssize_t n = backend._store.dim
    if is_floats(values) and size_of(values) == n and is_surely_finite(floats(values, n), n):
        return values
    return as_vector(values, n, name)


cdef Py_ssize_t filled_slot(ItemEvents backend, slot) except -1:
    idle_state(backend)
    cdef SlotMatrix slots = backend._store
    if type(slot) is int and slots.holds(slot):
        if is_surely_finite(slots.entries + <Py_ssize_t>slot * slots.dim, slots.dim):
            return slot
    return checks.filled_slot(slot, slots)


cdef Py_ssize_t live_id(ItemEvents backend, id) except -1:
    cdef State s = idle_state(backend)
    if type(id) is int and 0 <= id < s.top and s.status[<Py_ssize_t>id] != ABSENT:
        return id
    return checks.live_id(id, s.by_item.status)


# Items


cdef Py_ssize_t put(ItemEvents backend, vector, alpha, coefficient) except -1:
    cdef double value = finite(alpha, "alpha"), c = finite(coefficient, "coefficient")
    if c < 0.0:
        raise ValueError(f"coefficient must not be negative, but is {c}")
    idle_state(backend)
    cdef Py_ssize_t slot = backend._store.put(vector)
    backend._owned.add(slot)
    return register(backend, slot, value, c)


cdef Py_ssize_t register(ItemEvents backend, Py_ssize_t slot, double alpha, double c) except -1:
    """Make a stored vector an item. Its row of Q is computed by the next solve."""
    cdef State s = idle_state(backend)
    if slot >= s.limit or s.vectors is not backend._store.vectors:
        with s:
            s.adopt_variables(backend._store.vectors, s.by_variable)
            if slot >= s.by_item.room:
                s.adopt_items(s.by_item.grown(slot + 1))
    if not 0 <= slot < s.limit:
        raise ValueError(f"slot {slot} holds no vector; put one in the store first")
    if s.status[slot] != ABSENT:
        raise ValueError(f"the slot {slot} has been added already")
    s.alpha[slot], s.c[slot], s.norm[slot], s.status[slot] = alpha, c, -1.0, IDLE
    s.held_wear[slot], s.top, backend._solved_t = INFINITY, max(s.top, slot + 1), 0.0
    s.cuts += c > 0.0
    return slot


cdef bint assign(State s, ids, alphas) except -1:
    """Set these items' α. Return False, and set none, if an id or an α is not valid."""
    cdef Py_ssize_t k, count = size_of(ids)
    if size_of(alphas) != count:
        return False
    cdef const int64_t* items = ints(ids, count)
    cdef const double* values = floats(alphas, count)
    for k in range(count):
        if not (0 <= items[k] < s.top and s.status[items[k]] and fabs(values[k]) < INFINITY):
            return False
    for k in range(count):
        s.alpha[items[k]] = values[k]
    return True


cdef tuple multipliers(State s, bint of_cuts):
    """The cuts or the rows that have a weight, and those weights."""
    cdef Py_ssize_t i, k, count = 0
    for k in range(s.size):
        i = s.chosen[count] = s.base[k]
        count += (s.x[i] > 0.0) & ((s.c[i] > 0.0) == of_cuts)
    if count == 0:
        return NO_IDS, NO_WEIGHTS
    ids, weights = new_ints(count), new_floats(count)
    cdef int64_t* items = ints(ids, count)
    cdef double* values = floats(weights, count)
    for k in range(count):
        items[k], values[k] = s.chosen[k], s.x[s.chosen[k]]
    return ids, weights


cdef object solution_of(State s, d):
    solution = Solution.__new__(Solution)  # its __init__ is interpreted
    solution.d, solution.v = d, s.v
    solution.ids, solution.weights = multipliers(s, True)
    solution.row_ids, solution.row_weights = multipliers(s, False)
    return solution
