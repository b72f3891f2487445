"""A bracket on a ray, for a step that meets the weak Wolfe conditions."""

import math
from typing import ClassVar

import numpy as np

from bundle._types import NOTHING, Floats
from bundle.checkpoint.checks import require
from bundle.checkpoint.saved import Arrays, Saved
from bundle.nonconvex.descent import Descent

# A step descends if it gains this share of its promise. The slope has levelled off once it is
# above the second share of the first slope.
_ARMIJO, _WOLFE = 1e-4, 0.5
# The trials that one search may take, and how far it may lengthen its first, lest f overflow.
_TRIALS, _FURTHEST = 50, 1e12
# A bracket whose ends differ by more than this factor is split at their geometric mean.
_WIDE = 4.0


class LineSearch(Saved):
    """The ray x + step·d, with d = Ju, on which f should fall by `gain` for each unit of step."""

    SECTION = "line"
    SAVED: ClassVar = {key: key for key in ("d", "u", "is_free", "gain", "step")} | {
        key: f"_{key}" for key in ("short", "long", "limit", "trials")
    }

    def __init__(self, dim: int) -> None:
        zero = np.zeros(dim)
        self.start(Descent(zero, zero, zero, NOTHING, np.ones(dim, bool)), 0.0, 0.0, 0.0)

    def restore(self, arrays: Arrays) -> None:
        shape = self.d.shape
        super().restore(arrays)
        require(self.d.shape == self.u.shape == self.is_free.shape == shape, "line.d")

    def start(self, descent: Descent, gain: float, step: float, limit: float) -> None:
        self.d, self.u, self.is_free, self.gain = descent.d, descent.u, descent.is_free, gain
        self.step, self._limit = min(step, limit), min(limit, _FURTHEST * step)
        self._short, self._long, self._trials = 0.0, math.inf, 0

    @property
    def is_at_limit(self) -> bool:
        return self.step >= self._limit

    def point(self, x: Floats) -> Floats | None:
        """The next trial point, or None if the search has failed."""
        if self._trials >= _TRIALS or not self._short < self.step < self._long:
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            point = x + self.step * self.d
        return point if np.isfinite(point).all() and (point != x).any() else None

    def descends(self, fall: float) -> bool:
        return fall > _ARMIJO * self.step * self.gain

    def has_levelled(self, g: Floats) -> bool:
        return float(g @ self.d) >= -_WOLFE * self.gain

    def lengthen(self) -> None:
        """The step was too short. Factors grow, since it may be wrong by any number of digits."""
        self._short, self._trials = self.step, self._trials + 1
        longer = min(self.step * 2.0 ** min(self._trials, 10), self._limit)
        self.step = longer if self._long == math.inf else self._middle()

    def shorten(self, rise: float) -> None:
        """The step was too long, and f rose by this much."""
        self._long, self._trials = self.step, self._trials + 1
        if self._short:
            self.step = self._middle()
            return
        promised = self.step * self.gain
        parabola = 0.5 * promised / (promised + rise) if rise > 0.0 else 0.5
        self.step *= max(parabola, 0.25 ** min(self._trials, 5))

    def _middle(self) -> float:
        if self._long > _WIDE * self._short:
            return math.sqrt(self._short) * math.sqrt(self._long)
        return 0.5 * (self._short + self._long)
