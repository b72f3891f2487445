"""A Cholesky factor that follows its matrix as columns and rank-one terms come and go.

For some columns H, the factor is the upper triangle R with RᵀR = HᵀH. Its owner knows H, and
decides which columns to keep. The updates are those of Gill, Golub, Murray and Saunders, "Methods
for modifying matrix factorizations" (1974).

All that is stored outside the triangle is zero, so a loop may run over whole lanes. Vectors from
the caller have `rank` entries and need no padding. No result depends on the capacity.
"""

import numpy as np

cimport cython
from checked cimport CHECKED
from lanes cimport lane, lanes, lanes_of, load, minus, repeated, store, summed, times, times_plus
from libc.math cimport hypot, sqrt
from libc.stdlib cimport abort, calloc, free

from qp.linalg.vectors cimport clear, copy, dot

# Times `load(_FROM + 3 - k)`, the lanes before lane k become zero.
cdef double[7] _FROM = [0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 1.0]


cdef inline double _radius(double a, double b) noexcept nogil:
    """hypot(a, b), which is slow, and needed only where the squares leave the range of floats."""
    cdef double squares = a * a + b * b
    return sqrt(squares) if 1e-290 < squares < 1e290 else hypot(a, b)


cdef inline double _inverted(double pivot) noexcept nogil:
    return 1.0 / pivot if pivot != 0.0 else 0.0


cdef inline void _turn(double* pair, double cos, double sin) noexcept nogil:
    pair[0], pair[1] = cos * pair[0] + sin * pair[1], cos * pair[1] - sin * pair[0]


