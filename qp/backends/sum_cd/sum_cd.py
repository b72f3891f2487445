"""The driver's default backend for sums, which solves roughly while an exact solve is dear."""

import math
from functools import partial

import numpy as np

from qp._arrays import Floats, Ints, as_positive
from qp.backends.sum_cd.descent import descend, least_cost
from qp.backends.sum_ip.problem import Problem
from qp.backends.sum_ip.sum_ip import SumAuto
from qp.backends.upper_level.arrays import BoxArrays
from qp.protocol import Solution

# A rough solution's duality gap, as a share of the decrease that its weights leave possible.
_GAP = 1.0 / 3.0
# A descent may cost this share of an exact solve.
_SHARE = 0.5
# This many dear masters are solved exactly first, since a short run may need no more.
_FIRST_WAIT = 16


class SumCD(SumAuto):
    """As SumAuto, but once a run's masters are dear, it accepts a rough solution.

    Such a solution has feasible weights and a feasible d, and v is their weighted mean of the cuts
    at d. No other d lowers the master's objective by more than 3/2 of what this one does. That is
    all that a step needs, and a certificate is valid for any weights. Near the end the decrease is
    too small to be found so cheaply, and the solves are exact again.
    """

    shares_store = True
    sweeps = 0  # in all descents
    _is_rough = False  # whether the present weights come from a descent, and so have no factor
    _wait, _next_wait = _FIRST_WAIT, 1  # exact solves before the next descent, and after it fails

    def solve(self, t: float) -> Solution:
        """Solve the master for the proximal parameter t, perhaps roughly."""
        t = as_positive(t, "t")
        if least_cost(*self._size, self.dim) < _SHARE * self._expected:
            if self._wait:
                self._wait -= 1
            elif solution := self._solve_roughly(t):
                return solution
        grace = 2.0 * self._base_costs[1] if self._is_rough else 0.0
        self._is_rough = False
        return self._solve_exactly(t, grace)

    def _solve_roughly(self, t: float) -> Solution | None:
        solution, has_arrived = self._read(partial(self._descend, t))
        if solution and (has_arrived or self._is_rough):
            self._adopt(solution)
        if not (solution and has_arrived):
            self._wait, self._next_wait = self._next_wait, 2 * self._next_wait
            return None
        step, factor = self._base_costs
        pivoting, path = self._note_changes(solution) * step, self._path_cost or math.inf
        self._pivots_first, self._expected = pivoting < path, min(pivoting + factor, path)
        self._is_rough, self._gap, self._next_wait = True, _GAP, max(self._next_wait - 1, 1)
        return solution

    def _descend(
        self, t: float, ids: Ints, owners: Ints, alphas: Floats, box: BoxArrays
    ) -> tuple[Solution | None, bool]:
        """The last point of a descent, and whether its gap is small enough."""
        with np.errstate(all="ignore"):
            problem = Problem(self._store, ids, owners, alphas, box, t)
            x, budget = problem.weights(self._weights, np.zeros(self.dim)), _SHARE * self._expected
            if not (problem.cuts and (found := descend(problem, x, _GAP, budget, self._pause))):
                return None, False
            self.sweeps += found.sweeps
            return problem.solution(found.e, found.x), found.has_arrived
