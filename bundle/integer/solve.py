"""`solve_integer`: the checks on its arguments, its course, and its verdict."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from numbers import Real
from typing import Any

from bundle.dual.result import DualResult
from bundle.dual.solve import solve_dual
from bundle.integer.result import IntegerResult
from bundle.integer.search import FINAL, Search
from bundle.integer.standing import Standing, named
from bundle.interrupts import Interrupted
from bundle.status import Status
from oracles.deadline import call_until
from oracles.mip.highs import require_highspy
from oracles.whole.stack import Stack, as_lagrangian

TIME_LIMIT, GAP_TOL = 60.0, 1e-4
# The first run on the relaxation gets this share of the time, and one piece of work the other.
_FIRST_SHARE, _TURN_SHARE = 0.25, 0.05
# A longer limit is shared out as if it were this one, so that a first solution comes soon.
_LONGEST_PLAN = 600.0
# These hold for the relaxation's first run alone.
_FIRST_ONLY = ("start", "keep", "checkpoint", "resume", "record", "progress")
_REFUSED = ("recover", "heuristic", "separate", "target")
_logger = logging.getLogger("proxbundle")


def solve_integer(
    problem: Any,
    time_limit: float | None = TIME_LIMIT,
    gap_tol: float = GAP_TOL,
    *,
    on_solution: Callable[[IntegerResult], Any] | None = None,
    **options: Any,
) -> IntegerResult:
    """Find a feasible solution of a problem with blocks, and prove how far from optimal it can be.

    It computes the Lagrangian bound, dives on the recovered primal, fixes variables by their
    reduced costs, and has HiGHS search ever wider neighbourhoods. Each solution is checked against
    the whole model. docs/integer.md explains what a block of your own can offer to it.

    Args:
        problem: An `oracles.Lagrangian`, or anything with a `.lagrangian()`, such as what
            `oracles.read` and `oracles.decompose` return.
        time_limit: The seconds on the clock for the bound and the search together, or None.
        gap_tol: Stop once the bound is this close to the solution's cost, relative to that cost.
        on_solution: Called with the result so far at each better solution. It may raise
            `StopIteration` to end the search.
        **options: Keywords of `solve_dual`, such as `tol` and `executor`, for the bound.

    Returns:
        The best solution, the bound, and the gap between them.

    Raises:
        Interrupted: At Ctrl-C. Its `result` has the best solution so far.
        TypeError: If `problem` is of no such kind.
        ValueError: If it has no blocks, or an argument is out of range.

    Example:
        >>> import bundle, oracles
        >>> costs, weights = [[4, 2, 5], [3, 6, 1]], [[2, 2, 2], [2, 2, 2]]
        >>> result = bundle.solve_integer(oracles.AssignmentDual(costs, weights, [4, 2]))
        >>> result.status.name, result.incumbent, result.gap
        ('OPTIMAL', 7.0, 0.0)
        >>> [name for name, value in result.values.items() if value]
        ['assign[1,1]', 'assign[1,2]', 'assign[2,3]']
    """
    time_limit = math.inf if time_limit is None else time_limit
    for name, number in (("time_limit", time_limit), ("gap_tol", gap_tol)):
        if not (isinstance(number, Real) and number >= 0.0):
            raise ValueError(f"{name} must be a number that is not negative, but is {number!r}")
    if on_solution is not None and not callable(on_solution):
        raise TypeError(f"on_solution must be a function, but is a {type(on_solution).__name__}")
    for name in _REFUSED:
        if name in options:
            raise ValueError(f"solve_integer takes no {name}; that is for solve_dual")
    return _Run(problem, float(time_limit), float(gap_tol), on_solution).solve(options)


class _Stop(Exception):
    """The user's StopIteration, which could not pass through a generator."""


