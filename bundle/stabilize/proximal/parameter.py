"""The proximal parameter t, and the fraction of the master's step that is taken.

A first search changes t by large factors, so that no scale need be known. After that, each step
nudges log t by a sum of scale-free signals, whose weights are those of a `Tuning`.

The trial point usually lies only part of the way along the master's step. The model is furthest
below f at the end of that step, so a point before it descends more often. If it does not, its cut
still cuts off the end, because f is convex.
"""

import math
from typing import ClassVar

import numpy as np

from bundle._types import NOTHING, Floats, norm
from bundle.checkpoint.saved import Saved
from bundle.core import kernels
from bundle.core.steps import FIRST, TOO_FAR, Direction, Step
from bundle.evaluate.evaluator import Evaluation
from bundle.stabilize.metrics.base import Metric
from bundle.stabilize.tuning import Tuning

# Repeats of one trial point that mean a stall.
_REPEATS = 5
_LARGEST_T = 1e250
# No step lowers t by more than this factor.
_LEAST_FACTOR = 0.1
# Widenings in a row raise t by at least the powers of a factor, up to the last, so that they end.
# An estimate of the factor that is needed counts up to a limit.
_WIDENING, _LAST_POWER, _LARGEST_ESTIMATE = 1.3, 12, 30.0
# If t has grown by this factor and promises no more, the model has a minimum and t goes back.
_FUTILE = 1e20


