"""Unit commitment against HiGHS on pglib-uc's own formulation, and against enumeration."""

import copy
import itertools
import json
import pickle
import re

import numpy as np
import pytest

import bundle
import oracles
from tests.oracles import highs, textbook
from tests.oracles.samples import POWER, UC


def random_unit(rng):
    """Whole numbers half of the time, so that limits are often met exactly."""
    draw = rng.integers if rng.random() < 0.5 else rng.uniform
    low, span = float(draw(0, 8)), float(draw(1, 12)) * (rng.random() < 0.95)
    levels = np.sort([0, span, *rng.uniform(0, span, rng.integers(0, 4))])
    slopes = rng.uniform(0, 10, len(levels))
    costs = np.cumsum(np.diff(levels, prepend=-2) * (slopes if draw(0, 4) < 1 else np.sort(slopes)))
    on, down = int(rng.integers(2)), int(rng.integers(1, 4))
    lags = down + np.cumsum([0, *rng.integers(1, 4, rng.integers(0, 3))])
    ramps = draw(0, 7, 2) if rng.random() < 0.7 else (50, 50)
    return {
        "must_run": int(rng.random() < 0.15),
        "power_output_minimum": low,
        "power_output_maximum": low + span,
        "ramp_up_limit": float(ramps[0]),
        "ramp_down_limit": float(ramps[1]),
        "ramp_startup_limit": max(low + float(draw(-1, 12)), 0),
        "ramp_shutdown_limit": max(low + float(draw(-1, 12)), 0),
        "time_up_minimum": int(rng.integers(1, 5)),
        "time_down_minimum": down,
        "power_output_t0": on * max(low + min(float(draw(-1, 12)), span), 0),
        "unit_on_t0": on,
        "time_up_t0": on * int(rng.integers(0, 5)),
        "time_down_t0": (1 - on) * int(rng.integers(0, 7)),
        "startup": [
            {"lag": int(lag), "cost": cost}
            for lag, cost in zip(lags, np.sort(rng.uniform(0, 25, len(lags))), strict=True)
        ],
        "piecewise_production": [
            {"mw": low + level, "cost": cost} for level, cost in zip(levels, costs, strict=True)
        ],
    }


def system(units, demand, reserves, renewables=None):
    return {
        "time_periods": len(demand),
        "demand": demand,
        "reserves": reserves,
        "thermal_generators": {f"g{k}": unit for k, unit in enumerate(units)},
        "renewable_generators": renewables or {},
    }


def unit_mip(unit, prices, fixed=None):
    builder = textbook.Builder()
    variables = np.array(textbook.add_unit(builder, unit, prices))
    if fixed is not None:
        builder.rows(fixed - 1e-9, fixed + 1e-9, (1.0, variables))
    return highs.optimum(builder.model(), integer=True)


def check_unit(seed):
    rng = np.random.default_rng(seed)
    unit, periods = random_unit(rng), int(rng.integers(1, 13))
    prices = rng.normal([[-5], [-1], [0]], [[9], [3], [5]], (periods, 3, 1))[..., 0].T
    prices[1:] *= rng.random((2, periods)) < 0.7
    zeros = np.zeros(periods)
    (block,) = oracles.UnitCommitmentDual(system([unit], zeros, zeros)).lagrangian().blocks
    reduced = np.append(prices, 1.0)
    x, expected = block.solve(reduced), unit_mip(unit, prices)
    if x is None:
        assert expected == np.inf
        return
    # HiGHS takes 1e-6 for zero, in integers that it then multiplies by costs.
    assert reduced @ x == pytest.approx(expected, abs=1e-4)
    assert x[-1] == pytest.approx(unit_mip(unit, 0 * prices, x[:-1].reshape(3, -1)), abs=1e-4)


@pytest.mark.parametrize("batch", range(5))
def test_a_schedule_is_feasible_and_as_good_as_the_mips(batch):
    for seed in range(50 * batch, 50 * (batch + 1)):
        check_unit(seed)


def enumerated_bound(data):
    """Each unit mixes its commitments, and each of these has a dispatch scaled by its weight."""
    whole, periods = textbook.Builder(), data["time_periods"]
    coupling = whole.rows(
        [data["demand"], data["reserves"]], [data["demand"], np.full(periods, np.inf)]
    )
    for unit in data["thermal_generators"].values():
        mixture = whole.rows(1.0, 1.0)
        for commitment in itertools.product((0, 1), repeat=periods):
            builder = textbook.Builder()
            *offers, on = textbook.add_unit(builder, unit, np.zeros((3, periods)))
            builder.rows(commitment, commitment, (1.0, on))
            part = builder.model()
            if highs.optimum(part) == np.inf:
                continue
            weight, x = whole.variables(0.0), whole.variables(part.cost)
            whole.add(mixture, 1.0, weight)
            whole.add(coupling, 1.0, x[np.array(offers)])
            matrix = np.vstack([part.matrix.toarray(), np.eye(len(x))])
            for sign, sides in (
                (1.0, np.append(part.row_ub, part.ub)),
                (-1.0, np.append(part.row_lb, part.lb)),
            ):
                finite = np.isfinite(sides)
                rows = whole.rows(-np.inf, np.zeros(finite.sum()), (-sign * sides[finite], weight))
                whole.add(rows[:, None], sign * matrix[finite], x)
    for unit in data["renewable_generators"].values():
        sides = unit["power_output_minimum"], unit["power_output_maximum"]
        whole.add(coupling[0], 1.0, whole.variables(np.zeros(periods), *sides))
    return highs.optimum(whole.model())


