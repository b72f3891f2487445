# cython: auto_pickle=False
"""Sparse vectors in numbered slots, with all their nonzeros in one pool.

The vector in slot i has `size[i]` nonzeros, from `start[i]` on in `indices` and `values`. New
vectors go to the pool's end, and it is packed again whenever it is full or three quarters empty.
"""

cimport cython
cimport numpy as cnp
from arrays cimport floats, ints, is_floats, is_ints, new_floats, new_ints, size_of
from libc.math cimport fabs, isfinite
from libc.stdint cimport UINT32_MAX, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from qp.linalg.sparse cimport Sparse, scatter, scatter_sizes, sized_product

import numpy as np

from qp._arrays import as_integers, as_vector

cdef enum:
    MIN_SLOTS = 16
    MIN_POOL = 256
    PRIME = 2147483647  # by which a hash folds a float's bits


@cython.final
cdef class Matrix:
    """The rows of a CSR matrix, checked and hashed. The caller's arrays are not copied."""

    def __cinit__(self, indptr, indices, values, PackedVectors store not None):
        indptr, indices = as_ints(indptr, "indptr"), as_ints(indices, "indices")
        cdef Py_ssize_t entries = size_of(indices), row, k
        values = as_floats(values, entries, "values")
        self.count = size_of(indptr) - 1
        hashes = new_ints(max(self.count, 0))
        self.arrays = indptr, indices, values, hashes
        self.indptr, self.indices = ints(indptr, self.count + 1), ints(indices, entries)
        self.values, self.hashes = floats(values, entries), <uint64_t*>ints(hashes, size_of(hashes))
        for k in range(entries):
            if not isfinite(self.values[k]):
                raise ValueError("values has an entry that is NaN or infinite")
        if not self.indptr_rises_to(entries):
            raise ValueError("indptr must rise from 0 to the number of entries")
        for row in range(self.count):
            if not self.read(row, store.dim):
                raise ValueError(
                    f"the indices of vector {row} must be sorted, unique and "
                    f"from 0 to {store.dim - 1}"
                )

    cdef bint indptr_rises_to(self, Py_ssize_t entries) noexcept:
        cdef Py_ssize_t row
        for row in range(self.count):
            if self.indptr[row + 1] < self.indptr[row]:
                return False
        return self.count >= 0 and self.indptr[0] == 0 and self.indptr[self.count] == entries

    cdef bint read(self, Py_ssize_t row, Py_ssize_t dim) noexcept:
        """Count and hash a row's nonzeros. Return whether its indices rise, within `dim`."""
        cdef Py_ssize_t k, nonzeros = 0
        cdef int64_t j, previous = -1
        cdef uint64_t bits, code = 0
        for k in range(self.indptr[row], self.indptr[row + 1]):
            j = self.indices[k]
            if not previous < j < dim:
                return False
            previous = j
            if self.values[k] != 0.0:
                memcpy(&bits, self.values + k, sizeof(bits))
                code += ((bits % <uint64_t>PRIME) ^ j) * (j + 1)
                nonzeros += 1
        self.hashes[row] = code
        self.nonzeros += nonzeros
        return True


