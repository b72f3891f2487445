"""The default metric, which learns a weight for each variable."""

import math
from typing import ClassVar

import numpy as np

from bundle._types import NOTHING, Floats
from bundle.core import kernels
from bundle.core.steps import Step
from bundle.stabilize.metrics.base import Basis, Metric
from bundle.stabilize.tuning import Tuning


class Diagonal(Metric):
    """Short steps in variables whose subgradient entries scatter, long ones in those that drift.

    The scatter marks the kinks. A drift is a run of steps of one sign, as along a valley.
    """

    name, needs_slope = "diagonal", True
    SAVED: ClassVar = {"W": "W"} | {key: f"_{key}" for key in ("spread", "drift", "steps")}

    def __init__(self, dim: int, tuning: Tuning) -> None:
        super().__init__(dim)
        self.form, self._spread, self._drift = "diagonal", np.zeros(dim), np.zeros(dim)
        self._tuning, self._steps = tuning, 0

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
        if not step.is_ordinary or self.basis is not None:
            return Metric.update(self, step)  # a C method has no super()
        g, z, factor, W = step.trial.g, step.aggregate, 1.0, NOTHING
        if z is None:
            z, factor, W = step.direction.solution.d, -1.0 / step.t, self.diagonal
        if self.scale is not None:
            g, z = g * self.scale, z * self.scale
        kernels.scatter(self._spread, self._tuning.scatter_memory, g, z, factor, W)
        kernels.follow(self._drift, self._tuning.drift_memory, step.move, step.length)
        self._steps += 1
        return self._steps % self._tuning.period == 0 and self._review()

    def _review(self) -> bool:
        """Choose a new W, if that is worth its cost. It works in place, as arrays may be long."""
        tuning, spread, drift = self._tuning, kernels.total(self._spread), kernels.norm(self._drift)
        if not (spread and drift):
            return False
        boost = kernels.scaled(self._drift, math.sqrt(self.dim) / drift, 0.0)
        work = kernels.scaled(self._spread, self.dim / spread, tuning.lift)
        np.log1p(np.square(boost, boost), boost)
        kernels.blend(np.log(work, work), -tuning.power, boost, tuning.boost)
        squares, present = 1.0 if self.scale is None else self.scale**2, NOTHING
        if self.W is not None:
            present = np.log(self.W if self.scale is None else self.W / squares, boost)
        if kernels.deviation(work, present) < tuning.worthwhile:
            return False
        self.W = np.exp(work, work)
        self.W *= spread / work.dot(self._spread) * squares
        return True
