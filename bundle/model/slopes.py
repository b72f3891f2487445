"""What the bundle says about f's slopes near the centre.

A cut with the error α says little about the points within ε of the centre's value if α ≫ ε: mixed
with the centre's own cut, only the share ε/α of it is an ε-subgradient. So that is its weight here.
A row or a bound counts with its multiplier, as it would in an exact penalty.
"""

import numpy as np

from bundle._types import Floats
from bundle.core.state import RunState
from bundle.model.model import Model

# ε is this many times the predicted decrease, or the tolerance if that is larger.
_NEAR = 100.0


class Slopes:
    """The cuts, from the oldest to the newest, and the rows of the last master, with weights."""

    def __init__(self, model: Model, state: RunState) -> None:
        self._model, self._x, pool = model, state.centre.x, model.pool
        self.solution = solution = model.master.last_solution()
        self._cuts = cuts = pool.cuts[np.argsort(pool.born[pool.cuts], kind="stable")]
        level = _NEAR * max(0.0 if solution is None else -solution.v, state.scales.tolerance)
        self._errors = pool.errors(cuts)
        self._slots, self._weights = cuts, np.ones(len(cuts))
        np.divide(level, self._errors, out=self._weights, where=self._errors > level)
        if solution is not None:
            self._weights[pool.used[cuts] == pool.clock] = 1.0
            self._slots = np.append(cuts, solution.row_ids)
            self._weights = np.append(self._weights, solution.row_weights)

    def sizes(self, weighted: bool = True) -> Floats:
        """Each variable's mean slope, in the cuts where it has one, plus the rows' push on it."""
        store, count = self._model.pool.store, len(self._cuts)
        weights = self._weights[:count] if weighted else np.ones(count)
        sizes, counts = store.magnitudes(self._cuts, weights)
        sizes /= np.maximum(counts, 1.0, out=counts)
        if count < len(self._slots):
            sizes += store.magnitudes(self._slots[count:], self._weights[count:])[0]
        return sizes

    def vectors(self) -> Floats:
        """The weighted cuts, and after them the rows."""
        dense = [self._model.pool.store.dense(slot) for slot in self._slots.tolist()]
        return np.array(dense) * self._weights[:, None]

    def differences(self, vectors: Floats) -> Floats:
        """The rows, and then how each cut differs from its component's tightest one."""
        count, kinds = len(self._cuts), self._model.pool.kind[self._cuts]
        order, tightest = np.argsort(-self._errors), np.zeros(kinds.max() + 1, np.int64)
        tightest[kinds[order]] = order
        weights, base = self._weights[:count, None], tightest[kinds]
        cuts = vectors[:count] - vectors[base] * (weights / weights[base])
        return np.vstack([vectors[count:], cuts[base != np.arange(count)]])

    def pushes(self) -> Floats:
        """The multiplier of each bound that holds the step, and zeros for the other variables."""
        region, x, solution = self._model.region, self._x, self.solution
        if solution is None or not region.has_bounds:
            return np.zeros(len(x))
        z = self._model.master.aggregate(solution).z
        return z * (np.where(z > 0.0, x - region.lower, region.upper - x) <= 2 * np.abs(solution.d))