cdef wide_void _rotate(
    double* u, double* v, double cos, double sin, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Rotate two padded vectors, in the whole lanes that cover [start, stop)."""
    cdef Py_ssize_t j
    cdef lanes a, b
    for j in range(start & -4, stop, 4):
        a, b = load(u + j), load(v + j)
        store(u + j, times_plus(repeated(cos), a, times(repeated(sin), b)))
        store(v + j, minus(times(repeated(cos), b), times(repeated(sin), a)))


cdef inline double* _padded(Factor factor, const double* y) noexcept nogil:
    """A copy of y in the factor's scratch, with zeros to the end of its last lanes."""
    store(factor.scratch + (factor.rank & -4), repeated(0.0))
    copy(factor.scratch, y, factor.rank)
    return factor.scratch


@cython.final
cdef class Factor:
    """An upper triangle R of order `rank`. A pivot may have either sign.

    A zero pivot is allowed, and a solve gives zero in its place.
    """

    def __cinit__(self):
        self.reserve(1)

    def __dealloc__(self):
        free(self.memory)

    def __reduce__(self):
        return Factor, (), (self.capacity, self.triangle())

    def __setstate__(self, state):
        self.reserve(state[0])
        self.assign(state[1])

    def triangle(self):
        """Return a copy of R."""
        cdef Py_ssize_t k
        triangle = np.zeros((self.rank, self.rank))
        cdef double[:, ::1] rows = triangle
        for k in range(self.rank):
            copy(&rows[k, 0], self.entries + k * self.stride, self.rank)
        return triangle

    def assign(self, triangle):
        """Make R the upper triangle of a square matrix."""
        cdef const double[:, ::1] rows = np.ascontiguousarray(triangle, float)
        cdef Py_ssize_t k, rank = rows.shape[0]
        if rows.shape[1] != rank:
            raise ValueError(f"a factor must be square, but has shape {np.shape(triangle)}")
        self.reserve(rank)
        self.truncate(0)
        for k in range(rank):
            copy(self.entries + k * self.stride + k, &rows[k, k], rank - k)
            self.inverse[k] = _inverted(rows[k, k])
        self.rank = rank

    cdef int reserve(self, Py_ssize_t capacity) except -1:
        """Make room for this many columns. Growth is geometric."""
        if capacity <= self.capacity:
            return 0
        if capacity > 1 << 28:
            raise MemoryError(f"no room for a factor of {capacity} columns")
        capacity = (max(capacity, 3 * self.capacity // 2) + 7) & -8
        # An odd number of cache lines in a row spreads a column over the cache.
        cdef Py_ssize_t k, stride = (capacity + 8) | 8
        cdef void* memory = calloc((capacity + 2) * stride + 8, sizeof(double))
        if memory == NULL:
            raise MemoryError(f"no room for a factor of {capacity} columns")
        cdef double* inverse = <double*>((<size_t>memory + 63) & ~<size_t>63)
        for k in range(self.rank):
            inverse[k] = self.inverse[k]
            copy(inverse + (k + 2) * stride, self.entries + k * self.stride, self.rank)
        free(self.memory)
        self.memory, self.capacity, self.stride = memory, capacity, stride
        self.inverse, self.scratch, self.entries = inverse, inverse + stride, inverse + 2 * stride
        return 0

    cdef void append(self, const double* above, double pivot) noexcept nogil:
        """Add a last column, for which there must be room. For h, `above` is R⁻ᵀHᵀh. O(rank)."""
        cdef Py_ssize_t k, rank = self.rank, stride = self.stride
        cdef double* column = self.entries + rank
        if CHECKED and rank >= self.capacity:
            abort()
        for k in range(rank):
            column[k * stride] = above[k]
        column[rank * stride], self.inverse[rank] = pivot, _inverted(pivot)
        self.rank = rank + 1

    cdef void truncate(self, Py_ssize_t rank) noexcept nogil:
        """Keep only the first `rank` columns. O(rank) for each that goes."""
        cdef Py_ssize_t k, end = (self.rank + 4) & -4
        if CHECKED and not 0 <= rank <= self.rank:
            abort()
        for k in range(rank):
            clear(self.entries + k * self.stride + rank, end - rank)
        for k in range(rank, self.rank):
            clear(self.entries + k * self.stride, end)
            self.inverse[k] = 0.0
        self.rank = rank

    cdef wide_void delete(self, Py_ssize_t position, double* y, double* z) noexcept nogil:
        """Delete a column. Givens rotations restore the triangle. O(rank × (rank − position)).

        Each of y and z is NULL or some R⁻ᵀb, and stays so as b loses its entry. The row that the
        rotations pass down is carried apart, so that each row of R is written once.
        """
        cdef Py_ssize_t j, k, first, last = self.rank - 1, stride = self.stride
        cdef double* carried = self.scratch
        cdef double* row
        cdef double radius, cos, sin
        cdef lanes a, b
        if CHECKED and not 0 <= position <= last:
            abort()
        for k in range(position):
            row = self.entries + k * stride
            for j in range(position, last + 1, 4):
                store(row + j, load(row + j + 1))
        row = self.entries + position * stride
        for j in range(position & -4, last + 1, 4):
            store(carried + j, load(row + j + 1))
        for k in range(position, last):
            first, cos, sin = k & -4, 1.0, 0.0
            radius = _radius(carried[k], row[stride + k + 1])
            if radius > 0.0:
                cos, sin = carried[k] / radius, row[stride + k + 1] / radius
            a = times(load(carried + first), load(&_FROM[3 - (k & 3)]))
            for j in range(first, last + 1, 4):
                b = load(row + stride + j + 1)
                store(row + j, times_plus(repeated(cos), a, times(repeated(sin), b)))
                store(carried + j, minus(times(repeated(cos), b), times(repeated(sin), a)))
                a = load(carried + j + 4)
            self.inverse[k] = _inverted(row[k])
            if y != NULL:
                _turn(y + k, cos, sin)
            if z != NULL:
                _turn(z + k, cos, sin)
            row += stride
        store(row + (last & -4), repeated(0.0))
        self.inverse[last], self.rank = 0.0, last

    cdef void move_to_front(self, Py_ssize_t position) noexcept nogil:
        """Make a column the first, and keep the order of the rest. O(rank × position)."""
        cdef Py_ssize_t j, k, stride = self.stride
        cdef double* row = self.entries + position * stride
        cdef double above, radius, carried = row[position]
        row[position] = 0.0
        for k in range(position - 1, -1, -1):
            row -= stride
            above = row[position]
            for j in range(position, k, -1):
                row[j] = row[j - 1]
            row[k], radius = 0.0, _radius(above, carried)
            if radius > 0.0:
                _rotate(row, row + stride, above / radius, carried / radius, k, self.rank)
            self.inverse[k + 1], carried = _inverted(row[stride + k + 1]), radius
        row[0], self.inverse[0] = carried, _inverted(carried)

    cdef void subtract_column(self, Py_ssize_t target, Py_ssize_t source) noexcept nogil:
        """Take the column `source` of H from the later column `target`. O(source)."""
        cdef Py_ssize_t k
        if CHECKED and not 0 <= source < target < self.rank:
            abort()
        for k in range(source + 1):
            self.entries[k * self.stride + target] -= self.at(k, source)

    cdef void negate_column(self, Py_ssize_t position) noexcept nogil:
        """Change the sign of a column of H. O(position)."""
        cdef Py_ssize_t k
        for k in range(position + 1):
            self.entries[k * self.stride + position] *= -1.0
        self.inverse[position] *= -1.0

    cdef void update(self, const double* u) noexcept nogil:
        """Add uuᵀ to RᵀR. O(rank²), less for zeros at the start of u."""
        cdef Py_ssize_t k
        cdef double* rest = _padded(self, u)
        cdef double* row
        cdef double radius, entry
        for k in range(self.rank):
            row, entry = self.entries + k * self.stride, rest[k]
            if entry != 0.0:
                radius = _radius(row[k], entry)
                _rotate(row, rest, row[k] / radius, entry / radius, k, self.rank)
                rest[k], self.inverse[k] = 0.0, _inverted(row[k])

    cdef void downdate(self, const double* p, double remaining) noexcept nogil:
        """Take uuᵀ from RᵀR, given p = R⁻ᵀu and remaining = 1 − pᵀp. O(rank²).

        `remaining` must be positive. The nearer it is to zero, the more digits are lost.
        """
        cdef Py_ssize_t k
        cdef double* row
        cdef double radius, pivot = sqrt(remaining)
        clear(self.scratch, self.rank + 4)
        for k in range(self.rank - 1, -1, -1):
            if p[k] != 0.0:
                remaining += p[k] * p[k]
                row, radius = self.entries + k * self.stride, sqrt(remaining)
                _rotate(self.scratch, row, pivot / radius, p[k] / radius, k, self.rank)
                pivot, self.inverse[k] = radius, _inverted(row[k])

    cdef wide_void forward(self, double* y) noexcept nogil:
        """Overwrite y with R⁻ᵀy, four rows to a pass. O(rank²), less for zeros in the result."""
        cdef Py_ssize_t j, k, rank = self.rank, stride = self.stride
        cdef double* rest = _padded(self, y)
        cdef const double* inverse = self.inverse
        cdef const double* r0
        cdef double y0, y1, y2, y3
        cdef lanes terms
        for k in range(0, rank, 4):
            r0 = self.entries + k * stride
            r1, r2, r3 = r0 + stride, r0 + 2 * stride, r0 + 3 * stride
            terms = load(rest + k)
            y0 = lane(terms, 0) * inverse[k]
            y1 = (lane(terms, 1) - y0 * r0[k + 1]) * inverse[k + 1]
            y2 = (lane(terms, 2) - y0 * r0[k + 2] - y1 * r1[k + 2]) * inverse[k + 2]
            y3 = lane(terms, 3) - y0 * r0[k + 3] - y1 * r1[k + 3] - y2 * r2[k + 3]
            y3 *= inverse[k + 3]
            rest[k], rest[k + 1], rest[k + 2], rest[k + 3] = y0, y1, y2, y3
            if y0 != 0.0 or y1 != 0.0 or y2 != 0.0 or y3 != 0.0:
                for j in range(k + 4, rank, 4):
                    terms = times_plus(repeated(-y0), load(r0 + j), load(rest + j))
                    terms = times_plus(repeated(-y1), load(r1 + j), terms)
                    terms = times_plus(repeated(-y2), load(r2 + j), terms)
                    store(rest + j, times_plus(repeated(-y3), load(r3 + j), terms))
        copy(y, rest, rank)

    cdef wide_void backward(self, double* y) noexcept nogil:
        """Overwrite y with R⁻¹y, four rows to a pass. O(rank²)."""
        cdef Py_ssize_t j, k, stride = self.stride, last = (self.rank - 1) & -4
        cdef double* x = _padded(self, y)
        cdef const double* inverse = self.inverse
        cdef const double* r0
        cdef double x0, x1, x2, x3
        cdef lanes a0, a1, a2, a3, known
        for k in range(last, -1, -4):
            r0 = self.entries + k * stride
            r1, r2, r3 = r0 + stride, r0 + 2 * stride, r0 + 3 * stride
            a0 = a1 = a2 = a3 = repeated(0.0)
            for j in range(last, k, -4):
                known = load(x + j)
                a0, a1 = times_plus(known, load(r0 + j), a0), times_plus(known, load(r1 + j), a1)
                a2, a3 = times_plus(known, load(r2 + j), a2), times_plus(known, load(r3 + j), a3)
            x3 = (x[k + 3] - summed(a3)) * inverse[k + 3]
            x2 = (x[k + 2] - summed(a2) - x3 * r2[k + 3]) * inverse[k + 2]
            x1 = (x[k + 1] - summed(a1) - x3 * r1[k + 3] - x2 * r1[k + 2]) * inverse[k + 1]
            x0 = (x[k] - summed(a0) - x3 * r0[k + 3] - x2 * r0[k + 2] - x1 * r0[k + 1]) * inverse[k]
            store(x + k, lanes_of(x0, x1, x2, x3))
        copy(y, x, self.rank)

    cdef void multiply(self, double* out, const double* x) noexcept nogil:
        """Set out to Rx. The two may be the same vector. O(rank²)."""
        cdef Py_ssize_t k
        for k in range(self.rank):
            out[k] = dot(self.entries + k * self.stride + k, x + k, self.rank - k)
