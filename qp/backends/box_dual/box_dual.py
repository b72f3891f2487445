"""BoxDual: the master problem with bounds, rows and any metric.

The method is the dual active-set one of B. Zhou, "Quadratic Optimization for Nonsmooth
Optimization Algorithms", Lehigh University, 2018. `events` checks the calls and keeps the books,
and `solver` iterates.
"""

from collections.abc import Callable

from qp.backends import checks
from qp.backends.box_dual.events import Events
from qp.stores.dense import CutStore


class BoxDual(Events):
    """A backend for cuts, rows, bounds and any metric, in `dim` variables.

    It solves

        min  v + dᵀHd / (2t)    s.t.  v ≥ g_iᵀd − α_i,  a_jᵀd ≤ β_j,  lower ≤ d ≤ upper.

    Each solve starts from the active set of the last, whatever has changed in between.

    Args:
        dim: The number of variables.
        store: A store of vectors, which may be shared with the caller. Ids are its slots.

    Raises:
        ValueError: For bad input to any method, which then changes nothing.
    """

    metrics = ("diagonal", "dense", "low-rank")
    shares_store = True
    on_pause: Callable[[], None] | None = None  # as TT's

    def __init__(self, dim: int, *, store: CutStore | None = None) -> None:
        super().__init__(checks.store_for(dim, store))
        self.dim = int(dim)
