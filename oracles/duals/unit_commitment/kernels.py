"""A thermal unit's best schedule at given prices, by an exact dynamic program.

A schedule is a sequence of runs. The outer program is a shortest path over the starts and the stops
of runs. The inner one dispatches a run, and carries its cost as a convex piecewise linear function
of the last output p, which is measured above the unit's minimum.

At a reserve price μ ≥ 0 a unit offers all the reserve that it can, min(top, q + ramp_up) − p, where
q is the output before. Its cost is a convex term in q plus a linear one in p, so reserve needs no
state of its own.

A curve is the first n rows of an array, each a breakpoint with the value and the slope from there.
Time is O(periods²) steps, each linear in a curve's breakpoints.
"""

from typing import NamedTuple

import numpy as np

from oracles._jit import kernel
from oracles.batch import Ints
from oracles.contract import Floats

X, VALUE, SLOPE = 0, 1, 2
# The rows of a schedule, and of its prices.
OUTPUT, RESERVE, ON = 0, 1, 2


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
    production: Floats  # a convex curve from 0 to `span`
    lags: Ints  # of the start-up categories, from the hottest
    start_costs: Floats


class _Work(NamedTuple):
    stages: Floats  # by period, the curve of its own cost, less the reserve's term in q
    rewards: Floats  # by period, μ
    curves: Floats  # the four below
    turns: Floats  # by period, the best q if the ramps allow it


_PAST, _NEXT, _WINDOW, _RESERVE = 0, 1, 2, 3


@kernel
def schedule(unit: Unit, prices: Floats, plan: Floats) -> float:
    """Write the best schedule to the zeros of `plan`. Returns its own cost, or inf for none."""
    periods, limits = prices.shape[1], unit.limits
    work = _prepare(unit, prices)
    starts, stops, last = _best_runs(unit, work)
    if last == -2:
        return np.inf
    cost = 0.0
    while last > 0:
        first = starts[last]
        _dispatch(limits, work, first, last, plan)
        last = stops[first]
        if first > 0 or not limits.was_on:
            cost += _start_cost(unit.lags, unit.start_costs, limits.time_down, last, first)
    for t in range(periods):
        if plan[ON, t] > 0.0:
            cost += _value(unit.production, plan[OUTPUT, t])
            plan[OUTPUT, t] += limits.minimum
            if prices[RESERVE, t] > 0.0:
                plan[RESERVE, t] = 0.0
    return cost


@kernel
def cost_of(unit: Unit, plan: Floats) -> float:
    """The own cost of a schedule, as `schedule` writes it."""
    limits, cost, stop = unit.limits, 0.0, -1
    was_on = limits.was_on
    for t in range(plan.shape[1]):
        is_on = plan[ON, t] > 0.0
        if is_on:
            cost += _value(unit.production, plan[OUTPUT, t] - limits.minimum)
        if is_on and not was_on:
            cost += _start_cost(unit.lags, unit.start_costs, limits.time_down, stop, t)
        if was_on and not is_on:
            stop = t
        was_on = is_on
    return cost


@kernel
def _prepare(unit: Unit, prices: Floats) -> _Work:
    periods, points = prices.shape[1], len(unit.production)
    stages, rewards = np.empty((periods, points, 3)), np.empty(periods)
    for t in range(periods):
        rewards[t] = max(-prices[RESERVE, t], 0.0)
        fixed = prices[ON, t] + prices[OUTPUT, t] * unit.limits.minimum
        slope = prices[OUTPUT, t] + rewards[t]
        for i in range(points):
            x = unit.production[i, X]
            value = unit.production[i, VALUE] + fixed + slope * x
            _put(stages[t], i, x, value, unit.production[i, SLOPE] + slope)
    # A period adds its own breakpoints, one for the reserve and one for the ramps.
    return _Work(stages, rewards, np.empty((4, (periods + 1) * (points + 3), 3)), np.empty(periods))


