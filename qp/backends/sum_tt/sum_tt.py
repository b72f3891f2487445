"""SumTT: the master problem of a sum, with one cutting-plane model for each component."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from qp._arrays import as_diagonal, as_finite, as_integers, as_vector
from qp.backends import checks
from qp.backends.sum_tt.solver import SumEvents
from qp.stores.sparse import SparseCutStore


class SumTT(SumEvents):
    """A backend for components, rows, bounds and a diagonal metric, in `dim` variables.

    It minimizes Σ v_k + dᵀHd / (2t), with v_k ≥ g_iᵀd − α_i for the cuts i of component k. Every
    event between two solves keeps the base. Bounds change status in blocks, as in BTT. `store` is
    for a caller that keeps the vectors itself, and adds them with `add_stored`.

    Args:
        dim: The number of variables.
        store: That caller's vectors, or None.

    Raises:
        ValueError: For bad input to any method, which then changes nothing.
    """

    metrics = ("diagonal",)
    shares_store = True
    on_pause: Callable[[], None] | None = None  # as TT's

    def __init__(self, dim: int, *, store: SparseCutStore | None = None) -> None:
        self._start(checks.store_for(dim, store, SparseCutStore))

    def add(self, g: Any, alpha: float) -> int:
        """Add a cut to component 0, and return its id."""
        return self.add_to(0, g, alpha)

    def add_to(self, component: int, g: Any, alpha: float) -> int:
        """Add the cut v_component ≥ gᵀd − alpha, and return its id. g may be SciPy sparse."""
        number = as_integers([component], "components").item()
        return self._put_item(as_vector(g, self.dim, "g"), as_finite(alpha, "alpha"), number)

    def add_row(self, a: Any, beta: float) -> int:
        """Add the row aᵀd ≤ beta, and return its id."""
        return self._put_item(as_vector(a, self.dim, "a"), as_finite(beta, "beta"), None)

    def add_stored(self, slot: int, alpha: float, component: int = 0) -> int:
        """Add the cut whose subgradient is in this slot of the store. The slot is its id."""
        return int(self.add_stored_many([slot], [alpha], [component])[0])

    def add_stored_row(self, slot: int, beta: float) -> int:
        """Add the row whose normal is in this slot of the store. The slot is its id."""
        self._add_item(slot, as_finite(beta, "beta"), None)
        return int(slot)

    def remove(self, id: int) -> None:
        """Remove a cut or a row, basic or not. Its slot is released if this backend filled it."""
        self.remove_many([id])

    def set_alpha(self, id: int, alpha: float) -> None:
        """Change a cut's α or a row's β."""
        SumEvents.set_alphas(self, [id], [as_finite(alpha, "alpha")])

    def set_metric(self, W: Any) -> None:
        """Use the diagonal metric W = H⁻¹, a vector. This keeps the base, but factors it again."""
        self._set_diagonal(as_diagonal(W, self.dim))

    def add_variable(self, ids: ArrayLike, entries: ArrayLike) -> int:
        """Append a free variable with these entries in these cuts and rows. Return its index."""
        self._append_variable(checks.by_slot(self._store, self._check_ids(ids), entries))
        return self.dim - 1

    def remove_variable(self, index: int) -> None:
        """Remove a variable. Those after it move down by one."""
        checks.require_removable(index, self.dim)
        self._delete_variable(index)
