"""Proximity control: how far from the centre the next trial point may be."""

import math
from dataclasses import dataclass

import numpy as np

from bundle._types import Floats, norm
from bundle.evaluator import Evaluation
from bundle.master import Direction


@dataclass(slots=True)
class Outcome:
    """What came of a trial point. `centre` is the one that the step began at."""

    centre: Evaluation
    trial: Evaluation
    direction: Direction
    alpha: float
    serious: bool

    @property
    def ratio(self) -> float:
        """The actual decrease over the predicted one."""
        predicted = self.direction.predicted
        return (self.centre.value - self.trial.value) / predicted if predicted > 0.0 else 0.0


class Stabilizer:
    def __init__(self, kind: str, t0: float | None) -> None:
        self.t = t0 or math.nan
        self.radius = math.inf
        self._ceiling = 1e250
        self._searching = True
        self._stuck = 0

    def start(self, first: Evaluation, Wg: Floats) -> None:
        slope = float(first.g @ Wg)
        if math.isnan(self.t):
            if slope == 0.0:
                self.t = 1.0
            elif first.value:
                self.t = 0.1 * abs(first.value) / slope
            else:
                self.t = (0.1 * norm(first.x) or 1.0) / norm(Wg)

    def update(self, o: Outcome) -> None:
        r = o.ratio
        if self._searching and r > 0.75:
            f = 10 if r > 0.95 else 3
        elif self._searching and r < -1:
            f = max(0.1, 0.5 / (1 - r))
        elif o.serious:
            self._searching = False
            f = math.exp(0.08 + 0.6 * min(r, 1))
        else:
            f = math.exp(-0.14 - 0.09 * math.log1p(max(-r, 0)))
        self._ceiling = min(2 * self._ceiling, 1e250)
        self.t = min(self.t * f, self._ceiling)

    def widen(self) -> bool:
        if self.t >= self._ceiling:
            return False
        self.t = min(3 * self.t, self._ceiling)
        return True

    def shorten(self) -> None:
        self.t = self._ceiling = 0.1 * self.t

    def has_stalled(self, last: Floats, trial: Floats, centre: Floats) -> bool:
        same = np.array_equal(last, trial) or np.array_equal(centre, trial)
        self._stuck = self._stuck + 1 if same else 0
        return self._stuck > 5
