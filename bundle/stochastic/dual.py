"""Dual decomposition of a stochastic program, from the prices of its LP."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from bundle.dual.result import DualResult
from bundle.dual.solve import solve_dual
from bundle.integer.result import IntegerResult
from bundle.integer.solve import solve_integer
from bundle.options import read_options
from bundle.status import Status
from bundle.stochastic.result import StochasticResult
from oracles.deadline import call_until
from oracles.stochastic.program import StochasticProgram
from oracles.stochastic.splitting import relax

# The LP gets this share of the time. If that is too little, the prices start from zero.
_LP_SHARE = 0.5
_NO_BOUND = (Status.INFEASIBLE, Status.UNBOUNDED, Status.NOT_CONVEX)


class Decomposer:
    """`search` has `solve_integer`'s own arguments, or is None for the bound alone."""

    def __init__(
        self, program: StochasticProgram, options: dict[str, Any], search: dict[str, Any] | None
    ) -> None:
        self._began, given = time.perf_counter(), read_options((), options)
        self._program, self._options, self._search = program, dict(options), search
        limit = math.inf if given.time_limit is None else given.time_limit
        deadline, core, model = time.time() + limit, program._core, program.model
        self._lp = call_until(time.time() + _LP_SHARE * limit, relax, core, program._scenarios, model)
        self._is_solved = self._lp is not None and not model.integrality.any()
        if self._lp is not None:
            self._options["start"] = self._lp.multipliers
        if self._lp is not None and self._is_solved:
            slack = given.tol * abs(self._lp.value)
            self._options["target"] = self._lp.value - core.sign * slack
        if given.time_limit is not None:
            self._options["time_limit"] = max(deadline - time.time(), 0.0)

    def run(self) -> StochasticResult:
        try:
            if self._search is None or self._is_solved:
                return self._of_dual(solve_dual(self._program.lagrangian(), **self._options))
            return self._of_search(solve_integer(self._program, **self._search | self._options))
        except (Exception, KeyboardInterrupt) as error:
            converters: dict[type, Callable[[Any], StochasticResult]]
            converters = {DualResult: self._of_dual, IntegerResult: self._of_search}
            if convert := converters.get(type(found := getattr(error, "result", None))):
                vars(error).update(result=convert(found), solver=None)
            raise

    def _of_dual(self, dual: DualResult) -> StochasticResult:
        program, lp, first_stage = self._program, self._lp, None
        if dual.primal is not None and dual.status not in _NO_BOUND:
            first_stage = self._named(dual.primal[-1])
        timings = type(dual.timings)(dual.timings)
        timings["total"] = max(dual.timings.total, time.perf_counter() - self._began)
        result = StochasticResult(
            dual.status, dual.message, "dual", self._best(dual.status, dual.bound), None,
            dual.nfev, first_stage, dual.history, timings, dual=dual,
        )  # fmt: skip
        if lp is not None and self._is_solved:
            result.cost, result.first_stage = lp.value, self._named(lp.x)
            if self._search is not None:
                result.solution = dict(zip(program.model.column_names, lp.x.tolist(), strict=True))
            if dual.status == Status.TARGET_REACHED:
                result.status = Status.OPTIMAL
                result.message = "The plan is optimal, and the bound proves it."
        return result

    def _of_search(self, found: IntegerResult) -> StochasticResult:
        result = self._of_dual(found.dual)
        result.status, result.message = found.status, found.message
        result.bound, result.cost = self._best(found.status, found.bound), found.incumbent
        result.solution, result.first_stage = found.values, None
        if found.solution is not None:
            result.first_stage = self._named(found.solution[0][self._program._core.first_stage])
        return result

    def _best(self, status: Status, bound: float) -> float:
        """A run that is cut short may not have reached the LP's bound."""
        if self._lp is None or status in _NO_BOUND:
            return bound
        return (max if self._program.sense == "min" else min)(bound, self._lp.value)

    def _named(self, x: Any) -> dict[str, float]:
        """The first stage comes first, in the extensive form and among the shared values."""
        return dict(zip(self._program.first_stage, (np.asarray(x) + 0.0).tolist(), strict=False))
