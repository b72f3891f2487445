"""Dual decomposition of a stochastic program by scenarios (Carøe and Schultz, 1999)."""

import copy
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from oracles._checks import finite_array
from oracles.contract import Floats
from oracles.lagrangian.blocks import Block, LinearBlock
from oracles.lagrangian.problem import AnyBlock, Lagrangian
from oracles.mip.block import MipBlock
from oracles.mip.model import Mip
from oracles.modelling.languages import as_mip

_Pair = tuple[Floats, Any]
# Allows for probabilities that were written with a few digits, such as 0.333333.
_SUM_SLIP = 1e-4


def join_scenarios(
    scenarios: Iterable[Any],
    shared: Any,
    probabilities: ArrayLike | None = None,
    *,
    sense: str | None = None,
    options: Mapping[str, Any] | None = None,
) -> Lagrangian:
    """The expected cost of some scenarios, with rows that make them agree on shared variables.

    There is a block for each scenario, and last a free `LinearBlock` of the common values. Each row
    says that a scenario's variable equals its common value.

    Args:
        scenarios: Each is a `Mip`, a `highspy.Highs`, or a pair (cost, solve) as for a `Block`,
            with its whole cost, first stage included, and not weighted.
        shared: The indices or names of the variables that all scenarios share. For more stages, a
            dict {label: index or name} for each scenario: variables with one label must agree.
        probabilities: Equal by default.
        sense: That of the models by default, or else "min".
        options: For HiGHS.

    Returns:
        The problem for `bundle.solve_dual`, whose `primal[-1]` is then the first stage.

    Raises:
        ValueError: If there is no scenario or no shared variable, the senses differ, or the
            probabilities do not sum to 1.
    """
    given = [_checked(scenario, number) for number, scenario in enumerate(scenarios)]
    if not given:
        raise ValueError("there must be at least one scenario")
    weights, sense = read_probabilities(probabilities, len(given)), _common_sense(given, sense)
    ties = _ties(given, shared)
    labels: dict[Hashable, int] = {}
    common = [labels.setdefault(label, len(labels)) for tie in ties for label in tie]
    if not common:
        raise ValueError("the scenarios must share at least one variable")

    blocks: list[AnyBlock] = []
    first, offset = 0, 0.0
    for number, (scenario, weight, tie) in enumerate(zip(given, weights, ties, strict=True)):
        coupling = _ones(first, list(tie.values()), (len(common), len(_cost(scenario))))
        first, name = first + len(tie), f"scenario {number}"
        if isinstance(scenario, Mip):
            weighted = copy.copy(scenario)
            weighted.cost, offset = weight * scenario.cost, offset + weight * scenario.offset
            blocks.append(MipBlock(weighted, coupling, name=name, options=options))
        else:
            blocks.append(Block(weight * scenario[0], coupling, scenario[1], name=name))
    coupling = -_ones(0, common, (len(common), len(labels)))
    blocks.append(LinearBlock(np.zeros(len(labels)), coupling, None, None))
    names = [f"{label}@{number}" for number, tie in enumerate(ties) for label in tie]
    return Lagrangian(blocks, 0.0, 0.0, sense, offset, row_names=names)


def _checked(scenario: Any, number: int) -> Mip | _Pair:
    if isinstance(scenario, Mip) or hasattr(scenario, "getLp"):
        return as_mip(scenario)
    if not (isinstance(scenario, tuple | list) and len(scenario) == 2 and callable(scenario[1])):
        raise TypeError(
            f"scenario {number} must be a Mip, a highspy.Highs or a pair (cost, solve), "
            f"but is a {type(scenario).__name__}"
        )
    return finite_array(scenario[0], f"scenario {number}'s cost", 1), scenario[1]


def _cost(scenario: Mip | _Pair) -> Floats:
    return scenario.cost if isinstance(scenario, Mip) else scenario[0]


def read_probabilities(probabilities: ArrayLike | None, count: int) -> Floats:
    if probabilities is None:
        return np.full(count, 1.0 / count)
    weights = finite_array(probabilities, "probabilities", 1)
    if len(weights) != count:
        raise ValueError(f"there are {count} scenarios, but {len(weights)} probabilities")
    if weights.min() < 0.0:
        raise ValueError(f"the probability of scenario {weights.argmin()} is negative")
    if abs(weights.sum() - 1.0) > _SUM_SLIP:
        raise ValueError(f"the probabilities must sum to 1, not to {weights.sum():.9g}")
    return weights / weights.sum()


def _common_sense(scenarios: Sequence[Mip | _Pair], sense: str | None) -> str:
    for number, scenario in enumerate(scenarios):
        if isinstance(scenario, Mip):
            sense = sense or scenario.sense
            if scenario.sense != sense:
                raise ValueError(f"scenario {number} has sense {scenario.sense!r}, not {sense!r}")
    return sense or "min"


def _ties(scenarios: Sequence[Mip | _Pair], shared: Any) -> list[dict[Hashable, int]]:
    """For each scenario, the index of the variable with each label."""
    if isinstance(shared, str | Mapping) or not np.iterable(shared):
        raise TypeError("shared must be a list: of variables, or of one dict for each scenario")
    listed = list(shared)
    if not listed or not all(isinstance(entry, Mapping) for entry in listed):
        listed = [{variable: variable for variable in listed}] * len(scenarios)
    if len(listed) != len(scenarios):
        raise ValueError(f"there are {len(scenarios)} scenarios, but {len(listed)} dicts in shared")
    ties = []
    for number, (scenario, variables) in enumerate(zip(scenarios, listed, strict=True)):
        places: dict[Any, int] = {j: j for j in range(len(_cost(scenario)))}
        if isinstance(scenario, Mip):
            places.update((name, j) for j, name in enumerate(scenario.column_names))
        for variable in variables.values():
            if isinstance(variable, bool | np.bool_) or variable not in places:
                raise ValueError(f"scenario {number} has no variable {variable!r} to share")
        ties.append({label: places[variable] for label, variable in variables.items()})
    return ties


def _ones(first_row: int, columns: list[int], shape: tuple[int, int]) -> sparse.coo_array:
    """A one in each of these columns, in consecutive rows."""
    places = first_row + np.arange(len(columns)), np.array(columns, dtype=np.int64)
    return sparse.coo_array((np.ones(len(columns)), places), shape=shape)
