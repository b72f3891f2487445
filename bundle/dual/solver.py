"""A run on a Lagrangian dual: the one loop, with the rows' prices and a primal solution."""

import math
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from bundle.assembly import assemble
from bundle.core.convexity import ConvexityCheck
from bundle.core.divergence import Divergence
from bundle.dual.advice import Advice, Advisor
from bundle.dual.missing_answers import CautiousStepTest, MissingAnswers
from bundle.dual.relaxation import Relaxation
from bundle.dual.restart import Restart, StoredCuts
from bundle.dual.result import DualResult
from bundle.dual.snapshot import DualSnapshot
from bundle.dual.verdict import verdict
from bundle.model import origins
from bundle.options import read_options
from bundle.result import State
from bundle.run.history import History
from bundle.run.loop import Loop
from bundle.status import Status
from oracles.lagrangian.dual_function import DualFunction
from oracles.lagrangian.problem import Lagrangian

# Prices this far beyond any that the costs could justify are a ray: the rows cannot be met.
_PRICE_LIMIT = 1e10


class DualSolver:
    """What `solve_dual` runs, and what its errors carry as `solver`."""

    def __init__(
        self, problem: Lagrangian, restart: Restart, recover: bool, heuristic: Advisor | None,
        gap_tol: float, separate: Advisor | None, options: dict[str, Any],
    ) -> None:  # fmt: skip
        began, function = perf_counter(), DualFunction(problem)
        box = Bounds(function.lower, function.upper)
        self.options = o = read_options((), {"t0": restart.t, "bounds": box} | options)
        start = restart.multipliers(problem.dim)
        parts = assemble(function, start, function.sign, o, may_gain_bounds=separate is not None)
        method, model = parts.method, parts.method.model
        if rays := function.known_rays():
            model.pool.link.require("add_row", "for a LinearBlock with an infinite bound")
            model.region.add(rays)
        model.pool.recovers, model.pool.keeps_answers = recover, True
        self._relaxation = relaxation = Relaxation(function, method, restart, o.feas_tol)
        method.step_test = step_test = CautiousStepTest(
            method.stabilizer, method.metric, function.sign
        )
        method.inexactness = MissingAnswers(method, step_test, function.takes_accuracy)
        # A dual is convex by construction, so it needs no audit.
        method.rules = [
            ConvexityCheck(model.pool, problem.dim, keeps_points=False),
            Divergence(model.region, _PRICE_LIMIT, function.price_scale),
            relaxation,
            *parts.watchers,
            method.inexactness,
        ]
        history = History(method, parts.evaluator, shows_bounds=True)
        self._advice = Advice(method, relaxation, history, o.feas_tol, heuristic, gap_tol, separate)
        snapshot = DualSnapshot(parts, o, history, relaxation, self._advice)
        self._loop, self.history = Loop(parts, o, history, snapshot, began), history.records
        self._loop.observers.append(self._advice)

    @property
    def done(self) -> bool:
        return self._loop.state.verdict is not None

    def step(self) -> State:
        return self._loop.step_once(self)

    def run(self) -> DualResult:
        loop = self._loop
        try:
            loop.run(self)
        except Exception:
            # Not after Ctrl-C, which must not wait for the blocks that are under way.
            loop.evaluator.close()
            raise
        loop.evaluator.close()
        if self._advice.is_due:
            with loop.losing_nothing(self):
                self._advice.ask_heuristic()
                if loop.keeper:
                    loop.keeper.save()
        return self.result()

    def result(self) -> DualResult:
        loop, function, incumbent = self._loop, self._relaxation.function, self._advice.incumbent
        state, model, pool = loop.state, loop.method.model, loop.method.model.pool
        centre = state.centre if state.has_started else None
        status, message = verdict(state.status, state.detail, function.problem, centre)
        bound = function.sign * math.inf
        if status == Status.INFEASIBLE:
            bound = -bound
        elif state.has_started and status != Status.NOT_CONVEX:
            bound = loop.history.value(state.best)
        stored = [origin for slot in pool.cuts if (origin := pool.origins.get(slot))]
        weighted = [(1.0, model.primal(state)), *((0.0, origin) for origin in stored)]
        answers, rays = function.listed(origins.mixed(weighted) if pool.recovers else [])
        steps = [record.t for record in self.history if record.serious]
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
            problem=function.problem,
            history=list(self.history),
            timings=loop.history.timings(),
            _cuts=StoredCuts(stored, function.layout, float(np.median(steps)) if steps else None),
        )
