"""Ends a run that makes no progress, and names the likely cause of any stall."""

import math
from typing import ClassVar

from bundle.core.state import RunState
from bundle.core.steps import Step, Verdict
from bundle.model.model import Model
from bundle.rules.rule import Rule
from bundle.stabilize.proximal.parameter import Stabilizer
from bundle.stabilize.rescaling import MOST_VARIABLES
from bundle.status import Status

# Progress is judged over this many steps for each variable, and this many more.
_STEPS_PER_VARIABLE, _FURTHER_STEPS = 10, 300
# It is a gain of this share of the tolerance, or an aggregate that is shorter by this factor.
_GAIN, _SHORTER = 0.1, 0.7
# A full bundle tries shorter steps after this many without progress.
_RETRY = 50
# So does a run whose point repeats though it promises this many tolerances, down to this t.
_MUCH, _LEAST_T = 10.0, 1e-200
# So does one whose promise stays the same over this many steps.
_STUCK = 5


class Stagnation(Rule):
    """A run may gain nothing for long while its certificate improves, so both are watched."""

    SECTION = "stagnation"
    SAVED: ClassVar = {
        "steps": "_steps",
        "value": "_value",
        "slope": "_slope",
        "promise": "_promise",
    }

    def __init__(self, model: Model, stabilizer: Stabilizer) -> None:
        self._model, self._stabilizer = model, stabilizer
        self._steps, self._value, self._slope = 0, math.inf, math.inf
        self._promise = math.inf

    def observe(self, state: RunState, step: Step) -> Verdict | None:
        if not step.is_ordinary:
            return None
        self._steps += 1
        slope = step.length / (step.fraction * step.t)
        if abs(state.best.value - self._value) > _GAIN * state.scales.tolerance:
            self._steps, self._value, self._slope = 0, state.best.value, math.inf
        elif 0.0 < slope < _SHORTER * self._slope:
            self._steps, self._slope = 0, slope
        elif self._steps > _STEPS_PER_VARIABLE * len(state.point) + _FURTHER_STEPS:
            steps, self._steps = self._steps, 0
            return Verdict(Status.STALLED, f"{steps} calls gained nothing. {self._cause(state)}")
        elif self._steps % _RETRY == 0 and self._model.pool.is_full:
            self._stabilizer.shorten()  # merged cuts converge at a rate that is inverse to t
        elif self._steps % _STUCK == 0:
            # A master that ignores the new cuts is lost in its rounding, which grows with t.
            before, self._promise = self._promise, step.direction.predicted
            if math.isclose(before, self._promise) and before > _MUCH * state.scales.tolerance:
                self._stabilizer.shorten()
        return None

    def review(self, state: RunState, claim: Verdict) -> Verdict:
        if claim.status != Status.STALLED or state.scales.is_blurred:
            return claim
        return Verdict(claim.status, f"{claim.detail} {self._cause(state)}")

    def rescue(self, state: RunState, stall: Verdict) -> Verdict | None:
        if stall.status != Status.STALLED:
            return stall
        # An exact master never promises much at a point that was asked. Its error grows with t.
        promise = 0.0 if state.direction is None else state.direction.predicted
        if promise > _MUCH * state.scales.tolerance and self._stabilizer.t > _LEAST_T:
            self._stabilizer.shorten()
            return None
        return Verdict(stall.status, f"{stall.detail} {self._cause(state)}")

    def _cause(self, state: RunState) -> str:
        pool, metric = self._model.pool, self._model.master.metric
        if len(state.scales.units) and metric.basis is None and not pool.is_full:
            return (
                "The likely cause is badly scaled variables, for which this run has no full "
                f"metric. The defaults learn one for up to {MOST_VARIABLES} variables."
            )
        if not pool.link.is_built_in:
            return (
                f"The backend {pool.link.name} is likely too inaccurate for this tol: "
                'try backend="auto".'
            )
        if pool.is_full:
            return f"The likely cause is that {pool.max_cuts} cuts are too few: raise max_cuts."
        return "The likely cause is rounding, in f or in its subgradients."
