"""The block that HiGHS solves, and the model that it takes."""

import itertools
import pickle
import signal
import subprocess
import sys

import highspy
import numpy as np
import pytest

import bundle
from oracles import Lagrangian, Mip, MipBlock
from oracles.deadline import call_until
from oracles.mip.highs import Highs
from tests.oracles.models import INF, MODEL


def solver(model, **options):
    return MipBlock(model, np.zeros((1, len(model.cost))), options=options).solve


def knapsack(sense="min"):
    """Profits nearly proportional to weights, so that many answers are within HiGHS's usual gap."""
    rng = np.random.default_rng(0)
    weights = rng.integers(1000, 2000, 14)
    points = np.array(list(itertools.product([0, 1], repeat=14)))
    model = Mip(np.zeros(14), [weights], None, 9000.5, 0, 1, True, sense=sense)
    costs = (-1 if sense == "min" else 1) * weights * rng.uniform(1, 1.0001, (3, 14))
    return model, points[points @ weights <= 9000], costs


@pytest.mark.parametrize(("sense", "unit"), [("min", 1), ("max", 1e-9), ("min", 1e21)])
def test_answers_are_exact_in_any_unit(sense, unit):
    model, points, costs = knapsack(sense)
    solve, sign = solver(model), 1 if sense == "min" else -1
    for cost in unit * costs:
        reply, best = solve(cost), (sign * points @ cost).min()
        assert sign * cost @ reply.x == pytest.approx(best, rel=1e-12)
        assert best * (1 + 1e-9) <= sign * reply.bound <= best
        assert all((points == x).all(axis=1).any() for x in (reply.x, *reply.others))


@pytest.mark.parametrize(
    ("accuracy", "options"), [(300.0, {}), (0.0, {"mip_rel_gap": 0.1}), (0.0, {"mip_max_nodes": 1})]
)
def test_a_search_that_stops_early_still_has_a_true_bound(accuracy, options):
    model, points, costs = knapsack()
    solve, gaps = solver(model, **options), []
    for cost in costs:
        reply = solve(cost, accuracy=accuracy)
        assert reply.bound <= (points @ cost).min()
        gaps.append(cost @ reply.x - reply.bound)
    assert 0.01 < max(gaps) <= (accuracy or INF)


@pytest.mark.parametrize("integer", [False, True])
def test_with_no_time_the_limits_give_the_bound(integer):
    matrix = np.random.default_rng(0).random((20, 20))
    solve = solver(Mip(np.zeros(20), matrix, None, 3, 0, 1, integer), time_limit=0.0)
    assert solve(-np.ones(20)).bound == -20


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
def test_an_unbounded_block_gives_a_ray_and_then_goes_on(integer, sense, sign):
    solve = solver(Mip([0, 0], [[1, -2]], 1, 1, 0, None, integer, sense=sense))
    for gain in (1.0, 1e-7):
        reply = solve(sign * np.array([1, -2 - gain]))
        assert reply.ray == pytest.approx([1, 0.5])
        assert reply.x @ [1, -2] == 1
    for rounding in (0.0, 2e-9):
        reply = solve(sign * np.array([1.0, -2.0 - rounding]))
        assert reply.ray is None and reply.x @ [1, -2] == 1


@pytest.mark.parametrize("cost", [[-1.0, 0, 0], [1.0, 0, 0]], ids=["with a ray", "without"])
@pytest.mark.parametrize(("integer", "side"), [(True, 1), (False, 99)])
def test_infeasible_is_not_unbounded(cost, integer, side):
    model = Mip(cost, [[0, 2, -2]], side, side, 0, [INF, 9, 9], integer)
    reply = solver(model)(np.array(cost))
    assert (reply.x, reply.ray, reply.bound) == (None, None, INF)
    result = bundle.solve_dual(Lagrangian([MipBlock(model, [[1, 0, 0]], name="odd")], None, 5))
    assert result.status == bundle.Status.INFEASIBLE and "odd" in result.message


def test_ctrl_c_ends_a_search_and_the_block_can_go_on(monkeypatch):
    def pressing(*event):
        signal.raise_signal(signal.SIGINT)
        fire(*event)

    model, points, costs = knapsack()
    solve, fire = solver(model), highspy.highs.HighsCallback.fire
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(highspy.highs.HighsCallback, "fire", pressing)
        solve(costs[0])
    assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler
    assert costs[0] @ solve(costs[0]).x == pytest.approx((points @ costs[0]).min(), rel=1e-12)


def test_a_block_must_have_the_sense_of_its_problem():
    with pytest.raises(ValueError, match="sense"):
        Lagrangian([MipBlock(MODEL, np.ones((1, 5)))], 0, 1, sense="min")


