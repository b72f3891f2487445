"""Scenarios joined by nonanticipativity rows."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag

import bundle
from oracles import BlockReply, Mip, join_scenarios
from tests.oracles.models import INF, optimum


def vendor(demand, sense="min"):
    """Order at 2 and sell at 5, after a fixed cost of 1. Nothing limits the order."""
    sign = 1 if sense == "min" else -1
    cost, limits, names = [2 * sign, -5 * sign], [INF, demand], ["order", "sell"]
    return Mip(cost, [[-1, 1]], None, 0, 0, limits, sense=sense, offset=sign, column_names=names)


@pytest.mark.parametrize("shared", [[0], ["order"], np.array([0])])
@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
def test_the_newsvendor_orders_the_critical_quantile(shared, sense, sign):
    models = [vendor(demand, sense) for demand in (10, 20, 30, 99)]
    result = bundle.solve_dual(join_scenarios(models, shared, [0.2, 0.5, 0.3, 0.0]))
    assert result.status == bundle.Status.OPTIMAL
    assert sign * result.bound == pytest.approx(1 + 2 * 20 - 5 * (0.2 * 10 + 0.8 * 20), rel=1e-6)
    assert result.primal[-1] == pytest.approx([20], rel=1e-4)
    assert result.problem.row_names[1] == f"{shared[0]}@1"
    assert list(models[0].cost) == [2 * sign, -5 * sign]


def test_scenarios_with_solvers_of_their_own():
    def scenario(demand):
        def solve(cost):
            if cost[0] < -1e-12:
                return BlockReply(np.zeros(2), ray=[1.0, 0.0])
            return np.full(2, demand * (cost.sum() < 0))

        return [2, -5], solve

    result = bundle.solve_dual(join_scenarios(map(scenario, (10, 20, 30)), [0]))
    assert result.success and result.bound == pytest.approx(2 * 20 - 5 * 50 / 3, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_a_tree_of_three_stages_gives_its_extensive_form(seed):
    """Two free variables for each stage, fitted to random data in the 1-norm."""
    rng, models = np.random.default_rng(seed), []
    for _ in range(4):
        data, matrix = (
            rng.normal(size=5),
            np.hstack([rng.normal(size=(5, 4)), np.eye(5), -np.eye(5)]),
        )
        models.append(Mip([0] * 4 + [1] * 10, matrix, data, data, [-INF] * 4 + [0] * 10))
    shared = [{"a": 0, "b": 1, ("c", k // 2): 2, ("d", k // 2): 3} for k in range(4)]
    weights = rng.dirichlet(np.ones(4))
    result = bundle.solve_dual(join_scenarios(models, shared, weights))

    dense = [model.matrix.toarray() for model in models]
    first, second = np.vstack(dense)[:, :2], np.vstack(dense)[:, 2:4]
    matrix = np.hstack([first, block_diag(second[:10], second[10:]), np.eye(20), -np.eye(20)])
    cost = np.append(np.zeros(6), np.tile(np.repeat(weights, 5), 2))
    data = np.concatenate([model.row_lb for model in models])
    value = optimum(Mip(cost, matrix, data, data, [-INF] * 6 + [0] * 40))
    assert result.status == bundle.Status.OPTIMAL
    assert value * (1 - 1e-5) <= result.bound <= value * (1 + 1e-9)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"scenarios": []}, "at least one scenario"),
        ({"scenarios": [vendor(1), "two"]}, "scenario 1 must be a Mip"),
        ({"scenarios": [vendor(1), vendor(2, "max")]}, "scenario 1 has sense 'max'"),
        ({"sense": "max"}, "scenario 0 has sense 'min'"),
        ({"shared": []}, "at least one variable"),
        ({"shared": "order"}, "must be a list"),
        ({"shared": [2]}, "scenario 0 has no variable 2"),
        ({"shared": [True, False]}, "no variable True"),
        ({"shared": [{"a": 0}]}, "2 scenarios, but 1 dicts"),
        ({"probabilities": [1.0]}, "2 scenarios, but 1 probabilities"),
        ({"probabilities": [1.5, -0.5]}, "scenario 1 is negative"),
        ({"probabilities": [0.5, 0.6]}, "sum to 1, not to 1.1"),
    ],
)
def test_bad_arguments(change, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        join_scenarios(**{"scenarios": [vendor(1), vendor(2)], "shared": [0], **change})


def test_the_example_lies_between_its_extensive_forms():
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "stochastic_mip.py"))
    assert example["lp"] + 1 < example["result"].bound <= example["mip"]
    assert example["relaxed_result"].bound == pytest.approx(example["lp"], rel=1e-6)
    assert example["found"].cost >= example["mip"] - 1e-6


@pytest.mark.parametrize("probability", [0.33333, 0.33336])
def test_rounded_probabilities_are_scaled_to_a_sum_of_one(probability):
    scenario = Mip([1000], [[1]], 1, ub=3, offset=500)
    result = bundle.solve_dual(join_scenarios([scenario] * 3, [0], [probability] * 3))
    assert result.bound == pytest.approx(1500, rel=1e-9)
