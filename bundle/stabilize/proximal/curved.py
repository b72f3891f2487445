"""The step's fraction beside an exact quadratic term."""

from bundle.core.steps import Step
from bundle.stabilize.proximal.parameter import Stabilizer
from bundle.stabilize.tuning import Tuning


class BesideCurvature(Stabilizer):
    """Takes only the start of a step that the model has not earned trust for.

    The curvature and the cuts give the step a sound direction at any t, but a weak curvature makes
    it far too long. Whole steps would then drive t down until the curvature no longer counts. This
    is the remedy of Franc and Sonnenburg's OCAS (2009).
    """

    def __init__(self, t0: float | None, tuning: Tuning) -> None:
        super().__init__(t0, tuning)
        self._trusted_ratio, self._short = tuning.trusted_ratio, tuning.last_fraction

    def _next_fraction(self, step: Step, is_last: bool) -> float:
        if step.is_of_sum:
            return super()._next_fraction(step, is_last)
        return 1.0 if step.ratio > self._trusted_ratio else self._short