class Stabilizer(Saved):
    """Holds t, the step's `fraction`, and the trust region's `radius`, which is infinite here."""

    SAVED: ClassVar = {"t": "t", "radius": "radius", "fraction": "fraction"} | {
        key: f"_{key}"
        for key in ("paths", "ceiling", "searching", "wanted", "widenings", "repeats", "misses")
    }

    def __init__(self, t0: float | None, tuning: Tuning) -> None:
        self._tuning = tuning
        self.t = t0 or math.nan
        self.radius, self.fraction = math.inf, 1.0
        self._short_path = self._long_path = NOTHING  # running means of the unit steps
        self._ceiling = _LARGEST_T
        self._searching, self._wanted = True, 0.0
        self._growing, self._last_useful_t = -1.0, math.inf
        self._widenings = self._repeats = self._misses = 0

    @property
    def _paths(self) -> Floats:
        return np.array([self._short_path, self._long_path])

    @_paths.setter
    def _paths(self, paths: Floats) -> None:
        self._short_path, self._long_path = paths

    def target_share(self, is_full: bool) -> float:
        """The share of the tolerance that the next step should promise at least.

        A bundle that `is_full` misses for want of cuts, and a lower aim would only make it crawl.
        """
        tuning, misses = self._tuning, 0 if is_full else self._misses
        return max(tuning.aim - tuning.aim_by_miss * misses, tuning.least_aim)

    def start(self, first: Evaluation, Wg: Floats) -> None:
        """Guess t so that the first step, along −Wg, changes f or else x by a fair share."""
        slope = float(first.g @ Wg)
        if not math.isnan(self.t):
            return
        if slope == 0.0:
            self.t = 1.0
        elif first.value:
            self.t = min(self._tuning.first_step * abs(first.value) / slope, _LARGEST_T)
        else:
            self.t = (self._tuning.first_step * norm(first.x) or 1.0) / norm(Wg)

    def place(self, trial: Floats, centre: Floats, last: Floats) -> bool:
        """Pull the step's end back to the trial point, in place.

        Return False at a stall, where the points keep falling on the last one or on the centre.
        """
        self._repeats = (
            self._repeats + 1 if kernels.pull_back(centre, trial, self.fraction, last) else 0
        )
        return self._repeats <= _REPEATS and self.t >= 1.0 / _LARGEST_T

    def update(self, step: Step, metric: Metric) -> None:
        if step.is_ordinary:
            self._adapt(step)
        elif step.kind == FIRST:
            self.start(step.trial, metric.times(step.trial.g))
        elif step.kind == TOO_FAR:
            self.shorten()

    def _adapt(self, step: Step) -> None:
        """Learn from a serious or a null step."""
        self._widenings = 0
        self._ceiling = min(2.0 * self._ceiling, _LARGEST_T)
        factor = self._search(step.ratio) or self._nudge(step)
        # Near the wanted gain, `widen` would only undo a fall, at the cost of a master.
        if factor > 1.0 or step.direction.predicted >= self._tuning.margin * self._wanted:
            self._scale(factor)
        has_failed = not step.serious and not step.cuts_off
        if has_failed and step.fraction == 1.0:
            self.shorten(0.5)
        is_last = step.direction.predicted < self._tuning.near_end * self._wanted
        self._misses = 0 if step.serious else self._misses + int(is_last)
        self.fraction = 1.0 if has_failed else self._next_fraction(step, is_last)

    def widen(self, direction: Direction, wanted: float) -> bool:
        """Lengthen a step that promises less than `wanted`. Return whether t changed."""
        self._wanted = wanted
        if direction.predicted >= wanted or self.t >= self._ceiling:
            return False
        # Only the proximal term's part of the prediction grows with t, and at most in proportion.
        growing = max(direction.predicted - direction.error, 0.0)
        if not self._widenings or growing > self._growing:
            self._growing, self._last_useful_t = growing, self.t
        elif self.t > _FUTILE * self._last_useful_t:
            self.t = self._ceiling = self._last_useful_t
            return False
        most = _LARGEST_ESTIMATE
        needed = 1.0 + min((wanted - direction.predicted) / growing, most) if growing else most
        self._widenings += 1
        self._scale(max(needed, _WIDENING ** min(self._widenings, _LAST_POWER)))
        return True

    def shorten(self, factor: float = _LEAST_FACTOR) -> None:
        """Shorten a step that failed, and keep `widen` from undoing that at once."""
        self._scale(factor)
        self._ceiling = self.t

    def search_again(self, factor: float) -> None:
        """Follow a new metric, under which t is about this much larger, but may be far off."""
        self.t = min(self.t * factor, _LARGEST_T)
        self._searching = True
        self.lift_ceiling()

    def lift_ceiling(self) -> None:
        """Allow long steps again, though earlier ones have failed."""
        self._ceiling, self._repeats = _LARGEST_T, 0

    def reset_repeats(self) -> None:
        """The function has changed, so a repeated point is news again."""
        self._repeats = 0

    def _scale(self, factor: float) -> None:
        self.t = min(self.t * factor, self._ceiling)

    def _next_fraction(self, step: Step, is_last: bool) -> float:
        tuning = self._tuning
        if self._searching or step.ratio > tuning.trusted_ratio or step.share < tuning.faint_share:
            return 1.0
        if step.is_of_sum:
            return tuning.fraction_of_sum
        return tuning.last_fraction if is_last else tuning.fraction

    def _search(self, ratio: float) -> float | None:
        """The factor for t while its order of magnitude is still wrong."""
        tuning = self._tuning
        if not self._searching or -1.0 <= ratio <= tuning.good_ratio:
            return None
        if ratio > 0.0:
            return tuning.exact_factor if ratio > tuning.exact_ratio else tuning.good_factor
        # The minimum of the parabola through the two values, with the predicted slope.
        return max(_LEAST_FACTOR, 0.5 / (1.0 - ratio))

    def _nudge(self, step: Step) -> float:
        """The factor for t."""
        if step.promised <= 0.0:
            return 1.0
        if len(self._short_path) != len(step.move):
            self._paths = np.zeros((2, len(step.move)))
        if step.serious:
            self._searching = False
        tuning, ratio, share = self._tuning, step.ratio, step.share
        alignment = kernels.follow(self._short_path, tuning.short_memory, step.move, step.length)
        long_alignment = kernels.follow(self._long_path, tuning.long_memory, step.move, step.length)
        distance = min(max(math.log(share / tuning.share), -tuning.pull_range), tuning.pull_range)
        change = tuning.pull * distance + tuning.long_alignment * long_alignment
        if step.serious:
            change += tuning.rise * min(1.0, ratio / tuning.weak_ratio)
            change += tuning.rise_by_ratio * min(ratio, 1.0) + tuning.rise_by_alignment * alignment
            return math.exp(min(change, change * min(1.0, share / tuning.weak_share)))
        change += tuning.null_alignment * alignment - tuning.fall - tuning.fall_by_share * share
        change -= tuning.fall_by_ratio * math.log1p(max(-ratio, 0.0))
        change -= tuning.fall_of_sum if step.is_of_sum else 0.0
        # A cut that is nearly tight at the centre was missing there: the step was not too long.
        evidence = min(1.0, max(step.alpha / step.promised, 0.0) / tuning.weak_alpha)
        return max(math.exp(min(change, 0.0) * evidence), _LEAST_FACTOR) if evidence else 1.0
