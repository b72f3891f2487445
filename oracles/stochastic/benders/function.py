"""The expected cost of a first stage, as a `Sum` on the first stage's own limits and rows."""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from oracles.contract import Floats, Infeasible
from oracles.mip.highs import require_highspy
from oracles.stochastic.benders.recourse import Bases, Recourse
from oracles.stochastic.core import Core
from oracles.stochastic.outcomes import Outcomes
from oracles.sums import Sum

# More parts save few rounds, and each costs the master a dense cut in every round.
_MOST_PARTS = 100


class BendersFunction(Sum):
    """Part 0 is the first stage's own cost, and each other part is some scenarios' recourse.

    `bounds` and `constraints` are the first stage's, as `bundle.minimize` takes them. After the
    `deadline`, which is by `time.time()`, a part raises `OutOfTimeError`.
    """

    def __init__(self, core: Core, scenarios: Outcomes, deadline: float = math.inf) -> None:
        require_highspy()
        first, recourse = core.first_model(scenarios), Recourse(core, scenarios, deadline)
        ends = np.linspace(0, scenarios.size, min(scenarios.size, _MOST_PARTS) + 1).astype(int)
        groups = (scenarios.only(slice(*span)) for span in pairwise(ends))
        parts = [_Expectation(recourse, group) for group in groups]
        super().__init__([_Affine(first.cost, first.offset), *parts])
        self.bounds = Bounds(first.lb, first.ub)
        rows = first.matrix.tocsr(), first.row_lb, first.row_ub
        self.constraints = [LinearConstraint(*rows)] if len(first.row_lb) else []


def whole_plan(core: Core, scenarios: Outcomes, x: Floats) -> Floats | None:
    """The extensive form's columns under this first stage, or None if a scenario is infeasible."""
    recourse, later = Recourse(core, scenarios), core.column_stages > 0
    y = np.empty((scenarios.size, later.sum()))
    if isinstance(recourse.costs(x, scenarios, recourse.no_bases(len(y)), y), Infeasible):
        return None
    lb, ub = (scenarios.table(core.numbers, limits[later]) for limits in (core.lb, core.ub))
    return np.append(x, np.clip(y, lb, ub))


class _Affine:
    def __init__(self, cost: Floats, offset: float) -> None:
        self._cost, self._offset = cost, offset

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        return float(self._cost @ x) + self._offset, self._cost


class _Expectation:
    """Some scenarios' share of the expected recourse cost."""

    def __init__(self, recourse: Recourse, scenarios: Outcomes) -> None:
        self._recourse, self._scenarios = recourse, scenarios

    @cached_property
    def _bases(self) -> Bases:
        return self._recourse.no_bases(self._scenarios.size)

    def __call__(self, x: Floats) -> tuple[float, Floats] | Infeasible:
        found, sign = self._recourse.costs(x, self._scenarios, self._bases), self._recourse.sign
        if isinstance(found, Infeasible):
            return found
        return sign * float(self._scenarios.probabilities @ found.values), sign * found.slope
