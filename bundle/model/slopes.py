"""What the bundle says about f's slopes near the centre.

A cut with the error α says little about the points within ε of the centre's value if α ≫ ε: mixed
with the centre's own cut, only the share ε/α of it is an ε-subgradient. So that is its weight here.
A row or a bound counts with its multiplier, as it would in an exact penalty.
"""

from functools import cached_property
from typing import Any

import numpy as np

import qp
from bundle._types import Floats
from bundle.core.kernels import repeated
from bundle.core.state import RunState
from bundle.model.model import Model

# ε is this many times the predicted decrease, or the tolerance if that is larger.
_NEAR = 100.0


class Slopes:
    """The cuts with their `weights`, from the oldest to the newest, and the last master's rows."""

    def __init__(self, model: Model, state: RunState) -> None:
        self._model, self._x, self._tolerance = model, state.centre.x, state.scales.tolerance
        cuts = model.pool.cuts
        self._cuts = cuts[model.pool.born[cuts].argsort(kind="stable")]

    # Most reviews end on the plain sizes, so the rest waits until it is needed.
    @cached_property
    def solution(self) -> qp.Solution | None:
        return self._model.master.last_solution()

    @cached_property
    def weights(self) -> Floats:
        pool, cuts, solution = self._model.pool, self._cuts, self.solution
        level = _NEAR * max(0.0 if solution is None else -solution.v, self._tolerance)
        errors = pool.errors(cuts)
        is_active = (pool.used[cuts] == pool.clock) & (pool.born[cuts] < pool.clock)
        return np.divide(level, errors, out=np.ones(len(cuts)), where=(errors > level) & ~is_active)

    def sizes(self, weighted: bool = True) -> Floats:
        """Each variable's mean slope, in the cuts where it has one, plus the rows' push on it."""
        store, cuts = self._model.pool.store, self._cuts
        sums = store.magnitudes(cuts, self.weights if weighted else repeated(1.0, len(cuts)))
        sizes = sums[0] / np.maximum(sums[1], 1.0)
        if self._model.region.has_rows and (solution := self.solution):
            push = store.magnitudes(solution.row_ids, solution.row_weights)[0]
            if not sizes.all():
                # A push that only the proximal term resists would shrink with the unit it sets.
                net = np.abs(store.combine(solution.row_ids, solution.row_weights))
                push[(sizes == 0.0) & (net == push) & (self.pushes() == 0.0)] = 0.0
            sizes += push
        return sizes

    def cuts(self) -> Floats:
        return self._model.pool.store.dense_rows(self._cuts)

    def rows(self) -> Floats:
        if (solution := self.solution) is None:
            return np.empty((0, len(self._x)))
        return self._model.pool.store.dense_rows(solution.row_ids) * solution.row_weights[:, None]

    def differences(self, cuts: Floats) -> tuple[Floats, Any]:
        """How the `cuts` differ from their component's tightest one, and which they are."""
        kinds, errors = self._model.pool.kind[self._cuts], self._model.pool.errors(self._cuts)
        order, tightest = np.argsort(-errors), np.zeros(kinds.max() + 1, np.int64)
        tightest[kinds[order]] = order
        is_other = tightest[kinds] != np.arange(len(kinds))
        differences = cuts[is_other]
        differences -= cuts[tightest[kinds[is_other]] if len(tightest) > 1 else tightest]
        return differences, is_other

    def pushes(self) -> Floats:
        """The multiplier of each bound that holds the step, and zeros for the other variables."""
        region, x = self._model.region, self._x
        if not region.has_bounds or (solution := self.solution) is None:
            return np.zeros(len(x))
        z = self._model.master.aggregate(solution).z
        return z * (np.where(z > 0.0, x - region.lower, region.upper - x) <= 2 * np.abs(solution.d))
