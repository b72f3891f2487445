"""TT: the master problem with cuts and rows, by Frangioni's dual active-set method."""

import numpy as np
from numpy.typing import ArrayLike

from qp._arrays import Floats
from qp.backends import checks
from qp.backends.tt.base import TTBase
from qp.backends.tt.solver import VectorEvents
from qp.backends.tt.state import ByVariable
from qp.stores.dense import CutStore


class TT(TTBase, VectorEvents):
    """A backend for cuts, rows and a diagonal metric, in `dim` variables.

    TT is Frangioni's active-set method for the master's dual. Every event between two solves
    keeps the base and updates its factor.

    Args:
        dim: The number of variables.
        store: For a caller that keeps the vectors itself, and adds them with `add_stored`.

    Raises:
        ValueError: For bad input to any method, which then changes nothing.

    Example:
        >>> import qp
        >>> backend = qp.TT(2)
        >>> ids = backend.add([1.0, 1.0], 0.0), backend.add([-1.0, 1.0], 0.0)
        >>> solution = backend.solve(2.0)
        >>> print(solution.weights.round(6).tolist(), round(solution.v, 6))
        [0.5, 0.5] -2.0
    """

    metrics = ("diagonal",)
    shares_store = True

    def __init__(self, dim: int, *, store: CutStore | None = None) -> None:
        super().__init__(checks.store_for(dim, store))

    @property
    def dim(self) -> int:
        """The number of variables."""
        return self._store.dim

    def add_variable(self, ids: ArrayLike, entries: ArrayLike) -> int:
        """Append a variable with these entries in these cuts and rows, and return its index."""
        column = checks.by_slot(self._store, self._check_ids(ids), entries)
        with self._state as s:
            weights = self._weights()
            self._store.append_column(column)
            self._resize(np.append(weights, 0.0))
            s.reweigh(np.append(weights, 1.0))
        return self.dim - 1

    def remove_variable(self, index: int) -> None:
        """Remove a variable. Those after it move down by one."""
        checks.require_removable(index, self.dim)
        with self._state as s:
            weights = self._weights()
            weights[index] = 0.0
            s.reweigh(weights)
            self._store.delete_column(index)
            self._resize(np.delete(weights, index))

    def _weights(self) -> Floats:
        """A copy of W, once it is certain that the store still has as many variables."""
        s = self._state
        s.adopt_variables(self._store.vectors, s.by_variable)
        return s.by_variable.W[:-1].copy()

    def _resize(self, weights: Floats) -> None:
        self._state.adopt_variables(self._store.vectors, ByVariable.of(weights, self._has_bounds))
        self._state.by_item.held_wear[:] = np.inf
        self._solved_t = 0.0
