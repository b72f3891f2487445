"""`solve_stochastic`: the choice of method, and the estimate for a sample."""

import math
import time
from typing import Any

import numpy as np

from bundle.integer.solve import GAP_TOL, TIME_LIMIT
from bundle.interrupts import Interrupted
from bundle.options import read_options
from bundle.stochastic.benders import Benders
from bundle.stochastic.dual import Decomposer
from bundle.stochastic.result import StochasticResult
from oracles.deadline import call_until
from oracles.mip.highs import require_highspy
from oracles.stochastic.benders.function import whole_plan
from oracles.stochastic.estimate import estimate
from oracles.stochastic.extensive import Copies
from oracles.stochastic.outcomes import fresh_draws
from oracles.stochastic.program import StochasticProgram

METHODS = ("benders", "dual")
# The fresh sample is as large as the solved one, within these sizes, and gets this share of time.
_FRESH_SIZES, _ESTIMATE_SHARE = (200, 10_000), 0.1


def solve_stochastic(
    program: StochasticProgram,
    method: str | None = None,
    *,
    integer: bool = False,
    gap_tol: float | None = None,
    **options: Any,
) -> StochasticResult:
    """Prove a bound on a stochastic program, and find its first stage.

    For a sample, it also estimates what that first stage costs under the whole distribution.

    Args:
        program: From `oracles.read`, from `oracles.StochasticProgram`, or a `sample` of either.
        method: "benders" needs two stages, with no integers in the second, and is the default
            where it applies. "dual" is dual decomposition, which takes any program.
        integer: Also find a whole plan. With integers, `time_limit` is then 60 by default.
        gap_tol: Stop at this relative gap between the plan and the bound, as `TARGET_REACHED`. By
            default it is `tol` for "benders", and 1e-4 for "dual".
        **options: Keywords of `minimize`, such as `tol`, `time_limit`, `executor` and `checkpoint`.

    Returns:
        The bound, the first stage and its expected cost.

    Raises:
        Interrupted: At Ctrl-C. Its `result` has the best so far.
        ValueError: If the method does not apply, or there are too many scenarios to list.

    Example:
        >>> import bundle, oracles
        >>> def newsvendor(demand):
        ...     return oracles.Mip([2, -5], [[-1, 1]], row_ub=0, ub=[100, demand])
        >>> program = oracles.StochasticProgram(map(newsvendor, (10, 20, 30)), [0], [0.2, 0.5, 0.3])
        >>> result = bundle.solve_stochastic(program)
        >>> result.method, round(result.bound, 3), round(result.first_stage["x0"], 3)
        ('benders', -50.0, 20.0)
    """
    method = _checked(program, method, gap_tol, options)
    if integer and program._core.model.integrality.any() and "time_limit" not in options:
        options["time_limit"] = TIME_LIMIT
    limit, began = read_options((), options).time_limit, time.time()
    if limit is not None and program.population is not None:
        options["time_limit"] = (1.0 - _ESTIMATE_SHARE) * limit
    if method == "benders":
        result = Benders(program._core, program._scenarios, options, gap_tol).run()
    else:
        search = {"gap_tol": GAP_TOL if gap_tol is None else gap_tol}
        result = Decomposer(program, options, search if integer else None).run()
    solved = time.time()
    try:
        if integer and method == "benders":
            result.solution = _whole_plan(program, result)
        if program.population is not None:
            spare = (
                math.inf if limit is None else max(began + limit - solved, _ESTIMATE_SHARE * limit)
            )
            call_until(solved + spare, _estimate, program, result)
    except KeyboardInterrupt:
        ours = Interrupted()
        ours.result, ours.solver = result, None
        raise ours from None
    finally:
        result.timings["total"] += time.time() - solved
    return result


def _checked(program: Any, method: str | None, gap_tol: Any, options: dict[str, Any]) -> str:
    if not isinstance(program, StochasticProgram):
        raise TypeError(
            f"program must be an oracles.StochasticProgram, but is a {type(program).__name__}"
        )
    if method not in (None, *METHODS):
        raise ValueError(f'method must be "benders" or "dual", not {method!r}')
    if gap_tol is not None and not gap_tol >= 0.0:
        raise ValueError(f"gap_tol must not be negative, but is {gap_tol}")
    for name in ("bounds", "constraints", "convex", "target"):
        if name in options:
            raise ValueError(f"solve_stochastic takes no {name}")
    require_highspy()
    obstacle = program._core.obstacle_to_benders
    if obstacle and method == "benders":
        raise ValueError(obstacle)
    return method or ("dual" if obstacle else "benders")


def _whole_plan(program: StochasticProgram, result: StochasticResult) -> dict[str, float] | None:
    core, scenarios = program._core, program._scenarios
    if result.first_stage is None:
        return None
    plan = whole_plan(core, scenarios, np.array(list(result.first_stage.values())))
    names = Copies(core.column_stages, scenarios.nodes).names(core.model.column_names)
    return None if plan is None else dict(zip(names, plan.tolist(), strict=True))


def _estimate(program: StochasticProgram, result: StochasticResult) -> None:
    """There is none for more stages, where that cost is a stochastic program of its own."""
    core, population, seed = program._core, program.population, program.seed
    assert population is not None and seed is not None
    if result.first_stage is None or program.stages > 2:
        return
    x = np.array(list(result.first_stage.values()))
    is_whole = (x == np.round(x))[core.model.integrality[core.first_stage]].all()
    if result.cost is not None or (is_whole and result.success):
        fresh = fresh_draws(population._factors, int(np.clip(program.count, *_FRESH_SIZES)), seed)
        result.estimate = estimate(core, fresh, x)
