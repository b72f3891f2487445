"""The one place where subgradients and row normals are kept."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qp._arrays import Floats, Ints
from qp.stores.matrix import SlotMatrix, aligned_zeros

_CHUNK = 16
# A new store has this many slots, if they fit in this many numbers. Growing costs more than that.
_USUAL, _SMALL = 128, 1 << 17


class CutStore(SlotMatrix):
    """Vectors of one length, each in a numbered slot, which is a row of `vectors`.

    The driver shares its store with a built-in backend, whose ids are then the slots. Growth
    replaces `vectors`, so look it up again after `put`. Slots are reused lowest first, which keeps
    the live ones close together below `top`; a free slot below `top` holds stale, finite numbers.
    """

    def __init__(self, dim: int, capacity: int | None = None) -> None:
        if capacity is None:
            capacity = _USUAL if _USUAL * dim <= _SMALL else _CHUNK
        self._adopt(aligned_zeros(capacity, dim), 0, ())

    def dense_rows(self, slots: Ints) -> Floats:
        """Return copies of the vectors in these slots, as a matrix."""
        return self.vectors[slots]

    def export(self, slots: Ints) -> dict[str, Any]:
        """Return the vectors in these slots as plain arrays, which any store can `load`."""
        return {"vectors": self.vectors[slots], "top": self.top}

    def load(self, slots: Ints, arrays: Mapping[str, Any]) -> None:
        """Fill this empty store, so that the exported vectors are in their old slots."""
        top = int(arrays["top"])
        while self.capacity < top:
            self._grow()
        self.vectors[:top][slots] = exported(arrays, self.dim, dense=True)
        self._adopt(self.vectors, top, slots.tolist())

    def append_column(self, entries: Floats) -> None:
        """Add a last coordinate, with one entry for each slot."""
        self._adopt(np.column_stack([self.vectors, entries]), self.top, self.filled)

    def delete_column(self, index: int) -> None:
        self._adopt(np.delete(self.vectors, index, axis=1), self.top, self.filled)

    def _grow(self) -> None:
        # Untouched zero pages cost no memory, so the spare slots are free until they are used.
        chunks = 1 + self.capacity // (2 * _CHUNK)
        grown = aligned_zeros(self.capacity + chunks * _CHUNK, self.dim)
        grown[: self.capacity] = self.vectors
        self._adopt(grown, self.top, self.filled)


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
