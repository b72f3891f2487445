"""TT: the master problem with cuts and rows, by Frangioni's dual active-set method."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qp import _tt_kernels as kernels
from qp._arrays import Floats, as_diagonal, as_vector
from qp._tt_base import TTBase
from qp.store import CutStore

# Columns for each product when Q is rebuilt, so that the scaled copy of the cuts stays small.
_BLOCK = 4096


class TT(TTBase):
    """A backend for cuts, rows and a diagonal metric, in `dim` variables.

    Every event between two solves keeps the base and updates its factor. `store` is for a caller
    that keeps the vectors itself, and adds them with `add_stored`.
    """

    metrics = ("diagonal",)
    shares_store = True

    def __init__(self, dim: int, *, store: CutStore | None = None) -> None:
        if not isinstance(dim, int | np.integer) or dim < 1:
            raise ValueError(f"dim must be a positive integer, not {dim!r}")
        if store is not None and store.dim != dim:
            raise ValueError(f"the store holds vectors of length {store.dim}, not {dim}")
        super().__init__(store or CutStore(int(dim)))

    @property
    def dim(self) -> int:
        return self._store.dim

    def add(self, g: ArrayLike, alpha: float, coefficient: float = 1.0) -> int:
        """Add the cut coefficient·v ≥ gᵀd − alpha, and return its id.

        The weights θ then satisfy Σ coefficient_i·θ_i = 1.
        """
        return self._put(as_vector(g, self.dim, "g"), alpha, coefficient)

    def add_row(self, a: ArrayLike, beta: float) -> int:
        """Add the row aᵀd ≤ beta, and return its id."""
        return self._put(as_vector(a, self.dim, "a"), beta, 0.0)

    def add_stored(self, slot: int, alpha: float) -> int:
        """Add the cut whose subgradient is in this slot of the store. The slot is its id."""
        return self._register(slot, alpha, 1.0)

    def add_stored_row(self, slot: int, beta: float) -> int:
        """Add the row whose normal is in this slot of the store. The slot is its id."""
        return self._register(slot, beta, 0.0)

    def set_metric(self, W: Any) -> None:
        """Use the diagonal metric W = H⁻¹, a vector. This keeps the base, but factors it again."""
        self._reweigh(as_diagonal(W, self.dim))

    def add_variable(self, ids: ArrayLike, entries: ArrayLike) -> int:
        """Append a variable with these entries in these cuts and rows, and return its index."""
        column = self._by_id(ids, entries)
        self._store.append_column(column)
        self._resize(np.append(self._state.W, 1.0))
        self._change_variables(column[None], 1)
        return self.dim - 1

    def remove_variable(self, index: int) -> None:
        """Remove a variable. Those after it move down by one."""
        if not (isinstance(index, int | np.integer) and 0 <= index < self.dim):
            raise ValueError(f"no variable has the index {index!r}")
        if self.dim == 1:
            raise ValueError("the last variable cannot be removed")
        column = self._store.vectors[:, index] * np.sqrt(self._state.W[index])
        self._store.delete_column(index)
        self._resize(np.delete(self._state.W, index))
        self._change_variables(column[None], 0)

    def _resize(self, weights: Floats) -> None:
        self._state = self._state._replace(
            W=weights, z=np.zeros(self.dim), scratch=np.zeros((2, self.dim))
        )
        self._follow_store()

    def _reweigh(self, weights: Floats) -> None:
        """Compute Q afresh for these weights."""
        s = self._state
        s.W[:] = weights
        top = s.counts[kernels.TOP]
        gram = s.Q[:top, :top]
        gram[:] = 0.0
        for start in range(0, self.dim, _BLOCK):
            block = s.G[:top, start : start + _BLOCK] * np.sqrt(weights[start : start + _BLOCK])
            gram += block @ block.T
        s.norm[:top] = np.sqrt(gram.diagonal())
        self._wear[:] = 0.0
        self._discard_factor()
        self._solved_t = None
