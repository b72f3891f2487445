"""Accelerated block coordinate descent on the dual of a `Problem`,

    min  ½‖e‖² + αᵀx    s.t.  e = −(c + Gᵀx),  x ≥ 0,  Σ x_i = 1 over each component's cuts.

A block is a component's cuts, a bound, or all the rows. A sweep goes on from x along its last move,
to a point y, and then minimizes over one block after another. The momentum is Nesterov's, and
starts again whenever the objective rises.

A block's members are its items that may have a weight. The block keeps their vectors densely on its
support, and a factor RᵀR of their K = GGᵀ + ρ11ᵀ + E. The second term is constant on a simplex, and
makes up for the rank that its equation gives. The third is tiny and diagonal: a proximal term,
which lets members be dependent.

`Problem` builds the arrays, so the kernels take them on trust.
"""

import numpy as np

cimport cython
from cpython.object cimport PyObject
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int8_t, int64_t, uintptr_t

from qp.linalg.factor cimport Factor
from qp.linalg.vectors cimport Rows, clear, combine, dot, dots

# E's share of K's diagonal.
cdef double DAMPING = 1e-10
# About nanoseconds: for a dense entry, an item, a member and a block.
cdef double PER_ENTRY = 0.2, PER_ITEM = 3.0, PER_MEMBER = 40.0, PER_BLOCK = 100.0
# The cuts that a component may admit at once.
cdef Py_ssize_t ENTRIES = 3
# The most entries in the blocks' dense vectors.
cdef double MOST_ENTRIES = 2.0**27


cdef struct Block:
    # Its items are counted from `first`, and its arrays are parts of those in `Sweeps`.
    Py_ssize_t first, count, width
    double rho  # zero for the rows
    const int64_t* support
    double* vectors  # a row of `width` entries for each item, which is filled when it is admitted
    double* x
    double* y
    double* ones  # R⁻ᵀ1
    int64_t* members
    int8_t* is_member


