"""Proximity control: how far from the centre the next trial point may be.

A first search changes t by large factors, so that no scale need be known. After that, each step
nudges log t by a sum of scale-free signals. The weights were fitted by a random search on
generated duals and classic functions; docs/method.md says how.

The trial point usually lies only part of the way along the master's step. The model is furthest
below f at the end of that step, so a point before it descends more often. If it does not, its cut
still cuts off the end, because f is convex.
"""

import math
from typing import ClassVar

import numpy as np

from bundle._types import Floats, norm
from bundle.checkpoint.saved import Saved
from bundle.core.kernels import follow, pull_back
from bundle.core.steps import Direction, Step
from bundle.evaluate.evaluator import Evaluation
from qp._jit import kernel

# The share of f, or of x, by which the first step changes it.
_FIRST = 0.2
# A serious step raises log t by a constant, by its ratio of actual to predicted decrease, and by
# its alignment with the recent steps, which is high along a valley.
_SERIOUS, _BY_RATIO, _BY_ALIGNMENT = 0.06, 0.245, 0.55
# A null step lowers it by a constant, by how much f rose, and by the proximal term's share of the
# prediction. Alignment offsets that.
_NULL, _BY_RISE, _BY_SHARE, _NULL_ALIGNMENT = 0.24, 0.32, 0.105, 0.28
# A model for each component is accurate further out, so there a null step says more against t.
_NULL_OF_A_SUM = 0.25
# Both pull the proximal term's share towards this value, with this force.
_SHARE, _PULL = 0.12, 0.023
# A ratio, a share and a relative α below these carry too little evidence to act on in full.
_WEAK_RATIO, _WEAK_SHARE, _WEAK_ALPHA = 0.135, 0.03, 0.125
# The newest step's weight in a short and in a long running mean of the steps, and the force of the
# alignment with the long one, which holds for steps of both kinds.
_MEMORIES, _BY_LONG_ALIGNMENT = (0.1, 0.01), 0.15
# The fraction of the step that is taken: as a rule; with a model for each component; and once
# little is left to gain, since the certificate needs cuts that are almost tight at the centre.
_FRACTION, _FRACTION_OF_A_SUM, _LAST_FRACTION = 0.36, 0.6, 0.15
# Steps are whole above this ratio, where the model is good enough, and below this share, where the
# cuts alone decide the step. Part of such a step would only fill the base.
_TRUSTED, _FAINT_SHARE = 0.87, 0.01
# Near the end, a step aims to gain this share of the tolerance. An aim that is only just out of
# reach takes the most cuts to refute, so it falls with each miss, until a step gains something.
_TARGET_SHARE, _BY_MISS, _LEAST_TARGET_SHARE = 0.65, 0.04, 0.15
# A prediction within this factor of what is wanted keeps t from falling.
_MARGIN = 1.15
# Repeats of one trial point that mean a stall.
_REPEATS = 5
_LARGEST_T = 1e250


@kernel
def _factor(
    paths: Floats,
    step: Floats,
    length: float,
    serious: bool,
    is_of_sum: bool,
    ratio: float,
    share: float,
    relative_alpha: float,
) -> float:
    """Add the step to its running means in `paths`, and return the factor for t."""
    alignment, long_alignment = follow(paths, _MEMORIES[0], _MEMORIES[1], step, length)
    change = _PULL * min(max(math.log(share / _SHARE), -2.0), 2.0)
    change += _BY_LONG_ALIGNMENT * long_alignment
    if serious:
        change += _SERIOUS * min(1.0, ratio / _WEAK_RATIO)
        change += _BY_RATIO * min(ratio, 1.0) + _BY_ALIGNMENT * alignment
        return math.exp(min(change, change * min(1.0, share / _WEAK_SHARE)))
    fall = _NULL + _BY_RISE * math.log1p(max(-ratio, 0.0)) + _BY_SHARE * share
    change += _NULL_ALIGNMENT * alignment - fall - (_NULL_OF_A_SUM if is_of_sum else 0.0)
    # A cut that is nearly tight at the centre was missing there: the step was not too long.
    evidence = min(1.0, max(relative_alpha, 0.0) / _WEAK_ALPHA)
    return max(math.exp(min(change, 0.0) * evidence), 0.1) if evidence else 1.0


