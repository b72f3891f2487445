"""Networks, unit commitment and semi-assignment as whole LPs and MIPs, for a general solver."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


class Program(NamedTuple):
    """min costᵀx, with row_lower ≤ matrix·x ≤ row_upper and lower ≤ x ≤ upper."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Floats
    matrix: sparse.csc_array
    row_lower: Floats
    row_upper: Floats


class Builder:
    """Variables and rows are arrays of indices, which broadcast."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._sides: list[Floats] = []
        self._entries: list[Floats] = []
        self._width = self._height = 0

    def variables(
        self, cost: ArrayLike, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf, integer: int = 0
    ) -> Ints:
        self._columns.append(_stacked(cost, lower, upper, integer))
        start, self._width = self._width, self._width + np.size(cost)
        return np.arange(start, self._width).reshape(np.shape(cost))

    def rows(self, lower: ArrayLike, upper: ArrayLike, *terms: tuple[ArrayLike, Any]) -> Ints:
        """Rows in the shape of their sides and of their first term, a coefficient and variables."""
        shape = np.broadcast(lower, upper, terms[0][1] if terms else 0).shape
        self._sides.append(_stacked(np.broadcast_to(lower, shape), upper))
        start, self._height = self._height, self._height + self._sides[-1].shape[1]
        rows = np.arange(start, self._height).reshape(shape)
        for coefficient, variables in terms:
            self.add(rows, coefficient, variables)
        return rows

    def add(self, rows: ArrayLike, coefficient: ArrayLike, variables: ArrayLike) -> None:
        self._entries.append(_stacked(coefficient, rows, variables))

    def program(self) -> Program:
        values, *places = np.hstack(self._entries)
        indices = tuple(place.astype(np.int32) for place in places)
        matrix = sparse.csc_array((values, indices), shape=(self._height, self._width))
        matrix.eliminate_zeros()
        cost, lower, upper, integer = np.hstack(self._columns)
        return Program(cost, lower, upper, integer, matrix, *np.hstack(self._sides))


def network(
    tails: Ints,
    heads: Ints,
    capacities: Floats,
    costs: Floats,
    supplies: Floats,
    limits: Floats,
    fixed_costs: Floats | None,
) -> Program:
    """The strong design formulation or, with no fixed costs, min-cost flow."""
    builder, shape = Builder(), (len(tails), len(supplies))
    limits = np.minimum(np.broadcast_to(limits, shape), capacities[:, None])
    flows = builder.variables(np.broadcast_to(costs, shape), 0.0, limits)
    balance = builder.rows(supplies.T, supplies.T)
    builder.add(balance[tails], 1.0, flows)
    builder.add(balance[heads], -1.0, flows)
    if fixed_costs is None:
        shared = builder.rows(-np.inf, capacities)
    else:
        opened = builder.variables(fixed_costs, 0.0, 1.0, integer=1)
        shared = builder.rows(-np.inf, 0.0, (-capacities, opened))
        builder.rows(-np.inf, 0.0, (1.0, flows), (-limits, opened[:, None]))
    builder.add(shared[:, None], 1.0, flows)
    return builder.program()


def semi_assignment(costs: Floats, pairs: Ints, pair_costs: Floats) -> Program:
    """Each pair has a variable for any two places, and these sum to its items' own."""
    builder = Builder()
    places, both = builder.variables(costs, 0.0, 1.0, integer=1), builder.variables(pair_costs)
    builder.add(builder.rows(np.ones(len(costs)), 1.0)[:, None], 1.0, places)
    builder.add(builder.rows(0.0, 0.0, (-1.0, places[pairs[:, 0]]))[:, :, None], 1.0, both)
    builder.add(builder.rows(0.0, 0.0, (-1.0, places[pairs[:, 1]]))[:, None, :], 1.0, both)
    return builder.program()


def unit_commitment(data: Mapping[str, Any]) -> Program:
    """The model that pglib-uc specifies, after Morales-España, Latorre and Ramos (2013)."""
    builder, periods = Builder(), data["time_periods"]
    demand = builder.rows(data["demand"], data["demand"])
    reserves = builder.rows(data["reserves"], np.inf)
    for unit in data["thermal_generators"].values():
        output, reserve, _ = add_unit(builder, unit, np.zeros((3, periods)))
        builder.add(demand, 1.0, output)
        builder.add(reserves, 1.0, reserve)
    for unit in data["renewable_generators"].values():
        sides = unit["power_output_minimum"], unit["power_output_maximum"]
        builder.add(demand, 1.0, builder.variables(np.zeros(periods), *sides))
    return builder.program()


