"""How a run learns that f has no minimum."""

import math
from typing import ClassVar

import numpy as np

from bundle._types import norm
from bundle.core.state import RunState
from bundle.core.steps import BOTTOMLESS, FIRST, Step, Verdict
from bundle.domain.region import Region
from bundle.rules.rule import Rule
from bundle.status import Status

# A gain of this share of the tolerance is none.
_LEVEL = 0.1


class Divergence(Rule):
    """A centre that is `factor` times the first length, or `scale`, away has run off."""

    SAVED: ClassVar = {"horizon": "_horizon"}

    def __init__(self, region: Region, factor: float = 1e25, scale: float = 0.0) -> None:
        self._region, self._factor, self._scale = region, factor, scale
        self._horizon = math.inf

    def observe(self, state: RunState, step: Step) -> Verdict | None:
        if step.kind == BOTTOMLESS:
            note = step.trial.note
            return Verdict(Status.UNBOUNDED, note and f"The value of {note} is infinite.")
        if step.kind == FIRST:
            self._horizon = self._factor * max(self._scale, state.scales.radius, 1.0)
        # The radius is at least the distance from the start.
        elif step.serious and state.scales.radius >= self._horizon:
            travel = state.centre.x - state.scales.origin
            ends = np.where(travel > 0.0, self._region.upper, self._region.lower)
            is_far = np.isinf(ends) & (np.abs(travel) >= self._horizon)
            # Where f levels off, as 1/x does, going as far again could gain nothing. Along a flat
            # valley, only rounding can have made the step seem to gain.
            least, gain = _LEVEL * state.scales.tolerance, step.centre.value - step.trial.value
            is_real = gain > max(least, state.scales.rounding)
            if is_real and norm((state.centre.g * travel)[is_far]) > least:
                return Verdict(Status.UNBOUNDED)
        return None
