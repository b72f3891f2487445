"""Dual decomposition of a program: its Lagrangian, and the prices that its LP gives."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from oracles.contract import Floats
from oracles.deadline import seconds_left
from oracles.lagrangian.blocks import Offers
from oracles.lagrangian.problem import Lagrangian
from oracles.mip.highs import Highs
from oracles.mip.model import Mip
from oracles.mip.scaling import cost_scale, extremes
from oracles.stochastic.core import Core
from oracles.stochastic.extensive import Copies
from oracles.stochastic.outcomes import Outcomes
from oracles.stochastic.plans import Plans
from oracles.stochastic.scenarios import join_scenarios

# HiGHS's tolerances are absolute, and an unlikely scenario's costs are small.
_EXPONENTS = 20, 20  # of the largest cost


class Relaxed(NamedTuple):
    """The extensive form's optimum without integers, and `multipliers` that prove its value."""

    value: float
    x: Floats
    multipliers: Floats


def split(core: Core, scenarios: Outcomes, options: Mapping[str, Any] | None) -> Lagrangian:
    core.check_limits(scenarios)
    count, names = scenarios.size, core.model.column_names
    models = [core.filled(scenarios.applied(core.numbers, k)) for k in range(count)]
    weighted, ties = [copy.copy(model) for model in models], []
    for model, weights, nodes, shared in zip(
        weighted, scenarios.weights, scenarios.nodes, _shared(core, scenarios), strict=True
    ):
        # `join_scenarios` divides by the count, and the weights need not sum to 1.
        model.cost = count * weights[core.column_stages] * model.cost
        model.offset = count * weights[0] * model.offset
        stages = zip(shared.tolist(), core.column_stages[shared].tolist(), strict=True)
        ties.append({f"{names[j]}@{nodes[t]}" if t else names[j]: j for j, t in stages})
    problem = join_scenarios(weighted, ties, options=options)
    for block in problem.blocks[:-1]:
        # To probe or fix one scenario's variables would take long, and say little about the plan.
        block.offers = Offers(block.offers.model)
        vars(block)["solve"].starts_warm = True
    problem.candidates = Plans(core, scenarios, models)
    return problem


def relax(core: Core, scenarios: Outcomes, model: Mip) -> Relaxed | None:
    """Solve the LP of the extensive form `model`. None if it has no optimum, or time runs out.

    A scenario's multiplier is its own part of a shared variable's reduced cost, less its share of
    the whole, so that the LP's solution is optimal in each block.
    """
    if not seconds_left():
        return None
    lp = copy.copy(model)
    lp.integrality = np.zeros_like(model.integrality)
    highs, scale = Highs(lp, {}), core.sign * cost_scale(*extremes(model.cost), _EXPONENTS)
    highs.heed_ctrl_c()
    if highs.minimize(scale * model.cost, seconds_left()) != "kOptimal":
        return None
    x, prices = np.clip(highs.values(), model.lb, model.ub), highs.prices() / scale
    reduced, shares = model.cost - prices @ model.matrix, _shares(scenarios)
    rows, columns = (Copies(own, scenarios.nodes) for own in (core.row_stages, core.column_stages))
    multipliers = []
    for k, j in enumerate(_shared(core, scenarios)):
        numbers, stages = scenarios.applied(core.numbers, k), core.column_stages[j]
        own = prices[rows.of(k)] * shares[k, core.row_stages]
        terms = np.bincount(core.columns, numbers[core.entries] * own[core.rows], len(core.cost))
        part = scenarios.weights[k, stages] * numbers[core.cost[j]] - terms[j]
        multipliers.append(part - shares[k, stages] * reduced[columns.of(k, j)])
    return Relaxed(float(model.cost @ x) + model.offset, x, np.concatenate(multipliers))


def _shared(core: Core, scenarios: Outcomes) -> list[np.ndarray]:
    """Each scenario's columns that must agree: the first stage, and any in a node with others."""
    is_shared = np.column_stack([np.bincount(nodes)[nodes] > 1 for nodes in scenarios.nodes.T])
    is_shared[:, 0] = True
    return [np.flatnonzero(stages[core.column_stages]) for stages in is_shared]


def _shares(scenarios: Outcomes) -> Floats:
    """Each scenario's share of its node in each stage."""
    shares = np.empty(scenarios.weights.shape)
    for stage, nodes in enumerate(scenarios.nodes.T):
        weights = scenarios.weights[:, stage]
        weights = weights + (np.bincount(nodes, weights) == 0.0)[nodes]
        shares[:, stage] = weights / np.bincount(nodes, weights)[nodes]
    return shares
