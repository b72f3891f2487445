"""`solve_dual`, and the checks on its arguments."""

from collections.abc import Callable
from typing import Any

from bundle._types import Floats
from bundle.dual.advice import Advisor
from bundle.dual.restart import Restart
from bundle.dual.result import DualResult
from bundle.dual.solver import DualSolver
from oracles.lagrangian.problem import Lagrangian


def solve_dual(
    problem: Lagrangian,
    start: Any = None,
    keep: Callable[[int, Floats], bool] | None = None,
    tol: float = 1e-6,
    feas_tol: float = 1e-4,
    *,
    recover: bool = True,
    heuristic: Advisor | None = None,
    gap_tol: float | None = None,
    separate: Advisor | None = None,
    **options: Any,
) -> DualResult:
    """Find the best Lagrangian bound of a problem with blocks, its prices and a primal solution.

    Args:
        problem: The blocks and the rows that couple them.
        start: Multipliers, or the result of an earlier run on a like problem.
        keep: `keep(k, x)` says whether block k's answer x in that result is still feasible. k is
            the block's number there. Without it, none is reused.
        tol: The accuracy of the bound, relative to its size.
        feas_tol: The relative violation of a coupling row that `OPTIMAL` allows.
        recover: Whether to keep the blocks' answers, which `primal` needs.
        heuristic: `heuristic(primal, multipliers)` returns the cost of a feasible solution, a pair
            (cost, solution), or None. It is called after each serious step and at the end.
        gap_tol: Stop once the bound is this close to the heuristic's best cost; `tol` by default.
        separate: `separate(primal, multipliers)` returns `oracles.Rows` to dualize too, or None.
        **options: The other keywords of `minimize`. `target` is a cutoff for the bound.

    Returns:
        A `DualResult`. Its bound is proven also if the run ends on a limit or as `STALLED`.

    Raises:
        OracleError: If a block raises, or its reply is malformed. It names the block.
        Interrupted: At Ctrl-C. Its `result` has the bound so far.
        CheckpointError: If the file of `checkpoint` cannot be used.
        TypeError: If `problem` is no `Lagrangian`, or `heuristic` or `separate` no function.
        ValueError: If an argument is out of range, or is one that the problem decides.

    Example:
        Choose items of the costs 1 and 4 and the sizes 1 and 2, with a total size of at least 2.

        >>> import bundle, oracles
        >>> block = oracles.Block([1, 4], [[1, 2]], solve=lambda reduced: reduced < 0)
        >>> result = bundle.solve_dual(oracles.Lagrangian([block], lb=2, ub=None))
        >>> print(round(result.bound, 4), result.primal[0].round(3).tolist())
        3.0 [1.0, 0.5]
    """
    if not isinstance(problem, Lagrangian):
        hint = "; pass its .lagrangian()" if hasattr(problem, "lagrangian") else ""
        raise TypeError(
            f"problem must be an oracles.Lagrangian, but is a {type(problem).__name__}{hint}"
        )
    for name in ("bounds", "constraints", "convex", "maximize"):
        if name in options:
            raise ValueError(f"solve_dual takes no {name}: the problem decides that")
    for name, advisor in (("heuristic", heuristic), ("separate", separate)):
        if advisor is not None and not callable(advisor):
            raise TypeError(f"{name} must be a function, but is a {type(advisor).__name__}")
    if not recover and (heuristic or separate):
        raise ValueError("heuristic and separate need the primal, so recover must be true")
    if gap_tol is not None and not gap_tol >= 0.0:
        raise ValueError(f"gap_tol must not be negative, but is {gap_tol}")
    options |= {"tol": tol, "feas_tol": feas_tol}
    advice = heuristic, tol if gap_tol is None else gap_tol, separate
    return DualSolver(problem, Restart(start, keep, problem), recover, *advice, options).run()
