"""The proximal bundle method: the one loop that every run goes through.

Each step asks the oracle about a trial point, and adds the reply to the model as a cut. If the
value fell by enough of what the model had predicted, the step is serious and the centre moves.
The master problem then gives the next trial point, unless its multipliers certify the optimum.
"""

import math
import time
from typing import Any

import numpy as np

import qp
from bundle import origins, stabilizer
from bundle._types import Floats, norm
from bundle.assembly import assemble
from bundle.constraints import read_bounds, read_constraints
from bundle.evaluator import Evaluation
from bundle.options import read_options, read_start
from bundle.penalty import Penalty
from bundle.pool import Linearization
from bundle.region import Region
from bundle.result import Result, State, Timings
from bundle.status import MESSAGES, Status
from bundle.steps import Direction, Outcome
from bundle.stopping import Certificate, StopTest
from bundle.witnesses import Witnesses
from oracles.batch import Origin
from oracles.replies import ROW_SLIP, OracleError
from oracles.sums import Sum

# A step is serious if it gains this share of the predicted decrease.
_DESCENT = 0.012
# Masters that one step may solve while it adjusts t, the penalty or the backend.
_ATTEMPTS = 100
# A centre this many times the problem's first length away has run off to infinity.
_HORIZON = 1e25
# The error that inexact parts may make, as a share of the predicted decrease or of the tolerance.
_INEXACTNESS = 0.2
_UNCERTIFIED = (Status.UNBOUNDED, Status.NOT_CONVEX)


