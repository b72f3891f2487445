"""Ends a run that makes no progress, and names the likely cause of any stall."""

import math
from typing import ClassVar

from bundle.core.rule import Rule
from bundle.core.state import RunState
from bundle.core.steps import NULL, Step, Verdict
from bundle.model.model import Model
from bundle.stabilize.proximal.parameter import Stabilizer
from bundle.status import Status

# Progress is judged over this many steps for each variable, and this many more.
_STEPS_PER_VARIABLE, _FURTHER_STEPS = 10, 300
# It is a gain of this share of the tolerance, or an aggregate that is shorter by this factor.
_GAIN, _SHORTER = 0.1, 0.7
# A full bundle tries shorter steps after this many without progress.
_RETRY = 50


class Stagnation(Rule):
    """A run may gain nothing for long while its certificate improves, so both are watched."""

    SECTION = "stagnation"
    SAVED: ClassVar = {"steps": "_steps", "value": "_value", "slope": "_slope"}

    def __init__(self, model: Model, stabilizer: Stabilizer) -> None:
        self._model, self._stabilizer = model, stabilizer
        self._steps, self._value, self._slope = 0, math.inf, math.inf

    def observe(self, state: RunState, step: Step) -> Verdict | None:
        if step.kind > NULL:
            return None
        self._steps += 1
        slope = step.length / (step.fraction * step.t)
        if abs(state.best.value - self._value) > _GAIN * state.scales.tolerance:
            self._steps, self._value, self._slope = 0, state.best.value, math.inf
        elif 0.0 < slope < _SHORTER * self._slope:
            self._steps, self._slope = 0, slope
        elif self._steps > _STEPS_PER_VARIABLE * len(state.point) + _FURTHER_STEPS:
            steps, self._steps = self._steps, 0
            return self.rescue(state, Verdict(Status.STALLED, f"{steps} calls gained nothing."))
        elif self._steps % _RETRY == 0 and self._is_full:
            self._stabilizer.shorten()  # merged cuts converge at a rate that is inverse to t
        return None

    def rescue(self, state: RunState, stall: Verdict) -> Verdict:
        if stall.status != Status.STALLED:
            return stall
        return Verdict(stall.status, f"{stall.detail} {self._cause(state)}")

    @property
    def _is_full(self) -> bool:
        pool = self._model.pool
        return pool.size >= pool.max_cuts - pool.link.components

    def _cause(self, state: RunState) -> str:
        pool = self._model.pool
        if not pool.link.is_built_in:
            return (
                f"The backend {pool.link.name} is likely too inaccurate for this tol: "
                'try backend="auto".'
            )
        if self._is_full:
            return f"The likely cause is that {pool.max_cuts} cuts are too few: raise max_cuts."
        return "The likely cause is rounding, in f or in its subgradients."