def test_the_model_is_kept_between_calls_and_rebuilt_after_pickling(monkeypatch):
    made, make = [], highspy.Highs
    monkeypatch.setattr(highspy, "Highs", lambda: made.append(1) or make())
    solve = solver(MODEL)
    assert not made
    first, second = (solve(sign * MODEL.cost).x for sign in (1, -1))
    assert (MODEL.cost @ first, MODEL.cost @ second, len(made)) == (5 + 4, -5, 1)
    assert MODEL.cost @ pickle.loads(pickle.dumps(solve))(MODEL.cost).x == 5 + 4


def test_a_model_from_highspy():
    highs = highspy.Highs()
    highs.silent()
    x, y = highs.addIntegral(ub=4.5, name="x"), highs.addVariable(lb=-INF)
    highs.addConstr(x + 2 * y <= 7, name="cap")
    highs.addConstr(x - y >= 1)
    highs.changeColCost(0, 3.0)
    highs.changeObjectiveOffset(5.0)
    highs.setMaximize()
    model = Mip.from_highs(highs)
    assert model.matrix.toarray().tolist() == [[1, 2], [1, -1]]
    assert (model.sense, model.offset, list(model.cost)) == ("max", 5, [3, 0])
    assert (list(model.lb), list(model.ub), list(model.integrality)) == (
        [0, -INF],
        [4, INF],
        [1, 0],
    )
    assert (model.row_names[0], model.column_names[0]) == ("cap", "x")
    assert model.row_names[1] and model.column_names[1]
    highs.changeColIntegrality(1, highspy.HighsVarType.kSemiContinuous)
    with pytest.raises(ValueError, match="semi-continuous"):
        Mip.from_highs(highs)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"cost": [1]}, "cost has 1 entries and matrix has 2 columns"),
        ({"matrix": [[1, np.nan]]}, "matrix"),
        ({"matrix": [[1, 1e15]]}, "rescale"),
        ({"row_lb": 2, "row_ub": 1}, "row 0 has the limits"),
        ({"lb": 1e30}, "counts as infinite"),
        ({"lb": 0.2, "ub": 0.8, "integrality": [0, 1]}, "'x1' .* no whole number"),
        ({"integrality": [0, 2]}, "integrality"),
        ({"column_names": ["a", "a"]}, "'a' more than once"),
        ({"row_names": []}, "0 names"),
        ({"sense": "up"}, "sense"),
    ],
)
def test_a_bad_model(change, cause):
    with pytest.raises(ValueError, match=cause):
        Mip(**{"cost": [1, 1], "matrix": [[1, 1]], **change})


@pytest.mark.parametrize("options", [{"mip_gap": 0.1}, {"mip_rel_gap": "wide"}])
def test_a_bad_option(options):
    with pytest.raises(ValueError, match=f"no option '{next(iter(options))}'"):
        solver(MODEL, **options)(MODEL.cost)


def test_highspy_is_imported_only_when_needed(monkeypatch):
    code = "import sys, bundle.cli; print('highspy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
    monkeypatch.setitem(sys.modules, "highspy", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[mip\]"'):
        solver(MODEL)


@pytest.mark.parametrize(("sense", "bound"), [("min", -6.0), ("max", 2.0)])
def test_past_the_deadline_highs_is_not_loaded(monkeypatch, sense, bound):
    monkeypatch.delattr(Highs, "set")
    model = Mip([1, -2], [[1, 1]], row_ub=1, ub=[2, 3], integrality=True, sense=sense)
    reply = call_until(0.0, solver(model), model.cost)
    assert (reply.x, reply.bound) == (None, bound)


@pytest.mark.parametrize("limit", [1e3, 1e6])
@pytest.mark.parametrize("by_a_row", [False, True])
def test_a_tiny_reduced_cost_over_a_wide_range_counts(limit, by_a_row):
    """With x + 2y = 5, the cost is 1.5 and the tilt times x. HiGHS's tolerance would hide that."""
    own, side = (INF, limit) if by_a_row else (limit, INF)
    model = Mip([1, 1], [[1, 2], [1, 0]], [5, -side], [5, side], [-own, -INF], [own, INF])
    solve = MipBlock(model, [[1, 0]]).solve
    for tilt in np.outer(np.geomspace(1e-6, 1e-15, 28), [1, -1]).ravel():
        reply = solve(cost := np.array([0.3 + tilt, 0.6]))
        bound = cost @ reply.x if reply.bound is None else reply.bound
        assert bound == pytest.approx(1.5 - abs(tilt) * limit, rel=0, abs=1e-13 * limit)
