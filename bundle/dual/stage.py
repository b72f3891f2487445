"""The one loop on a dual function, with the rows' prices and a primal solution."""

import math
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

from scipy.optimize import Bounds

from bundle.assembly import assemble
from bundle.dual.advice import Advice, Advisor
from bundle.dual.missing_answers import CautiousStepTest, MissingAnswers
from bundle.dual.relaxation import PrimalCheck, Relaxation
from bundle.dual.restart import Restart, StoredCuts
from bundle.dual.result import DualResult
from bundle.dual.snapshot import DualSnapshot
from bundle.dual.verdict import verdict
from bundle.model import origins
from bundle.options import read_options
from bundle.rules.convexity import ConvexityCheck
from bundle.rules.divergence import Divergence
from bundle.run.history import History
from bundle.run.loop import Loop
from bundle.status import Status
from oracles.lagrangian.dual_function import DualFunction
from oracles.lagrangian.near_problem import NearProblem

# Prices this far beyond any that the costs could justify are a ray: the rows cannot be met.
_PRICE_LIMIT = 1e10


class Settings(NamedTuple):
    """`solve_dual`'s arguments, checked."""

    restart: Restart
    recover: bool
    heuristic: Advisor | None
    gap_tol: float
    separate: Advisor | None
    options: dict[str, Any]


class Stage:
    """A run on one `near` problem. It takes over the prices and the records of an `earlier` one."""

    loop: Loop

    def __init__(self, near: NearProblem, settings: Settings, earlier: "Stage | None") -> None:
        restart, recover, heuristic, gap_tol, separate, options = settings
        self.near, problem = near, near.problem
        began, function = perf_counter(), DualFunction(problem)
        box = Bounds(function.lower, function.upper)
        self.options = o = read_options((), {"t0": restart.t, "bounds": box} | options)
        start = restart.multipliers()
        if earlier and earlier.loop.state.has_started:
            start = earlier.loop.state.best_point[: problem.dim]
        parts = assemble(function, start, function.sign, o, may_gain_bounds=separate is not None)
        method, model = parts.method, parts.method.model
        if not near.is_whole:
            model.pool.link.require("add_row", "to leave out far limits")
        if rays := function.known_rays():
            model.pool.link.require("add_row", "for a LinearBlock with an infinite bound")
            model.region.add(rays)
        # Only the primal can tell whether a far limit binds.
        model.pool.recovers, model.pool.keeps_answers = recover or not near.is_whole, True
        self._relaxation = relaxation = Relaxation(function, method, restart, o.feas_tol)
        method.step_test = step_test = CautiousStepTest(
            method.stabilizer, method.metric, function.sign
        )
        method.inexactness = MissingAnswers(method, step_test, function.takes_accuracy)
        # A dual is convex by construction, so it needs no audit.
        method.rules = [
            relaxation,
            ConvexityCheck(model.pool, problem.dim, keeps_points=False),
            Divergence(model.region, _PRICE_LIMIT, function.price_scale),
            *parts.watchers,
            PrimalCheck(relaxation),
            method.inexactness,
        ]
        history = History(method, parts.evaluator, shows_bounds=True)
        self.advice = Advice(method, relaxation, history, o.feas_tol, heuristic, gap_tol, separate)
        snapshot = DualSnapshot(parts, o, history, relaxation, self.advice, near)
        if earlier is None:
            self.loop = Loop(parts, o, history, snapshot, began)
        else:
            self.loop = Loop(
                parts, o.model_copy(update={"checkpoint": None}), history, snapshot, began
            )
            self.loop.take_over(earlier.loop, snapshot)
            self.advice.incumbent = earlier.advice.incumbent
        self.loop.observers.append(self.advice)

    def finish(self, owner: Any) -> None:
        """Let go of the workers, and show the heuristic the last primal."""
        self.loop.evaluator.close()
        if self.advice.is_due:
            with self.loop.losing_nothing(owner):
                self.advice.ask_heuristic()
                if self.loop.keeper:
                    self.loop.keeper.save()

    def result(self) -> DualResult:
        loop, function, incumbent = self.loop, self._relaxation.function, self.advice.incumbent
        state, pool = loop.state, loop.method.model.pool
        status, message = verdict(state, function.problem)
        bound = function.sign * math.inf
        if status == Status.INFEASIBLE:
            bound = -bound
        elif state.has_started and status != Status.NOT_CONVEX:
            bound = loop.history.value(state.best)
        stored = [origin for slot in pool.cuts.tolist() if (origin := pool.origins.get(slot))]
        weighted = [(1.0, self._relaxation.origin(state)), *((0.0, origin) for origin in stored)]
        answers, rays = function.listed(origins.mixed(weighted) if pool.recovers else [])
        steps = [record.t for record in loop.history.records if record.serious]
        return DualResult(
            status=status,
            message=message,
            bound=bound,
            violation=self._relaxation.violation(state),
            nfev=loop.evaluator.calls,
            multipliers=state.best_point.copy(),
            primal=self._relaxation.primal(state),
            answers=answers,
            rays=rays,
            incumbent=incumbent.value,
            solution=incumbent.solution,
            gap=incumbent.gap(bound),
            problem=self.near.restored(function.problem),
            history=list(loop.history.records),
            timings=loop.history.timings(),
            _cuts=StoredCuts(stored, function.layout, median(steps) if steps else None),
        )
