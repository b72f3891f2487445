"""The compiled part of `CutStore`: its slots, and its passes over the vectors.

A pass takes long vectors in blocks, so that each stored entry comes from memory once and all else
stays in the cache.
"""

import numpy as np

from qp._arrays import as_floats, as_integers, is_integer

cimport numpy as cnp
from arrays cimport floats, ints, is_floats, is_ints, new_floats, size_of
from lanes cimport wide_void
from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memchr, memmove

from qp.linalg.vectors cimport Rows, clear, combine, row_of

cnp.import_array()

cdef enum:
    BLOCK = 4096


cdef class SlotMatrix:
    """A matrix whose rows are numbered slots, of which those in `filled` hold a vector."""

    def __cinit__(self):
        self._adopt(np.zeros((0, 0)), 0, ())

    def __reduce__(self):
        state = self.vectors, self.top, self.filled, getattr(self, "__dict__", None)
        return SlotMatrix.__new__, (type(self),), state

    def __setstate__(self, state):
        self._adopt(state[0], state[1], state[2])
        if state[3]:
            self.__dict__.update(state[3])

    def _adopt(self, vectors, Py_ssize_t top, filled):
        """Take over this matrix, in which the slots `filled` are in use, all below `top`."""
        vectors = np.require(vectors, np.float64, "CAWE")
        if vectors.ndim != 2 or not 0 <= top <= len(vectors):
            raise ValueError(f"a store of shape {vectors.shape} has no room for {top} vectors")
        is_filled = bytearray(len(vectors))
        for slot in filled:
            if not 0 <= slot < top:
                raise ValueError(f"slot {slot} lies outside the store")
            is_filled[slot] = 1
        self.capacity, self.dim = vectors.shape
        self.entries, self.top = <double*>cnp.PyArray_DATA(vectors), top
        self.vectors, self.is_filled = vectors, is_filled

    @property
    def filled(self):
        return {slot for slot in range(self.top) if self.is_filled[slot]}

    cpdef Py_ssize_t put(self, vector) except -1:
        """Copy `vector` into the lowest free slot, and return the slot."""
        vector = _floats(vector, self.dim, "the vector")
        while (free := <char*>memchr(<char*>self.is_filled, 0, self.capacity)) == NULL:
            self._grow()
        cdef Py_ssize_t slot = free - <char*>self.is_filled
        memmove(self.entries + slot * self.dim, floats(vector, self.dim), self.dim * sizeof(double))
        self.is_filled[slot], self.top = 1, max(self.top, slot + 1)
        return slot

    cpdef bint holds(self, slot) except -1:
        """Whether this is a slot with a vector in it."""
        if type(slot) is not int and not is_integer(slot):
            return False
        return 0 <= slot < self.top and self.is_filled[<Py_ssize_t>slot] != 0

    cpdef release(self, slot):
        """Free a slot."""
        if not self.holds(slot):
            raise ValueError(f"slot {slot} holds no vector")
        self.is_filled[<Py_ssize_t>slot] = 0

    def release_many(self, slots):
        """Free these slots."""
        _release_from(self, _ints(slots), 0)

    def merge(self, slots, weights):
        """Replace two or more vectors by their weighted sum, and return its slot, the first."""
        slots = _ints(slots)
        weights = _floats(weights, size_of(slots), "weights")
        cdef Rows rows = _rows(self, slots)
        cdef const double* factors = floats(weights, rows.count)
        if rows.count == 0:
            raise ValueError("there is no vector to merge")
        _kept = self.vectors  # see _rows
        with nogil:
            _merge(rows, factors)
        _release_from(self, slots, 1)
        return rows.ids[0]

    def dense(self, slot):
        """Return a copy of one vector."""
        return self.vectors[slot].copy()

    def products(self, slots, d):
        """Return gᵀd for each slot, and |g|ᵀ|d|, which bounds its rounding."""
        slots, d = _ints(slots), _floats(d, self.dim, "d")
        products, sizes = new_floats(size_of(slots)), new_floats(size_of(slots))
        cdef Rows rows = _rows(self, slots)
        cdef const double* direction = floats(d, rows.stride)
        cdef double* signed_sums = floats(products, rows.count)
        cdef double* absolute_sums = floats(sizes, rows.count)
        _kept = self.vectors  # see _rows
        with nogil:
            _products(signed_sums, absolute_sums, &rows, direction)
        return products, sizes

    def combine(self, slots, weights):
        """Return the weighted sum of these vectors."""
        slots, total = _ints(slots), new_floats(self.dim)
        weights = _floats(weights, size_of(slots), "weights")
        cdef Rows rows = _rows(self, slots)
        cdef const double* factors = floats(weights, rows.count)
        cdef double* out = floats(total, rows.stride)
        _kept = self.vectors  # see _rows
        with nogil:
            _combine(out, rows, factors)
        return total

    def magnitudes(self, slots, weights):
        """Return two rows: the weighted sum of |g|, and that of the weights where g is not zero."""
        slots, sums = _ints(slots), new_floats(2 * self.dim)
        weights = _floats(weights, size_of(slots), "weights")
        cdef Rows rows = _rows(self, slots)
        cdef const double* factors = floats(weights, rows.count)
        cdef double* out = floats(sums, 2 * rows.stride)
        _kept = self.vectors  # see _rows
        with nogil:
            _magnitudes(out, out + rows.stride, &rows, factors)
        return sums.reshape(2, rows.stride)


