"""From a pglib-uc generator's fields to the checked data that the dynamic program takes."""

from typing import NamedTuple

import numpy as np

from oracles._checks import LARGEST
from oracles.batch import Ints
from oracles.contract import Floats
from oracles.duals.unit_commitment.fields import Fields

# Shares of a unit's maximum. Levels that should be equal may differ as printed decimals do.
_MISPRINT = 1e-6
# Ramps may miss a level by rounding. That only relaxes the unit, so the bound stays valid.
_RAMP_SLACK = 1e-12
# Longer times are cut to this, which fits a kernel's integers and outlasts any horizon.
_FOREVER = 2**40


class Limits(NamedTuple):
    """Levels of power are above `minimum`, and periods count from 0."""

    minimum: float
    span: float
    ramp_up: float
    ramp_down: float
    start_top: float  # on output plus reserve in a run's first period
    stop_top: float  # and in its last
    initial: float  # the output before period 0
    slack: float  # by which rounding may pass a limit
    up_time: int
    down_time: int
    was_on: bool
    held: int  # the periods for which the unit must stay as it was
    time_down: int  # before period 0
    must_run: bool


class Unit(NamedTuple):
    limits: Limits
    production: Floats  # convex, from 0 to `span`: each row a breakpoint, the value and the slope
    lags: Ints  # of the start-up categories, from the hottest
    start_costs: Floats


def thermal_unit(fields: Fields) -> Unit:
    minimum = fields.number("power_output_minimum", 0.0)
    maximum = fields.number("power_output_maximum", minimum)
    limits = _limits(fields, minimum, maximum)
    return Unit(limits, _production(fields, minimum, maximum), *_categories(fields))


def fingerprint(unit: Unit) -> tuple[object, ...]:
    """Equal for units that have the same schedules at the same costs."""
    return unit.limits, *(array.tobytes() for array in unit[1:] if isinstance(array, np.ndarray))


def _limits(fields: Fields, minimum: float, maximum: float) -> Limits:
    span, was_on = maximum - minimum, fields.flag("unit_on_t0")
    up_time, down_time = _time(fields, "time_up_minimum"), _time(fields, "time_down_minimum")
    initial = 0.0
    if was_on:
        output = fields.number("power_output_t0", 0.0)
        if output > maximum * (1 + _MISPRINT):
            cause = f"is {output:.15g}, above the maximum of {maximum:.15g}"
            raise fields.error("power_output_t0", cause)
        initial = min(output, maximum) - minimum
    time_down = _time(fields, "time_down_t0", 0 if was_on else None)
    held = up_time - _time(fields, "time_up_t0") if was_on else down_time - time_down
    return Limits(
        minimum=minimum,
        span=span,
        ramp_up=min(fields.number("ramp_up_limit", 0.0), span - min(initial, 0.0)),
        ramp_down=min(fields.number("ramp_down_limit", 0.0), span),
        start_top=min(fields.number("ramp_startup_limit", 0.0), maximum) - minimum,
        stop_top=min(fields.number("ramp_shutdown_limit", 0.0), maximum) - minimum,
        initial=initial,
        slack=_RAMP_SLACK * maximum,
        up_time=max(up_time, 1),
        down_time=max(down_time, 1),
        was_on=was_on,
        held=max(held, 0),
        time_down=time_down,
        must_run=fields.flag("must_run", False),
    )


def _time(fields: Fields, key: str, default: int | None = None) -> int:
    return min(fields.whole(key, 0, default), _FOREVER)


def _production(fields: Fields, minimum: float, maximum: float) -> Floats:
    """The lower convex hull of the points, since the model may mix any of them."""
    records = fields.records("piecewise_production")
    levels: list[float] = []
    for record in records:
        levels.append(record.number("mw", levels[-1] if levels else 0.0))
    for end, level, name in ((0, minimum, "minimum"), (-1, maximum, "maximum")):
        if abs(levels[end] - level) > _MISPRINT * maximum:
            cause = f"is {levels[end]:.15g}, but must be the unit's {name} of {level:.15g}"
            raise records[end].error("mw", cause)
    outputs = np.clip(levels, minimum, maximum) - minimum
    outputs[0], outputs[-1] = 0.0, maximum - minimum
    costs = [record.number("cost") for record in records]
    hull: list[list[float]] = []
    for x, cost in sorted(zip(outputs.tolist(), costs, strict=True)):
        if hull and x == hull[-1][0]:
            continue
        while len(hull) > 1 and cost - hull[-1][1] <= hull[-2][2] * (x - hull[-1][0]):
            hull.pop()
        if hull:
            hull[-1][2] = (cost - hull[-1][1]) / (x - hull[-1][0])
        hull.append([x, cost, 0.0])
    if max(abs(slope) for _, _, slope in hull) > LARGEST:
        raise fields.error("piecewise_production", f"has a slope over the limit of {LARGEST:g}")
    return np.array(hull)


def _categories(fields: Fields) -> tuple[Ints, Floats]:
    lags: list[int] = []
    costs: list[float] = []
    for record in fields.records("startup"):
        lag, cost = _time(record, "lag"), record.number("cost")
        if lags and lag <= lags[-1]:
            raise record.error("lag", f"is {lag}, but must exceed the lag before it, {lags[-1]}")
        if costs and cost < costs[-1]:
            cause = f"is {cost:.15g}, less than the {costs[-1]:.15g} of a hotter start"
            raise record.error("cost", cause)
        lags.append(lag)
        costs.append(cost)
    return np.array(lags, dtype=np.int64), np.array(costs)
