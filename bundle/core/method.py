"""The proximal bundle method, as a state machine that never calls the oracle.

Each reply joins the model as a cut. If the value fell by enough of what the model had predicted,
the step is serious and the centre moves. The master problem then gives the next trial point,
unless its multipliers certify the optimum.
"""

import math

import qp
from bundle.core.state import RunState
from bundle.core.step_test import StepTest
from bundle.core.steps import CENTRE, PROBE, TRIAL, Direction, Query, Verdict
from bundle.core.stop_test import StopTest
from bundle.evaluate.evaluator import Evaluation
from bundle.model.model import Model
from bundle.rules.inexactness import Inexactness
from bundle.rules.rule import Rule
from bundle.stabilize.metrics.base import Metric
from bundle.stabilize.proximal.parameter import Stabilizer
from bundle.status import Status

# Masters that one plan may solve while it adjusts t, the penalty or the backend.
_ATTEMPTS = 100


class Method:
    """The state and the collaborators. The `rules` are heard in their order."""

    def __init__(
        self,
        state: RunState,
        step_test: StepTest,
        model: Model,
        stabilizer: Stabilizer,
        metric: Metric,
        stop_test: StopTest,
        inexactness: Inexactness,
        rules: list[Rule],
    ) -> None:
        self.state, self.step_test, self.model = state, step_test, model
        self.stabilizer, self.metric, self.stop_test = stabilizer, metric, stop_test
        self.inexactness, self.rules = inexactness, rules

    def ask(self) -> Query:
        assert self.state.query is not None, "a plan is due"
        return self.state.query

    def tell(self, reply: Evaluation) -> None:
        """One iteration: learn from the reply to the open query, and decide what comes next."""
        state, verdict = self.state, None
        step = self.step_test.judge(state, reply)  # serious, null, refused, ...
        state.advance(step)  # the centre and the best point
        self.model.update(state, step)  # the cuts and the rows
        if self.metric.update(step):
            self.model.master.publish_metric()
        self.stabilizer.update(step, self.metric)  # t
        for rule in self.rules:  # convexity, divergence, the penalty, ...
            verdict = verdict or rule.observe(state, step)
        state.withdraw()  # the model is whole again, so the plan may be interrupted
        state.decide(verdict or self.plan())  # the next query, or the end

    def plan(self) -> Query | Verdict:
        """Solve masters until one gives a point worth asking, or ends the run."""
        state = self.state
        if not state.has_started:
            return self.model.start(state)
        if not self.model.pool.size:
            return self.inexactness.without_cuts(state)
        for _ in range(_ATTEMPTS):
            state.direction = None
            try:
                state.direction = self.model.master.solve(self.stabilizer.t, self.stabilizer.radius)
            except qp.BackendError as error:
                decision = self._recover(error)
            else:
                decision = self.inexactness.preempt(state) or self._conclude() or self._step()
            if decision is not None:
                return decision
        return self._stall() or self.plan()

    def complete(self, reply: Evaluation) -> Evaluation:
        """Prepare a checked reply for `tell`. A rule may call the user's constraints here."""
        state = self.state
        if math.isfinite(reply.value):
            self.model.pool.complete(reply, state.centre if state.has_started else None)
            if reply.is_whole and not reply.separations:
                state.probe = reply
        for rule in self.rules:
            reply = rule.amend(state, reply)
        return reply

    def is_null(self, partial: Evaluation) -> bool:
        """Whether the parts that have answered so far already make the step a null one."""
        state = self.state
        if state.direction is None or self.ask().purpose in (CENTRE, PROBE):
            return False
        self.model.pool.complete(partial, state.centre)
        return not self.step_test.descends(state, partial.value)

    def abandon_plan(self) -> None:
        """After an interrupted plan, the last master gives the certificate and the primal."""
        state = self.state
        state.withdraw()
        if state.direction is None and (solution := self.model.master.last_solution()):
            state.direction = Direction(state.point, math.nan, math.nan, solution)

    def _conclude(self) -> Query | Verdict | None:
        """The stop test's claim, once each rule has reviewed it."""
        decision: Query | Verdict | None = self.stop_test.claim(self.state)
        for rule in self.rules:
            if not isinstance(decision, Verdict):
                break
            decision = rule.review(self.state, decision)
        return decision

    def _step(self) -> Query | Verdict | None:
        """The trial point, or None if the step promises too little and t has been raised."""
        state, control, pool = self.state, self.stabilizer, self.model.pool
        if (direction := state.direction) is None:  # a rule has changed the function
            return None
        # The best point's own error uses up some of the tolerance, so a smaller gain counts.
        room = max(state.scales.tolerance - state.best.error, 0.5 * state.scales.tolerance)
        wanted = control.target_share(is_full=pool.size >= pool.max_cuts) * room
        wanted = max(wanted, self.inexactness.noise(state))
        exact = self.model.exact
        if not exact.outweighs(control.t, self.metric) and control.widen(direction, wanted):
            return None
        if exact.gains_zeros(state.centre.x, direction.trial):  # which only the step's end has
            control.fraction = 1.0
        last, state.point = state.point, direction.trial
        if control.place(direction.trial, state.centre.x, last):
            return state.query_at(direction.trial, TRIAL)
        return self._stall()

    def _stall(self) -> Query | Verdict | None:
        """No step helps, unless a rule knows a way on."""
        decision: Query | Verdict | None = self.stop_test.stall(self.state)
        for rule in self.rules:
            if not isinstance(decision, Verdict):
                break
            decision = rule.rescue(self.state, decision)
        return decision

    def _recover(self, error: qp.BackendError) -> Query | Verdict | None:
        if not self.model.master.recover():
            return Verdict(Status.BACKEND_FAILED, f"The last error was: {error}.")
        if self.model.master.is_struggling:
            self.stabilizer.shorten()
        return None
