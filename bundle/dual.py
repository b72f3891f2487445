"""Lagrangian duals: the driver's loop, with the rows' prices and a primal solution."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from bundle import origins
from bundle._types import Floats
from bundle.dual_result import DualResult
from bundle.evaluator import Evaluation
from bundle.pool import Linearization
from bundle.restart import Restart, StoredCuts
from bundle.row_changes import RowChanges
from bundle.solver import Solver
from bundle.status import MESSAGES, Status
from bundle.sum_pool import SumPool
from oracles.dual_function import DualFunction
from oracles.lagrangian import Lagrangian
from oracles.replies import as_float

# Prices this far beyond any that the costs could justify are a ray: the rows cannot be met.
_PRICE_LIMIT = 1e10

Advisor = Callable[[list[Floats], Floats], Any]

_DUAL_MESSAGES = {
    **MESSAGES,
    Status.OPTIMAL: "The bound is optimal within tol, and the primal meets the rows to feas_tol.",
    Status.TARGET_REACHED: "The bound has reached the target.",
    Status.MAX_EVALS: "The rounds ran out. Raise max_evals, loosen tol, or pass this as start.",
    Status.TIME_LIMIT: "The time ran out. Raise time_limit, loosen tol, or pass this as start.",
    Status.STOPPED: "The callback raised StopIteration. Pass this result as start to go on.",
    Status.NOT_CONVEX: (
        "A block's answer was beaten by another of its own. Check that solve optimizes the "
        "reduced cost in the problem's sense, or return a BlockReply with a proven bound."
    ),
    Status.NOISE_LIMITED: (
        "The bound is optimal up to the blocks' own errors, which are beyond tol. "
        "Solve the blocks more accurately, or loosen tol."
    ),
}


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
        raise TypeError(f"problem must be an oracles.Lagrangian, but is a {type(problem).__name__}")
    for name in ("bounds", "constraints", "convex", "maximize"):
        if name in options:
            raise ValueError(f"solve_dual takes no {name}: the problem decides that")
    if not recover and (heuristic or separate):
        raise ValueError("heuristic and separate need the primal, so recover must be true")
    if gap_tol is not None and not gap_tol >= 0.0:
        raise ValueError(f"gap_tol must not be negative, but is {gap_tol}")
    solver = DualSolver(problem, Restart(start, keep), tol=tol, feas_tol=feas_tol, **options)
    solver.configure(recover, heuristic, tol if gap_tol is None else gap_tol, separate)
    while not solver.done:
        solver.step()
    return solver.dual_result()


class DualSolver(Solver):
    """A `Solver` on the dual function, which also watches the recovered primal."""

    _pool: SumPool

    def __init__(self, problem: Lagrangian, restart: Restart, **options: Any) -> None:
        self._function = function = DualFunction(problem)
        self._restart = restart
        options.setdefault("t0", restart.t)
        box = Bounds(function.lower, function.upper)
        start = restart.multipliers(problem.dim)
        super().__init__(function, start, maximize=function.sign < 0, bounds=box, **options)
        if rays := function.known_rays():
            self._pool.link.require("add_row", "for a LinearBlock with an infinite bound")
            self._region.add(rays)
            self._project_start()
        self._incumbent: float | None = None
        self._solution: Any = None

    def configure(
        self, recover: bool, heuristic: Advisor | None, gap_tol: float, separate: Advisor | None
    ) -> None:
        self._pool.recovers, self._pool.keeps_answers = recover, True
        self._heuristic, self._gap_tol, self._separator = heuristic, gap_tol, separate
        self._rows = RowChanges(self._function.problem, self.options.feas_tol)
        self._moved = False

    def dual_result(self) -> DualResult:
        status, message = self._verdict()
        function, primal = self._function, self._blocks_primal()
        bound = self._reported(self._best) if self._started else self._sign * math.inf
        violation = math.inf
        if primal is not None:
            violation = function.problem.violation(primal)
        elif self._direction is not None:
            violation = self._violation(self._linearize())
        stored = [origin for slot in self._pool.cuts if (origin := self._pool.origins.get(slot))]
        listed: dict[bool, list[list[tuple[float, Floats]]]] = {
            is_ray: [[] for _ in range(function.block_count)] for is_ray in (False, True)
        }
        everything = origins.mixed([(1.0, self._recovered()), *((0.0, one) for one in stored)])
        for weight, answer in sorted(everything, key=lambda pair: -pair[0]):
            if not function.is_linear(answer.part):
                pair = weight * function.copies[answer.part], answer.dense()
                listed[answer.is_ray][function.block_of[answer.part]].append(pair)
        steps = [state.t for state in self.history if state.serious]
        return DualResult(
            status=status,
            message=message,
            bound=-self._sign * math.inf if status == Status.INFEASIBLE else bound,
            violation=violation,
            nfev=self._evaluator.calls,
            multipliers=(self._best.x if self._started else self._trial).copy(),
            primal=primal,
            answers=listed[False],
            rays=listed[True],
            incumbent=self._incumbent,
            solution=self._solution,
            gap=self._gap(),
            problem=function.problem,
            history=list(self.history),
            timings=self._timings(),
            _cuts=StoredCuts(stored, function.columns, float(np.median(steps)) if steps else None),
        )

    def _verdict(self) -> tuple[Status, str]:
        """The status in the primal problem's terms."""
        if self._status == Status.INFEASIBLE:
            return Status.UNBOUNDED, (
                "No prices keep every block bounded, so the problem is unbounded if it is "
                "feasible. Look for a missing bound, or a wrong sense."
            )
        if self._status != Status.UNBOUNDED:
            return self._status, self._detail + _DUAL_MESSAGES[self._status]
        if self._best.note:
            return (
                Status.INFEASIBLE,
                f"The problem is infeasible: {self._best.note} has no solution.",
            )
        problem = self._function.problem
        worst = np.argsort(-np.abs(self._centre.x) * problem.scales)[:3].tolist()
        names = worst if problem.row_names is None else [problem.row_names[row] for row in worst]
        return Status.INFEASIBLE, (
            "The blocks cannot meet the coupling rows, whose prices grow without limit. "
            f"The largest are those of the rows {names}."
        )

    def _start(self, first: Evaluation) -> None:
        super()._start(first)
        self._horizon = _PRICE_LIMIT * max(self._function.price_scale, self._stop.radius, 1.0)
        self._restart.seed(self._function, self._pool, first)

    def _learn(self, reply: Evaluation) -> bool:
        self._moved = super()._learn(reply)
        return self._moved

    def _plan(self) -> None:
        super()._plan()
        if not (self._heuristic or self._separator) or not (self._moved or self.done):
            return
        if (primal := self._blocks_primal()) is None:
            return
        if self._heuristic:
            self._note_incumbent(self._heuristic([x.copy() for x in primal], self._best.x.copy()))
            if self._gap() <= self._gap_tol and (self._separator or self._status != Status.OPTIMAL):
                self._end(Status.TARGET_REACHED, "The heuristic's solution is within gap_tol.")
                return
        if self._separator and self._status in (Status.RUNNING, Status.OPTIMAL):
            rows = self._separator([x.copy() for x in primal], self._best.x.copy())
            points = (self._centre.x, self._best.x, self._trial)
            if change := self._rows.propose(rows, primal, points, self._evaluator.calls):
                self._change_rows(*change)
                self._status = Status.RUNNING
                super()._plan()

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
        entries[pool.kind[slots] == pool.components - 1] += pool.evaluator.linear[
            problem.dim - added :
        ]
        for point in {id(point): point for point in (self._centre, self._best)}.values():
            point.x, point.g = resized(point.x), resized(point.g)
        self._trial, self._stop.origin = resized(self._trial), resized(self._stop.origin)
        self._master.resize(dropped, slots, entries, self._centre)
        self._function, self._direction, self._aggregate = function, None, None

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
        if not self._pool.recovers or self._direction is None:
            return None
        return (
            self._function.primal(self._recovered()) if self._linearize().error < math.inf else None
        )

    def _reported(self, point: Evaluation) -> float:
        return self._sign * (math.inf if point.separations else point.proven)

    def _note_incumbent(self, reply: Any) -> None:
        value, solution = reply if isinstance(reply, tuple) else (reply, None)
        if value is None:
            return
        value = as_float(value, "the heuristic's value")
        known = self._sign * -math.inf if self._incumbent is None else self._incumbent
        if self._sign * value > self._sign * known:
            self._incumbent, self._solution = value, solution

    def _gap(self) -> float:
        if self._incumbent is None:
            return math.inf
        distance = max(self._best.proven - self._sign * self._incumbent, 0.0)
        return distance / abs(self._incumbent) if self._incumbent else distance and math.inf
