"""What the method does when a block's reply lacks an answer or a bound.

Without an answer there is no cut, and the model's own estimate stands in for the block's value.
That estimate always promises descent, so a step rests on it only after asking again has failed.
"""

import math
from typing import ClassVar

import numpy as np

from bundle.checkpoint.saved import Saved
from bundle.core.method import Method
from bundle.core.state import RunState
from bundle.core.step_test import StepTest
from bundle.core.steps import CUT_ONLY, SERIOUS, Purpose, Query, Step, Verdict
from bundle.core.stop_test import is_near_the_end
from bundle.evaluate.evaluator import Evaluation
from bundle.rules.inexactness import Inexactness
from bundle.status import Status

# Rounds in a row that are spent on asking again.
_PATIENCE = 10


class CautiousStepTest(StepTest, Saved):
    """Passes over a step that descends only by the estimates. `doubts` counts those in a row."""

    SAVED: ClassVar = {"doubts": "doubts"}
    doubts = 0

    def judge(self, state: RunState, reply: Evaluation) -> Step:
        step, is_doubtful = super().judge(state, reply), False
        if step.kind == SERIOUS and not reply.is_whole:
            doubt = float((reply.limits - reply.values)[reply.unanswered].sum())
            is_doubtful = not self.descends(state, reply.value + doubt)
        self.doubts = self.doubts + 1 if is_doubtful else 0
        if 0 < self.doubts <= _PATIENCE:
            best = reply if reply.proven < state.best.proven else state.best
            return Step(CUT_ONLY, step.purpose, reply, state.centre, best)
        return step


class MissingAnswers(Inexactness):
    """Asks at the centre again while a component has no cut or no bound there."""

    SAVED: ClassVar = {**Inexactness.SAVED, "incomplete": "_incomplete", "retries": "_retries"}

    def __init__(self, method: Method, step_test: CautiousStepTest, is_adjustable: bool) -> None:
        super().__init__(method.stop_test, is_adjustable)
        self._model, self._stabilizer, self._step_test = method.model, method.stabilizer, step_test
        self._incomplete, self._retries = False, 0

    def amend(self, state: RunState, reply: Evaluation) -> Evaluation:
        centre = state.centre
        if state.query and state.query.purpose is Purpose.CENTRE and reply.values is not None:
            # Each component's best cut and best bound at this one point, from either round.
            reply.limits = np.minimum(reply.limits, centre.limits)
            reply.values = np.minimum(np.maximum(reply.values, centre.values), reply.limits)
            self._model.pool.complete(reply, centre)
        # Without a single cut there was no master, so this reply begins the run again.
        state.has_started &= self._model.pool.size > 0
        return reply

    def observe(self, state: RunState, step: Step) -> None:
        reply = step.trial
        if step.kind == CUT_ONLY:
            # The same point is asked again, and in the end a nearer one.
            if reply.error < math.inf or self._step_test.doubts > _PATIENCE // 2:
                self._stabilizer.t *= 0.5
            self._stabilizer.reset_repeats()
        elif step.serious:
            self._incomplete = not reply.is_whole or reply.error == math.inf
            if reply.error <= 0.5 * state.scales.tolerance and not self._incomplete:
                self._retries, self._retried_error = 0, math.inf

    def preempt(self, state: RunState) -> Query | Verdict | None:
        if (query := super().preempt(state)) or state.direction is None:
            return query
        is_spent = state.direction.predicted <= state.scales.tolerance and is_near_the_end(state)
        if is_spent and not self._model.has_primal(state):  # which no longer step will mend
            return self._retry(state) or Verdict(Status.STALLED, "A block has given no answer.")
        return None

    def saved_parts(self) -> list[Saved]:
        return [self, self._step_test]

    def _retry(self, state: RunState, insists: bool = False) -> Query | None:
        self._retries += 1
        return super()._retry(state, self._incomplete and self._retries <= _PATIENCE)
