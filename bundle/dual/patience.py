"""What the driver does when a block's reply lacks an answer or a bound.

Without an answer there is no cut, and the model's own estimate stands in for the block's value.
That estimate always promises descent, so a step rests on it only after asking again has failed.
"""

import math
from dataclasses import replace

import numpy as np

from bundle._types import Floats, Ints
from bundle.evaluate.evaluator import Evaluation
from bundle.model.sum_pool import SumPool
from bundle.solver import Solver
from bundle.status import Status

# Rounds in a row that are spent on asking again.
_PATIENCE = 10


class PatientSolver(Solver):
    """A `Solver` of a sum whose parts may give no cut, or no bound."""

    _pool: SumPool
    _incomplete = False  # whether that was so at the centre
    _retries = _doubts = 0

    def _evaluate(self, x: Floats) -> Evaluation:
        reply = super()._evaluate(x)
        if self._started and x is self._centre.x and reply.values is not None:
            # Each component's best cut and best bound at this one point, from either round.
            reply.limits = np.minimum(reply.limits, self._centre.limits)
            reply.values = np.minimum(np.maximum(reply.values, self._centre.values), reply.limits)
            self._pool.complete(reply, self._centre)
        return reply

    def _learn(self, reply: Evaluation) -> bool:
        # Without a single cut there was no master, so this reply begins the run again.
        self._started &= self._pool.size > 0
        mute = self._unanswered(reply)
        self._doubts = self._doubts + 1 if self._is_doubtful(reply, mute) else 0
        if 0 < self._doubts <= _PATIENCE:
            self._pass_over(reply)
            return False
        if moved := super()._learn(reply):
            self._incomplete = len(mute) > 0 or reply.error == math.inf
            if reply.error <= 0.5 * self._stop.tolerance and not self._incomplete:
                self._retries, self._retried_error = 0, math.inf
        return moved

    def _unanswered(self, reply: Evaluation) -> Ints:
        """The components that got no cut."""
        groups = self._pool.components - (not self._pool.evaluator.flat)
        answered = np.empty(0, np.int64) if reply.cuts is None else reply.cuts.components
        return (np.bincount(answered, minlength=groups) == 0).nonzero()[0]

    def _is_doubtful(self, reply: Evaluation, mute: Ints) -> bool:
        """Whether the step descends only by the model's own estimate of those components."""
        if not len(mute) or self._direction is None or reply.cuts is None:
            return False
        if reply.separations or reply.x is self._centre.x:
            return False
        doubt = float((reply.limits - reply.values)[mute].sum())
        return self._descends(reply) and not self._descends(
            replace(reply, value=reply.value + doubt)
        )

    def _pass_over(self, reply: Evaluation) -> None:
        """Keep the reply's cuts and its bound, and ask again, in the end after a shorter step."""
        assert self._direction is not None
        if reply.proven < self._best.proven:
            self._best = reply
        self._pool.select(self._direction.solution)
        self._pool.add(reply, self._centre)
        if reply.error < math.inf or self._doubts > _PATIENCE // 2:
            self._stabilizer.t *= 0.5
        self._stabilizer.reset_repeats()
        self._direction = self._aggregate = None

    def _is_certified(self) -> bool:
        assert self._direction is not None
        if self._direction.predicted > self._stop.tolerance or self._has_primal():
            return super()._is_certified()
        # A component has no cut, which no longer step will mend. This asks at the centre again.
        self._status = Status.NOISE_LIMITED
        return True

    def _may_improve(self) -> bool:
        self._retries += 1
        return super()._may_improve() or (self._incomplete and self._retries <= _PATIENCE)

    def _plan(self) -> None:
        if not self._pool.size:
            self._trial = self._centre.x
            if not self._may_improve():
                self._end(Status.STALLED, "A block gave no answer at the first prices.")
            return
        super()._plan()
        if self._status == Status.NOISE_LIMITED and not self._has_primal():
            self._end(Status.STALLED, "A block has given no answer.")

    def _has_primal(self) -> bool:
        """Whether the last master was solved, with a cut for every component."""
        return self._direction is not None and self._linearize().error < math.inf
