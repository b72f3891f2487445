"""Two backends with SumTT's events: one solves by the interior-point method, and one chooses."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qp._arrays import Floats, Ints, as_positive
from qp.backends.sum_ip import method
from qp.backends.sum_ip.normal import Normal, least_cost, plan, supports_of
from qp.backends.sum_ip.problem import Problem
from qp.backends.sum_tt.sum_tt import SumTT
from qp.backends.upper_level.arrays import BoxArrays
from qp.protocol import BackendError, Solution

# The iterations that a solve is expected to take, and those of them that stand for its set-up.
_ITERATIONS, _SET_UP = 14, 4
# Pivots may cost as much as this many of the cheapest iterations before a solve is even planned.
_TRIAL = 8
# SumTT's steps for each item by which two bases differ.
_STEPS_PER_CHANGE = 3.0
# Pivots that have not finished give way to a solve that costs up to this many times as much.
_REGRET = 3.0
# After a failure, pivots may cost this many times as much, and a few seconds more. Without a limit,
# a large master's dense factor would take all memory.
_RESCUE, _LEAST_RESCUE = 10.0, 5e9
_UNSOLVED = (
    "the interior-point method did not converge, and the master is too large for pivots; "
    "check that its rows can be met, rescale it, or group its components"
)
# A model for each component pays if, with this many cuts, each adds at most this to an iteration.
_USUAL_CUTS, _MOST_COST_OF_A_COMPONENT = 4, 2e4


class _Outcome(NamedTuple):
    cost: float  # of one iteration, in about nanoseconds
    iterations: int = 0  # with those that the set-up is worth, or 0 if it was not tried
    solution: Solution | None = None
    is_final: bool = False


class SumIP(SumTT):
    """SumTT's master, solved by an interior-point method whose cost follows the nonzeros.

    Each solve starts near the last solution, and ends with a polish that makes it exact. Where that
    fails, SumTT's pivots go on from its answer. They also give the verdict on rows that contradict
    each other.
    """

    shares_store = True
    iterations = 0  # factorizations, in all solves
    _d: Floats = np.empty(0)  # of the last interior-point solve
    _gap = 0.0  # a relative duality gap at which such a solve may end without its polish

    def solve(self, t: float) -> Solution:
        """Solve the master for the proximal parameter t."""
        t = as_positive(t, "t")
        return self._finish(t, self._read(partial(self._follow_path, t, math.inf)))

    @staticmethod
    def scales_to(cuts: Any, components: Ints) -> bool:
        """Whether components whose cuts look like these rows of a CSR matrix factor cheaply."""
        order = components.argsort(kind="stable")
        starts = np.append(0, np.bincount(components).cumsum())
        supports, count = supports_of(cuts[order], starts), len(starts) - 1
        cost = plan(supports, np.full(count, _USUAL_CUTS), count).cost
        return cost <= _MOST_COST_OF_A_COMPONENT * count

    def _pause(self) -> None:
        if self.on_pause:
            self.on_pause()

    def _follow_path(
        self, t: float, most: float, ids: Ints, owners: Ints, alphas: Floats, box: BoxArrays
    ) -> _Outcome:
        """Solve, unless an iteration would cost `most` or more."""
        with np.errstate(all="ignore"):
            problem = Problem(self._store, ids, owners, alphas, box, t)
            normal = Normal(problem)
            if not (cost := normal.plan.cost) < most:
                return _Outcome(cost)
            d = self._d if len(self._d) == self.dim else np.zeros(self.dim)
            guess = problem.guess(d, self._weights)
            point = method.minimize(problem, normal, *guess, self._pause, self._gap)
            self.iterations += normal.factorizations
            solution = point and problem.solution(point.e, point.x)
        outcome = _Outcome(cost, normal.factorizations + _SET_UP)
        if not (point and solution and math.isfinite(solution.v)):
            return outcome
        return outcome._replace(solution=solution, is_final=point.is_final)

    def _finish(self, t: float, outcome: _Outcome) -> Solution:
        allowance = outcome.iterations * outcome.cost
        if outcome.solution is None:
            limit = _RESCUE * allowance + _LEAST_RESCUE if outcome.iterations else math.inf
            if solution := self._pivot(t, limit):
                return solution
            raise BackendError(_UNSOLVED)
        self._adopt(outcome.solution)
        self._d = outcome.solution.d.copy()
        if outcome.is_final or self._base_costs[1] > allowance:
            return outcome.solution
        return self._pivot(t, allowance) or outcome.solution


class SumAuto(SumIP):
    """Pivots as SumTT does while that is cheaper, and otherwise solves as SumIP does.

    Costs are counted, not timed, so a run repeats bit for bit.
    """

    shares_store = True
    _cost = 0.0  # of an iteration, in the last plan
    _expected = 0.0  # the cost of the next solve
    _pivots_first = True
    _last: Ints = np.empty(0, np.int64)  # the cuts of the last solution that pivots did not find

    def solve(self, t: float) -> Solution:
        """Solve the master for the proximal parameter t."""
        return self._solve_exactly(as_positive(t, "t"), 0.0)

    def _solve_exactly(self, t: float, grace: float) -> Solution:
        """Pivots may cost `grace` more than usual, for work that later solves will not repeat."""
        spent, most = 0.0, _REGRET * self._cost
        while True:
            if self._pivots_first:
                trial = _TRIAL * least_cost(*self._size, self.dim)
                if solution := self._pivot(t, max(self._path_cost, trial, spent) + grace):
                    self._expected = self._effort
                    return solution
                spent += self._effort
                most = (_REGRET * spent + self._backlog * self._base_costs[0]) / _ITERATIONS
            outcome = self._read(partial(self._follow_path, t, most))
            self._cost, self._pivots_first = outcome.cost, True
            if outcome.iterations:
                solution = self._finish(t, outcome)
                step, factor = self._base_costs
                pivoting = _STEPS_PER_CHANGE * self._note_changes(solution) * step + factor
                self._pivots_first = pivoting < self._path_cost
                self._expected = min(pivoting, outcome.iterations * outcome.cost)
                return solution

    @property
    def _path_cost(self) -> float:
        """That of an interior-point solve, or 0 if none has been planned."""
        return _ITERATIONS * self._cost

    def _note_changes(self, solution: Solution) -> int:
        """Note this solution's cuts, and return by how many they differ from the last ones."""
        last, self._last = self._last, solution.ids.copy()
        return len(np.setxor1d(solution.ids, last, assume_unique=True))
