"""Recent points and their values, which every cut of a convex function must stay below."""

import numpy as np

from bundle._types import Floats
from bundle.core.kernels import overshoot
from bundle.evaluate.evaluator import Evaluation
from bundle.model.pool_kernels import CONTRADICTION

# The points that are kept: this many, if they fit in this many numbers, and always the last.
_POINTS, _NUMBERS = 16, 2**14


class RecentPoints:
    """The pool tests cuts at the centre only. This tests each new one at the latest points too."""

    def __init__(self, dim: int) -> None:
        self._count = count = min(max(_NUMBERS // dim, 1), _POINTS)
        self._points: Floats = np.zeros((count, dim))
        self._values: Floats = np.full(count, np.inf)
        self._next = 0

    def excess(self, trial: Evaluation) -> float:
        """Remember the point, and return how far its cut clearly passes an earlier value."""
        x, k = trial.x, self._next
        worst = overshoot(self._points, self._values, x, trial.value, trial.g, CONTRADICTION)
        if self._count == 1:
            self._points = x[None]  # a long point is not worth a copy
        else:
            self._points[k] = x
        self._values[k], self._next = trial.value + trial.error, (k + 1) % self._count
        return worst

    def forget(self) -> None:
        self._values[:] = np.inf
