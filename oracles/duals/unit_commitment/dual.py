"""The Lagrangian dual of unit commitment, whose multipliers are convex hull prices."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds

from oracles._checks import joined_primal
from oracles.contract import Floats
from oracles.duals.block_dual import BlockDual
from oracles.duals.unit_commitment import formulation
from oracles.duals.unit_commitment.fields import Fields
from oracles.duals.unit_commitment.schedule import Scheduler
from oracles.duals.unit_commitment.thermal_unit import Unit, fingerprint, thermal_unit
from oracles.lagrangian.blocks import Block, LinearBlock, Offers
from oracles.lagrangian.problem import AnyBlock, Lagrangian
from oracles.whole.restriction import by_penalty


class _ThermalBlock(Block):
    """Identical units. An answer's last variable is its own cost."""

    def __init__(self, unit: Unit, cost: Floats, coupling: Any, names: list[str]) -> None:
        periods = len(cost) // 3
        self._unit = Scheduler(unit, periods)
        solve, on = self._unit.solve, np.arange(2 * periods, 3 * periods)
        super().__init__(
            cost,
            coupling,
            solve,
            len(names),
            name=names[0],
            model=partial(formulation.thermal_models, unit, periods, names),
            restrict=partial(by_penalty, solve, on, formulation.ranges(unit, periods)),
        )

    def adopted(self, x: Floats) -> Floats:
        """The same schedule, at this unit's costs."""
        return np.append(x[:-1], self._unit.cost_of(x))


class UnitCommitmentDual(BlockDual):
    """The dual of meeting demand and reserve with thermal and renewable units.

    The multipliers are the price of energy in each period, and then the price of reserve. Each
    thermal unit is scheduled exactly.

    Args:
        data: A dict with the fields of a pglib-uc file.

    Raises:
        ValueError: If a field is missing or malformed. The message names it.
    """

    def __init__(self, data: Mapping[str, Any]) -> None:
        fields, self._data = Fields(data), data
        self._periods = periods = fields.whole("time_periods", 1)
        demand = fields.series("demand", periods)
        reserves = fields.series("reserves", periods, 0.0) if "reserves" in fields else 0 * demand
        self._sides = np.concatenate([demand, reserves])
        thermal, renewable = map(fields.named, ("thermal_generators", "renewable_generators"))
        if not thermal:
            raise fields.error("thermal_generators", "must hold at least one unit")
        kinds: dict[object, tuple[Unit, list[str]]] = {}
        for name, record in thermal.items():
            unit = thermal_unit(record)
            kinds.setdefault(fingerprint(unit), (unit, []))[1].append(name)
        self._kinds = list(kinds.values())
        self._renewables = {name: _range(record, periods) for name, record in renewable.items()}
        units = f"{len(thermal)} thermal and {len(renewable)} renewable units"
        super().__init__(2 * periods, f"unit commitment, {units}, {periods} periods")

    @property
    def bounds(self) -> Bounds:
        """Energy may have any price, and reserve one of at least 0."""
        return Bounds(np.repeat([-np.inf, 0.0], self._periods), np.full(self.dim, np.inf))

    @property
    def data(self) -> dict[str, Any]:
        """A copy of the dict that the problem was made from, as that is now."""
        return copy.deepcopy(dict(self._data))

    def lagrangian(self) -> Lagrangian:
        """The blocks for `bundle.solve_dual`.

        Each set of identical thermal units is one: its output, reserve and commitment by period,
        and then its cost. The renewables' total output by period comes last.
        """
        periods = self._periods
        cost = np.append(np.zeros(3 * periods), 1.0)
        coupling = sparse.eye(self.dim, len(cost), format="csc")
        blocks: list[AnyBlock] = [
            _ThermalBlock(unit, cost, coupling, names) for unit, names in self._kinds
        ]
        if self._renewables:
            # They cost nothing, so only their sum matters.
            low, high = np.sum(list(self._renewables.values()), axis=0)
            blocks.append(LinearBlock(np.zeros(periods), coupling[:, :periods], low, high))
            blocks[-1].offers = Offers(partial(formulation.renewable_model, self._renewables))
        upper = np.append(self._sides[:periods], np.full(periods, np.inf))
        names = [f"{row}[{t + 1}]" for row in ("demand", "reserves") for t in range(periods)]
        return Lagrangian(blocks, self._sides, upper, row_names=names)

    def named_primal(self, primal: Sequence[ArrayLike]) -> dict[str, float]:
        """`solve_dual`'s primal by unit and period, counted from 1.

        The names are `output[unit,t]`, `reserve[unit,t]`, `on[unit,t]`, `cost[unit]` and
        `renewable[unit,t]`. Identical units get equal shares, unless their array has a row for
        each. Renewables are curtailed alike.
        """
        periods, width = range(1, self._periods + 1), 3 * self._periods + 1
        end = width * len(self._kinds)
        totals = [np.sum(part, axis=0) if np.ndim(part) == 2 else part for part in primal]
        x = joined_primal(totals, end + (self._periods if self._renewables else 0))
        apart = {k: np.asarray(part) for k, part in enumerate(primal) if np.ndim(part) == 2}
        named: dict[str, float] = {}
        for k, (_, names) in enumerate(self._kinds):
            share = x[k * width : (k + 1) * width] / len(names)
            for name, values in zip(names, apart.get(k, [share] * len(names)), strict=True):
                keys = [f"{series}[{name},{t}]" for series in formulation.SERIES for t in periods]
                named.update(zip([*keys, f"cost[{name}]"], values.tolist(), strict=True))
        if self._renewables:
            low, high = np.sum(list(self._renewables.values()), axis=0)
            share = (x[end:] - low) / np.where(high > low, high - low, 1.0)
            for name, (least, most) in self._renewables.items():
                keys = [f"renewable[{name},{t}]" for t in periods]
                named.update(zip(keys, (least + share * (most - least)).tolist(), strict=True))
        return named


def _range(fields: Fields, periods: int) -> Floats:
    """A renewable unit's least and most output by period."""
    low = fields.series("power_output_minimum", periods)
    high = fields.series("power_output_maximum", periods)
    if (high < low).any():
        t = int((high < low).argmax())
        cause = f"is {high[t]:.15g}, below the minimum of {low[t]:.15g}"
        raise fields.error(f"power_output_maximum[{t}]", cause)
    return np.array([low, high])
