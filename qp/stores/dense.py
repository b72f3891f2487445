"""The one place where subgradients and row normals are kept."""

import heapq
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qp._arrays import Floats, Ints
from qp._jit import kernel

_CHUNK = 16
# Entries of a long vector that stay in the cache while every stored vector passes by.
_BLOCK = 8192


class CutStore:
    """Vectors of one length, each in a numbered slot, which is a row of `vectors`.

    The driver shares its store with a built-in backend, whose ids are then the slots. Growth
    replaces `vectors`, so look it up again after `put`. Slots are reused lowest first, which keeps
    the live ones close together below `top`; a free slot below `top` holds stale, finite numbers.
    """

    def __init__(self, dim: int, capacity: int = _CHUNK) -> None:
        self.dim = dim
        self.vectors: Floats = np.zeros((capacity, dim))
        self.top = 0
        self.filled: set[int] = set()
        self._free: list[int] = []

    @property
    def capacity(self) -> int:
        return len(self.vectors)

    def put(self, vector: Floats) -> int:
        """Copy `vector` into a free slot, and return the slot."""
        if np.shape(vector) != (self.dim,):
            raise ValueError(f"the vector has shape {np.shape(vector)}, but needs ({self.dim},)")
        if self._free:
            slot = heapq.heappop(self._free)
        else:
            if self.top == self.capacity:
                self._grow()
            slot = self.top
            self.top += 1
        self.vectors[slot] = vector
        self.filled.add(slot)
        return slot

    def release(self, slot: int) -> None:
        if slot not in self.filled:
            raise ValueError(f"slot {slot} holds no vector")
        self.filled.remove(slot)
        heapq.heappush(self._free, slot)

    def release_many(self, slots: Ints) -> None:
        for slot in slots.tolist():
            self.release(slot)

    def merge(self, slots: Ints, weights: Floats) -> int:
        """Replace two or more vectors by their weighted sum, and return its slot, the first."""
        _merge(self.vectors, slots, weights)
        self.release_many(slots[1:])
        return int(slots[0])

    def dense(self, slot: int) -> Floats:
        """Return a copy of one vector."""
        return self.vectors[slot].copy()

    def products(self, slots: Ints, d: Floats) -> tuple[Floats, Floats]:
        """Return gᵀd for each slot, and |g|ᵀ|d|, which bounds its rounding."""
        products, sizes = np.empty(len(slots)), np.empty(len(slots))
        _products(self.vectors, slots, d, products, sizes)
        return products, sizes

    def combine(self, slots: Ints, weights: Floats) -> Floats:
        """Return the weighted sum of these vectors."""
        total = np.zeros(self.dim)
        _combine(self.vectors, slots, weights, total)
        return total

    def magnitudes(self, slots: Ints, weights: Floats) -> Floats:
        """Return two rows: the weighted sum of |g|, and that of the weights where g is not zero."""
        sums = np.zeros((2, self.dim))
        _magnitudes(self.vectors, slots, weights, sums[0], sums[1])
        return sums

    def export(self, slots: Ints) -> dict[str, Any]:
        """Return the vectors in these slots as plain arrays, which any store can `load`."""
        return {"vectors": self.vectors[slots], "top": self.top}

    def load(self, slots: Ints, arrays: Mapping[str, Any]) -> None:
        """Fill this empty store, so that the exported vectors are in their old slots."""
        self.top = int(arrays["top"])
        while self.capacity < self.top:
            self._grow()
        self.vectors[: self.top][slots] = exported(arrays, self.dim, dense=True)
        self.filled = set(slots.tolist())
        self._free = np.setdiff1d(np.arange(self.top), slots).tolist()

    def append_column(self, entries: Floats) -> None:
        """Add a last coordinate, with one entry for each slot."""
        self.vectors = np.column_stack([self.vectors, entries])
        self.dim += 1

    def delete_column(self, index: int) -> None:
        self.vectors = np.ascontiguousarray(np.delete(self.vectors, index, axis=1))
        self.dim -= 1

    def _grow(self) -> None:
        # Untouched zero pages cost no memory, so the spare slots are free until they are used.
        chunks = 1 + self.capacity // (2 * _CHUNK)
        grown = np.zeros((self.capacity + chunks * _CHUNK, self.dim))
        grown[: self.capacity] = self.vectors
        self.vectors = grown