class _Run:
    def __init__(
        self, source: Any, time_limit: float, gap_tol: float, on_solution: Callable[..., Any] | None
    ) -> None:
        began, self._deadline = time.perf_counter(), time.time() + time_limit
        self._plan = max(min(time_limit, _LONGEST_PLAN), 1e-3)
        self._source, self._stack = source, Stack(as_lagrangian(source))
        self._standing = Standing(source, self._stack, gap_tol, began)
        self._on_solution, self._lack = on_solution, ""
        if on_solution:
            self._standing.announce = self._announce
        try:
            require_highspy()
        except ImportError:
            self._lack = 'The search is much stronger with highspy: pip install ".[mip]".'
            _logger.warning(self._lack)
        self._search: Search | None = None

    def solve(self, options: dict[str, Any]) -> IntegerResult:
        try:
            seconds = min(_FIRST_SHARE * self._plan, max(self._deadline - time.time(), 0.0))
            search = self._begin(
                solve_dual(self._stack.problem, time_limit=seconds, **options), options
            )
            call_until(self._deadline, search.run)
        except _Stop:
            return self._result(Status.STOPPED, "on_solution raised StopIteration.")
        except (Exception, KeyboardInterrupt) as error:
            dual = getattr(error, "result", None)
            if self._search is None and isinstance(dual, DualResult):
                self._begin(dual, options)
            if self._search is None:
                raise
            ours: Any = Interrupted() if isinstance(error, KeyboardInterrupt) else error
            with suppress(AttributeError):
                ours.result = self._result(Status.RUNNING, "This is the best so far.")
                vars(ours).pop("solver", None)
            if ours is error:
                raise
            raise ours.with_traceback(error.__traceback__) from None
        return self._result(*self._verdict(search.guide.dual))

    def _begin(self, dual: DualResult, options: dict[str, Any]) -> Search:
        later = {name: value for name, value in options.items() if name not in _FIRST_ONLY}
        turn = _TURN_SHARE * self._plan
        self._search = Search(self._stack, self._standing, dual, turn, not self._lack, later)
        return self._search

    def _announce(self) -> None:
        assert self._on_solution
        try:
            self._on_solution(self._result(Status.RUNNING, "This is the best so far."))
        except StopIteration:
            raise _Stop from None

    def _verdict(self, dual: DualResult) -> tuple[Status, str]:
        standing = self._standing
        if standing.is_refuted:
            return Status.NOT_CONVEX, (
                "The solution is better than the bound, so that is false. Check that each block's "
                "solve is exact, and that its model allows nothing more."
            )
        if standing.is_optimal:
            return Status.OPTIMAL, "The solution is proven optimal."
        if dual.status in FINAL:
            return dual.status, dual.message
        if standing.bound == math.inf:
            return Status.INFEASIBLE, "The problem is infeasible: HiGHS has searched all of it."
        if standing.is_settled:
            return Status.TARGET_REACHED, "The solution is within gap_tol of the optimum."
        if time.time() >= self._deadline:
            status, message = Status.TIME_LIMIT, "The time ran out. Raise time_limit to go further."
        else:
            status, message = Status.STALLED, "The search has nothing left to try."
            if self._stack.undescribed:
                message += " It goes further if each block has a model."
        if standing.x is None:
            message = f"No solution was found, though there may be one. {message}"
        return status, f"{message} {self._lack}".rstrip()

    def _result(self, status: Status, message: str) -> IntegerResult:
        assert self._search
        standing, x = self._standing, self._standing.x
        bound, gap = standing.value if standing.is_optimal else standing.bound, standing.gap
        if status == Status.NOT_CONVEX or standing.is_refuted:
            bound, gap = -math.inf, math.inf
        return IntegerResult(
            status=status,
            message=message,
            bound=standing.sign * bound + 0.0,
            incumbent=None if x is None else standing.sign * standing.value + 0.0,
            gap=gap,
            seconds=standing.seconds,
            solution=None if x is None else self._stack.by_block(x),
            history=list(standing.history),
            dual=self._search.guide.dual,
            _naming=None if x is None else partial(named, self._source, self._stack, x),
        )
