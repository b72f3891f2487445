"""The mean-value problem, which has the mean of each random number."""

import math

import numpy as np

from oracles.contract import Floats
from oracles.deadline import seconds_left
from oracles.mip.highs import Highs
from oracles.mip.scaling import cost_scale, extremes
from oracles.stochastic.core import Core
from oracles.stochastic.outcomes import Outcomes

_EXPONENTS = 10, 10  # of the largest cost


def solve_mean_value(core: Core, scenarios: Outcomes) -> tuple[Floats, float]:
    """A first stage to start from, and a lower bound in a minimization's sign, which may be −inf.

    The bound is Jensen's. It holds if the second stage's own costs and columns are not random.
    """
    nothing = np.zeros(len(core.first_stage)), -math.inf
    numbers, is_later = scenarios.mean(core.numbers, 0), core.column_stages > 0
    numbers[core.cost[is_later]] *= scenarios.probabilities.sum()
    try:
        model = core.filled(numbers)
    except ValueError:  # some limits cross, which the scenarios' own solves will report
        return nothing
    model.integrality[:] = False
    highs, cost = Highs(model, {}), core.sign * model.cost
    if highs.minimize(cost * cost_scale(*extremes(cost), _EXPONENTS), seconds_left()) != "kOptimal":
        return nothing
    x, own = highs.values(), np.append(core.cost[is_later], core.entries[is_later[core.columns]])
    is_convex = not len(scenarios.varying(own)[0])
    bound = float(cost @ x) + core.sign * model.offset if is_convex else -math.inf
    return x[core.first_stage], bound