@kernel
def _best_runs(unit: Unit, work: _Work) -> tuple[Ints, Ints, int]:
    """For a stop in each period the best start before it, and the reverse; and the last stop.

    A run that lasts to the end stops in period `periods`. The stop −1 is one before period 0, and
    a last stop of −2 says that there is no schedule.
    """
    limits, periods = unit.limits, len(work.rewards)
    stopped, runs = np.full(periods + 1, np.inf), np.empty(periods + 1)
    starts, stops = np.zeros(periods + 1, np.int64), np.full(periods, -1)
    unramped = min(limits.ramp_down, limits.ramp_up + min(limits.initial, 0.0)) >= limits.span
    alone = _single_periods(limits, work) if unramped else np.empty((0, 2, 2))
    if limits.was_on and limits.held == 0 and not limits.must_run:
        highest = min(limits.stop_top, limits.ramp_down)
        if -limits.ramp_up - limits.slack <= limits.initial <= highest + limits.slack:
            stopped[0] = 0.0
    for first in range(1 if limits.must_run else periods):
        goes_on = first == 0 and limits.was_on
        before = 0.0
        if not goes_on:
            before, stops[first] = _best_stop(unit, stopped, first)
        if before == np.inf:
            continue
        shortest = max(limits.held, 1) if goes_on else limits.up_time
        earliest = periods if limits.must_run else min(first + shortest, periods)
        if unramped:
            _add_periods(alone, first, goes_on, runs)
        else:
            _price_runs(limits, work, first, earliest, runs)
        for stop in range(earliest, periods + 1):
            if before + runs[stop] < stopped[stop]:
                stopped[stop], starts[stop] = before + runs[stop], first
    best, last = (np.inf, -2) if limits.was_on or limits.must_run else (0.0, -1)
    for stop in range(periods + 1):
        if stopped[stop] < best:
            best, last = stopped[stop], stop
    return starts, stops, last


@kernel
def _best_stop(unit: Unit, stopped: Floats, first: int) -> tuple[float, int]:
    """The least cost up to a start in period `first`, with that start, and the stop before it."""
    limits, lags, costs = unit.limits, unit.lags, unit.start_costs
    best, choice = np.inf, -1
    if not limits.was_on and first >= limits.held:
        best = _start_cost(lags, costs, limits.time_down, choice, first)
    for stop in range(first - limits.down_time + 1):
        if stopped[stop] + costs[0] < best:
            cost = stopped[stop] + _start_cost(lags, costs, limits.time_down, stop, first)
            if cost < best:
                best, choice = cost, stop
    return best, choice


@kernel
def _start_cost(lags: Ints, costs: Floats, time_down: int, stop: int, first: int) -> float:
    """The cost of the hottest category that pglib-uc's model allows."""
    for category in range(len(lags) - 1):
        colder = lags[category + 1]
        if first + 1 < colder:
            # This early, the model counts from the stop before period 0, even after a later one.
            if time_down + first < colder:
                return costs[category]
        elif stop >= 0 and first - stop < colder:
            return costs[category]
    return costs[-1]


@kernel
def _single_periods(limits: Limits, work: _Work) -> Floats:
    """Where no ramp can bind: each period's least cost, by whether it starts and ends a run."""
    costs = np.empty((len(work.rewards), 2, 2))
    for t in range(len(costs)):
        stage = work.stages[t]
        best = stage[_lowest(stage, len(stage)), X]
        for starts in range(2):
            for ends in range(2):
                top = _top(limits, starts == 1, ends == 1)
                cost = _value(stage, min(best, top)) - work.rewards[t] * top
                costs[t, starts, ends] = cost if top >= -limits.slack else np.inf
    return costs


@kernel
def _add_periods(alone: Floats, first: int, goes_on: bool, runs: Floats) -> None:
    """`_price_runs` for periods that are independent."""
    total, periods = 0.0, len(alone)
    for t in range(first, periods):
        starts = int(t == first and not goes_on)
        runs[t + 1] = total + alone[t, starts, int(t + 1 < periods)]
        total += alone[t, starts, 0]


@kernel
def _price_runs(limits: Limits, work: _Work, first: int, earliest: int, runs: Floats) -> None:
    """The least cost of a run from period `first`, for each stop from `earliest` on."""
    periods, past, following = len(work.rewards), work.curves[_PAST], work.curves[_NEXT]
    n, starts = _begin(limits, past, first)
    for t in range(first, periods):
        if t + 1 >= earliest:
            m = _advance(limits, work, t, starts, t + 1 < periods, past, n, following)
            runs[t + 1] = following[_lowest(following, m), VALUE] if m else np.inf
        n = _advance(limits, work, t, starts, False, past, n, following)
        past, following, starts = following, past, False


