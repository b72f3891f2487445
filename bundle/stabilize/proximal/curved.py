"""The first t, and the step's fraction, beside an exact quadratic term."""

import math
from typing import ClassVar

from bundle._types import Floats
from bundle.core.steps import Step
from bundle.evaluate.evaluator import Evaluation
from bundle.stabilize.proximal.parameter import Stabilizer
from bundle.stabilize.tuning import Tuning

# A curvature that is this share of the first proximal term may keep the step short enough alone. So
# the first step is tried with a t under which it outweighs that term by the second number.
_STRONG, _OUTWEIGHING = 1e-2, 1e4


class BesideCurvature(Stabilizer):
    """Takes only the start of a step that the model has not earned trust for.

    The curvature and the cuts give the step a sound direction at any t, but a weak curvature makes
    it far too long. Whole steps would then drive t down until the curvature no longer counts. This
    is the remedy of Franc and Sonnenburg's OCAS (2009).
    """

    SAVED: ClassVar = {**Stabilizer.SAVED, "guess": "_guess"}

    def __init__(self, t0: float | None, tuning: Tuning, least_curvature: float) -> None:
        super().__init__(t0, tuning)
        self._curvature = least_curvature
        self._guess = 0.0  # the usual first t, while a larger one is on trial
        self._trusted_ratio, self._short = tuning.trusted_ratio, tuning.last_fraction

    def start(self, first: Evaluation, Wg: Floats) -> None:
        is_guessed = math.isnan(self.t)
        super().start(first, Wg)
        if is_guessed and self.t * self._curvature >= _STRONG:
            self._guess, self.t = self.t, max(self.t, _OUTWEIGHING / self._curvature)

    def _adapt(self, step: Step) -> None:
        super()._adapt(step)
        if self._guess and step.ratio <= self._trusted_ratio:
            self.t = min(self.t, self._guess)
        self._guess = 0.0

    def _next_fraction(self, step: Step, is_last: bool) -> float:
        if step.is_of_sum:
            return super()._next_fraction(step, is_last)
        return 1.0 if step.ratio > self._trusted_ratio else self._short