class Stabilizer(Saved):
    """The proximal parameter t, and the `fraction` of the master's step that is taken.

    `radius` is that of the trust region, which is infinite here.
    """

    SAVED: ClassVar = {
        "t": "t",
        "radius": "radius",
        "fraction": "fraction",
        "paths": "_paths",
        "ceiling": "_ceiling",
        "searching": "_searching",
        "wanted": "_wanted",
        "widenings": "_widenings",
        "repeats": "_repeats",
        "misses": "_misses",
    }

    def __init__(self, t0: float | None) -> None:
        self.t = t0 or math.nan
        self.radius, self.fraction = math.inf, 1.0
        self._paths = np.zeros((2, 0))
        self._ceiling = _LARGEST_T
        self._searching, self._wanted = True, 0.0
        self._widenings = self._repeats = self._misses = 0

    def target_share(self, is_full: bool) -> float:
        """The share of the tolerance that the next step should promise at least.

        A bundle that `is_full` misses for want of cuts, and a lower aim would only make it crawl.
        """
        return (
            _TARGET_SHARE
            if is_full
            else max(_TARGET_SHARE - _BY_MISS * self._misses, _LEAST_TARGET_SHARE)
        )

    def start(self, first: Evaluation, Wg: Floats) -> None:
        """Guess t so that the first step, along −Wg, changes f or else x by a fair share."""
        slope = float(first.g @ Wg)
        if not math.isnan(self.t):
            return
        if slope == 0.0:
            self.t = 1.0
        elif first.value:
            self.t = min(_FIRST * abs(first.value) / slope, _LARGEST_T)
        else:
            self.t = (_FIRST * norm(first.x) or 1.0) / norm(Wg)

    def place(self, trial: Floats, centre: Floats, last: Floats) -> bool:
        """Pull the step's end back to the trial point, in place.

        Return False at a stall, where the points keep falling on the last one or on the centre.
        """
        self._repeats = self._repeats + 1 if pull_back(centre, trial, self.fraction, last) else 0
        return self._repeats <= _REPEATS and self.t >= 1.0 / _LARGEST_T

    def update(self, step: Step) -> None:
        """Learn from a trial point."""
        self._widenings = 0
        self._ceiling = min(2.0 * self._ceiling, _LARGEST_T)
        factor = self._search(step.ratio) or self._nudge(step)
        # Near the wanted gain, `widen` would only undo a fall, at the cost of a master.
        if factor > 1.0 or step.direction.predicted >= _MARGIN * self._wanted:
            self._scale(factor)
        has_failed = not step.serious and not step.cuts_off
        if has_failed and step.fraction == 1.0:
            self.shorten(0.5)
        is_last = step.direction.predicted < 2.0 * self._wanted
        self._misses = 0 if step.serious else self._misses + int(is_last)
        self.fraction = 1.0 if has_failed else self._next_fraction(step, is_last)

    def widen(self, direction: Direction, wanted: float) -> bool:
        """Lengthen a step that promises less than `wanted`. Return whether t changed."""
        self._wanted = wanted
        if direction.predicted >= wanted or self.t >= self._ceiling:
            return False
        # Only the proximal term's part of the prediction grows with t, and at most in proportion.
        growing = max(direction.predicted - direction.error, 0.0)
        needed = 1.0 + min((wanted - direction.predicted) / growing, 30.0) if growing else 30.0
        self._widenings += 1
        self._scale(max(needed, 1.3 ** min(self._widenings, 12)))
        return True

    def shorten(self, factor: float = 0.1) -> None:
        """Shorten a step that failed, and keep `widen` from undoing that at once."""
        self._scale(factor)
        self._ceiling = self.t

    def reset_repeats(self) -> None:
        """The function has changed, so a repeated point is news again."""
        self._repeats = 0

    def _scale(self, factor: float) -> None:
        self.t = min(self.t * factor, self._ceiling)

    def _next_fraction(self, step: Step, is_last: bool) -> float:
        if self._searching or step.ratio > _TRUSTED or step.share < _FAINT_SHARE:
            return 1.0
        if step.is_of_sum:
            return _FRACTION_OF_A_SUM
        return _LAST_FRACTION if is_last else _FRACTION

    def _search(self, ratio: float) -> float | None:
        """The factor for t while its order of magnitude is still wrong."""
        if not self._searching or -1.0 <= ratio <= 0.75:
            return None
        if ratio > 0.0:
            return 10.0 if ratio > 0.95 else 3.0
        # The minimum of the parabola through the two values, with the predicted slope.
        return max(0.1, 0.5 / (1.0 - ratio))

    def _nudge(self, step: Step) -> float:
        """The factor for t."""
        if step.promised <= 0.0:
            return 1.0
        if self._paths.shape[1] != len(step.move):
            self._paths = np.zeros((2, len(step.move)))
        if step.serious:
            self._searching = False
        return _factor(
            self._paths, step.move, step.length, step.serious, step.is_of_sum,
            step.ratio, step.share, step.alpha / step.promised,
        )  # fmt: skip


class TrustRegion(Stabilizer):
    """A box ‖d‖∞ ≤ radius, on top of the proximal term or, if `alone`, in its place.

    Backends need a finite t. Alone, the box keeps t so large that the term only breaks ties.
    """

    # Alone, a step reaches the box even if the aggregate is this much smaller than the first slope.
    _OVERSHOOT = 1e4

    def __init__(self, t0: float | None, alone: bool) -> None:
        super().__init__(t0)
        self._alone = alone

    def start(self, first: Evaluation, Wg: Floats) -> None:
        if self.radius < math.inf:
            return
        super().start(first, Wg)
        self.radius = self.t * float(np.abs(Wg).max()) or 1.0
        if self._alone:
            self.t *= self._OVERSHOOT

    def update(self, step: Step) -> None:
        radius = self.radius
        length = float(np.abs(step.trial.x - step.centre.x).max())
        super().update(step)
        if self._alone or not (step.serious or step.cuts_off):
            return
        if step.ratio < -1.0:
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


def choose(kind: str, t0: float | None) -> Stabilizer:
    return Stabilizer(t0) if kind == "proximal" else TrustRegion(t0, alone=kind == "box")
