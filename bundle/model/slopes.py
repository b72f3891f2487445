"""What the bundle says about f's slopes near the centre.

A cut with the error α says little about the points within ε of the centre's value if α ≫ ε: mixed
with the centre's own cut, only the share ε/α of it is an ε-subgradient. So that is its weight here.
A row or a bound counts with its multiplier, as it would in an exact penalty.
"""

import numpy as np

from bundle._types import NOTHING, Floats, Ints
from bundle.core.state import RunState
from bundle.model.model import Model

# ε is this many times the predicted decrease, or the tolerance if that is larger.
_NEAR = 100.0


class Slopes:
    """The cuts with their `weights`, from the oldest to the newest, and the last master's rows."""

    def __init__(self, model: Model, state: RunState) -> None:
        self._model, self._x, pool = model, state.centre.x, model.pool
        self.solution = solution = model.master.last_solution()
        self._cuts = cuts = pool.cuts[np.argsort(pool.born[pool.cuts], kind="stable")]
        level = _NEAR * max(0.0 if solution is None else -solution.v, state.scales.tolerance)
        self._errors, self.weights = pool.errors(cuts), np.ones(len(cuts))
        is_active = (pool.used[cuts] == pool.clock) & (pool.born[cuts] < pool.clock)
        is_far = (self._errors > level) & ~is_active
        np.divide(level, self._errors, out=self.weights, where=is_far)
        self._rows = np.empty(0, np.int64) if solution is None else solution.row_ids
        self._multipliers = NOTHING if solution is None else solution.row_weights

    def sizes(self, weighted: bool = True) -> Floats:
        """Each variable's mean slope, in the cuts where it has one, plus the rows' push on it."""
        store, weights = self._model.pool.store, self.weights
        sizes, counts = store.magnitudes(self._cuts, weights if weighted else np.ones(len(weights)))
        sizes /= np.maximum(counts, 1.0, out=counts)
        if len(self._rows):
            sizes += store.magnitudes(self._rows, self._multipliers)[0]
        return sizes

    def cuts(self) -> Floats:
        return self._dense(self._cuts)

    def rows(self) -> Floats:
        return self._dense(self._rows) * self._multipliers[:, None]

    def differences(self, cuts: Floats) -> tuple[Floats, Floats]:
        """How each of the `cuts` differs from its component's tightest one, and its weight."""
        kinds = self._model.pool.kind[self._cuts]
        order, tightest = np.argsort(-self._errors), np.zeros(kinds.max() + 1, np.int64)
        tightest[kinds[order]] = order
        is_other = tightest[kinds] != np.arange(len(kinds))
        return (cuts - cuts[tightest[kinds]])[is_other], self.weights[is_other]

    def pushes(self) -> Floats:
        """The multiplier of each bound that holds the step, and zeros for the other variables."""
        region, x, solution = self._model.region, self._x, self.solution
        if solution is None or not region.has_bounds:
            return np.zeros(len(x))
        z = self._model.master.aggregate(solution).z
        return z * (np.where(z > 0.0, x - region.lower, region.upper - x) <= 2 * np.abs(solution.d))

    def _dense(self, slots: Ints) -> Floats:
        vectors = [self._model.pool.store.dense(slot) for slot in slots.tolist()]
        return np.array(vectors).reshape(len(slots), len(self._x))
