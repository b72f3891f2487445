"""What a first stage costs on a fresh sample, with a confidence interval."""

import math
import time
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from oracles.contract import Floats, Infeasible
from oracles.deadline import seconds_left
from oracles.stochastic.benders.recourse import OutOfTimeError, Recourse
from oracles.stochastic.completion import complete
from oracles.stochastic.core import Core
from oracles.stochastic.outcomes import Outcomes

_CONFIDENCE = 0.95
# LPs are solved this many at a time.
_CHUNK = 250


class Estimate(NamedTuple):
    """The `mean` cost of `size` scenarios, and a 95% confidence interval from `low` to `high`.

    In `infeasible` further scenarios the first stage cannot be completed. The mean leaves them out.
    """

    mean: float
    low: float
    high: float
    size: int
    infeasible: int


def estimate(core: Core, fresh: Outcomes, x: Floats) -> Estimate | None:
    """It uses as many scenarios as the deadline allows, and is None if that is under two."""
    costs = np.array(_integer(core, fresh, x) if core.obstacle_to_benders else _lp(core, fresh, x))
    if len(costs) < 2:
        return None
    is_infeasible = costs == math.inf
    costs, width = core.sign * costs[~is_infeasible], math.inf
    mean = float(costs.mean()) if len(costs) else math.nan
    if len(costs) > 1 and math.isfinite(mean):
        quantile = stdtrit(len(costs) - 1, 0.5 + _CONFIDENCE / 2)
        width = float(quantile * costs.std(ddof=1) / math.sqrt(len(costs)))
    return Estimate(mean, mean - width, mean + width, len(costs), int(is_infeasible.sum()))


def _lp(core: Core, fresh: Outcomes, x: Floats) -> list[float]:
    recourse, costs = Recourse(core, fresh, time.time() + seconds_left()), []
    places, point = np.append(core.cost[core.first_stage], core.offset), np.append(x, 1.0)
    start, size = 0, 2
    try:
        while start < fresh.size:
            chunk = fresh.only(slice(start, start + size))
            found = recourse.costs(x, chunk, recourse.no_bases(chunk.size))
            if not isinstance(found, Infeasible):
                own = core.sign * chunk.table(core.numbers, places) @ point
                costs += (own + found.values).tolist()
                start, size = start + size, min(2 * size, _CHUNK)
            elif size > 1:
                size = 1
            else:
                costs.append(math.inf)
                start += 1
    except OutOfTimeError:
        pass
    return costs


def _integer(core: Core, fresh: Outcomes, x: Floats) -> list[float]:
    costs = []
    for scenario in range(fresh.size):
        model = core.filled(fresh.applied(core.numbers, scenario))
        found = complete(model, core.first_stage, x)
        if not seconds_left():
            break
        costs.append(found.cost + core.sign * model.offset)
    return costs
