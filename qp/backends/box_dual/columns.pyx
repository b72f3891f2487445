"""The columns of BoxDual's dual problem, and the kernels that read the subgradients.

Every constraint is a column c with a right-hand side b, and reads cᵀd ≤ b, or cᵀd − v ≤ b for
a cut. With n variables, column j is the upper bound of d_j (c = e_j), column n + j is its lower
bound (c = −e_j), and column 2n + s is the vector in slot s of the store.

One active cut, the reference, eliminates v. The *reduced* form of a cut is its difference from
the reference. Rows and bounds are their own reduced forms. D is the metric's positive diagonal
scale, and `root` is √D.
"""

import numpy as np

from qp.protocol import BackendError

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt

from qp.linalg.vectors cimport Rows, axpy, clear, combine, dot, dots

cnp.import_array()

# `Column`, for NumPy.
_FLOATS = "cut rhs norm size weight change excess scale tolerance margin".split()
_COLUMN = np.dtype(
    [*[(name, float) for name in _FLOATS], ("is_live", np.intc), ("is_active", np.intc)]
)


cdef wide_double size_of_vector(const double* root, const double* x, Py_ssize_t dim) noexcept nogil:
    """√(xᵀDx)."""
    cdef double entry, total = 0.0
    cdef Py_ssize_t j
    for j in range(dim):
        entry = root[j] * x[j]
        total += entry * entry
    return sqrt(total)


cdef wide_double _size_of_step(const double* root, const double* d, Py_ssize_t dim) noexcept nogil:
    """√(dᵀD⁻¹d)."""
    cdef double entry, total = 0.0
    cdef Py_ssize_t j
    for j in range(dim):
        entry = d[j] / root[j]
        total += entry * entry
    return sqrt(total)


cdef inline double _bound_product(
    Py_ssize_t column, const double* x, Py_ssize_t dim
) noexcept nogil:
    return x[column] if column < dim else -x[column - dim]


cdef int _adopt(Columns columns, table) except -1:
    """Take over this table, and make the lists long enough for it."""
    cdef Column[::1] entries = table  # which checks the layout
    live, slots = np.zeros(len(table), np.int64), np.zeros(len(table) - columns.first, np.int64)
    factors = np.zeros(len(slots))
    bounds = np.flatnonzero(table["is_live"][: columns.first])
    live[: len(bounds)] = bounds
    columns.live, columns.slots, columns.factors = live, slots, factors
    columns.table, columns.at, columns.bounds = table, &entries[0], len(bounds)
    return 0


