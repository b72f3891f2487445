"""TT on products alone, for callers whose subgradients have a structure of their own."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qp._arrays import Floats, as_vector
from qp.backends import checks
from qp.backends.tt import gram_kernels, kernels, state
from qp.backends.tt.base import TTBase
from qp.stores.dense import CutStore


class GramTT(TTBase):
    """TT that never sees a vector: `inner(g, h)` gives the product of any two objects added.

    A solution's `d` is empty, since only the caller can form −t Σ θ_i g_i. With no vectors to
    refine against, it is accurate relative to t‖g‖², where `TT` is relative to ‖g‖‖d‖.
    """

    def __init__(self, inner: Callable[[Any, Any], float]) -> None:
        if not callable(inner):
            raise ValueError(f"inner must be a function of two objects, not {inner!r}")
        super().__init__(CutStore(0))
        self._inner = inner
        self._objects: dict[int, Any] = {}

    def add(self, g: Any, alpha: float, coefficient: float = 1.0) -> int:
        """Add the cut coefficient·v ≥ gᵀd − alpha, and return its id."""
        others = [*self._objects.values(), g]
        products = self._products_with(g, others)
        if products[-1] < 0.0:
            raise ValueError(f"inner(g, g) must not be negative, but is {products[-1]}")
        id = self._put(np.empty(0), alpha, coefficient)
        self._objects[id] = g
        s, ids = self._state, list(self._objects)
        s.Q[id, ids] = s.Q[ids, id] = products
        s.norm[id], s.wear[id] = np.sqrt(products[-1]), 0.0
        return id

    def add_row(self, a: Any, beta: float) -> int:
        """Add the row aᵀd ≤ beta, and return its id."""
        return self.add(a, beta, 0.0)

    def remove(self, id: int) -> None:
        """Remove a cut or a row, basic or not."""
        super().remove(id)
        del self._objects[id]

    def add_entries(self, ids: ArrayLike, entries: ArrayLike) -> None:
        """Account for a new variable with these entries. From now on `inner` must count it."""
        self._change(checks.by_slot(self._store, self._check_ids(ids), entries), 1.0)

    def remove_entries(self, ids: ArrayLike, entries: ArrayLike) -> None:
        """Account for the loss of a variable that had these entries. `inner` must now omit it."""
        self._change(checks.by_slot(self._store, self._check_ids(ids), entries), -1.0)

    def _change(self, column: Floats, sign: float) -> None:
        s, address = self._state, self._handle.address
        top = s.counts[state.TOP]
        s.entries[0, :top], s.signs[0] = column[:top], sign
        gram_kernels.add_entries(address, 1)
        kernels.follow_entries(address, 1)
        self._solved_t = None

    def _optimize(self, t: float) -> Floats:
        """First ask again for the products that a removed variable had dwarfed."""
        s, ids = self._state, list(self._objects)
        for id in np.flatnonzero(s.wear > state.CANCELLATION * s.Q.diagonal()).tolist():
            if id in self._objects:
                products = self._products_with(self._objects[id], list(self._objects.values()))
                s.Q[id, ids] = s.Q[ids, id] = products
                s.norm[id], s.wear[id] = np.sqrt(max(s.Q[id, id], 0.0)), 0.0
                if s.status[id] == state.BASIC:
                    s.counts[state.REFACTORIZATIONS] += s.counts[state.RANK] > 0
                    s.counts[state.RANK], s.reals[state.SHIFT] = 0, 0.0
        return super()._optimize(t)

    def _products_with(self, g: Any, others: list[Any]) -> Floats:
        return as_vector([self._inner(g, h) for h in others], len(others), "inner's answer")