@kernel
def _products(vectors: Floats, slots: Ints, d: Floats, products: Floats, sizes: Floats) -> None:
    """Four vectors to a pass, since memory serves several streams faster than one."""
    last = len(slots) - 1
    for k in range(len(slots)):
        products[k], sizes[k] = 0.0, 0.0
    for start in range(0, len(d), _BLOCK):
        piece = d[start : start + _BLOCK]
        for k in range(0, len(slots), 4):
            g0, g1 = vectors[slots[k], start:], vectors[slots[min(k + 1, last)], start:]
            g2 = vectors[slots[min(k + 2, last)], start:]
            g3 = vectors[slots[min(k + 3, last)], start:]
            p0 = p1 = p2 = p3 = s0 = s1 = s2 = s3 = 0.0
            for j in range(len(piece)):
                e0, e1, e2, e3 = (
                    g0[j] * piece[j],
                    g1[j] * piece[j],
                    g2[j] * piece[j],
                    g3[j] * piece[j],
                )
                p0, p1, p2, p3 = p0 + e0, p1 + e1, p2 + e2, p3 + e3
                s0, s1, s2, s3 = s0 + abs(e0), s1 + abs(e1), s2 + abs(e2), s3 + abs(e3)
            for m in range(min(4, len(slots) - k)):
                products[k + m] += (p0, p1, p2, p3)[m]
                sizes[k + m] += (s0, s1, s2, s3)[m]


@kernel
def _combine(vectors: Floats, slots: Ints, weights: Floats, total: Floats) -> None:
    """Add the weighted sum to `total`, four vectors to a pass, since it may not stay cached."""
    whole = len(slots) - len(slots) % 4
    for k in range(0, whole, 4):
        a, b = vectors[slots[k]], vectors[slots[k + 1]]
        c, d = vectors[slots[k + 2]], vectors[slots[k + 3]]
        p, q, r, s = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for j in range(len(total)):
            total[j] += p * a[j] + q * b[j] + r * c[j] + s * d[j]
    for k in range(whole, len(slots)):
        g, weight = vectors[slots[k]], weights[k]
        for j in range(len(total)):
            total[j] += weight * g[j]


@kernel
def _magnitudes(
    vectors: Floats, slots: Ints, weights: Floats, sizes: Floats, counts: Floats
) -> None:
    for k in range(len(slots)):
        g, weight = vectors[slots[k]], weights[k]
        for j in range(len(sizes)):
            sizes[j] += weight * abs(g[j])
            counts[j] += weight * (g[j] != 0.0)


@kernel
def _merge(vectors: Floats, slots: Ints, weights: Floats) -> None:
    total, kept = vectors[slots[0]], weights[0]
    for k in range(1, len(slots)):
        g, weight = vectors[slots[k]], weights[k]
        for j in range(len(total)):
            total[j] = kept * total[j] + weight * g[j]
        kept = 1.0


def exported(arrays: Mapping[str, Any], dim: int, dense: bool) -> Any:
    """The checked matrix of a store's `export`, dense or sparse as wanted."""
    if "vectors" in arrays:
        matrix = arrays["vectors"]
        if matrix.shape[1:] != (dim,):
            raise ValueError(f"the vectors have the shape {matrix.shape}, not {dim} columns")
        return matrix if dense else csr_array(matrix)
    rows = arrays["values"], arrays["indices"], arrays["indptr"]
    matrix = csr_array(rows, shape=(len(arrays["indptr"]) - 1, dim))
    matrix.check_format()
    return matrix.toarray() if dense else matrix


def padded(array: np.ndarray, size: int, fill: float = 0) -> np.ndarray:
    """Return `array` extended to `size` along every axis, to follow a store's growth."""
    grown = np.zeros((size,) * array.ndim, array.dtype)
    if fill:
        grown[:] = fill
    grown[tuple(map(slice, array.shape))] = array
    return grown
