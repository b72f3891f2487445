"""Dual decomposition of a stochastic program, from the prices of its LP."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from bundle._types import Floats
from bundle.dual.result import DualResult
from bundle.dual.solve import solve_dual
from bundle.integer.result import IntegerResult
from bundle.integer.search import FINAL
from bundle.integer.solve import solve_integer
from bundle.options import read_options
from bundle.status import Status
from bundle.stochastic.result import ENDINGS, StochasticResult
from oracles.deadline import call_until
from oracles.lagrangian.problem import Lagrangian
from oracles.stochastic.program import StochasticProgram
from oracles.stochastic.splitting import Relaxed, relax

# The LP gets this share of the time. If that is too little, the prices start from zero.
_LP_SHARE = 0.5
# In a search, the bound gets this share of the time, and first stages are tried in the second share
# of that. `solve_integer` gets the rest.
_BOUND_SHARE, _PLAN_SHARE = 0.5, 0.3
# Rounds are dear, so t starts large: at this multiple of the LP's value over its copies' squares.
_FIRST_T = 2.0
# A gap below this is rounding.
_PROVEN = 1e-8
# A mean of the scenarios' first stages counts as whole within this distance.
_WHOLE = 1e-6
_OPTIMAL = "The plan is optimal, and the bound proves it."
_NO_BOUND = (Status.INFEASIBLE, Status.UNBOUNDED, Status.NOT_CONVEX)


class _Source:
    """A program for `solve_integer`, with the Lagrangian that has already been worked on."""

    def __init__(self, program: StochasticProgram, problem: Lagrangian) -> None:
        self.model, self.named_primal = program.model, program.named_primal
        self.lagrangian = lambda: problem


class Decomposer:
    """`search` has `solve_integer`'s own arguments, or is None for the bound alone."""

    def __init__(
        self, program: StochasticProgram, options: dict[str, Any], search: dict[str, Any] | None
    ) -> None:
        self._began, given = time.perf_counter(), read_options((), options)
        self._program, self._options, self._search = program, dict(options), search
        limit = math.inf if given.time_limit is None else given.time_limit
        self._deadline, core = time.time() + limit, program._core
        self._problem, self._planning = program.lagrangian(), 0.0  # seconds
        self._lp = self._relaxed()
        self._first_run: DualResult | None = None
        self._is_solved = self._lp is not None and not core.model.integrality.any()
        if self._lp is not None:
            sizes = np.abs(self._lp.x[: len(core.first_stage)])
            # A fraction is the mean of whole numbers, whose squares are no smaller than they are.
            floors = core.model.integrality[core.first_stage]
            squares = program.count * float(sizes @ np.maximum(sizes, floors))
            t0 = _FIRST_T * abs(self._lp.value - program.model.offset) / squares if squares else 0.0
            self._options = {"t0": t0 or None} | options | {"start": self._lp.multipliers}
        if self._lp is not None and self._is_solved:
            slack = given.tol * abs(self._lp.value)
            self._options["target"] = self._lp.value - core.sign * slack

    def run(self) -> StochasticResult:
        try:
            if self._search is None or self._is_solved:
                return self._of_dual(solve_dual(self._problem, **self._within(1.0)))
            return self._find_plan(self._search)
        except (Exception, KeyboardInterrupt) as error:
            converters: dict[type, Callable[[Any], StochasticResult]]
            converters = {DualResult: self._of_dual, IntegerResult: self._of_search}
            if convert := converters.get(type(found := getattr(error, "result", None))):
                vars(error).update(result=convert(found), solver=None)
            raise

    def _relaxed(self) -> Relaxed | None:
        """The LP is as large as the extensive form, so it is not even built if it has no time."""
        program, now = self._program, time.time()
        if now >= self._deadline:
            return None
        deadline = now + _LP_SHARE * (self._deadline - now)
        return call_until(deadline, relax, program._core, program._scenarios, program.model)

    def _find_plan(self, search: dict[str, Any]) -> StochasticResult:
        options, gap_tol = self._within(_BOUND_SHARE), search["gap_tol"]
        dual = solve_dual(self._problem, heuristic=self._try_plans, gap_tol=gap_tol, **options)
        self._first_run = dual
        if dual.status in FINAL or dual.gap <= gap_tol or time.time() >= self._deadline:
            return self._of_dual(dual)
        options = self._within(1.0) | {"start": dual, "keep": lambda k, x: True}
        # The bound has had its time, and the files are its run's.
        options |= {"max_evals": 1, "checkpoint": None, "resume": False, "record": None}
        options |= {"progress": False, "callback": None}
        source = _Source(self._program, self._problem)
        return self._of_search(solve_integer(source, **search | options))

    def _within(self, share: float) -> dict[str, Any]:
        left = max(self._deadline - time.time(), 0.0)
        return self._options | {"time_limit": None if left == math.inf else share * left}

    def _try_plans(self, primal: list[Floats], multipliers: Floats) -> tuple[float, Any] | None:
        plans: Any = self._problem.candidates
        if (search := plans.search) is None:
            return None
        began, before = time.perf_counter(), search.plan

        def is_due() -> bool:
            now = time.perf_counter()
            return self._planning + now - began < _PLAN_SHARE * (now - self._began)

        if is_due():
            call_until(self._deadline, search.consider, plans.seeds(primal))
            while call_until(self._deadline, search.step) and is_due():
                pass
        self._planning += time.perf_counter() - began
        return None if search.plan is before else (search.cost, search.plan)

    def _of_dual(self, dual: DualResult) -> StochasticResult:
        program, lp, first_stage = self._program, self._lp, None
        if dual.primal is not None and dual.status not in _NO_BOUND:
            first_stage = self._named(self._snapped(dual.primal[-1]))
        timings = type(dual.timings)(dual.timings)
        timings["total"] = max(dual.timings.total, time.perf_counter() - self._began)
        result = StochasticResult(
            *self._verdict(dual), "dual", self._best(dual.status, dual.bound) + 0.0, None,
            dual.nfev, first_stage, dual.history, timings, dual=dual,
        )  # fmt: skip
        if dual.solution is not None:
            result.cost, result.first_stage = dual.incumbent, self._named(dual.solution[-1])
            result.solution = program.named_primal(dual.solution)
        if lp is not None and self._is_solved:
            result.cost, result.first_stage = lp.value, self._named(lp.x)
            if self._search is not None:
                result.solution = dict(zip(program.model.column_names, lp.x.tolist(), strict=True))
        return result

    def _verdict(self, dual: DualResult) -> tuple[Status, str]:
        """Where a plan is sought, a success must be the plan's and not just the bound's."""
        status = dual.status
        if self._is_solved and status == Status.TARGET_REACHED:
            return Status.OPTIMAL, _OPTIMAL
        if self._search is not None and not self._is_solved and status.success:
            if dual.gap <= _PROVEN:
                return Status.OPTIMAL, _OPTIMAL
            unfinished = Status.TIME_LIMIT if time.time() >= self._deadline else Status.RUNNING
            status = Status.TARGET_REACHED if dual.gap <= self._search["gap_tol"] else unfinished
        return status, ENDINGS.get(status, dual.message)

    def _of_search(self, found: IntegerResult) -> StochasticResult:
        """The better bound and the better plan, of the search and of the run before it."""
        assert self._first_run is not None
        result, core = self._of_dual(self._first_run), self._program._core
        result.status, result.message = found.status, found.message
        result.nfev += found.dual.nfev
        for part in ("oracle", "master"):
            result.timings[part] += found.dual.timings[part]
        if found.status in _NO_BOUND or core.sign * found.bound > core.sign * result.bound:
            result.bound = found.bound
        if found.solution is not None and found.incumbent is not None:
            if result.cost is None or core.sign * found.incumbent <= core.sign * result.cost:
                result.cost, result.solution = found.incumbent, found.values
                result.first_stage = self._named(found.solution[0][core.first_stage])
        elif result.cost is None:
            result.first_stage = None
        else:
            result.message = "The run ended before the search could improve on this plan."
        return result

    def _best(self, status: Status, bound: float) -> float:
        """A run that is cut short may not have reached the LP's bound."""
        if self._lp is None or status in _NO_BOUND:
            return bound
        return (max if self._program.sense == "min" else min)(bound, self._lp.value)

    def _snapped(self, mean: Floats) -> Floats:
        """The first stage of a mean of the shared values, without the noise in its integers."""
        core = self._program._core
        x = mean[: len(core.first_stage)]
        is_whole = core.model.integrality[core.first_stage] & (np.abs(x - np.round(x)) <= _WHOLE)
        return np.where(is_whole, np.round(x), x)

    def _named(self, x: Any) -> dict[str, float]:
        """The first stage comes first, in the extensive form and among the shared values."""
        return dict(zip(self._program.first_stage, (np.asarray(x) + 0.0).tolist(), strict=False))
