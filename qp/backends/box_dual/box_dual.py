"""BoxDual: the master problem with bounds, rows and any metric.

The method is the dual active-set one of B. Zhou, "Quadratic Optimization for Nonsmooth
Optimization Algorithms", Lehigh University, 2018. This module checks the events and keeps the
books, and `solver` iterates.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qp._arrays import Floats, as_box, as_finite, as_positive, as_vector
from qp.backends import checks
from qp.backends.box_dual.metric import as_metric
from qp.backends.box_dual.solver import ActiveSet
from qp.metric import LowRankMetric
from qp.protocol import BackendError, Solution
from qp.stores.dense import CutStore


class BoxDual:
    """A backend for cuts, rows, bounds and any metric, in `dim` variables.

    It solves

        min  v + dᵀHd / (2t)    s.t.  v ≥ g_iᵀd − α_i,  a_jᵀd ≤ β_j,  lower ≤ d ≤ upper.

    Each solve starts from the active set of the last, whatever has changed in between. Ids are
    slots of `store`, which may be shared with the caller. Bad input raises `ValueError` and
    changes nothing.
    """

    metrics = ("diagonal", "dense", "low-rank")
    shares_store = True
    on_pause: Callable[[], None] | None = None  # as TT's

    def __init__(self, dim: int, *, store: CutStore | None = None) -> None:
        self._store: CutStore = checks.store_for(dim, store)
        self.dim = int(dim)
        self._solver = ActiveSet(self._store)
        self._first = 2 * self.dim  # slot 0's column, after those of the bounds
        self._owned: set[int] = set()
        self._lower, self._upper = as_box(None, None, self.dim)

    @property
    def pivots(self) -> int:
        """How many times a cut, a row or a bound has entered or left the active set."""
        return self._solver.pivots

    @property
    def refactorizations(self) -> int:
        """How many times the factor was rebuilt, for a new metric or as a recovery."""
        return self._solver.refactorizations

    def add(self, g: ArrayLike, alpha: float) -> int:
        """Add the cut v ≥ gᵀd − alpha, and return its id."""
        return self._put(as_vector(g, self.dim, "g"), as_finite(alpha, "alpha"), cut=True)

    def add_row(self, a: ArrayLike, beta: float) -> int:
        """Add the row aᵀd ≤ beta, and return its id."""
        return self._put(as_vector(a, self.dim, "a"), as_finite(beta, "beta"), cut=False)

    def add_stored(self, slot: int, alpha: float) -> int:
        """Add a cut whose g is in the store, where it must stay until removal. Return `slot`."""
        return self._admit(self._unused(slot), as_finite(alpha, "alpha"), cut=True)

    def add_stored_row(self, slot: int, beta: float) -> int:
        """Add a row whose a is in the store, where it must stay until removal. Return `slot`."""
        return self._admit(self._unused(slot), as_finite(beta, "beta"), cut=False)

    def remove(self, id: int) -> None:
        """Remove a cut or a row. Its slot is released only if `add` or `add_row` filled it."""
        self._solver.retire(self._column(id))
        if id in self._owned:
            self._owned.remove(id)
            self._store.release(int(id))

    def set_alpha(self, id: int, alpha: float) -> None:
        """Change a cut's α or a row's β."""
        self._solver.columns.rhs[self._column(id)] = as_finite(alpha, "alpha")

    def set_alphas(self, ids: ArrayLike, alphas: ArrayLike) -> None:
        """Do `set_alpha` for each pair."""
        slots = checks.live_ids(ids, self._solver.columns.live[self._first :])
        self._solver.columns.rhs[self._first + slots] = as_vector(alphas, len(slots), "alphas")

    def set_bounds(self, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
        """Require lower ≤ d ≤ upper. Entries may be infinite or equal, and None is no bound."""
        self._lower, self._upper = as_box(lower, upper, self.dim)
        columns, limits = self._solver.columns, np.concatenate([self._upper, -self._lower])
        finite = limits < np.inf
        for column in np.flatnonzero(columns.active[: self._first] & ~finite):
            self._solver.retire(int(column))
        columns.live[: self._first] = finite
        columns.rhs[: self._first] = limits

    def set_metric(self, W: ArrayLike | LowRankMetric | None) -> None:
        """Use W = H⁻¹: None for the identity, a diagonal, a matrix or a `LowRankMetric`.

        W is copied. It must be positive definite, which is too dear to check here: `solve`
        raises `BackendError` if it meets a direction that shows otherwise.
        """
        self._solver.set_metric(as_metric(W, self.dim, self._solver.metric))

    def solve(self, t: float) -> Solution:
        """Solve the master. Raise `InfeasibleError` if the rows and bounds leave no d."""
        t = as_positive(t, "t")
        columns = self._solver.columns
        if not columns.cut[self._first :] @ columns.live[self._first :]:
            raise BackendError(checks.NO_CUT)
        # An overflow ends as a BackendError, which says more than a warning.
        with np.errstate(all="ignore"):
            self._solver.on_pause = self.on_pause
            return self._solution(*self._solver.solve(t))

    def _solution(self, d: Floats, v: float) -> Solution:
        columns, members, first = self._solver.columns, self._solver.members, self._first
        d = np.where(columns.active[: self.dim], self._upper, d)
        d = np.where(columns.active[self.dim : first], self._lower, d)
        # v comes from the reference cut, whose rounding may be coarse beside a shorter cut's.
        shorter = columns.live[first:] & (columns.norm[first:] <= columns.norm[members[0]])
        v += (columns.cut[first:] * columns.excess[first:])[shorter].max()
        stored = np.sort(members[(members >= first) & (columns.weight[members] > 0)])
        cuts, rows = stored[columns.cut[stored] > 0], stored[columns.cut[stored] == 0]
        return Solution(
            d=d.clip(self._lower, self._upper),
            v=float(v),
            ids=cuts - first,
            weights=columns.weight[cuts] / columns.weight[cuts].sum(),
            row_ids=rows - first,
            row_weights=columns.weight[rows],
        )

    def _put(self, vector: Floats, rhs: float, *, cut: bool) -> int:
        slot = self._store.put(vector)
        self._owned.add(slot)
        return self._admit(slot, rhs, cut=cut)

    def _admit(self, slot: int, rhs: float, *, cut: bool) -> int:
        solver, column, vector = self._solver, self._first + slot, self._store.vectors[slot]
        if column >= len(solver.columns.live):
            solver.columns = solver.columns.grown(self._first + self._store.capacity)
        solver.columns.live[column] = True
        solver.columns.cut[column] = cut
        solver.columns.rhs[column] = rhs
        with np.errstate(over="ignore"):
            solver.columns.norm[column] = math.sqrt(vector @ vector)
            solver.columns.size[column] = solver.size_of(vector)
        return slot

    def _column(self, id: int) -> int:
        return self._first + checks.live_id(id, self._solver.columns.live[self._first :])

    def _unused(self, slot: int) -> int:
        """Return `slot` if it holds a vector that can become a new cut or row."""
        slot = checks.filled_slot(slot, self._store)
        if self._solver.columns.live[self._first + slot :][:1].any():
            raise ValueError(f"slot {slot} is already a cut or a row; remove it first")
        return slot
