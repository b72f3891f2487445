"""The subgradients that were taken near the centre, and what near means.

No distance is free of units, so nearness is measured in f. With ε the `tolerance`, the subgradient
g from y is near x if its linearization error |f(x) − f(y) − gᵀ(x − y)| is at most ε, and f(y) is
within 10ε of f(x). The second condition is what rules out a far cut that fits by chance.
"""

from typing import ClassVar

import numpy as np

from bundle._types import EPSILON, Floats
from bundle.checkpoint.checks import require
from bundle.checkpoint.saved import Arrays, Saved
from bundle.evaluate.evaluator import Evaluation

# How many tolerances f may differ by at a near point.
RISE = 10.0
# The neighbourhood starts at this share of ε, since the gap along a bent kink can be many times ε.
_CORE = 0.01
# A looser tol would let the neighbourhood reach over hills.
_LOOSEST_TOL = 1e-4
# A value counts as zero below tol times this share of f's size, and only if it is below tol. The
# size is what the near slopes would change f by on the way from the start, within limits: the
# first value, and the second share of it.
_NEAR_ZERO, _LEAST_SIZE = 1e-5, 1e-15
# An oracle's rounding, as a share of the terms in f.
_ROUNDING = 16.0 * EPSILON
_TINY = float(np.finfo(np.float64).tiny)
# Cuts that are kept: twice the n + 1 that can be needed and some spare, up to a number and a size.
_SPARE, _MOST_CUTS, _MOST_NUMBERS = 10, 400, 2**22


class Neighbourhood(Saved):
    """The near subgradients `G`, oldest first, and the `steepest` entries seen at this level.

    `reach` takes the place of ε, the `tolerance`, and is a small share of it until `open_up`. A
    `level` lasts until f has fallen by more than ε.
    """

    SECTION = "near"
    SAVED: ClassVar = {key: key for key in ("G", "steepest", "tolerance", "reach", "level")} | {
        key: f"_{key}" for key in ("alpha", "values", "first_size", "noise", "share", "used_tol")
    }

    def __init__(self, dim: int, tol: float) -> None:
        self._tol = self._used_tol = min(tol, _LOOSEST_TOL)
        self._capacity = max(min(2 * dim + _SPARE, _MOST_CUTS, _MOST_NUMBERS // dim), _SPARE)
        self.G, self._alpha, self._values = np.zeros((0, dim)), np.zeros(0), np.zeros(0)
        self.steepest = np.zeros(dim)
        self.tolerance = self.reach = self.level = self._first_size = self._share = 0.0
        self._noise = 0.0  # a least reach, where f has proved too rough for a smaller one

    def restore(self, arrays: Arrays) -> None:
        dim = len(self.steepest)
        super().restore(arrays)
        require(self.G.shape == (len(self._alpha), dim) and np.isfinite(self.G).all(), "near.G")
        require(self._values.shape == self._alpha.shape, "near.values")
        require(self.steepest.shape == (dim,), "near.steepest")

    @property
    def is_outdated(self) -> bool:
        """Whether it was saved under another tol."""
        return self._used_tol != self._tol

    def start(self, centre: Evaluation, origin: Floats, first_size: float) -> None:
        """Begin with the centre's own subgradient. The run began at `origin`, with this |f|."""
        self._first_size, self._noise, self._share = first_size, 0.0, _CORE
        self._keep(np.zeros(len(self.G), bool))
        self.level, self._used_tol = np.inf, self._tol
        self.move(centre, centre, origin)

    def move(self, old: Evaluation, new: Evaluation, origin: Floats) -> None:
        """Follow the centre, and drop what is no longer near."""
        size, slopes = max(abs(new.objective), new.value - new.objective), np.abs(new.g)
        rounding = _ROUNDING * (size + float(slopes @ np.abs(new.x)))
        slopes = np.maximum(slopes, np.abs(self.G).max(axis=0, initial=0.0))
        variation, first = float(slopes @ np.abs(new.x - origin)) or np.inf, self._first_size
        zero = self._tol * min(1.0, _NEAR_ZERO * min(max(variation, _LEAST_SIZE * first), first))
        wanted = zero if size <= zero else self._tol * size
        self.reach = max(self._share * wanted, rounding, self._noise, 2.0 * new.error, _TINY)
        self.tolerance = max(wanted, self.reach)
        self._alpha = self._alpha + (new.value - old.value) - self.G @ (new.x - old.x)
        self._keep(self._is_near(self._alpha, self._values - new.value))
        if new.value < self.level - self.tolerance:
            self.level, self.steepest = new.value, np.abs(self.G).max(axis=0, initial=0.0)
        self.add(new, new)

    def allow_for(self, noise: float) -> None:
        self._noise = self.reach = max(noise, self.reach)
        self.tolerance = max(self.tolerance, self.reach)

    def open_up(self) -> None:
        self._share, self.reach = 1.0, self.tolerance

    def holds(self, point: Evaluation, centre: Evaluation) -> bool:
        return bool(self._is_near(_error(point, centre), point.value - centre.value))

    def add(self, point: Evaluation, centre: Evaluation) -> None:
        self._append(point.g, _error(point, centre), point.value)
        self.steepest = np.maximum(self.steepest, np.abs(point.g))

    def make_room(self, weights: Floats) -> None:
        """Drop the oldest cuts without a weight, or else merge the lightest into their mean."""
        if (excess := len(weights) + 1 - self._capacity) <= 0:
            return
        order = np.argsort(weights, kind="stable")
        gone = order[: excess + (weights[order[excess - 1]] > 0.0)]
        if (total := weights[gone].sum()) > 0.0:
            shares = weights[gone] / total
            self._append(
                shares @ self.G[gone], shares @ self._alpha[gone], self._values[gone].max()
            )
        self._keep(~np.isin(np.arange(len(self.G)), gone))

    def _is_near(self, alpha: Floats | float, rise: Floats | float) -> np.ndarray:
        return np.asarray(np.maximum(np.abs(alpha), np.abs(rise) / RISE) <= self.reach)

    def _append(self, g: Floats, alpha: float, value: float) -> None:
        self.G = np.vstack([self.G, g])
        self._alpha, self._values = np.append(self._alpha, alpha), np.append(self._values, value)

    def _keep(self, kept: np.ndarray) -> None:
        self.G, self._alpha, self._values = self.G[kept], self._alpha[kept], self._values[kept]


def _error(point: Evaluation, centre: Evaluation) -> float:
    return centre.value - point.value + float(point.g @ (point.x - centre.x))
