"""Recent points and their values, which every cut of a convex function must stay below."""

import numpy as np

from bundle._types import Floats
from bundle.evaluator import Evaluation
from bundle.pool import CONTRADICTION

# The points that are kept: this many, if they fit in this many numbers, and always the last.
_POINTS, _NUMBERS = 16, 2**14


class Witnesses:
    """The pool tests cuts at the centre only. This tests each new one at the latest points too."""

    def __init__(self, dim: int) -> None:
        count = min(max(_NUMBERS // dim, 1), _POINTS)
        self._points: Floats = np.zeros((count, dim))
        self._values: Floats = np.full(count, np.inf)
        self._next = 0

    def excess(self, trial: Evaluation) -> float:
        """Remember the point, and return how far its cut clearly passes an earlier value."""
        steps = self._points - trial.x
        excess = trial.value + steps @ trial.g - self._values
        worst = 0.0
        if excess.max() > 0.0:
            terms = abs(trial.value) + np.abs(steps) @ np.abs(trial.g) + np.abs(self._values)
            worst = float(excess[excess > CONTRADICTION * terms].max(initial=0.0))
        self._points[self._next], self._values[self._next] = trial.x, trial.proven
        self._next = (self._next + 1) % len(self._values)
        return worst

    def forget(self) -> None:
        self._values[:] = np.inf
