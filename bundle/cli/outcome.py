"""Runs the solver on a problem from a file, and gathers what the command line reports."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import oracles
from bundle._types import Floats
from bundle.api import minimize
from bundle.dual.solve import solve_dual
from bundle.result import State
from bundle.status import Status
from oracles.whole.mps import fit_names

_NO_BOUND = (Status.UNBOUNDED, Status.INFEASIBLE, Status.NOT_CONVEX)
# The search for a solution gets this much time even if the limit is zero.
_GRACE_SECONDS = 1.0


@dataclass
class Outcome:
    """The report that `--json` prints, the vectors that `--output` adds, and what cut it short."""

    report: dict[str, Any]
    dual: Any
    multipliers: Floats
    history: list[State]
    row_names: list[str] | None = None
    primals: dict[str, list[Floats] | None] = field(default_factory=dict)
    failure: BaseException | None = None
    named: dict[str, dict[str, float] | None] = field(default_factory=dict)


def solve_oracle(dual: Any, **options: Any) -> Outcome:
    """Solve a dual that has no blocks."""
    result, failure = attempt(
        minimize, dual, dual.x0, dual.bounds, maximize=dual.sense == "min", **options
    )
    return marked(_of_oracle(dual, result), result, failure)


def attempt(solve: Any, *arguments: Any, **options: Any) -> tuple[Any, BaseException | None]:
    """The result, which is the best so far if something has cut the run short."""
    try:
        return solve(*arguments, **options), None
    except (Exception, KeyboardInterrupt) as error:
        result = getattr(error, "result", None)
        # An error before the first step is bad input, which replaces no file of an earlier run.
        run = getattr(result, "dual", None) or result
        if run is None or (isinstance(error, Exception) and not run.history):
            raise
        return result, error


def marked(outcome: Outcome, result: Any, failure: BaseException | None) -> Outcome:
    outcome.failure = failure
    if isinstance(failure, Exception) and result.status == Status.RUNNING:
        outcome.report["status"] = "failed"
    return outcome


def _of_oracle(dual: Any, result: Any) -> Outcome:
    report = _report(dual, result, result.fun)
    if result.status == Status.UNBOUNDED:
        report["status"] = "infeasible"
        report["message"] = "The dual is unbounded, so the problem is infeasible."
    return Outcome(report, dual, result.x, result.history)


def solve_blocks(
    dual: Any, problem: oracles.Lagrangian, combine: bool = False, **options: Any
) -> Outcome:
    """Solve a dual through its blocks, and with `combine` look for a feasible solution too."""
    limit = options.get("time_limit")
    result, failure = attempt(solve_dual, problem, **options)
    outcome = marked(of_blocks(dual, problem, result), result, failure)
    if combine and failure is None:
        outcome.report |= {"feasible_cost": None, "gap": None}
        outcome.primals["solution"] = None
        try:
            _combine(outcome, problem, result, limit)
        except (Exception, KeyboardInterrupt) as error:
            outcome.failure = error
    return outcome


def of_blocks(dual: Any, problem: oracles.Lagrangian, result: Any) -> Outcome:
    report = _report(dual, result, result.bound)
    primal = None if report["bound"] is None else result.primal
    report["violation"] = None if primal is None else finite(result.violation)
    report["primal_cost"] = None if primal is None else finite(_cost(problem, primal))
    primals = {"primal": primal}
    return Outcome(report, dual, result.multipliers, result.history, problem.row_names, primals)


def _combine(
    outcome: Outcome, problem: oracles.Lagrangian, result: Any, limit: float | None
) -> None:
    report = outcome.report
    found = None
    if report["bound"] is not None:
        seconds = {} if limit is None else {"time_limit": limit + _GRACE_SECONDS}
        found = oracles.combine_answers(problem, result.answers, **seconds)
    report["feasible_cost"] = None if found is None else found.cost
    report["gap"] = None if found is None else _gap(found.cost, result.bound)
    outcome.primals["solution"] = None if found is None else found.primal


def _report(dual: Any, result: Any, bound: float) -> dict[str, Any]:
    has_ended = result.status != Status.RUNNING
    return {
        "problem": dual.description,
        "sense": dual.sense,
        "bound": None if result.status in _NO_BOUND else finite(bound),
        "status": status_word(result.status),
        "message": result.message if has_ended else "This is the best bound so far.",
        "evaluations": result.nfev,
        "seconds": result.timings.total,
        "oracle_seconds": result.timings.oracle,
        "master_seconds": result.timings.master,
    }


def _cost(problem: oracles.Lagrangian, primal: list[Floats]) -> float:
    costs = np.concatenate([np.asarray(block.cost) for block in problem.blocks])
    return float(costs @ np.concatenate(primal)) + problem.offset


def _gap(cost: float, bound: float) -> float | None:
    return finite(abs(cost - bound) / abs(cost)) if cost else None if bound else 0.0


def status_word(status: Status) -> str:
    return "interrupted" if status == Status.RUNNING else status.name.lower()


def as_exported(values: dict[str, float] | None) -> dict[str, float] | None:
    """A solution without its zeros, by the names that `export` writes."""
    if values is None:
        return None
    pairs = zip(fit_names(list(values)), values.values(), strict=True)
    return {name: value for name, value in pairs if value}


def finite(value: float) -> float | None:
    """JSON has no infinity."""
    return float(value) + 0.0 if math.isfinite(value) else None
