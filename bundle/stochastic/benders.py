"""Regularized Benders decomposition (Ruszczyński, 1986): the one loop on the expected cost.

The run ends as soon as the cuts prove the gap. If the driver stops short of that, or the first
stage has integers, plain cutting-plane steps close it (Van Slyke and Wets, 1969).
"""

import math
import time
from itertools import pairwise
from typing import Any

import numpy as np

from bundle._types import Floats
from bundle.assembly import assemble
from bundle.checkpoint.snapshot import Snapshot
from bundle.core.steps import Verdict
from bundle.interrupts import Interrupted
from bundle.options import read_options
from bundle.rules.audit import Audit
from bundle.rules.convexity import ConvexityCheck
from bundle.rules.divergence import Divergence
from bundle.run.history import History
from bundle.run.loop import Loop
from bundle.run.observer import Observer
from bundle.status import MESSAGES, Status, explain
from bundle.stochastic.cutting_planes import CuttingPlanes
from bundle.stochastic.result import ENDINGS, StochasticResult
from oracles.deadline import call_until
from oracles.replies import OracleError
from oracles.stochastic.benders.function import BendersFunction
from oracles.stochastic.benders.mean_value import solve_mean_value
from oracles.stochastic.benders.recourse import OutOfTimeError
from oracles.stochastic.core import Core
from oracles.stochastic.outcomes import Outcomes, thinned

# A run on one scenario in this many gives the start, if that leaves enough of them.
_THINNING, _FEWEST, _PILOT_TOL = 10, 30, 1e-4
# A first stage this far beyond the model's numbers has run off along a ray.
_HORIZON = 1e8
# Where the cuts leave a direction open, steps are taken in a box that grows by this factor.
_GROWTH = 4.0
# Values that differ by less than this share of their terms count as equal.
_ROUNDING = 1e-11
# A run that is cut short gets this many seconds to find the bound that its cuts prove.
_GRACE_SECONDS = 1.0
# A learnt metric lengthens the steps along flat directions, which costs rounds and pivots here.
_METRIC = "identity"
# With these the driver has done what it can.
_SETTLED = (Status.OPTIMAL, Status.NOISE_LIMITED, Status.STALLED, Status.BACKEND_FAILED)
_MESSAGES = {
    **MESSAGES,
    **ENDINGS,
    Status.OPTIMAL: "The first stage is optimal, and the bound proves it.",
    Status.UNBOUNDED: (
        "The program is unbounded if it is feasible. Look for a missing bound, or a wrong sense."
    ),
    Status.INFEASIBLE: "No first stage meets its own rows and leaves every scenario feasible.",
    Status.STALLED: (
        "The gap could not be closed. Loosen tol, or give the rows and variables like units."
    ),
}


