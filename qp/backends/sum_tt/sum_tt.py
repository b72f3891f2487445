"""SumTT: the master problem of a sum, with one cutting-plane model for each component."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qp._arrays import Floats, Ints, as_diagonal, as_positive
from qp.backends import checks
from qp.backends.sum_tt import kernels, state
from qp.backends.sum_tt.base import SumBase
from qp.backends.tt import btt_kernels
from qp.backends.tt.btt_kernels import FREE
from qp.backends.tt.state import SLICE
from qp.backends.tt.upper_level import UpperLevel
from qp.protocol import BackendError, Solution
from qp.stores.dense import padded
from qp.stores.sparse import SparseCutStore


class SumTT(SumBase, UpperLevel):
    """A backend for components, rows, bounds and a diagonal metric, in `dim` variables.

    It minimizes Σ v_k + dᵀHd / (2t), with v_k ≥ g_iᵀd − α_i for the cuts i of component k. Every
    event between two solves keeps the base. Bounds change status in blocks, as in BTT. `store` is
    for a caller that keeps the vectors itself, and adds them with `add_stored`.
    """

    metrics = ("diagonal",)
    shares_store = True
    on_pause: Callable[[], None] | None = None  # as TT's

    def __init__(self, dim: int, *, store: SparseCutStore | None = None) -> None:
        super().__init__(checks.store_for(dim, store, SparseCutStore))
        self._start_box(dim)

    def set_bounds(self, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
        """Require lower ≤ d ≤ upper. Entries may be infinite, and equal ones fix a variable."""
        self._set_box(lower, upper)

    def set_metric(self, W: Any) -> None:
        """Use the diagonal metric W = H⁻¹, a vector. This keeps the base, but factors it again."""
        s, box = self._state, self._box
        box.metric[:] = as_diagonal(W, self.dim)
        s.W[:], s.norm[:] = np.where(box.side == FREE, box.metric, 0.0), -1.0
        self._discard_factor()

    def add_variable(self, ids: ArrayLike, entries: ArrayLike) -> int:
        """Append a free variable with these entries in these cuts and rows. Return its index."""
        index = self.dim
        self._store.append_column(checks.by_slot(self._store, self._check_ids(ids), entries))
        self._extend_box()
        self._state = self._state._replace(W=np.append(self._state.W, 0.0), **self._workspace())
        self._reweigh(np.full(1, index), np.ones(1))
        return index

    def remove_variable(self, index: int) -> None:
        """Remove a variable. Those after it move down by one."""
        checks.require_removable(index, self.dim)
        self._reweigh(np.full(1, int(index)), np.zeros(1))
        self._store.delete_column(index)
        self._shrink_box(index)
        self._state = self._state._replace(W=np.delete(self._state.W, index), **self._workspace())

    def solve(self, t: float) -> Solution:
        """Solve the master for the proximal parameter t, starting from the last base."""
        t, s = as_positive(t, "t"), self._current()
        live = np.flatnonzero(s.status)
        if not s.owner[live].any():
            raise BackendError(checks.NO_CUT)
        d = self._settle_bounds(t)
        basic = live[s.x[live] > 0.0]
        is_row = s.owner[basic] == state.ROWS
        cuts, rows = basic[~is_row], basic[is_row]
        return Solution(d, float(s.v.sum()), cuts, s.x[cuts], rows, s.x[rows])

    def _solve_free(self, t: float) -> bool:
        """Each time that the kernels get stuck the tolerance grows, and later R is renewed."""
        tol = self._state.tol
        tolerance = tol.tight
        while True:
            outcome = self._run_kernels(t, tolerance)
            if outcome == kernels.FULL:
                self._grow_factor()
            elif outcome != kernels.STUCK:
                return outcome == kernels.SOLVED
            elif tolerance > 0.5 * tol.loose:
                raise BackendError(checks.STUCK)
            else:
                if tolerance > tol.tight:
                    self._discard_factor()
                tolerance *= 10.0

    def _run_kernels(self, t: float, tolerance: float) -> int:
        """Run in slices, until the budget of turns, which ends any cycle, is spent."""
        s = self._state
        budget = kernels.BUDGET * (1 + int(s.counts[state.TOP]))
        turns = min(max(2 * SLICE // (len(s.R) ** 2 + len(s.z) + len(s.x)), 20), budget)
        for _ in range(budget // turns):
            if (outcome := kernels.optimize(s, t, tolerance, turns)) != kernels.PAUSED:
                return outcome
            if self.on_pause is not None:
                self.on_pause()
        return kernels.STUCK

    def _grow_factor(self) -> None:
        R = self._state.R
        # An odd number of cache lines in a row spreads a column over the cache.
        lines = (3 * len(R) // 16 + 2) | 1
        self._state = self._state._replace(R=padded(R, 8 * lines))

    def _discard_factor(self) -> None:
        counts = self._state.counts
        counts[state.REFACTORIZATIONS] += counts[state.RANK] > 0
        counts[state.RANK] = 0

    def _reweigh(self, variables: Ints, weights: Floats) -> None:
        """Free variables (from weight 0) or hold them (to weight 0), and update the factor."""
        s = self._current()
        kernels.reweigh(s, variables, weights - s.W[variables])
        s.W[variables], s.norm[:] = weights, -1.0

    def _follow_sides(self, count: int) -> None:
        s, box = self._state, self._box
        changed = np.flatnonzero(box.weights != s.W)
        if len(changed):
            self._reweigh(changed, box.weights[changed])
        s.a[:], s.a_size[:] = self._alpha, np.abs(self._alpha)
        if count:
            live = np.flatnonzero(s.status)
            products, magnitudes = self._store.products(live, box.d)
            s.a[live] -= products
            s.a_size[live] += magnitudes

    def _sides_hold(self, t: float, tolerance: float) -> bool:
        s, box = self._state, self._box

        def count_wrong(terms: Floats) -> int:
            # The kernel sums |g| over a dense base, so it gets that sum as a base of one.
            base, x = np.zeros(1, np.int64), np.ones(1)
            address = self._box_handle.address
            return btt_kernels.count_wrong(address, terms[None], base, x, s.z, t, tolerance)

        basic, held = np.flatnonzero(s.x), box.side != FREE
        if held.any():
            # The kernels watch z's rounding in the free variables only.
            s.z[held] = self._store.combine(basic, s.x[basic])[held]
        if not count_wrong(np.zeros(self.dim)):
            return True
        terms = self._store.combine(basic, s.x[basic], absolute=True)
        # Where d is all rounding, a free variable is only as accurate as the slacks that set it.
        floor = np.where(held, 0.0, s.tol.weak * s.reals[state.MASS] / np.sqrt(box.metric))
        return not count_wrong(np.maximum(terms, floor))

    def _ray(self) -> tuple[Ints, Floats, Floats]:
        s = self._state
        base = s.base[: s.counts[state.RANK] + 1]
        ray = np.where(s.owner[base] == state.ROWS, np.maximum(s.step[: len(base)], 0.0), 0.0)
        return base, ray, self._store.combine(base, ray, absolute=True)
