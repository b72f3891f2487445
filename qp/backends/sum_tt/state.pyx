"""All that SumTT keeps between two solves. `kernels` explains the symbols."""

cimport cython

import numpy as np

from qp.backends.tt import state as tt

SLACK_NOISE, TIGHT, LOOSE = tt.SLACK_NOISE, tt.TIGHT, tt.LOOSE
DEPENDENT, WEAK, CANCELLATION, REFINEMENTS = tt.DEPENDENT, tt.WEAK, tt.CANCELLATION, tt.REFINEMENTS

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

    def __cinit__(self, PackedVectors store not None, W):
        self.store, self.factor, self.arrays = store, Factor(), {}
        self.resize(_BY_ID, store.capacity)
        self.resize(_BY_OWNER, 2)
        self.take_weights(W)
        self.make_room(ROWS + 1)

    def __reduce__(self):
        """What is not saved here, each solve sets afresh."""
        counts = self.top, self.size, self.owners, self.refusals, self.mover_count
        state = self.factor, self.arrays, counts, (self.pivots, self.refactorizations)
        return State, (self.store, self.arrays["W"]), state

    def __setstate__(self, state):
        self.factor, arrays, counts, (self.pivots, self.refactorizations) = state
        self.top, self.size, self.owners, self.refusals, self.mover_count = counts
        self.arrays = {name: array.copy() for name, array in arrays.items()}
        self.bind()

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
