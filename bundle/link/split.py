"""An l1 term for any backend with bounds, by splitting each variable inside the master.

With x = p − n for p, n ≥ 0, the term l1·|x| is the linear l1·(p + n), and a zero is a pair of
active bounds, so it is exact. The backend's variables are the steps in p, where x's own were, and
then those in n. Nothing outside this link sees them.

The linear term is a component of its own if the backend has components, and otherwise part of each
cut. As a component it can follow t, and then makes the proximal term exactly that of x. In the
cuts it cannot, so a variable that falls by much meets half the usual resistance.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

import qp
from bundle._types import EPSILON, NOTHING, Floats, Ints
from bundle.checkpoint.saved import Arrays
from bundle.link.link import Link

# A variable whose term in the model is below this share of all the terms is zero but for rounding.
_ROUNDING = 64.0 * EPSILON
# Fewer cuts than this are widened one by one.
_BATCH = 8


class SplitLink(Link):
    """A link whose own `store` has the widened copies of the pool's vectors."""

    def __init__(
        self, factory: Callable[..., Any], store: Any, components: bool, l1: Floats
    ) -> None:
        self._narrow, self._l1, self._split = store, l1, np.flatnonzero(l1)
        super().__init__(factory, type(store)(len(l1) + len(self._split)), components)
        self._costs = np.append(l1, l1[self._split])
        self._x, self._W = np.zeros(len(l1)), np.ones(len(l1))
        self._lower = self._upper = NOTHING
        # The wide slot of each of the pool's, and the reverse, which is −1 for the linear term.
        self._wide, self._origin = np.zeros((2, 0), np.int64)
        self._term, self._term_slots = NOTHING, np.empty(0, np.int64)

    def add_cut(self, slot: int, alpha: float, component: int) -> None:
        if self.components:
            super().add_cut(self._put(slot, 0.0), alpha, component + 1)
        else:
            super().add_cut(self._put(slot, self._costs), alpha, 0)

    def add_cuts(self, slots: Ints, alphas: Floats, components: Ints) -> None:
        takes_many = self.components and self.shared and hasattr(self.backend, "add_stored_many")
        if not takes_many or len(slots) < _BATCH:
            for cut in zip(slots.tolist(), alphas.tolist(), components.tolist(), strict=True):
                self.add_cut(*cut)
            return
        rows = self._narrow.rows(slots)
        rows = sparse.hstack([rows, -rows[:, self._split]], format="csr")
        rows.sort_indices()
        wide = self.store.put_many(rows.indptr, rows.indices, rows.data)
        self._pair(slots, wide)
        super().add_cuts(wide, alphas, components + 1)

    def add_row(self, slot: int, beta: float) -> None:
        super().add_row(self._put(slot, 0.0), beta)

    def release(self, slots: Ints) -> None:
        super().release(self._wide[slots])
        self._narrow.release_many(slots)

    def merge(self, slots: Ints, shares: Floats, alpha: float, component: int) -> None:
        super().release(self._wide[slots])
        self.add_cut(self._narrow.merge(slots, shares), alpha, component)

    def set_alphas(self, slots: Ints, alphas: Floats) -> None:
        super().set_alphas(self._wide[slots], alphas)

    def set_metric(self, W: Floats) -> None:
        """W is diagonal, though it is a matrix for a backend that takes no vector."""
        self._W = W if W.ndim == 1 else W.diagonal()
        wide = np.append(self._W, self._W[self._split])
        super().set_metric(wide if W.ndim == 1 else np.diag(wide))

    def set_box(self, centre: Floats, lower: Floats, upper: Floats) -> None:
        x, low, high = centre[self._split], lower[self._split], upper[self._split]
        p_low, p_high = _limits_of_positive_part(x, low, high)
        n_low, n_high = _limits_of_positive_part(-x, -high, -low)
        self._x, self._lower, self._upper = (
            centre,
            np.append(lower, n_low),
            np.append(upper, n_high),
        )
        self._lower[self._split], self._upper[self._split] = p_low, p_high
        super().set_box(centre, self._lower.copy(), self._upper.copy())

    def solve(self, t: float, on_pause: Callable[[], None]) -> qp.Solution:
        costs = self._hold_term(t) if self.components else self._costs
        wide = super().solve(t, on_pause)
        steps = np.clip(wide.d, self._lower, self._upper)
        d = steps[: len(self._x)].copy()
        d[self._split] -= steps[len(self._x) :]
        slots = self._origin[wide.ids]
        slots, weights = slots[slots >= 0], wide.weights[slots >= 0]
        if not np.isfinite(d).all() or not len(slots):
            raise qp.BackendError("d is not finite, or no cut has a weight")
        rise = float(self._l1 @ (np.abs(self._x + d) - np.abs(self._x)))
        v = wide.v - float(costs @ wide.d) + rise
        self._round_to_zero(d, self._narrow.magnitudes(slots, weights)[0])
        return qp.Solution(d, v, slots, weights, self._origin[wide.row_ids], wide.row_weights)

    def snapshot(self) -> dict[str, Any]:
        """The wide slots differ after a resume, so a warm state would not fit them."""
        return {}

    def restore(self, arrays: Arrays) -> None:
        """There is no warm state."""

    def _hold_term(self, t: float) -> Floats:
        """Give the backend the linear term for this t, and return it.

        Where p·n = 0, the square of x's step is that of p's and n's, plus 2|x| times the step in
        whichever of the two is zero at the centre.
        """
        dim, split, term = len(self._x), self._split, self._costs.copy()
        pulls = self._x[split] / (t * self._W[split])
        term[split] += np.maximum(-pulls, 0.0)
        term[dim:] += np.maximum(pulls, 0.0)
        if not np.isfinite(term).all():
            raise qp.BackendError("t is too small for the split variables")
        if not np.array_equal(term, self._term):
            super().release(self._term_slots)
            self._term, self._term_slots = term, np.array([self.store.put(term)])
            self._grow()
            self._origin[self._term_slots] = -1
            super().add_cut(self._term_slots.item(), 0.0, 0)
        return term

    def _round_to_zero(self, d: Floats, slopes: Floats) -> None:
        """At a degenerate vertex, cuts may hold a variable at zero in place of its bounds."""
        x, slopes = self._x, slopes + self._l1
        is_zero = slopes * np.abs(x + d) <= _ROUNDING * (slopes @ (np.abs(x) + np.abs(d)))
        np.negative(x, out=d, where=is_zero & (self._l1 > 0.0))

    def _put(self, slot: int, costs: Floats | float) -> int:
        vector = self._narrow.dense(slot)
        wide: int = self.store.put(np.append(vector, -vector[self._split]) + costs)
        self._pair(slot, wide)
        return wide

    def _pair(self, slots: Ints | int, wide: Ints | int) -> None:
        self._grow()
        self._wide[slots], self._origin[wide] = wide, slots

    def _grow(self) -> None:
        if (more := max(self._narrow.capacity, self.store.capacity) - len(self._wide)) > 0:
            self._wide, self._origin = np.pad([self._wide, self._origin], [(0, 0), (0, more)])


def _limits_of_positive_part(x: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The limits on the step in max(x, 0), from those on the step in x."""
    low, high = (
        np.where(x > 0.0, np.maximum(limit, -x), np.maximum(x + limit, 0.0))
        for limit in (lower, upper)
    )
    return low, high
