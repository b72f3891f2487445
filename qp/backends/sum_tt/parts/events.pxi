# The compiled part of SumTT's interface: the events of every step, with their checks.
#
# An argument is converted before it is checked, since converting may run any code.

# Components index arrays, so a stray large number must not take all memory.
cdef enum:
    MAX_COMPONENT = 10_000_000


cdef class SumEvents:
    """Keeps a solver in step with a store whose slots are the ids."""

    cdef SumSolver _solver

    def _start(self, PackedVectors store not None):
        """Begin with no item, free variables and the identity for a metric."""
        self._solver = SumSolver(State(store, np.ones(store.dim)), Box(BoxArrays.open(store.dim)))

    def __reduce__(self):
        return SumEvents.__new__, (type(self),), (_idle(self), getattr(self, "__dict__", None))

    def __setstate__(self, state):
        self._solver, attributes = state
        if attributes:
            self.__dict__.update(attributes)

    @property
    def _store(self):
        return _started(self).state.store

    @property
    def dim(self):
        return _started(self).state.store.dim

    @property
    def pivots(self):
        """How often an item has entered or left the base inside a solve. A swap counts once."""
        return _started(self).state.pivots

    @property
    def refactorizations(self):
        """How often the factor was built again, not updated."""
        return _started(self).state.refactorizations

    def solve(self, t):
        """Solve the master for the proximal parameter t, starting from the last base."""
        if not (isinstance(t, float) and 0.0 < <double>t < INFINITY):
            t = as_positive(t, "t")
        on_pause = self.on_pause
        return _idle(self).solve(t, on_pause, INFINITY)

    def set_bounds(self, lower, upper):
        """Require lower ≤ d ≤ upper. Entries may be infinite, and equal ones fix a variable."""
        _idle(self).box.set_bounds(lower, upper)

    # For a subclass that has another way to solve

    def _pivot(self, double t, double allowance):
        """Do `solve`, but return None if its counted cost passes the allowance."""
        on_pause = self.on_pause
        return _idle(self).solve(t, on_pause, allowance)

    @property
    def _effort(self):
        """The counted cost of the last pivots, in about nanoseconds."""
        return _started(self).state.effort

    @property
    def _base_costs(self):
        """The cost of one step on the present base, and that of factoring it afresh."""
        cdef State s = _started(self).state
        cdef double step = s.step_cost(min(s.size, s.dim))
        return step, (s.size - 0.75 * min(s.size, s.dim)) * step

    @property
    def _weights(self):
        """The present weight of each id."""
        return _started(self).state.arrays["x"].copy()

    @property
    def _backlog(self):
        """The number of items that were still violated when the pivots stopped."""
        return _started(self).state.candidate_count

    @property
    def _size(self):
        """The numbers of vectors and of their nonzeros."""
        cdef PackedVectors store = _started(self).state.store
        return store.count, store.nonzeros

    def _read(self, reader):
        """Return `reader(ids, components, alphas, box)`, during which nothing may change.

        A row's component is −1.
        """
        cdef SumSolver solver = _idle(self)
        cdef State s = solver.state
        solver.require_current_store()
        if not _has_cut(s):
            raise BackendError(checks.NO_CUT)
        ids = np.flatnonzero(s.arrays["status"])
        components, solver.is_busy = s.arrays["owner"][ids] - 1, True
        s.store.readers += 1
        try:
            return reader(ids, components, s.arrays["alpha"][ids], solver.box.arrays)
        finally:
            s.store.readers -= 1
            solver.is_busy = False

    def _adopt(self, solution):
        """Take the base and the held variables from a solution of the present master."""
        cdef SumSolver solver = _idle(self)
        x, box = np.zeros(solver.state.top), solver.box.arrays
        x[solution.ids], x[solution.row_ids] = solution.weights, solution.row_weights
        # The lightest are the likeliest to leave, and a late column is the cheapest to delete.
        order = np.argsort(-x, kind="stable").astype(np.int64)
        adopt(solver.state, floats(x, len(x)), ints(order, len(x)))
        box.side[:] = 1.0 * (solution.d >= box.upper) - (solution.d <= box.lower)

    # Items

    def add_stored_many(self, slots, alphas, components):
        """Do `add_stored` for each triple, and return the ids."""
        ids, components = as_ints(slots, "slots"), as_ints(components, "components")
        cdef Py_ssize_t k, count = size_of(ids)
        if size_of(components) != count:
            raise ValueError(f"there are {count} slots, but {size_of(components)} components")
        alphas = _as_alphas(alphas, count)
        cdef const int64_t* component = ints(components, count)
        cdef const double* alpha = floats(alphas, count)
        cdef const int64_t* id = ints(ids, count)
        cdef State s = _idle(self).state
        s.make_room(_count_owners(component, count))
        _require_unused(s, ids)
        for k in range(count):
            _register(s, id[k], alpha[k], component[k] + 1)
        return ids

    def _add_item(self, slot, double alpha, component):
        """Add one stored cut, or a row if `component` is None."""
        ids = as_ints([slot], "slots")
        cdef int64_t number = -1
        cdef Py_ssize_t owners = ROWS + 1
        if component is not None:
            number = component
            owners = _count_owners(&number, 1)
        cdef State s = _idle(self).state
        s.make_room(owners)
        _require_unused(s, ids)
        _register(s, ints(ids, 1)[0], alpha, number + 1)

    def _put_item(self, vector, double alpha, component):
        """Do `_add_item` for a new vector, whose slot is then this backend's to release."""
        cdef State s = _idle(self).state
        slot = s.store.put(vector)
        try:
            SumEvents._add_item(self, slot, alpha, component)
        except BaseException:
            s.store.release(slot)
            raise
        s.arrays["is_owned"][slot] = True
        return slot

    def remove_many(self, ids):
        """Do `remove` for each id."""
        ids = as_ints(ids, "ids")
        cdef State s = _idle(self).state
        cdef Py_ssize_t count = size_of(ids), owned = 0
        cdef const int64_t* id = _live(s, ids)
        cdef int64_t i
        _require_distinct(s, id, count)
        slots = new_ints(count)
        cdef int64_t* slot = ints(slots, count)
        for i in id[:count]:
            if s.status[i] >= MEMBER:
                leave(s, i)
            slot[owned] = i
            owned += s.is_owned[i]
            s.status[i], s.is_owned[i] = ABSENT, False
        if owned:
            s.store.release_many(slots[:owned])

    def set_alphas(self, ids, alphas):
        """Change the α of each of `ids`."""
        ids = as_ints(ids, "ids")
        cdef Py_ssize_t k, count = size_of(ids)
        alphas = _as_alphas(alphas, count)
        cdef State s = _idle(self).state
        cdef const int64_t* id = _live(s, ids)
        cdef const double* alpha = floats(alphas, count)
        for k in range(count):
            s.alpha[id[k]] = alpha[k]

    def _check_ids(self, ids):
        """Return `ids` as an array, or raise ValueError unless each is an item's."""
        ids = as_ints(ids, "ids")
        _live(_idle(self).state, ids)
        return ids

    # Variables. The next solve takes the box's new weights into the factor.

    def _set_diagonal(self, diagonal):
        cdef SumSolver solver = _idle(self)
        solver.box.arrays.metric[:] = diagonal
        discard_factor(solver.state)

    def _append_variable(self, column):
        """`column` has an entry for each slot."""
        cdef SumSolver solver = _idle(self)
        solver.require_current_store()
        solver.state.store.append_column(column)
        solver.state.take_weights(np.append(solver.state.W, 0.0))
        solver.box = Box(solver.box.arrays.extended())

    def _delete_variable(self, Py_ssize_t index):
        cdef SumSolver solver = _idle(self)
        cdef State s = solver.state
        weights = np.array(s.W)
        weights[index] = 0.0
        solver.require_current_store()
        reweigh(s, floats(weights, s.dim))
        s.store.delete_column(index)
        s.take_weights(np.delete(weights, index))
        solver.box = Box(solver.box.arrays.without(index))


