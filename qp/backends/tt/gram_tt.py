"""TT on products alone, for callers whose subgradients have a structure of their own."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qp._arrays import Floats, as_positive, as_vector
from qp.backends import checks
from qp.backends.tt.base import TTBase
from qp.backends.tt.state import CANCELLATION
from qp.protocol import Solution
from qp.stores.dense import CutStore


class GramTT(TTBase):
    """TT that never sees a vector: `inner(g, h)` gives the product of any two objects added.

    A solution's `d` is empty, since only the caller can form −t Σ θ_i g_i. With no vectors to
    refine against, it is accurate relative to t‖g‖², where `TT` is relative to ‖g‖‖d‖.

    Args:
        inner: A function of two objects, which must be an inner product.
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
        self._set_products(id, products)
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
        self._change(checks.by_slot(self._store, self._check_ids(ids), entries), True)

    def remove_entries(self, ids: ArrayLike, entries: ArrayLike) -> None:
        """Account for the loss of a variable that had these entries. `inner` must now omit it."""
        self._change(checks.by_slot(self._store, self._check_ids(ids), entries), False)

    def solve(self, t: float) -> Solution:
        """Solve the master for the proximal parameter t, starting from the last base."""
        t, s = as_positive(t, "t"), self._state
        items = s.by_item
        # First ask again for the products that a removed variable had dwarfed.
        for id in np.flatnonzero(items.wear > CANCELLATION * items.Q.diagonal()).tolist():
            if id in self._objects:
                others = list(self._objects.values())
                self._set_products(id, self._products_with(self._objects[id], others))
        return super().solve(t)

    def _change(self, column: Floats, comes: bool) -> None:
        with self._state as s:
            s.change_variable(column[: s.top], comes)
            self._solved_t = 0.0

    def _set_products(self, id: int, products: Floats) -> None:
        with self._state as s:
            items, ids = s.by_item, list(self._objects)
            items.Q[id, ids] = items.Q[ids, id] = products
            items.norm[id], items.wear[id] = np.sqrt(max(items.Q[id, id], 0.0)), 0.0
            if id in items.base[: s.size]:
                s.discard_factor()

    def _products_with(self, g: Any, others: list[Any]) -> Floats:
        return as_vector([self._inner(g, h) for h in others], len(others), "inner's answer")