cdef class PackedVectors:
    """The compiled part of `SparseCutStore`."""

    def __cinit__(self):
        PackedVectors._reset(self, 0, MIN_SLOTS, 0)

    def _reset(self, Py_ssize_t dim, Py_ssize_t capacity, Py_ssize_t top):
        """Free every slot."""
        self.require_unread()
        if not (0 <= dim <= <int64_t>UINT32_MAX and 0 <= top <= capacity):
            raise ValueError(f"a sparse store cannot have the length {dim} and {top} slots in use")
        self.capacity = self.top = self.count = self.nonzeros = self.lowest = 0
        self.grow(max(capacity, MIN_SLOTS))
        self.pack(0)
        self.dim, self.top = dim, top

    @property
    def room(self):
        """The number of nonzeros that the pool has memory for."""
        return self.values.shape[0]

    # Storing

    def put(self, vector):
        """Copy a dense vector's nonzeros into a free slot, and return the slot."""
        dense = as_vector(vector, self.dim, "the vector")
        indices = dense.nonzero()[0]
        return self.put_sparse(indices, dense[indices])

    def put_sparse(self, indices, values):
        """Store the vector with these entries, and return its slot."""
        indices = as_ints(indices, "indices")
        indptr = new_ints(2)
        cdef int64_t* ends = ints(indptr, 2)
        ends[0], ends[1] = 0, size_of(indices)
        return self.put_many(indptr, indices, values).item()

    def put_many(self, indptr, indices, values):
        """Store each row of a CSR matrix, and return their slots."""
        cdef Matrix rows = Matrix(indptr, indices, values, self)
        slots = new_ints(rows.count)
        cdef int64_t* slot = ints(slots, rows.count)
        cdef Py_ssize_t row
        self.reserve(rows.count, rows.nonzeros)
        for row in range(rows.count):
            slot[row] = self.free_slot()
            self.write(slot[row], rows, row)
        return slots

    def put_new(self, indptr, indices, values, components, owners, Py_ssize_t limit):
        """Store the first `limit` rows of a CSR matrix that are not here yet.

        Return each row's slot, or −1, and whether it was stored now. Row r can match slot i only
        if `owners[i] == components[r]`. A slot that is free, has a negative owner or lies beyond
        the end of `owners` matches nothing. O(top + new nonzeros).
        """
        components, owners = as_ints(components, "components"), as_ints(owners, "owners")
        cdef Matrix rows = Matrix(indptr, indices, values, self)
        cdef const int64_t* component = ints(components, size_of(components))
        cdef Py_ssize_t row, missing = 0
        cdef bint are_sound = size_of(components) == rows.count
        for row in range(size_of(components)):
            are_sound &= component[row] >= 0
        if not are_sound:
            raise ValueError("each vector needs one component, which must not be negative")
        slots, are_new = self.find(rows, component, owners), new_flags(rows.count)
        cdef int64_t* slot = ints(slots, rows.count)
        cdef cnp.npy_bool* is_new = <cnp.npy_bool*>cnp.PyArray_DATA(are_new)
        for row in range(rows.count):
            is_new[row] = slot[row] < 0 and missing < limit
            missing += is_new[row]
        if missing:
            self.reserve(missing, rows.nonzeros)
        for row in range(rows.count):
            if is_new[row]:
                slot[row] = self.free_slot()
                self.write(slot[row], rows, row)
        return slots, are_new

    def _put_at(self, slots, indptr, indices, values):
        """Store each row of a CSR matrix in a given slot, which must be free."""
        slots = as_ints(slots, "slots")
        cdef Matrix rows = Matrix(indptr, indices, values, self)
        cdef const int64_t* slot = ints(self.in_range(slots), rows.count)
        cdef Py_ssize_t row
        self.reserve(0, rows.nonzeros)
        for row in range(rows.count):
            if self.live[slot[row]]:
                raise ValueError(f"slot {slot[row]} already holds a vector")
            self.write(slot[row], rows, row)

    def release(self, slot):
        self.release_many([slot])

    cpdef release_many(self, slots):
        """Free these slots, each of which must hold a vector."""
        slots = PackedVectors.check_slots(self, slots)
        self.require_unread()
        cdef int64_t slot
        for slot in ints(slots, size_of(slots))[: size_of(slots)]:
            self.count -= self.live[slot]
            self.nonzeros -= self.size[slot]
            self.start[slot] = self.size[slot] = self.live[slot] = 0
            self.lowest = min(self.lowest, slot)
        if self.values.shape[0] > 4 * self.nonzeros + MIN_POOL:
            self.pack(0)

    # Reading

    cpdef object check_slots(self, slots):
        """Return `slots` as an array, or raise ValueError if one of them holds no vector."""
        slots = self.in_range(slots)
        cdef int64_t slot
        for slot in ints(slots, size_of(slots))[: size_of(slots)]:
            if not self.live[slot]:
                raise ValueError(f"slot {slot} holds no vector")
        return slots

    def dense(self, slot):
        """Return a dense copy of one vector."""
        return PackedVectors.combine(self, [slot], [1.0])

    def products(self, slots, d):
        """Return gᵀd for each slot, and |g|ᵀ|d|, which bounds its rounding."""
        d = as_floats(d, self.dim, "d")
        slots = self.in_range(slots)
        cdef Py_ssize_t k, count = size_of(slots)
        products, sizes = new_floats(count), new_floats(count)
        cdef const int64_t* slot = ints(slots, count)
        cdef const double* entries = floats(d, self.dim)
        cdef double* product = floats(products, count)
        cdef double* size = floats(sizes, count)
        for k in range(count):
            product[k], size[k] = sized_product(self.vector(slot[k]), entries)
        return products, sizes

    def combine(self, slots, weights, *, bint absolute=False):
        """Return Σ weight·g as a dense vector, or Σ weight·|g| if `absolute`."""
        slots = as_ints(slots, "slots")
        cdef Py_ssize_t k, count = size_of(slots)
        weights, sums = as_floats(weights, count, "weights"), new_floats(self.dim)
        cdef const int64_t* slot = ints(self.in_range(slots), count)
        cdef const double* weight = floats(weights, count)
        cdef double* total = floats(sums, self.dim)
        memset(total, 0, self.dim * sizeof(double))
        for k in range(count):
            if absolute:
                scatter_sizes(self.vector(slot[k]), weight[k], total)
            else:
                scatter(self.vector(slot[k]), weight[k], total)
        return sums

    def magnitudes(self, slots, weights):
        """Return two rows: the weighted sum of |g|, and that of the weights where g is not zero."""
        slots = as_ints(slots, "slots")
        cdef Py_ssize_t k, p, count = size_of(slots)
        weights, sums = as_floats(weights, count, "weights"), new_floats(2 * self.dim)
        cdef const int64_t* slot = ints(self.in_range(slots), count)
        cdef const double* weight = floats(weights, count)
        cdef double* sizes = floats(sums, 2 * self.dim)
        cdef double* counts = sizes + self.dim
        cdef Sparse g
        memset(sizes, 0, 2 * self.dim * sizeof(double))
        for k in range(count):
            g = self.vector(slot[k])
            for p in range(g.size):
                sizes[g.indices[p]] += weight[k] * fabs(g.values[p])
                counts[g.indices[p]] += weight[k]
        return sums.reshape(2, self.dim)

    def _contents(self):
        """The live slots, and copies of their vectors as a CSR matrix's three arrays."""
        slots = np.flatnonzero(self.live)
        return slots, *self._gather(slots)

    def _gather(self, slots):
        """Copies of the vectors in these slots, as a CSR matrix's three arrays."""
        slots = PackedVectors.check_slots(self, slots)
        cdef Py_ssize_t p, end = 0, count = size_of(slots)
        indptr = np.append(0, np.cumsum(np.take(self.size, slots)))
        cdef Py_ssize_t nonzeros = indptr[count]
        indices, values = new_ints(nonzeros), new_floats(nonzeros)
        cdef int64_t* index = ints(indices, nonzeros)
        cdef double* value = floats(values, nonzeros)
        cdef int64_t slot
        cdef Sparse g
        for slot in ints(slots, count)[:count]:
            g = self.vector(slot)
            for p in range(g.size):
                index[end + p], value[end + p] = g.indices[p], g.values[p]
            end += g.size
        return indptr, indices, values

    # Slots and the pool

    cdef object in_range(self, slots):
        slots = as_ints(slots, "slots")
        cdef int64_t slot
        for slot in ints(slots, size_of(slots))[: size_of(slots)]:
            if not 0 <= slot < self.capacity:
                raise ValueError(f"slots must lie between 0 and {self.capacity - 1}")
        return slots

    cdef int require_unread(self) except -1:
        if self.readers:
            raise RuntimeError("the store cannot change while a backend is solving with it")

    cdef int reserve(self, Py_ssize_t count, Py_ssize_t nonzeros) except -1:
        """Make room for this many more vectors and nonzeros."""
        self.require_unread()
        if self.count + count > self.capacity:
            self.grow(self.capacity + max(count, self.capacity // 2))
        if self.end + nonzeros > self.values.shape[0]:
            self.pack(nonzeros)

    cdef int grow(self, Py_ssize_t capacity) except -1:
        start, size, hashes = table = np.zeros((3, capacity), np.int64)
        live = np.zeros(capacity, np.uint8)
        if self.capacity:
            table[:2, : self.capacity], live[: self.capacity] = (self.start, self.size), self.live
            hashes.view(np.uint64)[: self.capacity] = self.hashes
        self.start, self.size, self.hashes, self.live = start, size, hashes.view(np.uint64), live
        self.capacity = capacity

    cdef int pack(self, Py_ssize_t extra) except -1:
        """Move the vectors, in the order of their slots, to a pool with room for `extra` more."""
        cdef Py_ssize_t slot, room = max(<Py_ssize_t>MIN_POOL, 3 * (self.nonzeros + extra) // 2)
        cdef uint32_t[::1] indices = np.empty(room, np.uint32)
        cdef double[::1] values = new_floats(room)
        cdef Sparse g
        self.require_unread()
        self.end = 0
        for slot in range(self.top):
            g = self.vector(slot)
            memcpy(&indices[0] + self.end, g.indices, g.size * sizeof(uint32_t))
            memcpy(&values[0] + self.end, g.values, g.size * sizeof(double))
            self.start[slot] = self.end
            self.end += g.size
        self.indices, self.values = indices, values

    cdef Py_ssize_t free_slot(self) noexcept:
        """The lowest one. There must be one."""
        while self.live[self.lowest]:
            self.lowest += 1
        return self.lowest

    cdef void write(self, Py_ssize_t slot, Matrix rows, Py_ssize_t row) noexcept:
        """Append a row's nonzeros to the pool, which has room, as the vector of a free slot."""
        cdef Py_ssize_t k, end = self.end
        for k in range(rows.indptr[row], rows.indptr[row + 1]):
            if rows.values[k] != 0.0:
                self.indices[end], self.values[end] = rows.indices[k], rows.values[k]
                end += 1
        self.start[slot], self.size[slot] = self.end, end - self.end
        self.hashes[slot], self.live[slot] = rows.hashes[row], True
        self.count += 1
        self.nonzeros += end - self.end
        self.end, self.top = end, max(self.top, slot + 1)

    # Finding equal vectors

    cdef bint holds(self, Py_ssize_t slot, Matrix rows, Py_ssize_t row) noexcept:
        """Whether the slot's vector equals the row."""
        if self.hashes[slot] != rows.hashes[row]:
            return False
        cdef Sparse g = self.vector(slot)
        cdef Py_ssize_t k, p = 0
        for k in range(rows.indptr[row], rows.indptr[row + 1]):
            if rows.values[k] != 0.0:
                if p == g.size or g.indices[p] != rows.indices[k] or g.values[p] != rows.values[k]:
                    return False
                p += 1
        return p == g.size

    cdef object find(self, Matrix rows, const int64_t* components, object owners):
        """Each row's lowest equal slot whose owner is the row's component, or −1.

        The rows are chained in buckets by component, and each slot is compared with its chain.
        """
        cdef Py_ssize_t row, slot, buckets = 1
        while buckets < rows.count:
            buckets *= 2
        slots, chains = new_ints(rows.count), new_ints(buckets + rows.count)
        cdef const int64_t* owner = ints(owners, size_of(owners))
        cdef int64_t* found = ints(slots, rows.count)
        cdef int64_t* first = ints(chains, buckets + rows.count)
        cdef int64_t* following = first + buckets
        for row in range(buckets):
            first[row] = -1
        for row in range(rows.count):
            found[row], following[row] = -1, first[components[row] & (buckets - 1)]
            first[components[row] & (buckets - 1)] = row
        for slot in range(min(self.top, size_of(owners))):
            row = first[owner[slot] & (buckets - 1)] if self.live[slot] else -1
            while row >= 0:
                if components[row] == owner[slot] and found[row] < 0:
                    found[row] = slot if self.holds(slot, rows, row) else -1
                row = following[row]
        return slots


cdef object as_ints(object values, str name):
    """`as_integers`, at no cost for an array that needs no change."""
    return values if is_ints(values) else as_integers(values, name).copy()


cdef object as_floats(object values, Py_ssize_t size, str name):
    """Check the shape alone: an entry that is not finite shows in the result."""
    if not is_floats(values):
        values = np.array(values, np.float64, ndmin=1)
    if not is_floats(values) or size_of(values) != size:
        raise ValueError(f"{name} has shape {values.shape}, but ({size},) is needed")
    return values


cdef object new_flags(cnp.npy_intp size):
    return cnp.PyArray_EMPTY(1, &size, cnp.NPY_BOOL, 0)
