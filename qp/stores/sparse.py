"""The cut store for sums, whose subgradients are mostly zeros."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, hstack

from qp._arrays import Floats, Ints, as_vector
from qp.stores.dense import exported
from qp.stores.packed import PackedVectors

# Sorting costs about as much as passing over this many variables, and this many for each nonzero.
_SORTING, _PER_NONZERO = 8000, 100


class SparseCutStore(PackedVectors):
    """Sparse vectors of one length, each in a numbered slot.

    Slots are reused lowest first, and a free one reads as zero. `top` is one past the highest that
    was ever used. Several vectors are passed as the arrays of a CSR matrix with sorted, unique
    indices. Zeros are never stored.
    """

    def __init__(self, dim: int) -> None:
        self._reset(dim, 0, 0)

    def merge(self, slots: Ints, weights: Floats) -> int:
        """Replace two or more vectors by their weighted sum, and return its slot, the first."""
        indptr, indices, values = self._copies(slots)
        if _SORTING + _PER_NONZERO * len(indices) < self.dim:
            values *= as_vector(weights, len(slots), "weights").repeat(np.diff(indptr))
            indices, places = np.unique(indices, return_inverse=True)
            total: Any = np.bincount(places, values, len(indices))
        else:
            indices, total = np.arange(self.dim), self.combine(slots, weights)
        kept = np.flatnonzero(total)
        self.release_many(slots)
        self._put_at(slots[:1], [0, len(kept)], indices[kept], total[kept])
        return int(slots[0])

    def rows(self, slots: Ints) -> csr_array:
        """Return the vectors in these slots as a matrix."""
        indptr, indices, values = self._copies(slots)
        return csr_array((values, indices, indptr), shape=(len(indptr) - 1, self.dim))

    def dense_rows(self, slots: Ints) -> Floats:
        """The same as a dense matrix."""
        return self.rows(slots).toarray()

    def export(self, slots: Ints) -> dict[str, Any]:
        """Return the vectors in these slots, which are all the live ones, as plain arrays."""
        _, indptr, indices, values = self._contents()
        return {"indptr": indptr, "indices": indices, "values": values, "top": self.top}

    def load(self, slots: Ints, arrays: Mapping[str, Any]) -> None:
        """Fill this empty store, so that the exported vectors are in their old slots."""
        self._fill(slots, exported(arrays, self.dim, dense=False), int(arrays["top"]))

    def append_column(self, entries: ArrayLike) -> None:
        """Add a last coordinate, with one entry for each slot."""
        slots, matrix = self._matrix()
        column = as_vector(entries, self.capacity, "entries")[slots, None]
        self._fill(slots, hstack([matrix, csr_array(column)], format="csr"), self.top)

    def delete_column(self, index: int) -> None:
        slots, matrix = self._matrix()
        self._fill(slots, matrix[:, np.delete(np.arange(self.dim), index)], self.top)

    def __reduce__(self) -> tuple[Any, ...]:
        state = (self.dim, self.capacity, self.top), self._contents(), vars(self)
        return PackedVectors.__new__, (type(self),), state

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        sizes, contents, attributes = state
        self._reset(*sizes)
        self._put_at(*contents)
        vars(self).update(attributes)

    def _matrix(self) -> tuple[Ints, csr_array]:
        """The live slots, and their vectors as rows."""
        slots, indptr, indices, values = self._contents()
        return slots, csr_array((values, indices, indptr), shape=(len(slots), self.dim))

    def _fill(self, slots: Ints, matrix: csr_array, top: int) -> None:
        """Replace all vectors by these rows, in these slots."""
        matrix.sort_indices()
        self._reset(matrix.shape[1], max(self.capacity, top), top)
        self._put_at(slots, matrix.indptr, matrix.indices, matrix.data)
