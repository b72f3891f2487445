"""From a whole model for each scenario to one core and the numbers in which they differ."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from oracles.batch import Ints
from oracles.contract import Floats
from oracles.mip.model import Mip
from oracles.stochastic.core import Core
from oracles.stochastic.outcomes import Outcomes

Stage = tuple[Sequence[Any], Sequence[Hashable]]


def factor_out(
    models: Sequence[Mip], stages: Sequence[Stage], probabilities: Floats
) -> tuple[Core, Outcomes]:
    """`stages` has the variables and the scenarios' nodes of each stage but the last."""
    first = models[0]
    _check_alike(models)
    column_stages, nodes = _column_stages(first, stages), _nodes(stages, len(models))
    pattern = sparse.coo_array(sum((abs(model.matrix) for model in models[1:]), abs(first.matrix)))
    rows, columns = pattern.row, pattern.col
    entries = sparse.coo_array((_entries(first, pattern), (rows, columns)), shape=pattern.shape)
    row_stages = np.zeros(len(first.row_lb), np.int64)
    np.maximum.at(row_stages, rows, column_stages[columns])
    no_rhs = np.zeros(len(row_stages))
    core = Core(first, column_stages, row_stages, entries, (first.row_lb, first.row_ub, no_rhs))

    def numbers(model: Mip) -> Floats:
        limits = model.lb, model.ub, model.row_lb, model.row_ub, no_rhs
        return np.concatenate([model.cost, *limits, [model.offset], _entries(model, pattern)])

    differs = np.zeros(len(core.numbers), bool)
    for model in models:
        differs |= numbers(model) != core.numbers
    places = np.flatnonzero(differs)
    values = np.array([numbers(model)[places] for model in models])
    scenarios = Outcomes.of(places, values, nodes, probabilities)
    _agree_within_nodes(core, scenarios)
    core.check_limits(scenarios)
    return core, scenarios


def _entries(model: Mip, pattern: sparse.coo_array) -> Floats:
    return np.ravel(model.matrix[pattern.row, pattern.col]) if pattern.nnz else np.empty(0)


def _check_alike(models: Sequence[Mip]) -> None:
    first = models[0]
    places = {name: place for place, name in enumerate(first.column_names)}
    for number, model in enumerate(models):
        if model.sense != first.sense:
            raise ValueError(f"scenario {number} has sense {model.sense!r}, not {first.sense!r}")
        if model.matrix.shape != first.matrix.shape or any(model.integrality != first.integrality):
            raise ValueError(
                f"scenario {number} ({model.description}) must have the rows, columns and integers "
                f"of scenario 0 ({first.description}); join_scenarios takes unlike scenarios"
            )
        if model.column_names == first.column_names:
            continue
        for place, name in enumerate(model.column_names):
            if places.get(name, place) != place:
                raise ValueError(
                    f"{name!r} is column {place} of scenario {number}, but column {places[name]} "
                    "of scenario 0; give all scenarios the same names, in the same order"
                )


def _column_stages(model: Mip, stages: Sequence[Stage]) -> Ints:
    places: dict[Any, int] = {j: j for j in range(len(model.cost))}
    places.update((name, j) for j, name in enumerate(model.column_names))
    column_stages = np.full(len(model.cost), len(stages))
    for stage, (variables, _) in enumerate(stages):
        if isinstance(variables, str) or not np.iterable(variables):
            raise TypeError("a stage's variables must be a list of indices or names")
        for variable in variables:
            if isinstance(variable, bool | np.bool_) or variable not in places:
                raise ValueError(f"the scenarios have no variable {variable!r}")
            if column_stages[places[variable]] < stage:
                raise ValueError(f"the variable {variable!r} is in two stages")
            column_stages[places[variable]] = stage
    if len(np.unique(column_stages)) <= len(stages):
        raise ValueError("each stage needs a variable of its own, and so does the last")
    return column_stages


def _nodes(stages: Sequence[Stage], count: int) -> Ints:
    nodes = np.tile(np.arange(count)[:, None], len(stages) + 1)
    for stage, (_, labels) in enumerate(stages):
        if len(labels) != count:
            raise ValueError(f"there are {count} scenarios, but a stage has {len(labels)} labels")
        numbers: dict[Hashable, int] = {}
        parents = nodes[:, stage - 1].tolist() if stage else [0] * count
        paths = zip(parents, labels, strict=True)
        nodes[:, stage] = [numbers.setdefault(path, len(numbers)) for path in paths]
    return nodes


def _agree_within_nodes(core: Core, scenarios: Outcomes) -> None:
    """A shared variable meets every scenario's limits, and a row that differs moves to the end."""
    values, last = scenarios.values, scenarios.nodes.shape[1] - 1
    every = np.arange(len(core.row_stages))
    row_data = (core.row_lb, every), (core.row_ub, every), (core.entries, core.rows)
    for stage, nodes in enumerate(scenarios.nodes.T[:last]):
        firsts = np.unique(nodes, return_index=True)[1]
        for places, tightest in ((core.lb, np.maximum), (core.ub, np.minimum)):
            varying = scenarios.varying(places[core.column_stages == stage])[1]
            limits = values[firsts][:, varying]
            tightest.at(limits, nodes, values[:, varying])
            values[:, varying] = limits[nodes]
        for places, rows in row_data:
            which, varying = scenarios.varying(places)
            differs = (values[:, varying] != values[firsts[nodes]][:, varying]).any(axis=0)
            moved = rows[which[differs]]
            core.row_stages[moved[core.row_stages[moved] == stage]] = last
