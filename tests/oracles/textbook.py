"""Models stated straight from their raw data, as the papers have them, to check ours against."""

import numpy as np

from oracles.whole.builder import Builder


def network(tails, heads, capacities, costs, supplies, limits, fixed_costs):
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
    return builder.model()


def semi_assignment(costs, pairs, pair_costs):
    """Each pair has a variable for any two places, and these sum to its items' own."""
    builder = Builder()
    places, both = builder.variables(costs, 0.0, 1.0, integer=1), builder.variables(pair_costs)
    builder.add(builder.rows(np.ones(len(costs)), 1.0)[:, None], 1.0, places)
    builder.add(builder.rows(0.0, 0.0, (-1.0, places[pairs[:, 0]]))[:, :, None], 1.0, both)
    builder.add(builder.rows(0.0, 0.0, (-1.0, places[pairs[:, 1]]))[:, None, :], 1.0, both)
    return builder.model()


def unit_commitment(data):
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
    return builder.model()


def add_unit(builder, unit, prices):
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


def _add_commitment(builder, unit, on, start, stop):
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


def _add_categories(builder, unit, start, stop):
    periods, lags = len(start), [category["lag"] for category in unit["startup"]]
    costs = [[category["cost"]] * periods for category in unit["startup"]]
    chosen = builder.variables(costs, 0.0, 1.0, integer=1)
    builder.add(builder.rows(0.0, 0.0, (-1.0, start)), 1.0, chosen)
    for category, lag, colder in zip(chosen, lags, lags[1:], strict=False):
        builder.rows(0.0, 0.0, (1.0, category[max(colder - unit["time_down_t0"], 0) : colder - 1]))
        if colder <= periods:
            stops = [(-1.0, stop[colder - 1 - i : periods - i]) for i in range(lag, colder)]
            builder.rows(-np.inf, 0.0, (1.0, category[colder - 1 :]), *stops)
