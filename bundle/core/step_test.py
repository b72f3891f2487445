"""The step test: what a reply amounts to."""

import math

from bundle.core.state import RunState
from bundle.core.steps import (
    AUDIT,
    BOTTOMLESS,
    CENTRE,
    CUT_ONLY,
    FIRST,
    IGNORED,
    NULL,
    PROBE,
    PROBED,
    REFUSED,
    REPEAT,
    SERIOUS,
    TOO_FAR,
    Purpose,
    Step,
)
from bundle.evaluate.evaluator import Evaluation
from bundle.stabilize.metrics.base import Metric
from bundle.stabilize.proximal.parameter import Stabilizer
from oracles.replies import LARGEST_SLOPE, ROW_SLIP, OracleError

# A step is serious if it gains this share of the predicted decrease.
_DESCENT = 0.008


class StepTest:
    """Sorts replies into serious steps, null steps and the rest."""

    def __init__(self, stabilizer: Stabilizer, metric: Metric, sign: float) -> None:
        self._stabilizer, self._metric, self._sign = stabilizer, metric, sign

    def judge(self, state: RunState, reply: Evaluation) -> Step:
        """Raise `OracleError`, with nothing changed, if the reply cannot be used."""
        assert state.query is not None
        purpose, best, control = state.query.purpose, state.best, self._stabilizer
        kind = self._kind(state, reply, purpose)
        if kind in (SERIOUS, NULL, REPEAT, PROBED):
            is_best = reply.is_below(best)
        elif kind == CUT_ONLY:
            is_best = reply.proven < best.value
        else:
            is_best = kind in (FIRST, BOTTOMLESS)
        step = Step(kind, purpose, reply, state.centre, reply if is_best else best)
        if kind == CUT_ONLY:
            step.gain = best.value - reply.proven
        elif step.is_ordinary:
            assert state.direction is not None
            step.measure(state.direction, control.fraction, control.t, self._metric.diagonal)
        return step

    def descends(self, state: RunState, value: float) -> bool:
        assert state.direction is not None
        gain = state.centre.value - value
        promised = self._stabilizer.fraction * state.direction.predicted
        return bool(gain > 0.0 and gain >= _DESCENT * promised)

    def _kind(self, state: RunState, reply: Evaluation, purpose: Purpose) -> int:
        if reply.value == -math.inf:
            return BOTTOMLESS
        if purpose is AUDIT:
            is_usable = not reply.separations and reply.value < math.inf
            return CUT_ONLY if is_usable else IGNORED
        if reply.separations:
            centre = state.centre.x
            if (
                state.has_started
                and max(cut.excess(centre) for cut in reply.separations) > ROW_SLIP
            ):
                raise OracleError(
                    f"evaluation {reply.number}: the Infeasible reply, or the ray, cuts off "
                    "a point that the oracle accepted before"
                )
            return REFUSED
        if not state.has_started:
            self._check_first(reply)
            return FIRST
        if purpose is PROBE:
            return PROBED if reply.value < math.inf else IGNORED
        if reply.value == math.inf:
            return TOO_FAR
        if purpose is CENTRE:
            return REPEAT
        return SERIOUS if self.descends(state, reply.value) else NULL

    def _check_first(self, reply: Evaluation) -> None:
        subject = f"evaluation {reply.number}: the value at the start is"
        if reply.value == math.inf:
            raise OracleError(
                f"{subject} infinite; start inside the domain, or reply oracles.Infeasible"
            )
        if abs(reply.value) > LARGEST_SLOPE:
            raise OracleError(
                f"{subject} {self._sign * reply.value:g}, which is too large; "
                "scale f, or start elsewhere"
            )
