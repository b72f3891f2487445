"""The cut store for sums, whose subgradients are mostly zeros."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, hstack

from qp._arrays import Floats, Ints, as_integers, as_vector
from qp._jit import kernel
from qp.stores.dense import exported, padded

_MIN_SLOTS, _MIN_POOL = 16, 256
# The hash's modulus, small enough that its products stay within 63 bits.
_PRIME = 2**31 - 1
# What is known of some slots: that one does not exist, that one is free, or that all hold a vector.
_OUTSIDE, _FREE, _LIVE = range(3)
# Faults of a CSR matrix, other than a bad row's number.
_SOUND, _BAD_INDPTR, _NOT_FINITE = -1, -2, -3


class Packed(NamedTuple):
    """Vector i has the nonzeros `values[start[i]:stop[i]]`, at the same part of `indices`."""

    start: Ints
    stop: Ints
    indices: NDArray[np.uint32]  # unsigned, so that kernels need no test for a negative index
    values: Floats


class SparseCutStore:
    """Sparse vectors of one length, each in a numbered slot.

    Slots are reused lowest first, and a free one reads as zero. Any change may replace `pool`,
    which is packed again whenever it is full or three quarters empty. Several vectors are passed
    as the arrays of a CSR matrix with sorted, unique indices. Zeros are never stored.
    """

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.top = 0
        start, stop, self._hashes = np.zeros((3, _MIN_SLOTS), np.int64)
        self.pool = Packed(start, stop, np.zeros(_MIN_POOL, np.uint32), np.zeros(_MIN_POOL))
        self._live = np.zeros(_MIN_SLOTS, np.bool_)
        self._end = 0  # of the pool's used part
        self._count = self._nonzeros = 0

    @property
    def capacity(self) -> int:
        return len(self._live)

    def put(self, vector: ArrayLike) -> int:
        """Copy a dense vector's nonzeros into a free slot, and return the slot."""
        dense = as_vector(vector, self.dim, "the vector")
        indices = np.flatnonzero(dense)
        return self.put_sparse(indices, dense[indices])

    def put_sparse(self, indices: ArrayLike, values: ArrayLike) -> int:
        """Store the vector with these entries, and return its slot."""
        return int(self.put_many([0, np.size(indices)], indices, values)[0])

    def put_many(self, indptr: ArrayLike, indices: ArrayLike, values: ArrayLike) -> Ints:
        """Store each row of a CSR matrix, and return their slots."""
        new, hashes = self._read(indptr, indices, values)
        slots = np.full(len(hashes), -1)
        self._write(slots, new, hashes, len(slots))
        return slots

    def release(self, slot: int) -> None:
        self.release_many([slot])

    def release_many(self, slots: ArrayLike) -> None:
        """Free these slots, each of which must hold a vector."""
        self._count, self._nonzeros = _release(
            self.pool, self._live, self.check_slots(slots), self._count, self._nonzeros
        )
        if len(self.pool.values) > 4 * self._nonzeros + _MIN_POOL:
            self._pack(0)

    def merge(self, slots: Ints, weights: Floats) -> int:
        """Replace two or more vectors by their weighted sum, and return its slot, the first."""
        total = self.combine(slots, weights)
        indices = np.flatnonzero(total)
        self.release_many(slots)
        self._write(slots[:1], *self._read([0, len(indices)], indices, total[indices]), 1)
        return int(slots[0])

    def check_slots(self, slots: ArrayLike) -> Ints:
        """Return `slots` as an array, or raise ValueError if one of them holds no vector."""
        array = as_integers(slots, "slots")
        if _survey(self._live, array) != _LIVE:
            empty = array[self._live[self._in_range(array)].argmin()]
            raise ValueError(f"slot {empty} holds no vector")
        return array

    def dense(self, slot: int) -> Floats:
        """Return a dense copy of one vector."""
        vector, part = np.zeros(self.dim), slice(self.pool.start[slot], self.pool.stop[slot])
        vector[self.pool.indices[part]] = self.pool.values[part]
        return vector

    def products(self, slots: ArrayLike, d: ArrayLike) -> tuple[Floats, Floats]:
        """Return gᵀd for each slot, and |g|ᵀ|d|, which bounds its rounding."""
        return _products(self.pool, self._in_range(slots), _floats(d, self.dim, "d"))

    def combine(self, slots: ArrayLike, weights: ArrayLike, *, absolute: bool = False) -> Floats:
        """Return Σ weight·g as a dense vector, or Σ weight·|g| if `absolute`."""
        checked = self._in_range(slots)
        factors = _floats(weights, len(checked), "weights")
        return _combine(self.pool, checked, factors, self.dim, absolute)

    def magnitudes(self, slots: ArrayLike, weights: ArrayLike) -> Floats:
        """Return two rows: the weighted sum of |g|, and that of the weights where g is not zero."""
        array = self._in_range(slots)
        return _magnitudes(self.pool, array, _floats(weights, len(array), "weights"), self.dim)

    def put_new(
        self,
        indptr: ArrayLike,
        indices: ArrayLike,
        values: ArrayLike,
        components: ArrayLike,
        owners: ArrayLike,
        limit: int,
    ) -> tuple[Ints, NDArray[np.bool_]]:
        """Store the first `limit` rows of a CSR matrix that are not here yet.

        Return each row's slot, or −1, and whether it was stored now. Row r can match slot i only
        if `owners[i] == components[r]`. A slot that is free, has a negative owner or lies beyond
        the end of `owners` matches nothing. O(top + new nonzeros).
        """
        new, hashes = self._read(indptr, indices, values)
        wanted = as_integers(components, "components")
        if len(wanted) != len(hashes) or (len(wanted) and wanted[wanted.argmin()] < 0):
            raise ValueError("each vector needs one component, which must not be negative")
        by_slot, slots = as_integers(owners, "owners")[: self.top], np.empty(len(wanted), np.int64)
        missing = _match(self.pool, self._live, self._hashes, by_slot, new, hashes, wanted, slots)
        is_missing = slots < 0
        self._write(slots, new, hashes, min(limit, missing))
        return slots, is_missing if missing <= limit else is_missing & (slots >= 0)

    def export(self, slots: Ints) -> dict[str, Any]:
        """Return the vectors in these slots, which are all the live ones, as plain arrays."""
        matrix = self._matrix()
        rows = {"indptr": matrix.indptr, "indices": matrix.indices, "values": matrix.data}
        return rows | {"top": self.top}

    def load(self, slots: Ints, arrays: Mapping[str, Any]) -> None:
        """Fill this empty store, so that the exported vectors are in their old slots."""
        matrix, indptr = exported(arrays, self.dim, dense=False), np.zeros(arrays["top"] + 1, int)
        indptr[slots + 1] = np.diff(matrix.indptr)
        everything = self.put_many(np.cumsum(indptr), matrix.indices, matrix.data)
        self.release_many(np.setdiff1d(everything, slots))

    def append_column(self, entries: ArrayLike) -> None:
        """Add a last coordinate, with one entry for each slot."""
        column = as_vector(entries, self.capacity, "entries")[self._live, None]
        self._reload(hstack([self._matrix(), csr_array(column)], format="csr"))

    def delete_column(self, index: int) -> None:
        self._reload(self._matrix()[:, np.delete(np.arange(self.dim), index)])

    def _in_range(self, slots: ArrayLike) -> Ints:
        array = as_integers(slots, "slots")
        if _survey(self._live, array) == _OUTSIDE:
            raise ValueError(f"slots must lie between 0 and {self.capacity - 1}")
        return array

    def _read(
        self, indptr: ArrayLike, indices: ArrayLike, values: ArrayLike
    ) -> tuple[Packed, Ints]:
        """Check a CSR matrix. Return its rows without their zeros, and their hashes."""
        ends, columns = as_integers(indptr, "indptr"), as_integers(indices, "indices")
        entries, rows = _floats(values, len(columns), "values"), max(len(ends) - 1, 0)
        start, stop, hashes = (np.empty(rows, np.int64) for _ in range(3))
        new = Packed(start, stop, np.empty(len(columns), np.uint32), np.empty(len(columns)))
        bad = _compress(ends, columns, entries, entries.view(np.int64), self.dim, new, hashes)
        if bad == _NOT_FINITE:
            raise ValueError("values has an entry that is NaN or infinite")
        if bad == _BAD_INDPTR:
            raise ValueError("indptr must rise from 0 to the number of entries")
        if bad >= 0:
            raise ValueError(
                f"the indices of vector {bad} must be sorted, unique and from 0 to {self.dim - 1}"
            )
        return new, hashes

    def _write(self, slots: Ints, new: Packed, hashes: Ints, count: int) -> None:
        """Store the first `count` vectors whose slot is free, or is −1 and so yet to be chosen."""
        if not count:
            return
        if self._count + count > self.capacity:
            self._grow(self.capacity + max(count, self.capacity // 2))
        if self._end + (most := new.stop.item(-1)) > len(self.pool.values):
            self._pack(most)
        size, top = _insert(
            self.pool, self._live, self._hashes, self._end, new, hashes, slots, count
        )
        self._count += count
        self._end += size
        self._nonzeros += size
        self.top = max(self.top, top)

    def _grow(self, capacity: int) -> None:
        start, stop = padded(self.pool.start, capacity), padded(self.pool.stop, capacity)
        self.pool = self.pool._replace(start=start, stop=stop)
        self._hashes, self._live = padded(self._hashes, capacity), padded(self._live, capacity)

    def _pack(self, extra: int) -> None:
        """Move the vectors, in the order of their slots, to a pool with room for `extra` more."""
        size = max(_MIN_POOL, 3 * (self._nonzeros + extra) // 2)
        packed = self.pool._replace(indices=np.empty(size, np.uint32), values=np.empty(size))
        self._end = int(_move(self.pool, packed))
        self.pool = packed

    def _matrix(self) -> csr_array:
        """The live vectors, as rows."""
        self._pack(0)
        pool, end = self.pool, self._end
        indptr = np.append(0, pool.stop[self._live])
        arrays = pool.values[:end], pool.indices[:end].astype(np.int64), indptr
        return csr_array(arrays, shape=(len(indptr) - 1, self.dim))

    def _reload(self, matrix: csr_array) -> None:
        """Replace the live vectors by these rows."""
        matrix.sort_indices()
        self.dim, self._end, self._nonzeros = matrix.shape[1], 0, 0
        self.pool.start[:] = self.pool.stop[:] = 0
        new, hashes = self._read(matrix.indptr, matrix.indices, matrix.data)
        slots = np.flatnonzero(self._live)
        self._live[:], self._count = False, 0
        self._write(slots, new, hashes, len(slots))


def _floats(values: ArrayLike, size: int, name: str) -> Floats:
    """Check the shape alone: an entry that is not finite shows in the result."""
    array = np.ascontiguousarray(values, dtype=np.float64)
    if array.shape != (size,):
        raise ValueError(f"{name} has shape {array.shape}, but ({size},) is needed")
    return array


@kernel
def _survey(live: NDArray[np.bool_], slots: Ints) -> int:
    found = _LIVE
    for slot in slots:
        if not 0 <= slot < len(live):
            return _OUTSIDE
        if not live[slot]:
            found = _FREE
    return found


@kernel
def _compress(
    indptr: Ints, indices: Ints, values: Floats, bits: Ints, dim: int, out: Packed, hashes: Ints
) -> int:
    """Copy the rows' nonzeros to `out`, and hash them. Return the first bad row, or a fault."""
    for k in range(len(values)):
        if not abs(values[k]) < np.inf:
            return _NOT_FINITE
    if len(indptr) == 0 or indptr[0] != 0 or indptr[-1] != len(values):
        return _BAD_INDPTR
    for row in range(len(hashes)):
        if indptr[row + 1] < indptr[row]:
            return _BAD_INDPTR
    end = 0
    for row in range(len(hashes)):
        out.start[row], previous, code = end, -1, 0
        for k in range(indptr[row], indptr[row + 1]):
            j = indices[k]
            if not previous < j < dim:
                return row
            previous = j
            if values[k] != 0.0:
                out.indices[end], out.values[end] = j, values[k]
                code += ((bits[k] % _PRIME) ^ j) * (j + 1) % _PRIME
                end += 1
        out.stop[row], hashes[row] = end, code
    return _SOUND


@kernel
def _move(old: Packed, new: Packed) -> int:
    """Pack the vectors into `new`, which may share `start` and `stop`. Return their total size."""
    end = 0
    for slot in range(len(old.start)):
        start, stop = old.start[slot], old.stop[slot]
        new.start[slot] = end
        for k in range(start, stop):
            new.indices[end], new.values[end] = old.indices[k], old.values[k]
            end += 1
        new.stop[slot] = end
    return end


@kernel
def _insert(
    pool: Packed,
    live: NDArray[np.bool_],
    hashes: Ints,
    end: int,
    new: Packed,
    codes: Ints,
    slots: Ints,
    count: int,
) -> tuple[int, int]:
    """Append vectors to the pool at `end`. Return their total size, and their highest slot + 1."""
    size, top, lowest = 0, 0, 0
    for row in range(len(slots)):
        if count == 0 or (slots[row] >= 0 and live[slots[row]]):
            continue
        if slots[row] < 0:
            while live[lowest]:
                lowest += 1
            slots[row] = lowest
        slot = slots[row]
        pool.start[slot] = end + size
        for k in range(new.start[row], new.stop[row]):
            pool.indices[end + size], pool.values[end + size] = new.indices[k], new.values[k]
            size += 1
        pool.stop[slot], hashes[slot], live[slot] = end + size, codes[row], True
        top, count = max(top, slot + 1), count - 1
    return size, top


@kernel
def _release(
    pool: Packed, live: NDArray[np.bool_], slots: Ints, count: int, nonzeros: int
) -> tuple[int, int]:
    """Empty these slots. Return what is left of the count of vectors, and of their nonzeros."""
    for slot in slots:
        count -= live[slot]
        nonzeros -= pool.stop[slot] - pool.start[slot]
        pool.start[slot], pool.stop[slot], live[slot] = 0, 0, False
    return count, nonzeros


@kernel
def _match(
    pool: Packed,
    live: NDArray[np.bool_],
    hashes: Ints,
    owners: Ints,
    new: Packed,
    codes: Ints,
    components: Ints,
    found: Ints,
) -> int:
    """Chain the new vectors by component, and compare each slot with its component's chain.

    Return the number of vectors that were not found.
    """
    count, missing = 0, len(codes)
    for component in components:
        count = max(count, component + 1)
    first, following = np.empty(count, np.int64), np.empty(len(codes), np.int64)
    for component in range(count):
        first[component] = -1
    for row in range(len(codes)):
        found[row], following[row] = -1, first[components[row]]
        first[components[row]] = row
    for slot in range(len(owners)):
        row = first[owners[slot]] if live[slot] and 0 <= owners[slot] < count else -1
        while row >= 0:
            shift = new.start[row] - pool.start[slot]
            same = codes[row] == hashes[slot] and new.stop[row] - pool.stop[slot] == shift
            k = pool.start[slot]
            while same and k < pool.stop[slot]:
                same = pool.indices[k] == new.indices[k + shift]
                same = same and pool.values[k] == new.values[k + shift]
                k += 1
            if same and found[row] < 0:
                found[row], missing = slot, missing - 1
            row = following[row]
    return missing


@kernel
def _products(pool: Packed, slots: Ints, d: Floats) -> tuple[Floats, Floats]:
    products, magnitudes = np.empty(len(slots)), np.empty(len(slots))
    for k in range(len(slots)):
        start, stop = pool.start[slots[k]], pool.stop[slots[k]]
        indices, values, total, size = pool.indices[start:stop], pool.values[start:stop], 0.0, 0.0
        for p in range(len(values)):
            term = values[p] * d[indices[p]]
            total += term
            size += abs(term)
        products[k], magnitudes[k] = total, size
    return products, magnitudes


@kernel
def _combine(pool: Packed, slots: Ints, weights: Floats, dim: int, absolute: bool) -> Floats:
    total = np.zeros(dim)
    for k in range(len(slots)):
        start, stop = pool.start[slots[k]], pool.stop[slots[k]]
        indices, values, weight = pool.indices[start:stop], pool.values[start:stop], weights[k]
        for p in range(len(values)):
            total[indices[p]] += weight * (abs(values[p]) if absolute else values[p])
    return total


@kernel
def _magnitudes(pool: Packed, slots: Ints, weights: Floats, dim: int) -> Floats:
    sums = np.zeros((2, dim))
    for k in range(len(slots)):
        for p in range(pool.start[slots[k]], pool.stop[slots[k]]):
            sums[0, pool.indices[p]] += weights[k] * abs(pool.values[p])
            sums[1, pool.indices[p]] += weights[k]
    return sums
