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
from bundle import stabilizer
from bundle._types import Floats, norm
from bundle.assembly import Backends, default_max_cuts
from bundle.constraints import read_bounds, read_constraints
from bundle.evaluator import ROW_SLIP, Evaluation, Evaluator, OracleError, Separation
from bundle.master import Master
from bundle.options import read_options, read_start
from bundle.penalty import Penalty
from bundle.pool import Linearization, Pool
from bundle.region import Region
from bundle.result import Result, State, Timings
from bundle.steps import Direction, Outcome
from bundle.status import MESSAGES, Status
from bundle.stopping import Certificate, StopTest
from oracles.contract import Oracle

# A step is serious if it gains this share of the predicted decrease.
_DESCENT = 0.02
# Masters that one step may solve while it adjusts t, the penalty or the backend.
_ATTEMPTS = 100
# A centre this many times the problem's first length away has run off to infinity.
_HORIZON = 1e25


class Solver:
    """`minimize`, one oracle call at a time: `step()` until `done`, then `result()`.

    It takes the arguments of `minimize`, and `maximize=True` for a concave function.
    """

    def __init__(self, oracle: Oracle, x0: Any, *, maximize: bool = False, **options: Any) -> None:
        if not callable(oracle):
            raise TypeError(f"the oracle must be callable, but is a {type(oracle).__name__}")
        self._resumed, self._seconds = time.perf_counter(), 0.0
        self.options = o = read_options(options)
        self.history: list[State] = []
        self._x0 = read_start(x0)
        dim = len(self._x0)
        A, b, curved = read_constraints(o.constraints, dim)
        self._region = Region(*read_bounds(o.bounds, dim), A, b)
        self._sign = -1.0 if maximize else 1.0
        self._evaluator = Evaluator(oracle, dim, self._sign)
        self._penalty = Penalty(curved, self._region, o.feas_tol) if curved else None
        self._backends = Backends(o, self._region, dim)
        max_cuts = o.max_cuts or default_max_cuts(dim)
        self._pool = Pool(self._backends.store, self._backends.first, max_cuts, o.convex)
        self._metric = self._backends.metric
        self._master = Master(self._pool, self._region, self._metric, self._backends)
        self._stabilizer = stabilizer.choose(o.stabilizer, o.t0)
        self._status, self._detail = Status.RUNNING, ""
        self._started = False
        self._direction: Direction | None = None
        self._aggregate: Linearization | None = None
        self._trial = self._x0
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
            self._backends.save_trace()
        return state

    def result(self) -> Result:
        """The result so far. It may be asked for at any time."""
        best = self._best if self._started else None
        certificate = Certificate(np.zeros(len(self._x0)), math.inf)
        bound = -math.inf
        if best and self.options.convex and self._status not in _UNCERTIFIED:
            certificate = self._certify()
            error = max(certificate.error + best.objective - best.value, 0.0)
            certificate = Certificate(self._sign * certificate.subgradient, error)
            z = self._sign * certificate.subgradient
            bound = best.objective - error + self._region.lowest(z, best.x)
        elif best and self._aggregate is not None:
            certificate = Certificate(self._sign * self._certify().subgradient, math.inf)
        return Result(
            x=(best.x if best else self._trial).copy(),
            fun=self._sign * (best.objective if best else math.inf),
            success=self._status.success,
            status=self._status,
            message=self._detail + MESSAGES[self._status],
            nit=len(self.history),
            nfev=self._evaluator.calls,
            maxcv=best.violation if best else math.nan,
            certificate=certificate,
            optimum_bound=self._sign * bound,
            history=list(self.history),
            timings=Timings(
                oracle=self._evaluator.seconds, master=self._pool.link.seconds, total=self._seconds
            ),
        )

    # Learning from a reply

    def _evaluate(self, x: Floats) -> Evaluation | Separation:
        reply = self._evaluator(x)
        if self._penalty and isinstance(reply, Evaluation) and math.isfinite(reply.value):
            reply = self._penalty.apply(reply, self._evaluator.calls)
        return reply

    def _learn(self, reply: Evaluation | Separation) -> bool:
        """Put the reply into the model, and return whether the centre moved."""
        if isinstance(reply, Separation):
            self._separate(reply)
        elif not self._started:
            self._start(reply)
            return True
        elif reply.value == math.inf:
            self._stabilizer.shorten()
        elif reply.value == -math.inf:
            self._best, self._status = reply, Status.UNBOUNDED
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
        if first.value == -math.inf:
            self._status = Status.UNBOUNDED
            return
        self._stop = StopTest(first, self._region, self.options.tol)
        self._horizon = _HORIZON * max(self._stop.radius, 1.0)
        self._origin = first.x
        self._pool.add(first, first)
        self._master.recentre(first)
        self._master.publish_metric()
        self._stabilizer.start(first, self._metric.times(first.g))

    def _take(self, trial: Evaluation) -> bool:
        centre, direction, pool = self._centre, self._direction, self._pool
        assert direction is not None
        gain = centre.value - trial.value
        serious = gain > 0.0 and gain >= _DESCENT * direction.predicted
        if trial.value + trial.error < self._best.value + self._best.error:
            self._best = trial
        z = self._linearize().z if self._metric.learns else None
        pool.select(direction.solution)
        if serious:
            self._move_centre(trial)
        alpha = pool.add(trial, self._centre)
        outcome = Outcome(centre, trial, direction, alpha, serious)
        if z is not None and self._metric.update(outcome, z, self._stabilizer.t):
            self._master.publish_metric()
        self._stabilizer.update(outcome, self._metric.in_units(trial.x - centre.x))
        if serious and self._penalty and self._penalty.is_drifting(centre, trial):
            self._raise_penalty(self._penalty)
        elif serious and self._has_escaped():
            self._status = Status.UNBOUNDED
        if pool.contradiction > self._stop.tolerance:
            self._end(Status.NOT_CONVEX, f"A cut passes f by {pool.contradiction:.3g}.")
        return serious

    def _move_centre(self, centre: Evaluation) -> None:
        self._stop.recentre(centre)
        self._pool.move(self._centre, centre, self._stop.radius)
        self._master.recentre(centre)
        self._centre = centre

    def _separate(self, cut: Separation) -> None:
        self._pool.link.require("add_row", "for the oracle's Infeasible replies")
        if self._started and cut.excess(self._centre.x) > ROW_SLIP:
            raise OracleError(
                f"evaluation {self._evaluator.calls}: the Infeasible reply cuts off a point "
                "that the oracle accepted before"
            )
        row = self._region.add(cut, self._trial)
        if self._started:
            self._master.activate(row)
        else:
            self._project_start()

    def _project_start(self) -> None:
        start = self._region.project(self._x0)
        if start is None:
            self._status = Status.INFEASIBLE
        else:
            self._trial = start

    def _has_escaped(self) -> bool:
        x, region = self._centre.x, self._region
        if norm(x - self._origin) < self._horizon:
            return False
        ends = np.where(x > self._origin, region.upper, region.lower)
        return norm((x - self._origin)[np.isinf(ends)]) >= self._horizon

    def _raise_penalty(self, penalty: Penalty) -> None:
        penalty.grow()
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
            if direction.error <= self._stop.tolerance and self._is_certified():
                if self.done:
                    return
                continue
            # Noise in the oracle shows as a negative error, which a longer step outgrows.
            wanted = max(control.ambition * self._stop.tolerance, -direction.error)
            if direction.predicted >= wanted or not control.widen():
                self._trial = direction.trial
                if control.has_stalled(last, self._trial, self._centre.x):
                    break
                return
        self._end(Status.STALLED, f"The certified gap is {self._stop.gap(self._certify()):.3g}.")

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
        stop, best, penalty = self._stop, self._best, self._penalty
        gap = stop.gap(self._certify())
        if not gap <= stop.tolerance:
            return False
        if penalty and not penalty.is_met(best, stop.tolerance):
            if penalty.dominates(best, stop.radius):
                self._end(Status.INFEASIBLE, f"The least violation is {best.violation:.3g}.")
            else:
                self._raise_penalty(penalty)
        elif best.error > stop.tolerance:
            self._status = Status.NOISE_LIMITED
        elif gap + best.error > stop.tolerance:
            return False
        else:
            self._status = Status.OPTIMAL if self.options.convex else Status.STATIONARY
        return True

    def _linearize(self) -> Linearization:
        if self._aggregate is None:
            if self._direction is None:
                return Linearization(self._centre.g, 0.0)
            self._aggregate = self._master.aggregate(self._direction)
        return self._aggregate

    def _certify(self) -> Certificate:
        return self._stop.certify(self._linearize(), self._centre, self._best)

    # Reporting

    def _record(self, reply: Evaluation | Separation, serious: bool) -> State:
        best, direction = self._best if self._started else None, self._direction
        state = State(
            nit=len(self.history) + 1,
            nfev=self._evaluator.calls,
            fun=self._sign * (best.objective if best else math.inf),
            value=self._sign * (reply.objective if isinstance(reply, Evaluation) else math.inf),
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
        feasible = self._started and self._best.violation <= o.feas_tol
        if self._status in (Status.RUNNING, Status.STALLED, Status.UNBOUNDED) and (
            o.target is not None and feasible and self._sign * (state.fun - o.target) <= 0.0
        ):
            self._end(Status.TARGET_REACHED)
        elif self.done:
            return
        elif stopped:
            self._status = Status.STOPPED
        elif state.nfev >= o.max_evals:
            self._status = Status.MAX_EVALS
        elif o.time_limit is not None and state.seconds >= o.time_limit:
            self._status = Status.TIME_LIMIT

    def _end(self, status: Status, detail: str = "") -> None:
        self._status, self._detail = status, detail and detail + " "

    def _pause(self) -> None:
        self._seconds += time.perf_counter() - self._resumed


_UNCERTIFIED = (Status.UNBOUNDED, Status.NOT_CONVEX)
