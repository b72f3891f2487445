"""A box around the centre, whose radius follows t."""

import math

import numpy as np

from bundle._types import Floats
from bundle.core.steps import Direction, Step
from bundle.evaluate.evaluator import Evaluation
from bundle.stabilize.proximal.parameter import Stabilizer
from bundle.stabilize.tuning import Tuning


class TrustRegion(Stabilizer):
    """A box ‖d‖∞ ≤ radius, on top of the proximal term or, if `alone`, in its place.

    Backends need a finite t. Alone, the box keeps t so large that the term only breaks ties.
    """

    # Alone, a step reaches the box even if the aggregate is this much smaller than the first slope.
    _OVERSHOOT = 1e4

    def __init__(self, t0: float | None, tuning: Tuning, alone: bool) -> None:
        super().__init__(t0, tuning)
        self._alone = alone

    def start(self, first: Evaluation, Wg: Floats) -> None:
        if self.radius < math.inf:
            return
        super().start(first, Wg)
        self.radius = self.t * float(np.abs(Wg).max()) or 1.0
        if self._alone:
            self.t *= self._OVERSHOOT

    def _adapt(self, step: Step) -> None:
        radius = self.radius
        length = float(np.abs(step.trial.x - step.centre.x).max())
        super()._adapt(step)
        if self._alone or not (step.serious or step.cuts_off):
            return
        # Near the end any null step has such a ratio, and `widen` would only open the box again.
        if step.ratio < -1.0 and step.direction.predicted >= self._tuning.near_end * self._wanted:
            self.radius = 0.5 * length or radius
        elif step.serious and length >= 0.99 * radius:
            self.radius = max(self.radius, 2.0 * radius)

    def widen(self, direction: Direction, wanted: float) -> bool:
        """If the box holds the step back, open the box: a larger t would only harden the master."""
        is_held = np.abs(direction.solution.d).max() >= 0.99 * self.radius
        if self._alone or not is_held or direction.predicted >= wanted or self.t >= self._ceiling:
            return super().widen(direction, wanted)
        self._wanted, self.radius = wanted, 2.0 * self.radius
        return True

    def _scale(self, factor: float) -> None:
        before = self.t
        super()._scale(factor)
        self.radius *= self.t / before

    def _next_fraction(self, step: Step, is_last: bool) -> float:
        """The box already keeps the step short."""
        return 1.0