@cython.final
cdef class Sweeps:
    """The iterate x, with its e, and `mean`, a mean of the recent e's that is far less noisy.

    `effort` is the counted cost. Before the first sweep, it is that of factoring the members.
    """

    cdef readonly object x, e, mean
    cdef readonly double effort
    cdef readonly Py_ssize_t count  # of sweeps
    cdef Py_ssize_t streak  # of sweeps that lowered the objective
    cdef double value  # the objective at x
    cdef Py_ssize_t components, first_bound
    # By item
    cdef const int64_t[::1] indptr, indices
    cdef const double[::1] data, alpha, norms
    cdef double[::1] _x, y, old_x, ones
    cdef int64_t[::1] members
    cdef int8_t[::1] is_member
    # By variable. `spread` is zero between its uses, and `local` is scratch for a support.
    cdef double[::1] _e, _mean, old_e, spread, local
    # By block
    cdef int64_t[::1] starts, support_starts, vector_starts
    cdef int64_t[::1] supports
    cdef double[::1] rho, vectors
    cdef list factors
    cdef uintptr_t[::1] addresses  # of the factors, for use without the GIL
    # By position in a block: R⁻ᵀ of the linear term, and scratch
    cdef double[::1] b, w

    def __init__(self, problem, x):
        """Start at the feasible x, whose positive items are the first members."""
        G, components = problem.G, problem.components
        self.components, self.first_bound, self.value = components, problem.first_bound, INFINITY
        self.indptr, self.indices = (np.asarray(a, np.int64) for a in (G.indptr, G.indices))
        self.data, self.alpha, self.norms = G.data, problem.alpha, problem.norms
        self._x = self.x = x.copy()
        self.y, self.old_x, self.ones, self.b, self.w = np.tile(x, (5, 1))
        self.members, self.is_member = np.empty(len(x), np.int64), np.zeros(len(x), np.int8)
        self._e = self.e = -(problem.c + problem.Gt @ x)
        self._mean = self.mean = self.e.copy()
        self.old_e, (self.spread, self.local) = self.e.copy(), np.zeros((2, len(self.e)))
        self.starts = starts = np.append(problem.starts[: components + 1], self.first_bound)
        squares = problem.maxima(x * problem.norms**2)[starts[:components]]
        self.rho = np.append(np.where(squares > 0.0, squares, 1.0), 0.0)
        self._find_supports()
        widths, counts = np.diff(self.support_starts), np.diff(starts)
        self.vector_starts = np.append(0, np.cumsum(widths * counts))
        sizes = np.diff(np.append(0.0, np.cumsum(x > 0.0))[starts])
        self.effort = 0.5 * PER_ENTRY * float(sizes**2 @ (widths + sizes / 3.0))
        self.effort += 10.0 * PER_BLOCK * components
        if self.vector_starts[self.components + 1] > MOST_ENTRIES:
            self.effort = INFINITY

    cdef int _find_supports(self) except -1:
        """List the variables that each block's items use. O(all nonzeros)."""
        cdef int64_t[::1] seen = np.full(self._e.shape[0], -1, np.int64)
        cdef Py_ssize_t k, p, end = 0
        self.supports = np.empty(self.indices.shape[0] + 1, np.int64)
        self.support_starts = np.zeros(self.starts.shape[0], np.int64)
        for k in range(self.components + 1):
            for p in range(self.indptr[self.starts[k]], self.indptr[self.starts[k + 1]]):
                self.supports[end] = self.indices[p]
                end += seen[self.indices[p]] != k
                seen[self.indices[p]] = k
            self.support_starts[k + 1] = end

    def run(self, Py_ssize_t sweeps, const double[::1] heights):
        """Make some sweeps. In the first, cuts with large `heights` become members."""
        cdef Py_ssize_t k
        if self.factors is None:
            # A size that creeps up from solve to solve would get fresh pages every time.
            entries = int(self.vector_starts[self.components + 1])
            self.vectors = np.empty(1 << entries.bit_length())
            factors = [Factor() for _ in range(self.components + 1)]
            self.addresses, self.factors = np.array(list(map(id, factors)), np.uintp), factors
        with nogil:
            for k in range(sweeps):
                _sweep(self, &heights[0] if k == 0 else NULL)

    cdef inline Block block(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t first = self.starts[k], start = self.support_starts[k]
        return Block(
            first, self.starts[k + 1] - first, self.support_starts[k + 1] - start, self.rho[k],
            &self.supports[start], &self.vectors[self.vector_starts[k]], &self._x[first],
            &self.y[first], &self.ones[first], &self.members[first], &self.is_member[first],
        )

    cdef inline double height(self, Py_ssize_t item) noexcept nogil:
        """A cut's value at e, or a row's violation."""
        cdef Py_ssize_t p
        cdef double total = -self.alpha[item]
        for p in range(self.indptr[item], self.indptr[item + 1]):
            total += self.data[p] * self._e[self.indices[p]]
        self.effort += PER_ITEM + self.indptr[item + 1] - self.indptr[item]
        return total

    cdef inline void scatter(self, Py_ssize_t item, double factor, double* u) noexcept nogil:
        cdef Py_ssize_t p
        for p in range(self.indptr[item], self.indptr[item + 1]):
            u[self.indices[p]] += factor * self.data[p]

    cdef inline void move(self, Py_ssize_t item, double weight) noexcept nogil:
        """Change the item's y, and let e follow."""
        self.scatter(item, self.y[item] - weight, &self._e[0])
        self.y[item] = weight


cdef int _sweep(Sweeps s, const double* heights) except -1 nogil:
    """O(items + dim + the members' vectors and factors + the rows' nonzeros)."""
    cdef Py_ssize_t i, k, items = s._x.shape[0], dim = s._e.shape[0]
    cdef double value, momentum = s.streak / (s.streak + 3.0)
    _extrapolate(&s.y[0], &s._x[0], &s.old_x[0], momentum, items)
    _extrapolate(&s._e[0], &s._e[0], &s.old_e[0], momentum, dim)
    for k in range(s.components):
        _visit_component(s, k, <Factor><PyObject*>s.addresses[k], heights)
    for i in range(s.first_bound, items):
        s._x[i] = max(s.y[i] + s.height(i) / (s.norms[i] * s.norms[i]), 0.0)
        s.move(i, s._x[i])
    # The rows come last, so that e meets them.
    if s.first_bound > s.starts[s.components]:
        _visit_rows(s, <Factor><PyObject*>s.addresses[s.components])
    value = 0.5 * dot(&s._e[0], &s._e[0], dim) + dot(&s.alpha[0], &s._x[0], items)
    s.streak, s.value, s.count = s.streak + 1 if value < s.value else 0, value, s.count + 1
    # A sweep's weight in the mean grows with the cube of its number.
    _follow(&s._mean[0], &s._e[0], 4.0 / (s.count + 3.0), dim)
    s.effort += PER_ITEM * (items + dim)


cdef void _extrapolate(
    double* ahead, const double* now, double* old, double momentum, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        ahead[i], old[i] = now[i] + momentum * (now[i] - old[i]), now[i]


cdef void _follow(double* mean, const double* now, double share, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        mean[i] += share * (now[i] - mean[i])


cdef int _visit_component(
    Sweeps s, Py_ssize_t k, Factor factor, const double* heights
) except -1 nogil:
    cdef Block block = s.block(k)
    _catch_up(s, &block, factor)
    if heights != NULL:
        _admit_highest(s, &block, factor, heights + block.first)
    _minimize(s, &block, factor)


cdef int _visit_rows(Sweeps s, Factor factor) except -1 nogil:
    """Minimize over the members, and again if other rows are then violated."""
    cdef Block block = s.block(s.components)
    _catch_up(s, &block, factor)
    _minimize(s, &block, factor)
    cdef Py_ssize_t i, rank = factor.rank
    for i in range(block.count):
        if not block.is_member[i] and s.height(block.first + i) > 0.0:
            _admit(s, &block, factor, i)
    if factor.rank > rank:
        _minimize(s, &block, factor)


cdef int _catch_up(Sweeps s, Block* block, Factor factor) except -1 nogil:
    """Admit the first members, and take the momentum from those that have been dropped."""
    cdef Py_ssize_t i
    for i in range(block.count):
        if (block.is_member[i] == 0) & (block.y[i] != 0.0):
            if block.x[i] > 0.0:
                _admit(s, block, factor, i)
            else:
                s.move(block.first + i, 0.0)


cdef int _admit_highest(
    Sweeps s, Block* block, Factor factor, const double* heights
) except -1 nogil:
    """Admit a few of the cuts that are higher than every member."""
    cdef int64_t i, best
    cdef double highest, level = -INFINITY
    for i in block.members[: factor.rank]:
        level = max(level, heights[i])
    for _ in range(ENTRIES):
        best, highest = -1, level
        for i in range(block.count):
            if heights[i] > highest and not block.is_member[i]:
                best, highest = i, heights[i]
        if best < 0:
            break
        _admit(s, block, factor, best)


cdef int _admit(Sweeps s, Block* block, Factor factor, Py_ssize_t item) except -1 nogil:
    """Fill the item's dense vector, and append its column to R. O(members × (members + width))."""
    cdef Py_ssize_t k, rank = factor.rank
    cdef Rows rows = Rows(block.vectors, block.width, block.members, rank)
    cdef double* vector = block.vectors + item * block.width
    cdef double* above = &s.b[0]
    cdef double pivot, square = s.norms[block.first + item] ** 2 + block.rho
    if rank == factor.capacity:
        with gil:
            factor.reserve(rank + 16)
    s.scatter(block.first + item, 1.0, &s.spread[0])
    for k in range(block.width):
        vector[k], s.spread[block.support[k]] = s.spread[block.support[k]], 0.0
    for k in range(rank):
        above[k] = block.rho
    dots(above, &rows, vector, block.width)
    factor.forward(above)
    # A row of zeros has no scale, and its weight changes nothing.
    pivot = sqrt(max(square - dot(above, above, rank), 0.0) + DAMPING * square) or 1.0
    block.ones[rank] = (1.0 - dot(above, block.ones, rank)) / pivot
    block.members[rank], block.is_member[item] = item, True
    factor.append(above, pivot)
    s.effort += PER_BLOCK + block.width + 0.5 * PER_ENTRY * rank * (block.width + rank)


cdef void _minimize(Sweeps s, Block* block, Factor factor) noexcept nogil:
    """Step from x to the minimum over the members, and drop those that block. Then y is x.

    The objective is ½wᵀKw − bᵀw, where b is Ky plus the heights at y.
    O(members × (members + width)).
    """
    cdef Py_ssize_t i, k, blocker
    cdef Rows rows = Rows(block.vectors, block.width, block.members, factor.rank)
    cdef double* local = &s.local[0]
    cdef double* b = &s.b[0]
    cdef double* w = &s.w[0]
    for k in range(block.width):
        local[k] = s._e[block.support[k]]
    for k in range(factor.rank):
        b[k], w[k] = block.y[block.members[k]], -s.alpha[block.first + block.members[k]]
    dots(w, &rows, local, block.width)
    factor.multiply(b, b)
    factor.forward(w)
    for k in range(factor.rank):
        b[k] += w[k]
    s.effort += PER_BLOCK + block.width * (1.0 + 2.0 * PER_ENTRY * factor.rank)
    while True:
        _find_minimum(block, factor, b, w)
        s.effort += factor.rank * (PER_MEMBER + 2.0 * PER_ENTRY * factor.rank)
        blocker = _advance(block, w, factor.rank)
        if blocker < 0:
            break
        _drop(s, block, factor, blocker)
    rows.count = factor.rank
    for k in range(factor.rank):
        i = block.members[k]
        w[k], block.y[i] = block.y[i] - block.x[i], block.x[i]
    clear(local, block.width)
    combine(local, &rows, w, block.width)
    for k in range(block.width):
        s._e[block.support[k]] += local[k]


cdef void _find_minimum(Block* block, Factor factor, const double* b, double* w) noexcept nogil:
    """Set w to the minimum without w ≥ 0. O(members²)."""
    cdef Py_ssize_t k, rank = factor.rank
    cdef double shift = 0.0
    if block.rho and rank == 1:  # rounding must not drop a component's last member
        w[0] = 1.0
        return
    if block.rho:
        shift = (1.0 - dot(block.ones, b, rank)) / dot(block.ones, block.ones, rank)
    for k in range(rank):
        w[k] = b[k] + shift * block.ones[k]
    factor.backward(w)


cdef Py_ssize_t _advance(Block* block, const double* w, Py_ssize_t rank) noexcept nogil:
    """Move x towards w while it stays positive. Return the position that blocks, or −1."""
    cdef Py_ssize_t k, blocker = -1
    cdef double x, length = 1.0
    for k in range(rank):
        x = block.x[block.members[k]]
        if w[k] < 0.0 and x <= length * (x - w[k]):
            length, blocker = x / (x - w[k]), k
    for k in range(rank):
        x = block.x[block.members[k]]
        block.x[block.members[k]] = max(x + length * (w[k] - x), 0.0)
    return blocker


cdef void _drop(Sweeps s, Block* block, Factor factor, Py_ssize_t position) noexcept nogil:
    cdef Py_ssize_t k, item = block.members[position]
    factor.delete(position, &s.b[0], block.ones)
    for k in range(position, factor.rank):
        block.members[k] = block.members[k + 1]
    block.x[item], block.is_member[item] = 0.0, False
    s.move(block.first + item, 0.0)
