"""TT: the master problem with cuts and rows, by Frangioni's dual active-set method."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qp._arrays import Floats, as_diagonal, as_finite, as_vector
from qp.backends import checks
from qp.backends.tt import gram_kernels, kernels, state
from qp.backends.tt.base import TTBase
from qp.stores.dense import CutStore


class TT(TTBase):
    """A backend for cuts, rows and a diagonal metric, in `dim` variables.

    Every event between two solves keeps the base and updates its factor. `store` is for a caller
    that keeps the vectors itself, and adds them with `add_stored`.
    """

    metrics = ("diagonal",)
    shares_store = True

    def __init__(self, dim: int, *, store: CutStore | None = None) -> None:
        super().__init__(checks.store_for(dim, store))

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
        return self._put(as_vector(a, self.dim, "a"), as_finite(beta, "beta"), 0.0)

    def add_stored(self, slot: int, alpha: float) -> int:
        """Add the cut whose subgradient is in this slot of the store. The slot is its id."""
        return self._register(checks.filled_slot(slot, self._store), as_finite(alpha, "alpha"), 1.0)

    def add_stored_row(self, slot: int, beta: float) -> int:
        """Add the row whose normal is in this slot of the store. The slot is its id."""
        return self._register(checks.filled_slot(slot, self._store), as_finite(beta, "beta"), 0.0)

    def set_metric(self, W: Any) -> None:
        """Use the diagonal metric W = H⁻¹, a vector. This keeps the base."""
        self._reweigh(as_diagonal(W, self.dim))

    def add_variable(self, ids: ArrayLike, entries: ArrayLike) -> int:
        """Append a variable with these entries in these cuts and rows, and return its index."""
        self._store.append_column(checks.by_slot(self._store, self._check_ids(ids), entries))
        weights = self._state.W
        self._resize(np.append(weights, 0.0))
        self._reweigh(np.append(weights, 1.0))
        return self.dim - 1

    def remove_variable(self, index: int) -> None:
        """Remove a variable. Those after it move down by one."""
        checks.require_removable(index, self.dim)
        weights = self._state.W.copy()
        weights[index] = 0.0
        self._reweigh(weights)
        self._store.delete_column(index)
        self._resize(np.delete(weights, index))

    def _resize(self, weights: Floats) -> None:
        s, dim = self._state._replace(G=self._store.vectors), self.dim
        s.counts[state.DIM] = dim
        self._adopt(s._replace(W=weights, z=np.zeros(dim), residual=np.zeros(dim)))

    def _reweigh(self, weights: Floats) -> None:
        """Bring Q and the factor to this W."""
        if count := gram_kernels.reweigh(self._handle.address, weights):
            kernels.follow_entries(self._handle.address, count)
        self._solved_t = None
