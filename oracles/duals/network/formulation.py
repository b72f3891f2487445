"""The blocks of a network as mixed-integer models, and with some arcs decided."""

from collections.abc import Callable

import numpy as np

from oracles.batch import Ints
from oracles.contract import Floats
from oracles.mip.model import Mip
from oracles.whole.builder import Builder, numbered

Solve = Callable[[Floats], Floats]


def design_names(arcs: int, commodities: int) -> list[str]:
    names = []
    for arc in range(1, arcs + 1):
        names += [*(f"flow[{arc},{k + 1}]" for k in range(commodities)), f"open[{arc}]"]
    return names


def flow_names(arcs: int, commodities: int) -> list[str]:
    return [f"flow[{arc + 1},{k + 1}]" for k in range(commodities) for arc in range(arcs)]


def arcs_model(limits: Floats, capacities: Floats) -> Mip:
    """The strong formulation, which ties each flow to its arc's being open."""
    builder, (arcs, commodities) = Builder(), limits.shape
    ub = np.column_stack([limits, np.ones(arcs)])
    variables = builder.variables(0 * ub, 0.0, ub, np.arange(commodities + 1) == commodities)
    flows, opened = variables[:, :-1], variables[:, -1:]
    builder.add(builder.rows(-np.inf, 0.0, (-capacities[:, None], opened)), 1.0, flows)
    builder.rows(-np.inf, 0.0, (1.0, flows), (-limits, opened))
    model = builder.model(design_names(arcs, commodities))
    model.row_names = numbered("capacity", arcs) + numbered("limit", arcs, commodities)
    return model


def flows_model(tails: Ints, heads: Ints, limits: Floats, supplies: Floats) -> Mip:
    builder, (commodities, arcs) = Builder(), limits.shape
    flows, balance = builder.variables(0 * limits, 0.0, limits), builder.rows(supplies, supplies)
    builder.add(balance[:, tails], 1.0, flows)
    builder.add(balance[:, heads], -1.0, flows)
    model, nodes = builder.model(flow_names(arcs, commodities)), range(supplies.shape[1])
    model.row_names = [f"balance[{i + 1},{k + 1}]" for k in range(commodities) for i in nodes]
    return model


def restricted_arcs(solve: Solve, arcs: int, lb: Floats, ub: Floats) -> Solve:
    """An open arc's flows do not depend on its fixed cost, so any negative one holds it open."""
    is_open, is_closed = lb.reshape(arcs, -1)[:, -1] > 0.0, ub.reshape(arcs, -1)[:, -1] < 1.0

    def restricted(reduced_cost: Floats) -> Floats:
        prices = reduced_cost.reshape(arcs, -1).copy()
        prices[is_open, -1], prices[is_closed] = -1.0, 1.0
        return solve(prices.ravel())

    return restricted