class Benders(Observer):
    """A run on two stages. Values are in a minimization's sign until `result`."""

    def __init__(
        self, core: Core, scenarios: Outcomes, options: dict[str, Any], gap_tol: float | None = None
    ) -> None:
        self._began, given = time.perf_counter(), read_options((), options)
        limit = math.inf if given.time_limit is None else given.time_limit
        self._deadline, self._sign = time.time() + limit, core.sign
        self._tol = given.tol if gap_tol is None else gap_tol
        self._first = core.first_model(scenarios)
        self._is_integer = bool(self._first.integrality.any())
        start, self._bound = call_until(self._deadline, solve_mean_value, core, scenarios)
        if scenarios.size >= _THINNING * _FEWEST and not given.resume:
            start, t = self._pilot(core, scenarios, start, given.backend)
            options = {"t0": t} | options
        function = BendersFunction(core, scenarios, self._deadline + _GRACE_SECONDS)
        options = (
            {"metric": _METRIC}
            | options
            | {"bounds": function.bounds, "constraints": function.constraints}
        )
        self.options = o = read_options((), options)
        parts = assemble(function, start, core.sign, o)
        size = np.abs(core.numbers[np.abs(core.numbers) < _HORIZON]).max(initial=1.0)
        # The function is convex by construction, and the bound checks each claim.
        parts.method.rules = [
            Divergence(parts.method.model.region, _HORIZON, size)
            if isinstance(rule, Divergence)
            else rule
            for rule in parts.method.rules
            if not isinstance(rule, Audit | ConvexityCheck)
        ]
        history = History(parts.method, parts.evaluator)
        self.loop = Loop(parts, o, history, Snapshot(parts, o, history), self._began)
        self.loop.observers.append(self)
        self._status: Status | None = None  # if it is not the driver's
        self._x: Floats | None = None
        self._cost, self._terms = math.inf, 0.0

    def run(self) -> StochasticResult:
        try:
            self.loop.run(self)
            if self.loop.state.status in _SETTLED and self.loop.state.has_started:
                self._status = Status.RUNNING
                self._status = call_until(self._deadline, self._close_gap)
        except OracleError as error:
            if not isinstance(error.__cause__, OutOfTimeError):
                error.result, error.solver = self.result(), None
                raise
            self._status = Status.TIME_LIMIT
        except KeyboardInterrupt as interrupt:
            ours = Interrupted()
            ours.result, ours.solver = getattr(interrupt, "result", None) or self.result(), None
            raise ours from None
        finally:
            self.loop.evaluator.close()
        return self.result()

    def after_plan(self) -> None:
        state, tol = self.loop.state, max(self.options.tol, 0.0 if self._is_integer else self._tol)
        if state.verdict is None and state.direction is not None:
            allowed = tol * abs(state.best.value)
            # The cuts fall at least as far as the proximal step predicts.
            if state.direction.predicted - (state.centre.value - state.best.value) <= allowed:
                self._prove(self._deadline)
                if state.best.value - self._bound <= allowed:
                    state.decide(Verdict(Status.OPTIMAL))

    def result(self) -> StochasticResult:
        loop, sign = self.loop, self._sign
        status = loop.state.status if self._status is None else self._status
        if status not in (Status.OPTIMAL, Status.UNBOUNDED, Status.INFEASIBLE):
            self._prove(time.time() + _GRACE_SECONDS)
        self._adopt_best()
        if status == Status.OPTIMAL and self._cost - self._bound > self._allowed(self.options.tol):
            status = Status.TARGET_REACHED
        verdicts = {Status.UNBOUNDED: -math.inf, Status.INFEASIBLE: math.inf}
        x = None if status in verdicts else self._x
        names, timings = self._first.column_names, loop.history.timings()
        timings["total"] = loop.history.earlier_seconds + time.perf_counter() - self._began
        is_drivers = self._status is None and status != Status.UNBOUNDED
        return StochasticResult(
            status=status,
            message=explain(status, loop.state.detail if is_drivers else "", _MESSAGES),
            method="benders",
            bound=sign * verdicts.get(status, min(self._bound, self._cost)) + 0.0,
            cost=None if x is None else sign * self._cost + 0.0,
            nfev=loop.evaluator.calls,
            first_stage=None if x is None else dict(zip(names, (x + 0.0).tolist(), strict=True)),
            history=list(loop.history.records),
            timings=timings,
        )

    def _pilot(
        self, core: Core, scenarios: Outcomes, start: Floats, backend: Any
    ) -> tuple[Floats, float | None]:
        """The first stage and the proximal parameter that a run on fewer scenarios ends with."""
        left = max(self._deadline - time.time(), 0.0)
        limit = None if left == math.inf else left / 2
        options = {
            "tol": _PILOT_TOL,
            "time_limit": limit,
            "backend": backend,
            "max_evals": 200,
        }
        loop = Benders(core, thinned(scenarios, scenarios.size // _THINNING), options).loop
        try:
            loop.run(_Nobody())
        except OracleError:  # the run on all the scenarios will meet the cause again
            return start, None
        if not loop.state.has_started or loop.state.status == Status.UNBOUNDED:
            return start, None
        # The first step to succeed has the right length. Near the end, t grows without meaning.
        steps = pairwise(loop.history.records)
        return loop.state.best_point, next((a.t for a, b in steps if b.serious and a.t > 0.0), None)

    def _planes(self) -> CuttingPlanes | None:
        state, evaluator = self.loop.state, self.loop.evaluator
        if not state.has_started or not math.isfinite(state.centre.value):
            return None
        components = int(vars(evaluator)["labels"].max()) + 1
        return CuttingPlanes(self._first, self.loop.method.model, state.centre, components)

    def _prove(self, deadline: float) -> None:
        if self.loop.method.model.master.guard.was_broken or (planes := self._planes()) is None:
            return
        # The centre is feasible, so a master that finds no point is in numerical trouble.
        if (bound := call_until(deadline, planes.lowest).bound) < math.inf:
            self._bound = max(self._bound, bound)

    def _adopt_best(self) -> None:
        if (state := self.loop.state).has_started and math.isfinite(state.best.value):
            self._offer(state.best.x, state.best.value, state.best.values)

    def _offer(self, x: Floats, cost: float, terms: Floats) -> None:
        if cost < self._cost and (x == np.round(x))[self._first.integrality].all():
            self._cost, self._x, self._terms = cost, x, float(np.abs(terms).sum())

    def _allowed(self, tol: float) -> float:
        return 0.0 if self._x is None else tol * abs(self._cost) + _ROUNDING * self._terms

    def _close_gap(self) -> Status:
        """Evaluate the lowest point of the cuts, until that is no better than the best known."""
        self._adopt_best()
        evaluator, centre, seen = self.loop.evaluator, self.loop.state.best.x, set()
        planes, radius = self._planes(), 1.0 + float(np.abs(centre).max())
        assert planes is not None
        while self._cost - self._bound > self._allowed(self._tol):
            bound, x = planes.lowest()
            if self._is_integer and math.isfinite(bound):
                self._bound = max(self._bound, bound)
                bound, x = planes.lowest(True, 0.5 * self._allowed(self._tol))
            if bound == math.inf:
                return Status.INFEASIBLE if self._is_integer and self._x is None else Status.STALLED
            self._bound = max(self._bound, bound)
            if self._cost - self._bound <= self._allowed(self._tol):
                break
            if time.time() >= self._deadline:
                return Status.TIME_LIMIT
            if evaluator.calls >= self.options.max_evals:
                return Status.MAX_EVALS
            if x is None and radius < _HORIZON * (1.0 + np.abs(centre).max()):
                x, radius = (
                    planes.lowest(box=(centre - radius, centre + radius)).x,
                    _GROWTH * radius,
                )
            if x is None or x.tobytes() in seen:
                return Status.STALLED
            seen.add(x.tobytes())
            planes.add(reply := evaluator(x, 0.0, lambda _: False))
            if not reply.separations and reply.values is not None:
                self._offer(x, float(reply.values.sum()), reply.values)
        return Status.OPTIMAL


class _Nobody:
    """The owner of a loop whose errors need carry no result."""

    def result(self) -> None:
        return None
