"""The default metric, which learns a weight for each variable."""

import math
from typing import ClassVar

import numpy as np

from bundle._types import NOTHING, Floats, norm
from bundle.core.kernels import deviation, observe
from bundle.core.steps import NULL, Step
from bundle.stabilize.metrics.base import Basis, Metric
from bundle.stabilize.tuning import Tuning


class Diagonal(Metric):
    """Short steps in variables whose subgradient entries scatter, long ones in those that drift.

    The scatter marks the kinks. A drift is a run of steps of one sign, as along a valley.
    """

    name, form, needs_slope = "diagonal", "diagonal", True
    SAVED: ClassVar = {"W": "W"} | {key: f"_{key}" for key in ("spread", "drift", "steps")}

    def __init__(self, dim: int, tuning: Tuning) -> None:
        super().__init__(dim)
        self._spread, self._drift = np.zeros(dim), np.zeros(dim)
        self._tuning, self._steps = tuning, 0
        self._memories = tuning.scatter_memory, tuning.drift_memory

    def impose(self, scale: Floats | None, basis: Basis | None) -> None:
        super().impose(scale, basis)
        self._spread[:] = 0.0

    def resize(self, dropped: list[int], added: int) -> None:
        super().resize(dropped, added)
        self._spread, self._drift = (
            np.append(np.delete(array, dropped), np.full(added, array.mean()))
            for array in (self._spread, self._drift)
        )

    def update(self, step: Step) -> bool:
        if step.kind > NULL or self.basis is not None:
            return super().update(step)
        z, d = step.aggregate, step.direction.solution.d
        slope = (d, -1.0 / step.t, self.diagonal) if z is None else (z, 1.0, NOTHING)
        g = step.trial.g
        if self.scale is not None:
            g, slope = g * self.scale, (slope[0] * self.scale, *slope[1:])
        observe(self._spread, self._drift, self._memories, g, *slope, step.move, step.length)
        self._steps += 1
        return self._steps % self._tuning.period == 0 and self._review()

    def _review(self) -> bool:
        """Choose a new W, if that is worth its cost. It works in place, as arrays may be long."""
        tuning, total, drift = self._tuning, float(self._spread.sum()), norm(self._drift)
        if not (total and drift):
            return False
        boost, work = self._drift * (math.sqrt(self.dim) / drift), self._spread * (self.dim / total)
        np.log1p(np.square(boost, out=boost), out=boost)
        np.log(np.add(work, tuning.lift, out=work), out=work)
        work *= -tuning.power
        work += np.multiply(boost, tuning.boost, out=boost)
        squares = 1.0 if self.scale is None else self.scale**2
        present = (
            NOTHING if self.W is None else np.log(np.divide(self.W, squares, out=boost), out=boost)
        )
        if deviation(work, present) < tuning.worthwhile:
            return False
        self.W = np.exp(work, out=work)
        self.W *= total / (work @ self._spread) * squares
        return True