class Solver:
    """`minimize`, one oracle call at a time: `step()` until `done`, then `result()`.

    It takes the arguments of `minimize`, and `maximize=True` for a concave function.
    """

    def __init__(
        self, oracle: Any, x0: Any, *args: Any, maximize: bool = False, **options: Any
    ) -> None:
        if not (callable(oracle) or hasattr(oracle, "shard")):
            raise TypeError(f"the oracle must be callable, but is a {type(oracle).__name__}")
        self._resumed, self._seconds = time.perf_counter(), 0.0
        self.options = o = read_options(args, options)
        self.history: list[State] = []
        self._x0 = read_start(x0)
        dim = len(self._x0)
        A, b, curved = read_constraints(o.constraints, dim)
        self._region = Region(*read_bounds(o.bounds, dim), A, b)
        self._sign = -1.0 if maximize else 1.0
        self._penalty = Penalty(curved, self._region, o.feas_tol) if curved else None
        parts = assemble(oracle, dim, self._sign, o, self._region, bool(curved))
        self._evaluator, self._master, self._backends = parts
        self._pool = self._master.pool
        self._stabilizer = stabilizer.choose(o.stabilizer, o.t0)
        self._status, self._detail = Status.RUNNING, ""
        self._started = False
        self._witnesses = Witnesses(dim)
        self._retried_error = math.inf
        self._direction: Direction | None = None
        self._aggregate: Linearization | None = None
        self._trial, self._accuracy = self._x0, 0.0
        self._project_start()
        self._pause()

    @property
    def done(self) -> bool:
        return self._status != Status.RUNNING

    def step(self) -> State:
        """Call the oracle once, and prepare the next trial point.

        If the oracle raises, or its reply is refused, nothing changes and the step can be tried
        again.
        """
        if self.done:
            raise RuntimeError(f"the run has ended as {self._status.name}: call result()")
        self._resumed = time.perf_counter()
        try:
            reply = self._evaluate(self._trial)
            serious = self._learn(reply)
            if self._started and not self.done:
                self._plan()
            state = self._record(reply, serious)
            self._check_limits(state)
        finally:
            self._pause()
        if self.done:
            self._finish()
        return state

    def result(self) -> Result:
        """The result so far. It may be asked for at any time."""
        best = self._best if self._started else None
        certificate, bound = self._final_certificate()
        return Result(
            x=(best.x if best else self._trial).copy(),
            fun=self._sign * (best.objective if best else math.inf),
            success=self._status.success,
            status=self._status,
            message=self._detail + MESSAGES[self._status],
            nit=len(self.history),
            nfev=self._evaluator.calls,
            maxcv=best.violation if best else math.nan,
            primal=self._primal(),
            certificate=certificate,
            optimum_bound=self._sign * bound,
            history=list(self.history),
            timings=self._timings(),
        )

    # Learning from a reply

    def _evaluate(self, x: Floats) -> Evaluation:
        reply = self._evaluator(x, self._accuracy, self._is_null)
        if math.isfinite(reply.value):
            self._pool.complete(reply, self._centre if self._started else None)
            if self._penalty and not reply.separations:
                reply = self._penalty.apply(reply, self._evaluator.calls)
        return reply

    def _is_null(self, partial: Evaluation) -> bool:
        self._pool.complete(partial, self._centre)
        return partial.x is not self._centre.x and not self._descends(partial)

    def _descends(self, trial: Evaluation) -> bool:
        assert self._direction is not None
        gain = self._centre.value - trial.value
        return gain > 0.0 and gain >= _DESCENT * self._direction.predicted

    def _learn(self, reply: Evaluation) -> bool:
        """Put the reply into the model, and return whether the centre moved."""
        if reply.value == -math.inf:
            self._centre = self._best = reply
            self._started = True
            self._end(Status.UNBOUNDED, reply.note and f"The value of {reply.note} is infinite.")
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

    def _start(self, first: Evaluation) -> None:
        if first.value == math.inf:
            raise OracleError(
                f"evaluation {self._evaluator.calls}: the value at the start is infinite; "
                "start inside the domain, or reply oracles.Infeasible"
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
        assert direction is not None
        is_repeat = trial.x is centre.x
        serious = is_repeat or self._descends(trial)
        if (trial.proven, trial.value) < (self._best.proven, self._best.value):
            self._best = trial
        z = self._linearize().z if metric.learns and not is_repeat else None
        self._pool.select(direction.solution)
        if serious:
            self._move_centre(trial)
        outcome = Outcome(centre, trial, direction, self._pool.add(trial, self._centre), serious)
        if z is not None and metric.update(outcome, z, self._stabilizer.t):
            self._master.publish_metric()
        if not is_repeat:
            self._stabilizer.update(outcome, metric.in_units(trial.x - centre.x))
        self._direction = self._aggregate = None
        if (excess := self._contradiction(trial)) > self._stop.tolerance:
            self._end(Status.NOT_CONVEX, f"A cut passes f by {excess:.3g}.")
        elif serious and self._penalty and self._penalty.is_drifting(centre, trial):
            self._raise_penalty(self._penalty)
        elif serious and self._has_escaped():
            self._status = Status.UNBOUNDED
        return serious

    def _contradiction(self, trial: Evaluation) -> float:
        """How far the cuts have been seen to pass a function that is said to be convex."""
        if self.options.convex and trial.values is None:
            return max(self._pool.contradiction, self._witnesses.excess(trial))
        return self._pool.contradiction

    def _move_centre(self, centre: Evaluation) -> None:
        self._stop.recentre(centre)
        self._pool.move(self._centre, centre, self._stop.radius)
        self._master.recentre(centre)
        self._centre = centre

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
        start = self._region.project(self._x0)
        if start is None:
            self._status = Status.INFEASIBLE
        else:
            self._trial = start

    def _has_escaped(self) -> bool:
        x, region = self._centre.x, self._region
        if norm(x - self._stop.origin) < self._horizon:
            return False
        ends = np.where(x > self._stop.origin, region.upper, region.lower)
        return norm((x - self._stop.origin)[np.isinf(ends)]) >= self._horizon

    def _raise_penalty(self, penalty: Penalty) -> None:
        penalty.grow()
        self._witnesses.forget()
        self._stabilizer.forgive()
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
                elif not self.done:
                    continue
                return
            # Noise in the oracle shows as a negative error, which a longer step outgrows.
            wanted = max(control.ambition * self._stop.tolerance, -direction.error)
            if direction.predicted >= wanted or not control.widen():
                self._trial = direction.trial
                if control.has_stalled(last, self._trial, self._centre.x):
                    break
                return
        self._end(Status.STALLED, f"The certified gap is {self._stop.gap(self._certify()):.3g}.")

    def _needs_better_centre(self, direction: Direction) -> bool:
        """Set the accuracy to ask for, and say whether the centre's error would swamp the step."""
        if not self._evaluator.takes_accuracy:
            return False
        scale, centre = max(direction.predicted, self._stop.tolerance), self._centre
        self._accuracy = _INEXACTNESS * scale
        return centre.error > 0.5 * scale and centre.accuracy > 2.0 * self._accuracy

    def _may_improve(self) -> bool:
        """Whether to ask at the centre again: the first time, and while that lowers its error."""
        worth_it, self._retried_error = (
            self._centre.error < 0.9 * self._retried_error,
            self._centre.error,
        )
        return worth_it

    def _may_be_optimal(self, direction: Direction) -> bool:
        """A test in O(1) that most steps fail, which spares them the certificate."""
        return (
            direction.error + min(self._best.value - self._centre.value, 0.0)
            <= self._stop.tolerance
        )

    def _solve_master(self) -> bool:
        self._direction = self._aggregate = None
        try:
            self._direction = self._master.solve(self._stabilizer.t, self._stabilizer.radius)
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

    # Reporting

    def _final_certificate(self) -> tuple[Certificate, float]:
        """The certificate in the user's sign, and the bound that it proves in the driver's."""
        if not self._started or self._status in _UNCERTIFIED:
            return Certificate(np.zeros(len(self._trial)), math.inf), -math.inf
        best, inner = self._best, self._certify()
        if not self.options.convex:
            return Certificate(self._sign * inner.subgradient, math.inf), -math.inf
        error = max(inner.error + best.objective - best.value, 0.0)
        bound = best.objective + self._stop.lowest(Certificate(inner.subgradient, error), best.x)
        return Certificate(self._sign * inner.subgradient, error), bound

    def _recovered(self) -> Origin:
        return [] if self._direction is None else self._pool.recover(self._direction.solution)

    def _primal(self) -> Any:
        """The weighted mean of the replies' primal arrays: one for each part, for a sum."""
        means, oracle = origins.means(self._recovered()), self._evaluator.oracle
        if means and isinstance(oracle, Sum):
            return [means.get(part) for part in range(len(oracle.parts))]
        return means.get(0)

    def _reported(self, point: Evaluation) -> float:
        """The value that the history shows for this point."""
        return self._sign * (math.inf if point.separations else point.objective)

    def _timings(self) -> Timings:
        oracle, master = self._evaluator.seconds, self._pool.link.seconds
        return Timings(oracle=oracle, master=master, total=self._seconds)

    def _record(self, reply: Evaluation, serious: bool) -> State:
        best, direction = self._best if self._started else None, self._direction
        state = State(
            nit=len(self.history) + 1,
            nfev=self._evaluator.calls,
            fun=self._reported(best) if best else self._sign * math.inf,
            value=self._reported(reply),
            predicted=direction.predicted if direction else math.nan,
            t=self._stabilizer.t,
            cuts=len(self._pool.cuts),
            serious=serious,
            seconds=self._seconds + time.perf_counter() - self._resumed,
        )
        if self.history:
            vars(self.history[-1]).pop("x", None)
        vars(state)["x"] = (best.x if best else self._trial).copy()
        self.history.append(state)
        return state

    def _check_limits(self, state: State) -> None:
        o, stopped = self.options, False
        if o.callback is not None:
            try:
                o.callback(state)
            except StopIteration:
                stopped = True
        if self._status in (Status.RUNNING, Status.STALLED, Status.UNBOUNDED) and self._on_target():
            self._end(Status.TARGET_REACHED)
        elif self.done:
            return
        elif stopped:
            self._status = Status.STOPPED
        elif state.nfev >= o.max_evals:
            self._status = Status.MAX_EVALS
        elif o.time_limit is not None and state.seconds >= o.time_limit:
            self._status = Status.TIME_LIMIT

    def _on_target(self) -> bool:
        if self.options.target is None or not self._started:
            return False
        best, target = self._best, self._sign * self.options.target
        return best.violation <= self.options.feas_tol and best.objective + best.error <= target

    def _finish(self) -> None:
        self._evaluator.close()
        self._backends.save_trace()

    def _end(self, status: Status, detail: str = "") -> None:
        self._status, self._detail = status, detail and detail + " "

    def _pause(self) -> None:
        self._seconds += time.perf_counter() - self._resumed
