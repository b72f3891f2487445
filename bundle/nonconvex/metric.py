"""The local search's metric: how it starts without knowing any unit, and how it learns."""

import math
from typing import ClassVar

import numpy as np

from bundle._types import Floats, norm
from bundle.checkpoint.checks import require
from bundle.checkpoint.saved import Arrays, Saved
from bundle.nonconvex.factor import Factor
from bundle.nonconvex.line_search import LineSearch


class SearchMetric(Saved):
    """A `factor` that starts as a diagonal, in which each variable is measured by its slope.

    `slopes` are the steepest that each variable has had at a centre. A step of length ‖u‖ is
    expected to gain ‖u‖².
    """

    SECTION = "search-metric"
    SAVED: ClassVar = {"slopes": "slopes", "is_unsized": "_is_unsized"}

    def __init__(self, dim: int) -> None:
        self.factor, self.slopes, self._is_unsized = Factor(np.ones(dim)), np.zeros(dim), True

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        require(self.slopes.shape == self.factor.diagonal.shape, "search-metric.slopes")

    def note(self, g: Floats) -> None:
        self.slopes = np.maximum(self.slopes, np.abs(g))

    def narrow(self, slopes: Floats, g: Floats, gain: float) -> None:
        """Start with a step against g that promises this gain, and take the size from it."""
        self.factor.reset(math.sqrt(gain) / (norm(g / slopes) or 1.0) / slopes)
        self._is_unsized = True

    def widen(self, slopes: Floats, travel: Floats, fall: float) -> None:
        """Start with steps as long as the `travel` that brought this `fall` in f.

        Without any, they are as long as the slopes need for that fall.
        """
        self.factor.reset((norm(travel * slopes) or fall) / math.sqrt(fall) / slopes)
        self._is_unsized = False

    def update(self, line: LineSearch, before: Floats, after: Floats) -> None:
        """Learn from the subgradients at the two ends of the line's step."""
        s, y = line.step * line.d, (after - before) * line.is_free
        if not line.has_levelled(after) or not (curvature := float(s @ y)) > 0.0:
            self.factor.scale(2.0)  # the step met a bound or a row while f still fell
            return
        if self._is_unsized:
            self.factor.scale(line.step * norm(line.u) / math.sqrt(curvature))
        self.factor.update(line.u, s, y)
        self._is_unsized = False