def small_system(seed):
    rng = np.random.default_rng(seed)
    units = [random_unit(rng) | {"must_run": 0} for _ in range(3)]
    dear = POWER["thermal_generators"]["kite"] | {
        "power_output_maximum": 60,
        "piecewise_production": [{"mw": 2, "cost": 90}, {"mw": 60, "cost": 900}],
    }
    dear |= {f"ramp_{limit}_limit": 60 for limit in ("up", "down", "startup", "shutdown")}
    wind = {"power_output_minimum": [0, 1, 0, 0], "power_output_maximum": [3, 1, 8, 2]}
    demand, reserves = rng.uniform(35, 50, 4), rng.uniform(2, 9, 4)
    return system([*units, units[0], dear], demand, reserves, {"east": wind, "west": wind})


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_the_one_from_enumerating_schedules(seed):
    data = small_system(seed)
    dual, expected = oracles.UnitCommitmentDual(data), enumerated_bound(data)
    problem = pickle.loads(pickle.dumps(dual.lagrangian()))
    assert [block.copies for block in problem.blocks[:-1]] == [2, 1, 1, 1]
    result = bundle.solve_dual(problem, tol=1e-8)
    assert result.status == bundle.Status.OPTIMAL
    assert expected * (1 - 1e-7) <= result.bound <= expected * (1 + 1e-9)
    assert dual(result.multipliers)[0] == pytest.approx(result.bound, rel=1e-12)
    assert bundle.maximize(dual, dual.x0, dual.bounds).fun == pytest.approx(expected, rel=1e-5)

    named = dual.named_primal(result.primal)
    for t in range(4):
        output = sum(named[f"output[g{k},{t + 1}]"] for k in range(5))
        wind = named[f"renewable[east,{t + 1}]"] + named[f"renewable[west,{t + 1}]"]
        assert output + wind == pytest.approx(data["demand"][t], rel=1e-4)
        reserve = sum(named[f"reserve[g{k},{t + 1}]"] for k in range(5))
        assert reserve >= data["reserves"][t] * (1 - 1e-4)
    assert named["renewable[east,2]"] == 1
    assert sum(named[f"cost[g{k}]"] for k in range(5)) == pytest.approx(expected, rel=1e-4)
    assert problem.row_names[3:5] == ["demand[4]", "reserves[1]"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("change", ["dearer", "cheaper", "first gone", "one more"])
def test_a_restart_after_the_units_have_changed(seed, change):
    data = small_system(seed)
    parent = bundle.solve_dual(oracles.UnitCommitmentDual(data).lagrangian())
    units = data["thermal_generators"] = json.loads(json.dumps(data["thermal_generators"]))
    if change == "first gone":
        del units["g0"], units["g3"]
    elif change == "one more":
        units["new"] = random_unit(np.random.default_rng(9)) | {"must_run": 0}
    for unit in units.values():
        for point in unit["piecewise_production"] + unit["startup"]:
            point["cost"] *= 0.8 if change == "cheaper" else 1.2
    problem = oracles.UnitCommitmentDual(data).lagrangian()
    result = bundle.solve_dual(problem, parent, lambda k, x: True)
    assert result.status == bundle.Status.OPTIMAL
    assert result.bound == pytest.approx(enumerated_bound(data), rel=2e-6)


def test_identical_units_have_their_own_schedules_in_a_solution():
    """Each of the two makes 30 to 60 when it is on, and one alone is cheaper."""
    unit = small_system(0)["thermal_generators"]["g4"] | {
        "power_output_minimum": 30,
        "piecewise_production": [{"mw": 30, "cost": 400}, {"mw": 60, "cost": 700}],
        "unit_on_t0": 0,
        "time_down_t0": 9,
        "must_run": 0,
    }
    dual = oracles.UnitCommitmentDual(system([unit, unit], [60, 60], [0, 0]))
    result = bundle.solve_dual(dual.lagrangian())
    named = dual.named_primal(oracles.combine_answers(result.problem, result.answers).primal)
    for t in (1, 2):
        states = sorted((named[f"on[g{k},{t}]"], named[f"output[g{k},{t}]"]) for k in range(2))
        assert states == [(0, 0), (1, 60)]


def edited(path, value):
    """The sample with a field changed, or removed for the value `...`."""
    data = place = copy.deepcopy(POWER)
    *outer, last = path
    for key in outer:
        place = place[key]
    place[last] = value
    if value is ...:
        del place[last]
    return data


KITE = ("thermal_generators", "kite")


def test_a_unit_with_no_schedule_is_named():
    data = edited((*KITE, "must_run"), 1)
    data["thermal_generators"]["kite"]["time_down_minimum"] = 5
    dual = oracles.UnitCommitmentDual(data)
    result = bundle.solve_dual(dual.lagrangian())
    assert result.status == bundle.Status.INFEASIBLE
    assert "kite" in result.message
    with pytest.raises(ValueError, match="kite has no feasible answer"):
        dual(dual.x0)


def test_demand_beyond_all_units_is_infeasible():
    dual = oracles.UnitCommitmentDual(edited(("demand",), [5, 500]))
    assert bundle.solve_dual(dual.lagrangian()).status == bundle.Status.INFEASIBLE


FAULTS = [
    (("time_periods",), 1e12, "demand has 2 entries for 1000000000000 periods"),
    (("time_periods",), 1.5, "time_periods must be a whole number"),
    (("demand",), ..., "demand is missing"),
    (("demand",), "12", "demand must be a list"),
    (("demand", 1), "7", "demand[1] must be a number, not '7'"),
    (("demand", 1), None, "demand[1] must be a number, not None"),
    (("demand", 1), float("nan"), "demand[1] must be finite"),
    (("Demand",), [1, 2], "has 'Demand' twice"),
    (("reserves", 0), -1, "reserves[0] is -1, but must be at least 0"),
    (("thermal_generators",), {}, "must hold at least one unit"),
    (("thermal_generators",), [], "thermal_generators must be an object"),
    ((*KITE, "ramp_up_limit"), ..., "thermal_generators['kite'].ramp_up_limit is missing"),
    ((*KITE, "power_output_maximum"), 1, "power_output_maximum is 1, but must be at least 2"),
    ((*KITE, "unit_on_t0"), 2, "unit_on_t0 must be 0 or 1"),
    ((*KITE, "startup"), [], "startup is empty"),
    ((*KITE, "startup", 1, "lag"), 1, "startup[1].lag is 1, but must exceed"),
    ((*KITE, "startup", 1, "cost"), 0, "less than the 3 of a hotter start"),
    ((*KITE, "piecewise_production", 1, "mw"), 5, "must be the unit's maximum of 6"),
    (("renewable_generators", "wind", "power_output_maximum", 1), 0, "below the minimum of 1"),
]


@pytest.mark.parametrize(("path", "value", "cause"), FAULTS, ids=[fault[2] for fault in FAULTS])
def test_a_fault_in_the_data_is_named(save, path, value, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        oracles.UnitCommitmentDual(edited(path, value))
    with pytest.raises(oracles.ReadError, match=re.escape(cause)):
        oracles.read(save(json.dumps(edited(path, value))))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (UC.replace('"demand":', '"demand"'), "line 3: not valid JSON: Expecting ':'"),
        ("title\n" + UC[:-2], f"line {UC.count(chr(10))}: not valid JSON: it ends early"),
        (UC.replace('"reserves"', '"demand"'), "the name 'demand' appears twice"),
        ('{"demand":\n' + "[" * 10**5, "line 2: the nesting is over the limit of 32"),
        (UC.replace('"time_periods": 2', '"time_periods": ' + "9" * 5000), "must be finite"),
    ],
    ids=["syntax", "cut short", "twice", "nesting", "digits"],
)
def test_a_fault_in_the_text_is_placed(save, text, cause):
    with pytest.raises(oracles.ReadError, match=re.escape(cause)):
        oracles.read(save(text))


def test_names_stay_as_they_are(save):
    name = 'Zürich #2 // +5% [{"'
    dual = oracles.read(save(UC.replace('"kite"', json.dumps(name, ensure_ascii=False))))
    assert f"on[{name},2]" in dual.named_primal([np.zeros(7), np.zeros(2)])
    with pytest.raises(ValueError, match="primal has 7 variables, but this problem has 9"):
        dual.named_primal([np.zeros(7)])


@pytest.mark.parametrize("name", ["rts_gmlc/2020-01-27.json", "ca/2014-09-01_reserves_3.json.gz"])
def test_public_instances(instances, references, name):
    result = bundle.solve_dual(oracles.read(instances / "uc" / name).lagrangian())
    reference = references[f"uc/{name}"]
    assert result.status == bundle.Status.OPTIMAL
    assert reference["lp_relaxation"] * (1 - 1e-5) <= result.bound < reference["best_feasible"]