cdef SumSolver _started(SumEvents backend):
    if backend._solver is None:
        raise RuntimeError("this backend's __init__ has not been run")
    return backend._solver


cdef SumSolver _idle(SumEvents backend):
    if _started(backend).is_busy:
        raise RuntimeError("this backend is in the middle of a solve")
    return backend._solver


cdef object _as_alphas(object alphas, Py_ssize_t count):
    """`as_vector`, at little cost for an array that needs no change."""
    cdef double alpha
    if is_floats(alphas) and size_of(alphas) == count:
        for alpha in floats(alphas, count)[:count]:
            if not isfinite(alpha):
                break
        else:
            return alphas
    return as_vector(alphas, count, "alphas").copy()


cdef Py_ssize_t _count_owners(const int64_t* components, Py_ssize_t count) except -1:
    """The number of owners that these components need."""
    cdef int64_t component, highest = -1
    for component in components[:count]:
        if not 0 <= component <= MAX_COMPONENT:
            raise ValueError(f"components must be numbered from 0 to at most {MAX_COMPONENT:d}")
        highest = max(highest, component)
    return highest + 2


cdef const int64_t* _live(State s, object ids) except NULL:
    """The entries of `ids`, each of which must be an item's."""
    cdef const int64_t* entries = ints(ids, size_of(ids))
    cdef int64_t i
    for i in entries[: size_of(ids)]:
        if not 0 <= i < s.top or s.status[i] == ABSENT:
            raise ValueError(f"no cut or row has the id {i}")
    return entries


cdef int _require_distinct(State s, const int64_t* ids, Py_ssize_t count) except -1:
    """Between solves the list of candidates is free, and notes each id's last place."""
    cdef Py_ssize_t k
    for k in range(count):
        s.candidates[ids[k]] = k
    for k in range(count):
        if s.candidates[ids[k]] != k:
            raise ValueError(f"the id {ids[k]} is given twice")


cdef int _require_unused(State s, object slots) except -1:
    """Each slot must hold a vector that is no item yet. The state has room for every slot."""
    cdef const int64_t* entries = ints(PackedVectors.check_slots(s.store, slots), size_of(slots))
    cdef int64_t i
    for i in entries[: size_of(slots)]:
        if i >= s.status.shape[0] or s.status[i] != ABSENT:
            raise ValueError("a slot is already a cut or a row of this master")
    _require_distinct(s, entries, size_of(slots))


cdef void _register(State s, Py_ssize_t id, double alpha, Py_ssize_t owner) noexcept:
    """Make a stored vector an item. The next solve measures it."""
    s.alpha[id], s.owner[id], s.norm[id], s.status[id] = alpha, owner, -1.0, IDLE
    s.top = max(s.top, id + 1)
