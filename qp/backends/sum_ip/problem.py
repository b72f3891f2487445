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


class Problem:
    """G, α and c, and the way back. `starts` divides the items into components and rows."""

    def __init__(
        self, vectors: Any, ids: Ints, owners: Ints, alphas: Floats, box: BoxArrays, t: float
    ) -> None:
        self._vectors, self._ids, self._owners, self._alphas = vectors, ids, owners, alphas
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

        G = vectors[self._items]
        alpha = alphas[self._items] - G @ self._fixed
        G.data *= self._root[G.indices]
        self.G, self.alpha = self._with_bounds(G, alpha)
        self.G.eliminate_zeros()
        self.Gt, self.sizes = self.G.T, abs(self.G)
        rows = np.ones(len(self.alpha) - self.cuts, np.int64)
        self.starts = np.cumsum(np.concatenate([[0], self._counts, rows]), dtype=np.int64)
        self.c = self._root * (vectors.T @ self._is_linear.astype(float))
        self._c_size = self._root * (abs(vectors[self._is_linear]).sum(axis=0))
        self.alpha += self.maxima(-self.alpha)
        self.norms = np.sqrt(self.G.power(2) @ np.ones(len(self.c)))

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

    def slacks(self, e: Floats) -> Floats:
        """With each v_k as low as its cuts allow."""
        slacks = self.alpha - self.G @ e
        return slacks + self.maxima(-slacks)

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
        x = np.append(weights[self._ids[self._items]], np.zeros(len(self._bounded)))
        is_bare = self.sums(x, 1.0) == 0.0
        x = self.normalized(x + is_bare * (self.slacks(e) == 0.0))
        if len(self._bounded):
            bounds = slice(self.first_bound, None)
            pulls = (self.G @ -(self.c + self.Gt @ x) - self.alpha)[bounds]
            x[bounds] = np.maximum(pulls, 0.0) / self.norms[bounds] ** 2
        return e, x

    def _value(self, e: Floats) -> float:
        levels = self.maxima(self.G @ e - self.alpha)[self.starts[: self.components]]
        return float(levels.sum() + (0.5 * e + self.c) @ e)

    def solution(self, e: Floats, x: Floats) -> Solution:
        box, count = self._box, len(self._items)
        d = np.clip(self._fixed + self._root * e, box.lower, box.upper)
        is_held = x[count:] > 0.0
        d[self._bounded[is_held]] = self._limits[is_held]
        weights, is_cut = self._is_linear.astype(float), self._owners >= 0
        weights[self._items] = x[:count]
        cuts, rows = is_cut & (weights > 0.0), ~is_cut & (weights > 0.0)
        v = float(weights[cuts] @ (self._vectors @ d - self._alphas)[cuts])
        return Solution(d, v, self._ids[cuts], weights[cuts], self._ids[rows], weights[rows])

    def _with_bounds(self, G: Any, alpha: Floats) -> tuple[Any, Floats]:
        box, is_free = self._box, self._root > 0.0
        low, high = (np.flatnonzero(is_free & np.isfinite(side)) for side in (box.lower, box.upper))
        self._bounded = np.append(low, high)
        self._limits = np.append(box.lower[low], box.upper[high])
        if not (count := len(self._bounded)):
            return G, alpha
        signs = np.repeat([-1.0, 1.0], [len(low), len(high)])
        layout = signs * self._root[self._bounded], self._bounded, np.arange(count + 1)
        bounds = sparse.csr_array(layout, shape=(count, G.shape[1]))
        return sparse.vstack([G, bounds], format="csr"), np.append(alpha, signs * self._limits)
