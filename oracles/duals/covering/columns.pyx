"""Pricing the columns of a covering problem.

A column's worth is the sum of its rows' multipliers, and it is bought if that exceeds its cost.
Columns come in groups of one length, so that four sums can run side by side, and the processor
foresees where each loop ends.
"""

cimport cython
from arrays cimport floats, new_floats
from libc.math cimport fabs
from libc.stdint cimport int64_t, uint32_t
from libc.string cimport memcpy

from oracles._kernel cimport Scratch, scratch
from oracles.duals.relaxation cimport Core


cdef struct Matrix:
    # Column j costs costs[j], and covers the rows from rows[starts[j]] up to rows[starts[j + 1]].
    Py_ssize_t columns
    const double* costs
    const int64_t* starts
    const uint32_t* rows


cdef class Columns(Core):
    """Columns by rising length, whose arrays a subclass keeps."""

    cdef Matrix matrix

    def __len__(self):
        return self.matrix.columns

    cdef double relax(self, object multipliers, double* residual) except? -1:
        cdef const double* prices = floats(multipliers, self.dim)
        cdef Scratch space = scratch(self.matrix.columns * sizeof(int64_t))
        cdef int64_t* bought = <int64_t*>space.memory
        cdef Py_ssize_t count
        with nogil:
            count = list_profitable(self.matrix, prices, bought)
            return buy(self.matrix, bought, count, residual, self.dim)


@cython.final
cdef class AllColumns(Columns):
    def __cinit__(
        self,
        Py_ssize_t dim,
        const double[::1] costs,
        const int64_t[::1] starts,
        const uint32_t[::1] rows,
    ):
        self.dim, self.matrix = dim, Matrix(costs.shape[0], &costs[0], &starts[0], &rows[0])

    cpdef Core core(self, multipliers, double margin):
        """Those that may be bought while each multiplier rises by at most a relative `margin`."""
        cdef const double* prices = floats(multipliers, self.dim)
        limits = new_floats(self.dim)
        cdef double* ceiling = floats(limits, self.dim)
        cdef double mean = 0.0
        cdef Py_ssize_t i
        for i in range(self.dim):
            mean += fabs(prices[i])
        mean /= self.dim
        for i in range(self.dim):
            ceiling[i] = prices[i] + margin * (fabs(prices[i]) + mean)
        return CoreColumns(self, limits)


@cython.final
cdef class CoreColumns(Columns):
    """The columns that are profitable at `ceiling`.

    No other is at lower multipliers. That holds in floating point too, where a sum in a fixed order
    rises with each of its terms.
    """

    cdef const double* ceiling
    cdef Scratch storage

    def __cinit__(self, AllColumns whole not None, ceiling):
        cdef Matrix every = whole.matrix
        cdef Scratch space = scratch(every.columns * sizeof(int64_t))
        cdef int64_t* kept = <int64_t*>space.memory
        cdef Py_ssize_t k, count, entries = 0
        self.dim, self.ceiling = whole.dim, floats(ceiling, whole.dim)
        with nogil:
            count = list_profitable(every, self.ceiling, kept)
            for k in range(count):
                entries += length(every, kept[k])
        self.storage = scratch(
            (count + 1) * (sizeof(double) + sizeof(int64_t)) + entries * sizeof(uint32_t)
        )
        self.matrix = copy_columns(every, kept, count, self.storage.memory)
        self.work = <double>(entries + self.dim) / every.starts[every.columns]

    cpdef bint covers(self, multipliers) except -1:
        cdef const double* prices = floats(multipliers, self.dim)
        cdef Py_ssize_t i
        for i in range(self.dim):
            if prices[i] > self.ceiling[i]:
                return False
        return True


cdef inline Py_ssize_t length(Matrix matrix, Py_ssize_t j) noexcept nogil:
    return matrix.starts[j + 1] - matrix.starts[j]


cdef Py_ssize_t list_profitable(
    Matrix matrix, const double* prices, int64_t* listed
) noexcept nogil:
    """List the columns of negative reduced cost, in order, and count them. O(nnz)."""
    cdef Py_ssize_t j = 0, count = 0, size, k, lane
    cdef const uint32_t* rows
    cdef double[4] worth
    while j < matrix.columns:
        rows, size = matrix.rows + matrix.starts[j], length(matrix, j)
        for lane in range(4):
            worth[lane] = 0.0
        if j + 4 <= matrix.columns and length(matrix, j + 3) == size:
            for k in range(size):
                for lane in range(4):
                    worth[lane] += prices[rows[lane * size + k]]
            for lane in range(4):
                listed[count] = j
                count += worth[lane] > matrix.costs[j]
                j += 1
        else:
            for k in range(size):
                worth[0] += prices[rows[k]]
            listed[count] = j
            count += worth[0] > matrix.costs[j]
            j += 1
    return count


cdef double buy(
    Matrix matrix, const int64_t* bought, Py_ssize_t count, double* residual, Py_ssize_t dim
) noexcept nogil:
    """Total the costs of these columns, and write 1 − Ax. O(dim + their entries)."""
    cdef double total = 0.0
    cdef Py_ssize_t i, k, entry
    for i in range(dim):
        residual[i] = 1.0
    for k in range(count):
        total += matrix.costs[bought[k]]
        for entry in range(matrix.starts[bought[k]], matrix.starts[bought[k] + 1]):
            residual[matrix.rows[entry]] -= 1.0
    return total


cdef Matrix copy_columns(
    Matrix matrix, const int64_t* kept, Py_ssize_t count, void* storage
) noexcept nogil:
    """These columns, packed into `storage`. O(their entries)."""
    cdef double* costs = <double*>storage
    cdef int64_t* starts = <int64_t*>(costs + count)
    cdef uint32_t* rows = <uint32_t*>(starts + count + 1)
    cdef Py_ssize_t k, size
    starts[0] = 0
    for k in range(count):
        size = length(matrix, kept[k])
        costs[k], starts[k + 1] = matrix.costs[kept[k]], starts[k] + size
        memcpy(rows + starts[k], matrix.rows + matrix.starts[kept[k]], size * sizeof(uint32_t))
    return Matrix(count, costs, starts, rows)
