"""Lagrangian duals: the driver's loop, with the rows' prices and a primal solution."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds

from bundle._types import Floats
from bundle.dual.incumbent import Incumbent
from bundle.dual.restart import Restart, StoredCuts
from bundle.dual.result import DualResult
from bundle.dual.resuming import ResumableDual
from bundle.dual.row_changes import RowChanges
from bundle.dual.verdict import verdict
from bundle.evaluate.evaluator import Evaluation
from bundle.model import origins
from bundle.model.pool import Linearization
from bundle.status import Status
from oracles.lagrangian.dual_function import DualFunction
from oracles.lagrangian.problem import Lagrangian

# Prices this far beyond any that the costs could justify are a ray: the rows cannot be met.
_PRICE_LIMIT = 1e10

Advisor = Callable[[list[Floats], Floats], Any]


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
        start: Multipliers, or the result of an earlier run on a problem with like blocks.
        keep: `keep(k, x)` says whether block k's answer x in that result is still feasible.
            Without it, none is reused.
        tol: The accuracy of the bound, relative to its size.
        feas_tol: The relative violation of a coupling row that `OPTIMAL` allows.
        recover: Whether to keep the blocks' answers, which `primal` needs.
        heuristic: `heuristic(primal, multipliers)` returns the cost of a feasible solution, a pair
            (cost, solution), or None. It is called after each serious step and at the end.
        gap_tol: Stop once the bound is this close to the heuristic's best cost; `tol` by default.
        separate: `separate(primal, multipliers)` returns `oracles.Rows` to dualize too, or None.
        **options: The other keywords of `minimize`. `target` is a cutoff for the bound.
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
    advice = Advice(recover, heuristic, tol if gap_tol is None else gap_tol, separate)
    restart = Restart(start, keep)
    return DualSolver(problem, restart, advice, tol=tol, feas_tol=feas_tol, **options).run()


class Advice(NamedTuple):
    """Whether to recover the primal, and what the user does with it."""

    recover: bool
    heuristic: Advisor | None
    gap_tol: float
    separate: Advisor | None


class DualSolver(ResumableDual):
    """A `Solver` on the dual function, which also watches the recovered primal."""

    _audits = False

    def __init__(
        self, problem: Lagrangian, restart: Restart, advice: Advice, **options: Any
    ) -> None:
        self._function = function = DualFunction(problem)
        self._restart, self._advice = restart, advice
        self._may_gain_bounds = advice.separate is not None
        options.setdefault("t0", restart.t)
        box = Bounds(function.lower, function.upper)
        start = restart.multipliers(problem.dim)
        super().__init__(function, start, maximize=function.sign < 0, bounds=box, **options)
        if rays := function.known_rays():
            self._pool.link.require("add_row", "for a LinearBlock with an infinite bound")
            self._region.add(rays)
            self._project_start()
        self._pool.recovers, self._pool.keeps_answers = advice.recover, True
        self._incumbent = Incumbent(function.sign)
        self._rows = RowChanges(problem, self.options.feas_tol)
        self._moved = self._is_advised = False

    def run(self) -> DualResult:
        try:
            self._run()
        except Exception:
            # Not after Ctrl-C, which must not wait for the blocks that are under way.
            self._evaluator.close()
            raise
        self._evaluator.close()
        if self._advice.heuristic and not self._is_advised:
            with self._losing_nothing():
                self._ask_heuristic()
                self._save(force=True)
        return self.result()

    def result(self) -> DualResult:
        function, primal = self._function, self._blocks_primal()
        centre = self._centre if self._started else None
        status, message = verdict(self._status, self._detail, function.problem, centre)
        bound = self._sign * math.inf
        if status == Status.INFEASIBLE:
            bound = -bound
        elif self._started and status != Status.NOT_CONVEX:
            bound = self._reported(self._best)
        violation = math.inf
        if primal is not None:
            violation = function.problem.violation(primal)
        elif self._has_primal():
            violation = self._violation(self._linearize())
        stored = [origin for slot in self._pool.cuts if (origin := self._pool.origins.get(slot))]
        weighted = [(1.0, self._recovered()), *((0.0, origin) for origin in stored)]
        answers, rays = function.listed(origins.mixed(weighted) if self._advice.recover else [])
        steps = [state.t for state in self.history if state.serious]
        return DualResult(
            status=status,
            message=message,
            bound=bound,
            violation=violation,
            nfev=self._evaluator.calls,
            multipliers=(self._best.x if self._started else self._trial).copy(),
            primal=primal,
            answers=answers,
            rays=rays,
            incumbent=self._incumbent.value,
            solution=self._incumbent.solution,
            gap=self._incumbent.gap(bound),
            problem=function.problem,
            history=list(self.history),
            timings=self._timings(),
            _cuts=StoredCuts(stored, function.layout, float(np.median(steps)) if steps else None),
        )

    def _start(self, first: Evaluation) -> None:
        super()._start(first)
        self._horizon = _PRICE_LIMIT * max(self._function.price_scale, self._stop.radius, 1.0)
        self._restart.seed(self._function, self._pool, first)

    def _learn(self, reply: Evaluation) -> bool:
        self._moved, self._is_advised = super()._learn(reply), False
        return self._moved

    def _plan(self) -> None:
        super()._plan()
        if self._moved or self.done:
            self._ask_heuristic()
        # While rows may still be missing, an optimal bound is not the last word.
        is_final = self._status == Status.OPTIMAL and not self._advice.separate
        if not is_final and self._incumbent.gap(self._reported(self._best)) <= self._advice.gap_tol:
            self._end(Status.TARGET_REACHED, "The bound is within gap_tol of the heuristic's cost.")
        elif self._advice.separate and (self._moved or self.done):
            self._ask_for_rows(self._advice.separate)

    def _ask_heuristic(self) -> None:
        self._is_advised = True
        if self._advice.heuristic and (primal := self._blocks_primal()) is not None:
            with self._guard.lifted():
                self._incumbent.offer(self._advice.heuristic(primal, self._best.x.copy()))

    def _ask_for_rows(self, separate: Advisor) -> None:
        may_go_on = self._status in (Status.RUNNING, Status.OPTIMAL, Status.NOISE_LIMITED)
        if not may_go_on or (primal := self._blocks_primal()) is None:
            return
        with self._guard.lifted():
            rows = separate([x.copy() for x in primal], self._best.x.copy())
        points = (self._centre.x, self._best.x, self._trial)
        if change := self._rows.propose(rows, primal, points, self._evaluator.calls):
            self._change_rows(*change)
            self._end(Status.RUNNING)
            super()._plan()
            self._is_advised = False

    def _change_rows(self, problem: Lagrangian, dropped: list[int]) -> None:
        """Drop these multipliers, which are zero, and add zero ones for the problem's last rows."""
        function, pool, region = DualFunction(problem), self._pool, self._region
        added = problem.dim - (len(self._trial) - len(dropped))

        def resized(x: Floats) -> Floats:
            return np.append(np.delete(x, dropped), np.zeros(added))

        pool.evaluator.close()
        pool.evaluator.load(function, problem.dim)
        rays = self._sign * function.cuts_of([origin or [] for origin in region.origins])[1]
        region.replace(function.lower, function.upper, rays)
        slots = np.concatenate([pool.cuts, pool.rows])
        slopes = function.cuts_of([pool.origins.get(slot) or [] for slot in slots.tolist()])[1]
        entries = self._sign * slopes[:, problem.dim - added :].toarray()
        holds_sides = pool.kind[slots] == pool.components - 1
        entries[holds_sides] += pool.evaluator.linear[problem.dim - added :]
        for point in {id(point): point for point in (self._centre, self._best)}.values():
            point.x, point.g = resized(point.x), resized(point.g)
        self._trial, self._stop.origin = resized(self._trial), resized(self._stop.origin)
        self._master.resize(dropped, slots, entries, self._centre)
        self._function, self._direction, self._aggregate = function, None, None
        self._probe = self._centre  # the last point may have had a price on a dropped row

    def _accepts(self, aggregate: Linearization) -> bool:
        if self._violation(aggregate) > self.options.feas_tol:
            return False
        primal = self._blocks_primal()
        return primal is None or self._function.problem.violation(primal) <= self.options.feas_tol

    def _violation(self, aggregate: Linearization) -> float:
        """The aggregate subgradient is the primal's residual. A one-sided row may have room."""
        z, function = aggregate.z, self._function
        has_room = np.where(z > 0.0, function.lower, function.upper) == 0.0
        return float((np.where(has_room, 0.0, np.abs(z)) / function.problem.scales).max())

    def _blocks_primal(self) -> list[Floats] | None:
        if not (self._advice.recover and self._has_primal()):
            return None
        return self._function.primal(self._recovered())

    def _reported(self, point: Evaluation) -> float:
        return self._sign * (math.inf if point.separations else point.proven)