def aligned_zeros(Py_ssize_t rows, Py_ssize_t columns):
    """A matrix that starts on a cache line, so that fewer loads straddle two."""
    buffer = np.zeros(<object>rows * columns + 8)
    return np.ndarray((rows, columns), float, buffer, -<size_t>cnp.PyArray_DATA(buffer) % 64)


cdef object _ints(slots):
    return slots if is_ints(slots) else np.require(as_integers(slots, "slots"), None, "AE")


cdef object _floats(values, Py_ssize_t size, str name):
    if is_floats(values) and size_of(values) == size:
        return values
    if np.shape(values) != (size,):
        raise ValueError(f"{name} has shape {np.shape(values)}, but needs ({size},)")
    return np.require(as_floats(values, name), np.float64, "CAE")


cdef Rows _rows(SlotMatrix store, slots) except *:
    """Another thread may replace `vectors`, so a caller that releases the GIL keeps it alive."""
    cdef Py_ssize_t k, count = size_of(slots)
    cdef const int64_t* ids = ints(slots, count)
    for k in range(count):
        if not 0 <= ids[k] < store.capacity:
            raise ValueError(f"slot {ids[k]} holds no vector")
    return Rows(store.entries, store.dim, ids, count)


cdef int _release_from(SlotMatrix store, slots, Py_ssize_t first) except -1:
    cdef Py_ssize_t k, count = size_of(slots)
    cdef const int64_t* ids = ints(slots, count)
    for k in range(first, count):
        store.release(ids[k])
    return 0


cdef inline Py_ssize_t _blocks(Py_ssize_t dim) noexcept nogil:
    return (dim + BLOCK - 1) // BLOCK


cdef void _combine(double* total, Rows rows, const double* weights) noexcept nogil:
    cdef Py_ssize_t block, start, size
    for block in range(_blocks(rows.stride)):
        start = block * BLOCK
        size = min(<Py_ssize_t>BLOCK, rows.stride - start)
        clear(total + start, size)
        combine(total + start, &rows, weights, size)
        rows.first += size


cdef void _merge(Rows rows, const double* weights) noexcept nogil:
    """Overwrite the first row with the weighted sum of all."""
    cdef Rows others = Rows(rows.first, rows.stride, rows.ids + 1, rows.count - 1)
    cdef double* total = <double*>row_of(&rows, 0)
    cdef double kept = weights[0]
    cdef Py_ssize_t j, block, start, size
    for block in range(_blocks(rows.stride)):
        start = block * BLOCK
        size = min(<Py_ssize_t>BLOCK, rows.stride - start)
        for j in range(start, start + size):
            total[j] *= kept
        combine(total + start, &others, weights + 1, size)
        others.first += size


cdef void _products(
    double* products, double* sizes, const Rows* rows, const double* d
) noexcept nogil:
    cdef Py_ssize_t block, start
    clear(products, rows.count)
    clear(sizes, rows.count)
    for block in range(_blocks(rows.stride)):
        start = block * BLOCK
        _add_products(products, sizes, rows, d, start, min(start + BLOCK, rows.stride))


cdef wide_void _add_products(
    double* products, double* sizes, const Rows* rows, const double* d,
    Py_ssize_t start, Py_ssize_t stop,
) noexcept nogil:
    """Four vectors to a pass, since memory serves several streams faster than one."""
    cdef Py_ssize_t j, k
    cdef double[4] signed_sums, absolute_sums
    cdef double p0, p1, p2, p3, s0, s1, s2, s3
    for k in range(0, rows.count, 4):
        g0, g1 = row_of(rows, k), row_of(rows, k + 1)
        g2, g3 = row_of(rows, k + 2), row_of(rows, k + 3)
        p0 = p1 = p2 = p3 = s0 = s1 = s2 = s3 = 0.0
        for j in range(start, stop):
            e0, e1, e2, e3 = g0[j] * d[j], g1[j] * d[j], g2[j] * d[j], g3[j] * d[j]
            p0, p1, p2, p3 = p0 + e0, p1 + e1, p2 + e2, p3 + e3
            s0, s1, s2, s3 = s0 + fabs(e0), s1 + fabs(e1), s2 + fabs(e2), s3 + fabs(e3)
        signed_sums[0], signed_sums[1], signed_sums[2], signed_sums[3] = p0, p1, p2, p3
        absolute_sums[0], absolute_sums[1], absolute_sums[2], absolute_sums[3] = s0, s1, s2, s3
        for j in range(min(4, rows.count - k)):
            products[k + j] += signed_sums[j]
            sizes[k + j] += absolute_sums[j]


cdef wide_void _magnitudes(
    double* sizes, double* counts, const Rows* rows, const double* weights
) noexcept nogil:
    """Two vectors to a pass."""
    cdef Py_ssize_t j, k, block, start, stop
    cdef double u, w
    for block in range(_blocks(rows.stride)):
        start = block * BLOCK
        stop = min(start + BLOCK, rows.stride)
        clear(sizes + start, stop - start)
        clear(counts + start, stop - start)
        for k in range(0, rows.count, 2):
            g, h = row_of(rows, k), row_of(rows, k + 1)
            u, w = weights[k], weights[k + 1] if k + 1 < rows.count else 0.0
            for j in range(start, stop):
                a, b = g[j], h[j]
                sizes[j] += u * fabs(a) + w * fabs(b)
                counts[j] += (u if a != 0.0 else 0.0) + (w if b != 0.0 else 0.0)
