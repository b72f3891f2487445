"""Oracles with errors: the accuracy to ask for, noise attenuation, and repeats at the centre."""

import math
from typing import ClassVar

from bundle.core.state import RunState
from bundle.core.steps import Purpose, Query, Step, Verdict
from bundle.core.stop_test import StopTest
from bundle.rules.rule import Rule
from bundle.status import Status

# The error that a reply may have, as a share of the predicted decrease or of the tolerance.
_SHARE = 0.2


class Inexactness(Rule):
    """`is_adjustable` says whether the oracle can be told how accurate to be."""

    SAVED: ClassVar = {"retried_error": "_retried_error"}

    def __init__(self, stop_test: StopTest, is_adjustable: bool) -> None:
        self._stop_test, self._is_adjustable = stop_test, is_adjustable
        self._retried_error = math.inf

    def preempt(self, state: RunState) -> Query | Verdict | None:
        """Set the accuracy to ask for. If the centre's error would swamp the step, ask there."""
        if not self._is_adjustable or state.direction is None:
            return None
        scale, centre = max(state.direction.predicted, state.scales.tolerance), state.centre
        state.accuracy = _SHARE * scale
        if centre.error > 0.5 * scale and centre.accuracy > 2.0 * state.accuracy:
            return state.query_at(centre.x, Purpose.CENTRE)
        return None

    def noise(self, state: RunState) -> float:
        """How far the aggregate passes the centre's value. A step must promise more than that."""
        if state.direction is None or state.direction.error >= 0.0:
            return 0.0
        return -self._stop_test.certify(state, state.centre).error

    def without_cuts(self, state: RunState) -> Query | Verdict:
        detail = "A block gave no answer at the first prices."
        return self._retry(state) or Verdict(Status.STALLED, detail)

    def observe(self, state: RunState, step: Step) -> None:
        if (
            self._is_adjustable
            and step.serious
            and step.trial.error <= 0.5 * state.scales.tolerance
        ):
            self._retried_error = math.inf

    def review(self, state: RunState, claim: Verdict) -> Query | Verdict:
        return (claim.status == Status.NOISE_LIMITED and self._retry(state)) or claim

    def _retry(self, state: RunState, insists: bool = False) -> Query | None:
        """Ask at the centre again: the first time, and while that lowers its error."""
        before, self._retried_error = self._retried_error, state.centre.error
        if insists or state.centre.error < 0.9 * before:
            return state.query_at(state.centre.x, Purpose.CENTRE)
        return None
