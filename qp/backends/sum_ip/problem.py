"""A sum's master in the form that the interior-point method takes.

With d = √(tW)·e over the variables that are not fixed, it is

    min  ½‖e‖² + cᵀe + Σ v_k    s.t.  Ge − v ≤ α.

A component with one cut is linear, and goes into c. The items are the other components' cuts, in
the order of the components, then the rows, and then a row for each finite bound.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qp._arrays import Floats, Ints
from qp.backends.sum_ip import kernels
from qp.backends.upper_level.arrays import BoxArrays
from qp.protocol import Solution
from qp.stores.sparse import SparseCutStore


class Problem:
    """G, α and c, and the way back. `starts` divides the items into components and rows."""

    def __init__(
        self, store: SparseCutStore, ids: Ints, owners: Ints, alphas: Floats, box: BoxArrays,
        t: float,
    ) -> None:  # fmt: skip
        self._store, self._ids, self._owners, self._alphas = store, ids, owners, alphas
        self._box, self._root = box, np.sqrt(t * box.metric) * (box.lower < box.upper)
        self._fixed = np.where(box.lower < box.upper, 0.0, box.lower)
        counts = np.bincount(owners + 1)
        self._is_linear = (owners >= 0) & (counts[owners + 1] == 1)
        cuts = np.flatnonzero((owners >= 0) & ~self._is_linear)
        cuts = cuts[owners[cuts].argsort(kind="stable")]
        self._items = np.append(cuts, np.flatnonzero(owners < 0))
        self._counts = counts[1:][counts[1:] > 1]
        self.components, self.cuts, self.first_bound = (
            len(self._counts),
            len(cuts),
            len(self._items),
        )

        G, alpha = store.rows(ids[self._items]), alphas[self._items]
        if self._fixed.any():
            alpha -= G @ self._fixed
        kernels.scale_columns(G, self._root)
        if not self._root.all():
            G.eliminate_zeros()
        self.G, self.alpha = self._with_bounds(G, alpha)
        self.Gt = self.G.T
        rows = np.ones(len(self.alpha) - self.cuts, np.int64)
        self.starts = np.cumsum(np.concatenate([[0], self._counts, rows]), dtype=np.int64)
        self._linear = ids[self._is_linear], np.ones(np.count_nonzero(self._is_linear))
        self.c = self._root * (slope := store.combine(*self._linear))
        shifts = self.maxima(-self.alpha)
        self.alpha += shifts
        # What this form leaves out of the objective.
        self._constant = float(shifts[self.starts[: self.components]].sum())
        self._constant += float(slope @ self._fixed - alphas[self._is_linear].sum())
        self.norms = kernels.norms(self.G)

    @cached_property
    def sizes(self) -> Any:
        return abs(self.G)

    @cached_property
    def _c_size(self) -> Floats:
        return self._root * self._store.combine(*self._linear, absolute=True)

    def sums(self, values: Floats, of_a_row: float = 0.0) -> Floats:
        """For each cut, the sum over its component."""
        return kernels.sums(self.starts, self.components, values, of_a_row)

    def maxima(self, values: Floats, of_a_row: float = 0.0) -> Floats:
        return kernels.maxima(self.starts, self.components, values, of_a_row)

    def normalized(self, x: Floats) -> Floats:
        return x / self.sums(x, 1.0)

    def netted(self, x: Floats) -> Floats:
        """Without the weight that opposite rows have in common, which an equality lets grow."""
        x = x.copy()
        x[self._opposites] -= x[self._opposites].min(axis=0)
        return x

    @cached_property
    def _opposites(self) -> Ints:
        """Pairs of such rows, as columns. A fixed projection tells them."""
        keys = self.G[self.cuts : self.first_bound] @ np.sin(np.arange(1.0, len(self.c) + 1))
        rising, falling = np.flatnonzero(keys > 0.0), np.flatnonzero(keys < 0.0)
        _, up, down = np.intersect1d(keys[rising], -keys[falling], return_indices=True)
        return self.cuts + np.array([rising[up], falling[down]])

    def heights(self, e: Floats) -> Floats:
        """Each cut's value, and each row's violation."""
        return self.G @ e - self.alpha

    def slacks(self, e: Floats) -> Floats:
        """With each v_k as low as its cuts allow."""
        heights = self.heights(e)
        return self.maxima(heights) - heights

    def mass(self, x: Floats) -> Floats:
        """The size of the terms in c + Gᵀx."""
        return self._c_size + self.sizes.T @ x

    def guess(self, d: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """An e and an x from an earlier solution, whose weights are by id.

        After a serious step, zero is a better guess than the earlier d.
        """
        box, is_free = self._box, self._root > 0.0
        steps = (np.clip(step, box.lower, box.upper) for step in (d, 0.0))
        e = min((np.where(is_free, step / self._root, 0.0) for step in steps), key=self._value)
        return e, self.weights(weights, e)

    def weights(self, by_id: Floats, e: Floats) -> Floats:
        """An x from earlier weights. A component that has none takes its highest cuts at e."""
        x = np.append(by_id[self._ids[self._items]], np.zeros(len(self._bounded)))
        if (is_bare := self.sums(x, 1.0) == 0.0).any():
            x += is_bare * (self.slacks(e) == 0.0)
        x = self.normalized(x)
        if len(self._bounded):
            bounds = slice(self.first_bound, None)
            pulls = (self.G @ -(self.c + self.Gt @ x) - self.alpha)[bounds]
            x[bounds] = np.maximum(pulls, 0.0) / self.norms[bounds] ** 2
        return x

    def _value(self, e: Floats, heights: Floats | None = None) -> float:
        heights = self.heights(e) if heights is None else heights
        levels = self.maxima(heights)[self.starts[: self.components]]
        return float(levels.sum() + (0.5 * e + self.c) @ e)

    def gap(self, e: Floats, heights: Floats, x: Floats, z: Floats) -> float:
        """The duality gap, as a share of the decrease that x leaves possible. z is c + Gᵀx."""
        dual = float(self.alpha @ x + 0.5 * (z @ z))
        possible = dual - self._constant
        return (self._value(e, heights) + dual) / possible if possible > 0.0 else np.inf

    def within_bounds(self, e: Floats, x: Floats) -> Floats:
        """e, moved onto each bound that it passes or that has a weight."""
        if not len(self._bounded):
            return e
        e, ends = e.copy(), self._limits / self._root[self._bounded]
        is_held = (x[self.first_bound :] > 0.0) | (self._signs * (e[self._bounded] - ends) > 0.0)
        e[self._bounded[is_held]] = ends[is_held]
        return e

    def meets_rows(self, e: Floats, share: float) -> bool:
        """Whether no row or bound is violated by more than this share of its terms."""
        if self.cuts == len(self.alpha):
            return True
        terms = self.norms * np.abs(e).max() + np.abs(self.alpha)
        return bool((self.heights(e) <= share * terms)[self.cuts :].all())

    def solution(self, e: Floats, x: Floats) -> Solution:
        box, count = self._box, len(self._items)
        d = np.clip(self._fixed + self._root * e, box.lower, box.upper)
        is_held = x[count:] > 0.0
        d[self._bounded[is_held]] = self._limits[is_held]
        weights, is_cut = self._is_linear.astype(float), self._owners >= 0
        weights[self._items] = x[:count]
        cuts, rows = is_cut & (weights > 0.0), ~is_cut & (weights > 0.0)
        levels = self._store.products(self._ids[cuts], d)[0] - self._alphas[cuts]
        v = float(weights[cuts] @ levels)
        return Solution(d, v, self._ids[cuts], weights[cuts], self._ids[rows], weights[rows])

    def _with_bounds(self, G: Any, alpha: Floats) -> tuple[Any, Floats]:
        box, is_free = self._box, self._root > 0.0
        low, high = (np.flatnonzero(is_free & np.isfinite(side)) for side in (box.lower, box.upper))
        self._bounded = np.append(low, high)
        self._limits = np.append(box.lower[low], box.upper[high])
        if not (count := len(self._bounded)):
            return G, alpha
        self._signs = signs = np.repeat([-1.0, 1.0], [len(low), len(high)])
        layout = signs * self._root[self._bounded], self._bounded, np.arange(count + 1)
        bounds = sparse.csr_array(layout, shape=(count, G.shape[1]))
        return sparse.vstack([G, bounds], format="csr"), np.append(alpha, signs * self._limits)
