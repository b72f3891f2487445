# All that SumTT keeps between two solves.

cdef enum:
    # An item's `status`. The last two are basic.
    ABSENT, IDLE, REFUSED, MEMBER, REFERENCE

cdef enum:
    ROWS = 0  # the `owner` of a row. Component k is k + 1

_BY_ID = {
    **dict.fromkeys(["alpha", "a", "a_size", "x", "slack", "excess", "norm", "moved"], float),
    **dict.fromkeys(["y", "step", "above", "spare"], float),
    **dict.fromkeys(["owner", "base", "candidates", "movers"], np.int64),
    **dict.fromkeys(["status", "is_mover", "is_owned"], np.int8),
}
_BY_OWNER = {
    **dict.fromkeys(["v", "v_size", "shared"], float),
    **dict.fromkeys(["reference", "members"], np.int64),
}
_BY_VARIABLE = {
    **dict.fromkeys(["W", "z", "Wz", "h", "Wh"], float),
    "support": np.int64,
    "is_in_support": np.int8,
}


@cython.final
cdef class State:
    """The items, the base and its factor, over a store whose slots are the ids."""

    cdef PackedVectors store
    cdef Factor factor
    cdef dict arrays  # those behind the views below, by name
    cdef Py_ssize_t pivots, refactorizations

    # By id
    cdef Py_ssize_t top  # one past the highest
    cdef double[::1] alpha
    cdef double[::1] a  # α, less the product with the variables that are held at a bound
    cdef double[::1] a_size  # the magnitude of the terms in a, which sets its rounding
    cdef double[::1] x, slack, excess
    cdef double[::1] norm  # ‖g‖ under W, or −1 while it is out of date
    cdef double[::1] moved  # the change in x that z has yet to follow
    cdef int64_t[::1] owner
    cdef int8_t[::1] status
    cdef int8_t[::1] is_mover
    cdef int8_t[::1] is_owned  # whether the backend filled the slot, and so must release it

    # Lists of ids
    cdef int64_t[::1] base  # the members, of which the first `factor.rank` are factored
    cdef int64_t[::1] candidates  # idle items that were violated when last priced
    cdef int64_t[::1] movers
    cdef Py_ssize_t size, candidate_count, mover_count
    cdef Py_ssize_t cursor  # where the scan of the candidates goes on

    # By position in the base
    cdef double[::1] y, step
    cdef double[::1] above  # the part of a new column of R that is above its pivot
    cdef double[::1] spare

    # By owner
    cdef Py_ssize_t owners  # one past the highest
    cdef int64_t[::1] reference  # −1 for the rows, and for a component without one
    cdef int64_t[::1] members  # their number
    cdef double[::1] v, v_size
    cdef double[::1] shared  # scratch, for what an owner's members have in common

    # By variable
    cdef Py_ssize_t dim
    cdef double[::1] W  # 0 for one that is held at a bound
    cdef double[::1] z, Wz
    cdef double[::1] h, Wh  # a column under study; zero at all other times
    cdef int64_t[::1] support  # lists where h may not be zero
    cdef int8_t[::1] is_in_support
    cdef Py_ssize_t support_size  # or −1, once a pass over all variables is faster

    cdef double mass  # Σ x_i‖g_i‖
    cdef double summed  # the size of all that was summed into z
    cdef double squares  # zᵀWz
    cdef double reach  # the length of d by which slacks are judged

    # How far a solve has come, so that it can go on after a pause
    cdef Py_ssize_t turns  # that are left
    cdef Py_ssize_t work, slice  # the operations since the last pause, and between two
    cdef double effort, allowance  # its counted cost, in about nanoseconds, and the most allowed
    cdef Py_ssize_t refinements  # in a row, on one base
    cdef Py_ssize_t last_size  # of the base, before the last descent
    cdef Py_ssize_t refusals
    cdef Py_ssize_t entering  # the item that this turn admitted, or −1
    cdef bint is_descending

    def __cinit__(self, PackedVectors store not None, W):
        self.store, self.factor, self.arrays = store, Factor(), {}
        self.resize(_BY_ID, store.capacity)
        self.resize(_BY_OWNER, 2)
        self.take_weights(W)
        self.make_room(ROWS + 1)

    def __reduce__(self):
        """What is not saved here, each solve sets afresh."""
        counts = self.top, self.size, self.owners, self.refusals, self.mover_count
        saved = self.factor, self.arrays, counts, (self.pivots, self.refactorizations)
        return State, (self.store, self.arrays["W"]), saved

    def __setstate__(self, saved):
        self.factor, arrays, counts, (self.pivots, self.refactorizations) = saved
        self.top, self.size, self.owners, self.refusals, self.mover_count = counts
        self.arrays = {name: array.copy() for name, array in arrays.items()}
        self.bind()

    cdef inline Sparse g(self, Py_ssize_t item) noexcept nogil:
        """An item's vector. Item −1, the rows' reference, is the zero vector."""
        return self.store.vector(item)

    cdef inline Py_ssize_t reference_of(self, Py_ssize_t item) noexcept nogil:
        return self.reference[self.owner[item]]

    cdef inline double length_of(self, Py_ssize_t item) noexcept nogil:
        """The size of the terms in the item's column."""
        cdef Py_ssize_t reference = self.reference_of(item)
        return self.norm[item] + (self.norm[reference] if reference >= 0 else 0.0)

    cdef inline bint is_dense(self, Py_ssize_t nonzeros) noexcept nogil:
        """Whether a pass over all variables is faster than picking out this many."""
        return 8 * nonzeros >= self.dim

    cdef inline double step_cost(self, double rank) noexcept nogil:
        """That of the passes over the factor, over the base's vectors and over the variables."""
        cdef double length = self.store.nonzeros / (1.0 + self.store.count)
        return 0.2 * rank * rank + (rank + 8.0) * (20.0 + 1.5 * length) + 0.1 * self.dim

    cdef inline void count_pass(self) noexcept nogil:
        self.effort += self.store.nonzeros + 15.0 * self.top + self.dim

    cdef int make_room(self, Py_ssize_t owners) except -1:
        """Follow the store's growth, and hold at least this many owners."""
        if self.store.capacity > self.x.shape[0]:
            self.resize(_BY_ID, self.store.capacity)
            self.bind()
        if owners > self.v.shape[0]:
            self.resize(_BY_OWNER, max(owners, 3 * self.v.shape[0] // 2))
            self.bind()
        while self.owners < owners:
            self.reference[self.owners] = -1
            self.owners += 1

    cdef int take_weights(self, W) except -1:
        """Start on variables with these weights, which may be more or fewer than before."""
        self.resize(_BY_VARIABLE, len(W))
        self.arrays["W"][:] = W
        self.bind()

    cdef int resize(self, dict types, Py_ssize_t size) except -1:
        """Replace some of `arrays` by ones of this size, which keep the entries that fit."""
        resized = {}
        for name, dtype in types.items():
            kept, resized[name] = self.arrays.get(name, ())[:size], np.zeros(size, dtype)
            resized[name][: len(kept)] = kept
        self.arrays.update(resized)

    cdef int bind(self) except -1:
        """Point the views at `arrays`."""
        named = self.arrays
        self.alpha, self.a, self.a_size = named["alpha"], named["a"], named["a_size"]
        self.x, self.slack, self.excess = named["x"], named["slack"], named["excess"]
        self.norm, self.moved, self.owner = named["norm"], named["moved"], named["owner"]
        self.status, self.is_owned = named["status"], named["is_owned"]
        self.base, self.candidates = named["base"], named["candidates"]
        self.movers, self.is_mover = named["movers"], named["is_mover"]
        self.y, self.step = named["y"], named["step"]
        self.above, self.spare = named["above"], named["spare"]
        self.reference, self.members = named["reference"], named["members"]
        self.v, self.v_size, self.shared = named["v"], named["v_size"], named["shared"]
        self.W, self.z, self.Wz = named["W"], named["z"], named["Wz"]
        self.h, self.Wh = named["h"], named["Wh"]
        self.support, self.is_in_support = named["support"], named["is_in_support"]
        self.dim = self.W.shape[0]

    cdef bint is_sound(self) noexcept nogil:
        """Whether the base, the statuses and the weights agree, and the scratch column is clear."""
        cdef Py_ssize_t i, k, members = 0, counted = 0
        cdef bint holds = self.factor.rank <= self.size and self.support_size == 0
        for i in range(self.top):
            members += self.status[i] == MEMBER
            holds &= self.status[i] >= MEMBER or self.x[i] == 0.0
            holds &= (self.status[i] == REFERENCE) == (self.reference_of(i) == i)
        for k in range(self.size):
            i = self.base[k]
            holds &= self.status[i] == MEMBER and not self.x[i] < 0.0
            holds &= (self.owner[i] == ROWS) == (self.reference_of(i) < 0)
        for k in range(self.owners):
            counted += self.members[k]
        for k in range(self.dim):
            holds &= self.h[k] == 0.0 and self.Wh[k] == 0.0 and not self.is_in_support[k]
        return holds and members == counted == self.size