@kernel
def _dispatch(limits: Limits, work: _Work, first: int, stop: int, plan: Floats) -> None:
    """Write the best outputs above the minimum, and the most reserve, for one feasible run."""
    past, following = work.curves[_PAST], work.curves[_NEXT]
    n, starts = _begin(limits, past, first)
    last = stop - 1 if stop < len(work.rewards) else -1
    for t in range(first, stop):
        n = _advance(limits, work, t, starts and t == first, t == last, past, n, following)
        past, following = following, past
    p = past[_lowest(past, n), X]
    for t in range(stop - 1, first - 1, -1):
        q = min(max(work.turns[t], p - limits.ramp_up), p + limits.ramp_down)
        top = min(_top(limits, starts and t == first, t == last), q + limits.ramp_up)
        plan[OUTPUT, t], plan[RESERVE, t], plan[ON, t] = p, max(top - p, 0.0), 1.0
        p = q


@kernel
def _begin(limits: Limits, curve: Floats, first: int) -> tuple[int, bool]:
    """Make the curve of the period before a run. Returns its length, and whether it starts."""
    starts = first > 0 or not limits.was_on
    _put(curve, 0, 0.0 if starts else limits.initial, 0.0, 0.0)
    return 1, starts


@kernel
def _top(limits: Limits, starts: bool, ends: bool) -> float:
    top = limits.start_top if starts else limits.span
    return min(top, limits.stop_top) if ends else top


@kernel
def _advance(
    limits: Limits, work: _Work, t: int, starts: bool, ends: bool, past: Floats, n: int, out: Floats
) -> int:
    """From a run's curve before period t, its curve after. Returns the length, 0 if infeasible."""
    if n == 0:
        return 0
    top, reward = _top(limits, starts, ends), work.rewards[t]
    window, reserve = work.curves[_WINDOW], work.curves[_RESERVE]
    low, high = past[0, X], past[n - 1, X]
    kink = min(max(top - limits.ramp_up, low), high)
    _put(reserve, 0, low, -reward * min(top, low + limits.ramp_up), -reward)
    _put(reserve, 1, kink, -reward * min(top, kink + limits.ramp_up), 0.0)
    _put(reserve, 2, high, reserve[1, VALUE], 0.0)
    n = _add(past, n, reserve, 3, high, limits.slack, window)
    work.turns[t] = _spread(window, n, limits.ramp_down, limits.ramp_up)
    highest = min(top, limits.ramp_down) if ends else top
    return _add(window, n + 1, work.stages[t], work.stages.shape[1], highest, limits.slack, out)


@kernel
def _add(a: Floats, n: int, b: Floats, m: int, highest: float, slack: float, out: Floats) -> int:
    """The sum of two curves where both are defined, up to `highest`. Returns its length."""
    x, end = max(a[0, X], b[0, X]), min(a[n - 1, X], b[m - 1, X], highest)
    if x > end + slack:
        return 0
    i = j = 0
    for count in range(len(out) - 1):
        while i + 1 < n and a[i + 1, X] <= x:
            i += 1
        while j + 1 < m and b[j + 1, X] <= x:
            j += 1
        value = a[i, VALUE] + a[i, SLOPE] * (x - a[i, X])
        value += b[j, VALUE] + b[j, SLOPE] * (x - b[j, X])
        _put(out, count, x, value, a[i, SLOPE] + b[j, SLOPE])
        if not x < end:
            return count + 1
        x = min(a[i + 1, X], b[j + 1, X], end)
    return 0


@kernel
def _spread(curve: Floats, n: int, down: float, up: float) -> float:
    """Replace f by p -> min f(q) over q − down ≤ p ≤ q + up, one row longer. Returns f's best q."""
    best = _lowest(curve, n)
    turn = curve[best, X]
    for i in range(n - 1, best - 1, -1):
        _put(curve, i + 1, curve[i, X] + up, curve[i, VALUE], curve[i, SLOPE])
    for i in range(best + 1):
        curve[i, X] -= down
    curve[best, SLOPE] = 0.0
    return turn


@kernel
def _lowest(curve: Floats, n: int) -> int:
    i = 0
    while i + 1 < n and curve[i, SLOPE] < 0.0:
        i += 1
    return i


@kernel
def _value(curve: Floats, x: float) -> float:
    i = 0
    while i + 1 < len(curve) and curve[i + 1, X] <= x:
        i += 1
    return curve[i, VALUE] + curve[i, SLOPE] * (x - curve[i, X])


@kernel
def _put(curve: Floats, i: int, x: float, value: float, slope: float) -> None:
    curve[i, X], curve[i, VALUE], curve[i, SLOPE] = x, value, slope
