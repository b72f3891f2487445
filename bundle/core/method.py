"""The proximal bundle method: the one loop that every run goes through.

Each step asks the oracle about a trial point, and adds the reply to the model as a cut. If the
value fell by enough of what the model had predicted, the step is serious and the centre moves.
The master problem then gives the next trial point, unless its multipliers certify the optimum.
"""

import math
from typing import Any

import numpy as np

import qp
from bundle._types import Floats, norm
from bundle.assembly import assemble
from bundle.core.audit import CONTRADICTING_GAIN, audit_point
from bundle.core.steps import Direction, Step
from bundle.core.stopping import Certificate, StopTest
from bundle.domain.constraints import read_bounds, read_constraints
from bundle.domain.region import Region
from bundle.evaluate.evaluator import Evaluation
from bundle.evaluate.penalty import Penalty
from bundle.interrupts import Guard
from bundle.model.convexity import RecentPoints
from bundle.model.pool import Linearization
from bundle.options import Options
from bundle.stabilize import proximal as stabilizer
from bundle.status import Status
from oracles.replies import LARGEST_SLOPE, ROW_SLIP, OracleError
from oracles.sums import Sum

# A step is serious if it gains this share of the predicted decrease.
_DESCENT = 0.008
# Masters that one step may solve while it adjusts t, the penalty or the backend.
_ATTEMPTS = 100
# A centre this many times the problem's first length away has run off to infinity.
_HORIZON = 1e25
# The error that inexact parts may make, as a share of the predicted decrease or of the tolerance.
_INEXACTNESS = 0.2
# Once an exact quadratic term outweighs the proximal one by this, a larger t changes nothing.
_SATURATED = 1e6
# Looking up a member of an enum takes as long as a call, and each step needs this one often.
_RUNNING = Status.RUNNING


