"""The dual function as a run holds it: its primal, and the rows that come and go."""

import math

import numpy as np

from bundle._types import Floats
from bundle.core.method import Method
from bundle.core.state import RunState
from bundle.core.steps import FIRST, Direction, Step, Verdict
from bundle.dual.restart import Restart
from bundle.evaluate.evaluator import Evaluation
from bundle.model.sum_pool import SumPool
from bundle.rules.rule import Rule
from bundle.status import Status
from oracles.batch import Origin
from oracles.lagrangian.dual_function import DualFunction
from oracles.lagrangian.problem import Lagrangian

# A cut is off by the rounding in its value, in its slope and in the value that it is held against.
_ROUNDINGS = 4.0


class Relaxation(Rule):
    """Seeds the model from an earlier run, and lets a claim stand only with a feasible primal."""

    def __init__(
        self, function: DualFunction, method: Method, restart: Restart, feas_tol: float
    ) -> None:
        assert isinstance(method.model.pool, SumPool)
        self.function, self._model, self._pool = function, method.model, method.model.pool
        self._restart, self._feas_tol = restart, feas_tol
        self._last: tuple[Direction | None, Origin, Floats] | None = None

    def observe(self, state: RunState, step: Step) -> None:
        if step.kind == FIRST:
            self._restart.seed(self.function, self._pool, step.trial)
        if self._pool.contradiction <= _ROUNDINGS * self._pool.evaluator.largest_rounding:
            self._pool.contradiction = 0.0  # huge answers have blurred their cuts

    def review(self, state: RunState, claim: Verdict) -> Verdict | None:
        """Recovering the primal is slow, so a claim that seems feasible waits for `PrimalCheck`."""
        seems_feasible = self._model.has_primal(state) and self._residual(state) <= self._feas_tol
        return claim if seems_feasible else self.confirm(state, claim)

    def confirm(self, state: RunState, claim: Verdict) -> Verdict | None:
        if claim.status == Status.STALLED:
            return claim
        if self.violation(state) > self._feas_tol:
            return None
        if claim.status == Status.OPTIMAL and self._pool.recovers and self._has_gap(state):
            return Verdict(Status.STALLED, "Rounding in huge answers hides the optimal prices.")
        return claim

    def primal(self, state: RunState) -> list[Floats] | None:
        if not (self._pool.recovers and self._model.has_primal(state)):
            return None
        return self.function.by_block(self._recovered(state)[1])

    def origin(self, state: RunState) -> Origin:
        """The answers behind the primal, with their weights."""
        return self._recovered(state)[0]

    def violation(self, state: RunState) -> float:
        if (primal := self.primal(state)) is not None:
            return self.function.problem.violation(primal)
        return self._residual(state) if self._model.has_primal(state) else math.inf

    def change_rows(self, state: RunState, problem: Lagrangian, dropped: list[int]) -> None:
        """Drop these multipliers, which are zero, and add zero ones for the problem's last rows."""
        function, pool, region = DualFunction(problem), self._pool, self._model.region
        kept = len(state.point) - len(dropped)

        def resized(x: Floats) -> Floats:
            return np.append(np.delete(x, dropped), np.zeros(problem.dim - kept))

        pool.evaluator.close()
        pool.evaluator.load(function, problem.dim)
        rays = function.sign * function.cuts_of([origin or [] for origin in region.origins])[1]
        region.replace(function.lower, function.upper, rays)
        slots = np.concatenate([pool.cuts, pool.rows])
        slopes = function.cuts_of([pool.origins.get(slot) or [] for slot in slots.tolist()])[1]
        entries = function.sign * slopes[:, kept:].toarray()
        entries[pool.kind[slots] == pool.components - 1] += pool.evaluator.exact.linear[kept:]
        state.point, state.direction = resized(state.point), None
        centre = Evaluation(state.point, 0.0, state.point)
        if state.has_started:
            for point in {id(point): point for point in (state.centre, state.best)}.values():
                point.x, point.g = resized(point.x), resized(point.g)
            state.scales.resize(dropped, problem.dim - kept)
            centre = state.probe = state.centre  # the last point may have priced a dropped row
        self._model.master.resize(dropped, slots, entries, centre)
        self.function, self._last = function, None

    def _recovered(self, state: RunState) -> tuple[Origin, Floats]:
        """Those answers and their sum, which several checks and the result ask of one master."""
        if self._last is None or self._last[0] is not state.direction:
            origin = self._model.primal(state)
            self._last = state.direction, origin, self.function.point(origin)
        return self._last[1:]

    def _has_gap(self, state: RunState) -> bool:
        """Whether the primal's cost refutes the bound's optimality. It is computed without cuts."""
        function, best = self.function, state.best
        cost = function.cost_of(*self._recovered(state)) + function.constant
        size = max(abs(cost), float(np.abs(best.x) @ function.problem.scales), 1.0)
        return bool(best.proven - function.sign * cost > 2.0 * state.scales.tol * size)

    def _residual(self, state: RunState) -> float:
        """The aggregate subgradient is the primal's residual. A one-sided row may have room."""
        z, function = self._model.aggregate(state).z, self.function
        has_room = np.where(z > 0.0, function.lower, function.upper) == 0.0
        return float((np.where(has_room, 0.0, np.abs(z)) / function.problem.scales).max())


class PrimalCheck(Rule):
    """Holds a claim that the other rules have let stand against the recovered primal."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation = relaxation

    def review(self, state: RunState, claim: Verdict) -> Verdict | None:
        return self._relaxation.confirm(state, claim)
