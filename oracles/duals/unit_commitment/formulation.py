"""Units as mixed-integer models, as pglib-uc specifies them.

The thermal unit is that of Morales-España, Latorre and Ramos (2013), without the rows and the
variables that a unit's data make needless.
"""

import copy
from collections.abc import Mapping

import numpy as np

from oracles.batch import Ints
from oracles.contract import Floats
from oracles.duals.unit_commitment.thermal_unit import Limits, Unit
from oracles.mip.model import Mip
from oracles.whole.builder import Builder, numbered

SERIES = ("output", "reserve", "on")


def thermal_models(unit: Unit, periods: int, names: list[str]) -> list[Mip]:
    """A model for each of these identical units, whose first columns are its block's variables."""
    builder, limits, zeros = Builder(), unit.limits, np.zeros(periods)
    output, reserve = builder.variables([zeros, zeros])
    on = builder.variables(zeros, limits.must_run, 1.0, integer=True)
    total = builder.rows(0.0, 0.0, (-1.0, builder.variables(1.0, -np.inf)))
    start, stop = builder.variables([zeros, zeros], 0.0, 1.0, integer=True)
    levels, costs = unit.production[:, :1], unit.production[:, 1:2]
    weights = builder.variables(np.zeros((len(levels), periods)))
    builder.add(builder.rows(0.0, 0.0, (-1.0, on)), 1.0, weights)
    builder.add(builder.rows(0.0, 0.0, (-1.0, output), (limits.minimum, on)), levels, weights)
    builder.add(total, costs, weights)
    _add_commitment(builder, limits, on, start, stop)
    _add_ramps(builder, limits, output, reserve, on, start, stop)
    stems = ["start", "stop", *(f"point{k + 1}" for k in range(len(levels)))]
    if len(unit.lags) == 1:
        builder.add(total, unit.start_costs[0], start)
    else:
        builder.add(total, unit.start_costs[:, None], _categories(builder, unit, start, stop))
        stems += [f"category{k + 1}" for k in range(len(unit.lags))]
    model, ends = builder.model(), [f",{t + 1}]" for t in range(periods)]
    models = [copy.copy(model) for _ in names]
    for own, name in zip(models, names, strict=True):
        own.column_names = [f"{stem}[{name}{end}" for stem in (*SERIES, *stems) for end in ends]
        own.column_names.insert(len(SERIES) * periods, f"cost[{name}]")
        own.row_names = [f"{name}.{row}" for row in model.row_names]
    return models


def renewable_model(ranges: Mapping[str, Floats]) -> Mip:
    """The total output by period, and then each unit's."""
    builder, (low, high) = Builder(), np.stack(list(ranges.values()), axis=1)
    periods = low.shape[1]
    total = builder.variables(np.zeros(periods), low.sum(axis=0), high.sum(axis=0))
    builder.add(builder.rows(0.0, 0.0, (-1.0, total)), 1.0, builder.variables(0 * low, low, high))
    names = [f"renewable[{name},{t + 1}]" for name in ranges for t in range(periods)]
    return builder.model(numbered("renewables", periods) + names)


def ranges(unit: Unit, periods: int) -> Floats:
    """The most by which each of a block's variables can differ between two schedules."""
    top = unit.limits.minimum + unit.limits.span
    cost = np.abs(unit.production[:, 1]).max() + np.abs(unit.start_costs).max()
    return np.append(np.repeat([top, top, 1.0], periods), 2.0 * periods * cost)


def _add_commitment(builder: Builder, limits: Limits, on: Ints, start: Ints, stop: Ints) -> None:
    periods, was_on = len(on), float(limits.was_on)
    before = np.append(was_on, np.zeros(periods - 1))
    builder.add(builder.rows(before, before, (1, on), (-1, start), (1, stop))[1:], -1, on[:-1])
    builder.rows(was_on, was_on, (1.0, on[: limits.held]))
    for time, switch, sign, side in (
        (limits.up_time, start, -1, 0),
        (limits.down_time, stop, 1, 1),
    ):
        times = np.arange(min(time, periods) - 1, periods)
        rows = builder.rows(-np.inf, side, (sign, on[times]))
        builder.add(rows, 1.0, switch[times - np.arange(min(time, periods))[:, None]])


def _add_ramps(
    builder: Builder, limits: Limits, output: Ints, reserve: Ints, on: Ints, start: Ints, stop: Ints
) -> None:
    low, span = limits.minimum, limits.span
    headroom = (1.0, output), (1.0, reserve), (-low - span, on)
    builder.rows(-np.inf, 0.0, *headroom, (max(span - limits.start_top, 0.0), start))
    if (cut := span - limits.stop_top) > 0.0:
        builder.add(builder.rows(-np.inf, 0.0, *headroom)[:-1], cut, stop[1:])
        builder.rows(-np.inf, span * limits.was_on - limits.initial, (cut, stop[0]))
    before = np.append(limits.initial, np.zeros(len(on) - 1))
    most_up = span - min(limits.initial, 0.0)
    for sign, ramp, most in ((1.0, limits.ramp_up, most_up), (-1.0, limits.ramp_down, span)):
        if ramp < most:
            rows = builder.rows(-np.inf, ramp + sign * before, (sign, output), (-sign * low, on))
            builder.add(rows[1:], [[-sign], [sign * low]], [output[:-1], on[:-1]])
            builder.add(rows, max(sign, 0.0), reserve)


def _categories(builder: Builder, unit: Unit, start: Ints, stop: Ints) -> Ints:
    """Each start's category. The stops before it decide which it may have."""
    periods, lags = len(start), unit.lags.tolist()
    allowed = np.ones((len(lags), periods))
    for row, colder in zip(allowed, lags[1:], strict=False):
        row[max(colder - unit.limits.time_down, 0) : colder - 1] = 0.0
    chosen = builder.variables(0 * allowed, 0.0, allowed)
    builder.add(builder.rows(0.0, 0.0, (-1.0, start)), 1.0, chosen)
    for category, lag, colder in zip(chosen, lags, lags[1:], strict=False):
        if colder <= periods:
            times = np.arange(colder - 1, periods)
            rows = builder.rows(-np.inf, 0.0, (1.0, category[times]))
            builder.add(rows, -1.0, stop[times - np.arange(lag, colder)[:, None]])
    return chosen