def add_unit(builder: Builder, unit: Mapping[str, Any], prices: Floats) -> tuple[Ints, Ints, Ints]:
    """A thermal unit's output, reserve and commitment, which cost `prices` besides its own."""
    output, reserve = builder.variables(prices[:2])
    on = builder.variables(prices[2], unit["must_run"], 1.0, integer=1)
    start, stop = builder.variables(np.zeros((2, len(on))), 0.0, 1.0, integer=1)
    _add_commitment(builder, unit, on, start, stop)
    _add_categories(builder, unit, start, stop)

    low, high = unit["power_output_minimum"], unit["power_output_maximum"]
    levels, costs = np.array([[p["mw"], p["cost"]] for p in unit["piecewise_production"]]).T
    weights = builder.variables(np.tile(costs[:, None], len(on)))
    above = builder.variables(np.zeros(len(on)))
    builder.add(builder.rows(0.0, 0.0, (-1.0, on)), 1.0, weights)
    builder.add(builder.rows(0.0, 0.0, (-1.0, above)), (levels - levels[0])[:, None], weights)
    builder.rows(0.0, 0.0, (-1.0, output), (1.0, above), (low, on))

    initial = unit["unit_on_t0"] * (unit["power_output_t0"] - low)
    start_cut, stop_cut = (max(high - unit[f"ramp_{k}_limit"], 0) for k in ("startup", "shutdown"))
    headroom = (1.0, above), (1.0, reserve), (low - high, on)
    builder.rows(-np.inf, 0.0, *headroom, (start_cut, start))
    builder.add(builder.rows(-np.inf, 0.0, *headroom)[:-1], stop_cut, stop[1:])
    builder.rows(-np.inf, (high - low) * unit["unit_on_t0"] - initial, (stop_cut, stop[0]))
    before = np.append(initial, np.zeros(len(on) - 1))
    up = builder.rows(-np.inf, unit["ramp_up_limit"] + before, (1.0, above), (1.0, reserve))
    down = builder.rows(-np.inf, unit["ramp_down_limit"] - before, (-1.0, above))
    builder.add(up[1:], -1.0, above[:-1])
    builder.add(down[1:], 1.0, above[:-1])
    return output, reserve, on


def _add_commitment(
    builder: Builder, unit: Mapping[str, Any], on: Ints, start: Ints, stop: Ints
) -> None:
    periods, was_on = len(on), unit["unit_on_t0"]
    before = np.append(was_on, np.zeros(periods - 1))
    builder.add(builder.rows(before, before, (1, on), (-1, start), (1, stop))[1:], -1, on[:-1])
    state = "up" if was_on else "down"
    held = max(unit[f"time_{state}_minimum"] - unit[f"time_{state}_t0"], 0)
    builder.rows(was_on, was_on, (1.0, on[:held]))
    for state, switch, sign, side in (("up", start, -1.0, 0.0), ("down", stop, 1.0, 1.0)):
        length = min(unit[f"time_{state}_minimum"], periods)
        recent = [(1.0, switch[length - 1 - i : periods - i]) for i in range(length)]
        builder.rows(-np.inf, side, (sign, on[length - 1 :]), *recent)


def _add_categories(builder: Builder, unit: Mapping[str, Any], start: Ints, stop: Ints) -> None:
    periods, lags = len(start), [category["lag"] for category in unit["startup"]]
    costs = [[category["cost"]] * periods for category in unit["startup"]]
    chosen = builder.variables(costs, 0.0, 1.0, integer=1)
    builder.add(builder.rows(0.0, 0.0, (-1.0, start)), 1.0, chosen)
    for category, lag, colder in zip(chosen, lags, lags[1:], strict=False):
        builder.rows(0.0, 0.0, (1.0, category[max(colder - unit["time_down_t0"], 0) : colder - 1]))
        if colder <= periods:
            stops = [(-1.0, stop[colder - 1 - i : periods - i]) for i in range(lag, colder)]
            builder.rows(-np.inf, 0.0, (1.0, category[colder - 1 :]), *stops)


def _stacked(*arrays: ArrayLike) -> Floats:
    return np.array([array.ravel() for array in np.broadcast_arrays(*arrays)], dtype=np.float64)