class Method:
    """The algorithm. `Solver` adds all that surrounds it: limits, records and checkpoints."""

    _may_gain_bounds = False
    _audits = True  # false where f is convex by construction

    def __init__(self, oracle: Any, x0: Floats, sign: float, options: Options) -> None:
        self.options, self._x0, self._sign = options, x0, sign
        box = read_bounds(options.bounds, len(x0))
        A, b, curved = read_constraints(options.constraints, len(x0))
        self._constraints = box, A, b, curved
        self._region = Region(*box, A, b)
        self._penalty = Penalty(curved, self._region, options.feas_tol, x0) if curved else None
        parts = assemble(
            oracle, len(x0), sign, options, self._region, bool(curved), self._may_gain_bounds
        )
        self._evaluator, self._master, self._backends = parts
        self._pool = self._master.pool
        self._stabilizer = stabilizer.choose(options.stabilizer, options.t0)
        self._recent, self._guard = RecentPoints(len(x0)), Guard()
        self._status, self._detail = Status.RUNNING, ""
        self._started, self._is_planned = False, True
        self._is_auditing = self._is_audited = False
        self._direction: Direction | None = None
        self._aggregate: Linearization | None = None
        self._probe: Evaluation | None = None  # the last whole reply, by which f can be known
        self._trial, self._accuracy = x0, 0.0
        self._retried_error = self._horizon = math.inf
        self._project_start()

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return self._status is not _RUNNING

    def _end(self, status: Status, detail: str = "") -> None:
        self._status, self._detail = status, detail and detail + " "

    # Learning from a reply

    def _evaluate(self, x: Floats) -> Evaluation:
        reply = self._evaluator(x, self._accuracy, self._is_null)
        if math.isfinite(reply.value):
            is_whole = self._pool.complete(reply, self._centre if self._started else None)
            if is_whole and not reply.separations:
                self._probe = reply
            if self._penalty and not reply.separations:
                reply = self._penalty.apply(reply, self._evaluator.calls)
        return reply

    def _is_null(self, partial: Evaluation) -> bool:
        if self._direction is None:
            return False
        self._pool.complete(partial, self._centre)
        return partial.x is not self._centre.x and not self._descends(partial)

    def _descends(self, trial: Evaluation) -> bool:
        assert self._direction is not None
        gain = self._centre.value - trial.value
        promised = self._stabilizer.fraction * self._direction.predicted
        return bool(gain > 0.0 and gain >= _DESCENT * promised)

    def _learn(self, reply: Evaluation) -> bool:
        """Put the reply into the model, and return whether the centre moved."""
        if reply.value == -math.inf:
            self._centre = self._best = reply
            self._started = True
            self._end(Status.UNBOUNDED, reply.note and f"The value of {reply.note} is infinite.")
        elif self._is_auditing:
            self._judge_audit(reply)
        elif reply.separations:
            self._separate(reply)
        elif not self._started:
            self._start(reply)
            return True
        elif reply.value == math.inf:
            self._stabilizer.shorten()
        else:
            return self._take(reply)
        return False

    def _judge_audit(self, reply: Evaluation) -> None:
        """The centre and t stay as they are, so that the next plan finds its certificate again."""
        self._is_auditing, self._is_audited = False, True
        if reply.separations or reply.value == math.inf or self._direction is None:
            return
        gain = self._best.value - reply.proven
        if gain > 0.0:
            self._best = reply
        self._pool.select(self._direction.solution)
        self._pool.add(reply, self._centre)
        self._direction = self._aggregate = None
        excess = max(gain, self._contradiction(reply))
        if excess > max(CONTRADICTING_GAIN * self._stop.tolerance, self._stop.rounding):
            self._end(Status.NOT_CONVEX, f"A cut passes f by {excess:.3g}.")

    def _start(self, first: Evaluation) -> None:
        if first.value == math.inf:
            raise OracleError(
                f"evaluation {self._evaluator.calls}: the value at the start is infinite; "
                "start inside the domain, or reply oracles.Infeasible"
            )
        if abs(first.value) > LARGEST_SLOPE:
            raise OracleError(
                f"evaluation {self._evaluator.calls}: the value at the start is "
                f"{self._sign * first.value:g}, which is too large; scale f, or start elsewhere"
            )
        self._centre = self._best = first
        self._started = True
        self._stop = StopTest(first, self._region, self.options.tol, self._pool.quadratic)
        self._horizon = _HORIZON * max(self._stop.radius, 1.0)
        self._pool.add(first, first)
        self._contradiction(first)
        self._master.recentre(first)
        self._master.publish_metric()
        self._stabilizer.start(first, self._master.metric.times(first.g))

    def _take(self, trial: Evaluation) -> bool:
        centre, direction, metric = self._centre, self._direction, self._master.metric
        control = self._stabilizer
        assert direction is not None
        is_repeat = trial.x is centre.x
        serious = is_repeat or self._descends(trial)
        if (trial.proven, trial.value) < (self._best.proven, self._best.value):
            self._best = trial
        is_boxed = self._region.has_bounds or control.radius < math.inf
        z = self._linearize().z if is_boxed and metric.needs_slope and not is_repeat else None
        self._pool.select(direction.solution)
        if serious:
            self._move_centre(trial)
        alpha = self._pool.add(trial, self._centre)
        if not is_repeat:
            W = metric.diagonal
            step = Step(centre, trial, direction, control.fraction, alpha, serious, W)
            if metric.update(step, z, control.t):
                self._master.publish_metric()
            control.update(step)
        self._direction = self._aggregate = None
        if (excess := self._contradiction(trial)) > max(self._stop.tolerance, self._stop.rounding):
            self._end(Status.NOT_CONVEX, f"A cut passes f by {excess:.3g}.")
        elif serious and self._penalty and self._penalty.is_drifting(centre, trial):
            self._raise_penalty(self._penalty)
        elif serious and self._has_escaped():
            self._status = Status.UNBOUNDED
            if self._penalty and not self._penalty.was_met:
                detail = "f falls without limit, but no point has met the nonlinear constraints."
                self._end(Status.STALLED, f"{detail} Bound x to learn whether any does.")
        return serious

    def _contradiction(self, trial: Evaluation) -> float:
        """How far the cuts have been seen to pass a function that is said to be convex."""
        is_whole_sum = trial is self._probe and isinstance(self._evaluator.oracle, Sum)
        if self.options.convex and (trial.values is None or is_whole_sum):
            return max(self._pool.contradiction, self._recent.excess(trial))
        return self._pool.contradiction

    def _move_centre(self, centre: Evaluation) -> None:
        self._stop.recentre(centre)
        self._pool.move(self._centre, centre, self._stop.radius)
        self._master.recentre(centre)
        self._centre, self._is_audited = centre, False

    def _separate(self, reply: Evaluation) -> None:
        """Add the rows that refuse a point, and the cuts of the parts that accepted it."""
        self._pool.link.require("add_row", "for the oracle's Infeasible replies")
        if not self._started:
            self._region.add(reply.separations, reply.x)
            self._project_start()
            return
        if max(cut.excess(self._centre.x) for cut in reply.separations) > ROW_SLIP:
            raise OracleError(
                f"evaluation {self._evaluator.calls}: the Infeasible reply, or the ray, cuts off "
                "a point that the oracle accepted before"
            )
        if reply.cuts is not None and self._direction is not None:
            self._pool.select(self._direction.solution)
            self._pool.add(reply, self._centre)
        for row in self._region.add(reply.separations, reply.x):
            self._master.activate(row)

    def _project_start(self) -> None:
        start = self._region.project(self._x0, settles=True)
        if start is None:
            self._status = Status.INFEASIBLE
        else:
            self._trial = start

    def _has_escaped(self) -> bool:
        x, region = self._centre.x, self._region
        if self._stop.radius < self._horizon:  # which is at least the distance from the start
            return False
        ends = np.where(x > self._stop.origin, region.upper, region.lower)
        return norm((x - self._stop.origin)[np.isinf(ends)]) >= self._horizon

    def _raise_penalty(self, penalty: Penalty) -> None:
        penalty.grow()
        self._recent.forget()
        self._stabilizer.reset_repeats()
        self._move_centre(penalty.revalued(self._centre))
        best = penalty.revalued(self._best)
        self._best = best if best.value < self._centre.value else self._centre

    # Choosing the next trial point

    def _plan(self) -> None:
        """Solve masters until one gives a step worth taking, or ends the run."""
        control, last = self._stabilizer, self._trial
        for _ in range(_ATTEMPTS):
            if not self._solve_master():
                if self.done:
                    return
                continue
            direction = self._direction
            assert direction is not None
            if self._needs_better_centre(direction):
                self._trial = self._centre.x
                return
            if self._may_be_optimal(direction) and self._is_certified():
                if self._status == Status.NOISE_LIMITED and self._may_improve():
                    self._status, self._trial = Status.RUNNING, self._centre.x
                elif self._status == Status.OPTIMAL:
                    self._ask_for_audit(direction)
                elif not self.done:
                    continue
                return
            # The best point's own error uses up some of the tolerance, so a smaller gain counts.
            room = max(self._stop.tolerance - self._best.error, 0.5 * self._stop.tolerance)
            target_share = control.target_share(is_full=self._pool.size >= self._pool.max_cuts)
            # Noise in the oracle shows as a negative error, which a longer step outgrows.
            wanted = max(target_share * room, self._noise(direction))
            is_longest = control.t * self._pool.quadratic > _SATURATED
            if is_longest or not control.widen(direction, wanted):
                self._trial = direction.trial
                if control.place(self._trial, self._centre.x, last):
                    return
                break
        self._end(Status.STALLED, f"The certified gap is {self._stop.gap(self._certify()):.3g}.")

    def _ask_for_audit(self, direction: Direction) -> None:
        """Put off the verdict for one call, if that could show f not to be convex."""
        if self._is_audited or not self._audits:
            return
        if (point := audit_point(self._pool, direction, self._centre, self._stop)) is not None:
            self._status, self._trial, self._is_auditing = Status.RUNNING, point, True

    def _noise(self, direction: Direction) -> float:
        """How far the aggregate passes the centre's value. The rows and bounds are part of it."""
        if direction.error >= 0.0:
            return 0.0
        whole = self._stop.certify(self._linearize(), self._centre, self._centre)
        return -whole.error

    def _needs_better_centre(self, direction: Direction) -> bool:
        """Set the accuracy to ask for, and say whether the centre's error would swamp the step."""
        if not self._evaluator.takes_accuracy:
            return False
        scale, centre = max(direction.predicted, self._stop.tolerance), self._centre
        self._accuracy = _INEXACTNESS * scale
        return centre.error > 0.5 * scale and centre.accuracy > 2.0 * self._accuracy

    def _may_improve(self) -> bool:
        """Whether to ask at the centre again: the first time, and while that lowers its error."""
        before, self._retried_error = self._retried_error, self._centre.error
        return self._centre.error < 0.9 * before

    def _may_be_optimal(self, direction: Direction) -> bool:
        """A test in O(1) that most steps fail, which spares them the certificate."""
        lead = max(self._centre.value - self._best.value, 0.0)
        return direction.error - lead <= self._stop.tolerance

    def _solve_master(self) -> bool:
        self._direction = self._aggregate = None
        try:
            self._direction = self._master.solve(
                self._stabilizer.t, self._stabilizer.radius, self._guard
            )
        except qp.BackendError as error:
            if not self._master.recover():
                self._end(Status.BACKEND_FAILED, f"The last error was: {error}.")
            elif self._master.is_struggling:
                self._stabilizer.shorten()
            return False
        return True

    def _is_certified(self) -> bool:
        """If the gap is closed, end the run or raise the penalty, and return True."""
        stop, centre, best, penalty = self._stop, self._centre, self._best, self._penalty
        if stop.gap(self._certify()) + best.error <= stop.tolerance:
            status = Status.OPTIMAL if self.options.convex else Status.STATIONARY
        elif centre.error > 0.5 * stop.tolerance and (
            stop.gap(stop.certify(self._linearize(), centre, centre)) <= stop.tolerance
        ):
            status = Status.NOISE_LIMITED
        else:
            return False
        if penalty and not penalty.is_met(best, stop.tolerance):
            if penalty.dominates(best, stop.radius):
                self._end(Status.INFEASIBLE, f"The least violation is {best.violation:.3g}.")
            else:
                self._raise_penalty(penalty)
        elif stop.is_blurred:
            self._end(Status.STALLED, f"Rounding in f hides changes below {stop.tolerance:.3g}.")
        elif self._accepts(self._linearize()):
            self._status = status
        else:
            return False
        return True

    def _accepts(self, aggregate: Linearization) -> bool:
        """A further condition for stopping. Here there is none."""
        return True

    def _linearize(self) -> Linearization:
        if self._aggregate is None:
            if self._direction is None:
                whole = self._centre.values is None
                return Linearization(self._centre.g, 0.0 if whole else math.inf)
            self._aggregate = self._master.aggregate(self._direction)
        return self._aggregate

    def _certify(self) -> Certificate:
        return self._stop.certify(self._linearize(), self._centre, self._best)