@cython.final
cdef class Columns:
    """What is known of each column. No pass touches a bound that is infinite."""

    def __cinit__(self, store, Py_ssize_t dim):
        self.store, self.dim, self.first = store, dim, 2 * dim
        _adopt(self, np.zeros(self.first + max(store.capacity, 1), _COLUMN))

    def __reduce__(self):
        return Columns, (self.store, self.dim), (self.table, self.top)

    def __setstate__(self, state):
        _adopt(self, np.array(state[0]))
        self.top = state[1]

    cdef int attach(self) except -1:
        """Look up the store's vectors, and keep them alive whatever then happens to the store."""
        cdef cnp.ndarray vectors = self.store.vectors
        if not (
            vectors is not None
            and cnp.PyArray_NDIM(vectors) == 2
            and cnp.PyArray_TYPE(vectors) == cnp.NPY_FLOAT64
            and cnp.PyArray_ISCARRAY_RO(vectors)
            and cnp.PyArray_DIM(vectors, 0) >= self.top
            and cnp.PyArray_DIM(vectors, 1) == self.dim
        ):
            raise BackendError("the store has changed its shape under BoxDual; make a new backend")
        self.vectors, self.entries = vectors, <const double*>cnp.PyArray_DATA(vectors)
        return 0

    cdef int reserve(self, Py_ssize_t slot) except -1:
        """Attach the store, and make room for this slot's column."""
        self.attach()
        cdef Py_ssize_t capacity = cnp.PyArray_DIM(<cnp.ndarray>self.vectors, 0)
        if not 0 <= slot < capacity:
            raise ValueError(f"slot {slot} holds no vector; put one in the store first")
        if slot >= self.slots.shape[0]:
            table = np.zeros(self.first + capacity, _COLUMN)
            table[: len(self.table)] = self.table
            _adopt(self, table)
        self.top = max(self.top, slot + 1)
        return 0

    cdef void gather(self) noexcept nogil:
        """List the stored columns in `live`. O(slots)."""
        cdef Py_ssize_t column
        self.count = self.bounds
        for column in range(self.first, self.first + self.top):
            if self.at[column].is_live:
                self.live[self.count] = column
                self.count += 1

    cdef void measure(self, const double* root) noexcept nogil:
        """Make the sizes follow a new metric. O(mn)."""
        cdef Py_ssize_t p, column
        for p in range(self.count):
            column = self.live[p]
            if column < self.first:
                self.at[column].size = fabs(_bound_product(column, root, self.dim))
            else:
                self.at[column].size = size_of_vector(root, self.vector(column), self.dim)

    cdef void add(self, double* total, double amount, Py_ssize_t column) noexcept nogil:
        """Add amount·c to `total`. O(n), or O(1) for a bound."""
        if column < self.dim:
            total[column] += amount
        elif column < self.first:
            total[column - self.dim] -= amount
        else:
            axpy(total, amount, self.vector(column), self.dim)

    cdef void weighted_sum(
        self, double* total, const int64_t* members, const double* amounts, Py_ssize_t count
    ) noexcept nogil:
        """Set `total` to Σ amount·c over some distinct columns. O(n) for each stored one."""
        cdef Rows rows = Rows(self.entries, self.dim, &self.slots[0], 0)
        cdef Py_ssize_t p
        clear(total, self.dim)
        for p in range(count):
            if members[p] < self.first:
                self.add(total, amounts[p], members[p])
            else:
                self.slots[rows.count] = members[p] - self.first
                self.factors[rows.count] = amounts[p]
                rows.count += 1
        combine(total, &rows, &self.factors[0], self.dim)

    cdef void products(
        self, double* out, const int64_t* members, Py_ssize_t count, const double* x
    ) noexcept nogil:
        """Set `out` to cᵀx for the reduced members, of which the first is the reference. O(kn)."""
        cdef const double* stored = _stored_products(self, members, count, x)
        cdef double reference = stored[0]
        cdef Py_ssize_t p
        for p in range(count):
            if members[p] < self.first:
                out[p] = _bound_product(members[p], x, self.dim)
            else:
                out[p] = stored[0] - self.at[members[p]].cut * reference
                stored += 1
        out[0] = 0.0

    cdef double evaluate(
        self, Py_ssize_t reference, const double* d, const double* root
    ) noexcept nogil:
        """Set each live column's excess and scale at d, and return the reference's v. O(mn).

        The scale is ‖c‖‖d‖ + |b|, in the plain norm or in D's, whichever gives less: variables in
        very different units make the plain one far too lax.
        """
        cdef Py_ssize_t p, bounds = self.bounds, stored = self.count - bounds
        cdef double plain = sqrt(dot(d, d, self.dim)), scaled = _size_of_step(root, d, self.dim)
        cdef const double* values = _stored_products(self, &self.live[bounds], stored, d)
        cdef Column* c = self.at + reference
        cdef double limit, slope = 0.0, offset = c.rhs, floor = min(c.norm * plain, c.size * scaled)
        for p in range(bounds):
            c = self.at + self.live[p]
            c.scale = min(plain, c.size * scaled) + fabs(c.rhs)
            c.excess = _bound_product(self.live[p], d, self.dim) - c.rhs
            if c.margin:
                c.excess -= c.margin * c.scale
        for p in range(stored):
            if self.live[bounds + p] == reference:
                slope = values[p]
        for p in range(stored):
            c = self.at + self.live[bounds + p]
            limit = c.rhs - offset if c.cut else c.rhs
            c.scale = min(c.norm * plain, c.size * scaled) + c.cut * floor + fabs(limit)
            c.excess = values[p] - c.cut * slope - limit
            if c.margin:
                c.excess -= c.margin * c.scale
        self.at[reference].excess = 0.0
        return slope - offset

    cdef Prices price(self, Py_ssize_t reference) noexcept nogil:
        """Choose the column to enter, and see how loose the active ones are. O(1) for each."""
        cdef Prices prices = Prices(-1, 0.0, 0.0)
        cdef double distance, farthest = -1.0
        cdef Py_ssize_t p
        cdef const Column* c
        for p in range(self.count):
            c = self.at + self.live[p]
            if not fabs(c.excess) + c.scale < INFINITY:
                return Prices(-1, 0.0, INFINITY)
            if c.is_active:
                if fabs(c.excess) > prices.looseness * c.scale:
                    prices.looseness = fabs(c.excess) / c.scale
            elif c.excess > c.tolerance * c.scale:
                distance = c.excess / (c.size + c.cut * self.at[reference].size)
                if distance > farthest:
                    prices.entering, prices.violation = self.live[p], c.excess / c.scale
                    farthest = distance
        return prices


cdef const double* _stored_products(
    Columns columns, const int64_t* members, Py_ssize_t count, const double* x
) noexcept nogil:
    """Return cᵀx for the stored ones among these distinct columns. It lasts until the next pass."""
    cdef Rows rows = Rows(columns.entries, columns.dim, &columns.slots[0], 0)
    cdef Py_ssize_t p
    for p in range(count):
        if members[p] >= columns.first:
            columns.slots[rows.count], columns.factors[rows.count] = members[p] - columns.first, 0.0
            rows.count += 1
    dots(&columns.factors[0], &rows, x, columns.dim)
    return &columns.factors[0]
