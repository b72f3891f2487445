"""The three duals against enumeration and SciPy."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from oracles import AssignmentDual, CoveringDual, HeldKarpDual, random_covering
from oracles.duals.assignment import knapsack
from tests.oracles import brute_force
from tests.oracles.samples import CAPACITIES, COSTS, DISTANCES, JOB_COSTS, MATRIX, WEIGHTS


def covering(rng):
    rows, columns = rng.integers(1, 9, 2)
    matrix = rng.random((rows, columns)) < 0.3
    matrix[np.arange(rows), rng.integers(columns, size=rows)] = True
    costs = rng.integers(-1, 12, columns)
    return CoveringDual(costs, matrix), partial(brute_force.covering, costs, matrix)


def held_karp(rng):
    cities = rng.choice([3, 4, 9, 40])
    # Many ties, negative distances, and ones that single precision cannot hold.
    distances = rng.integers(-2, 6, (cities, cities)) * rng.choice([1, 0.1, 2**24 + 1])
    distances += distances.T
    return HeldKarpDual(distances), partial(brute_force.one_tree, distances)


def assignment(rng, sense="min"):
    shape = rng.integers(1, 4), rng.integers(1, 11)
    costs = rng.integers(0, 8, shape)
    weights = rng.integers(0, 9, shape) * rng.choice([1, 10**13, rng.random()])
    capacities = weights.sum(axis=1) * rng.uniform(0, 1.1, shape[0])
    capacities[0] = max(capacities[0], weights[0].max())
    best = min if sense == "min" else max
    value = partial(brute_force.assignment, costs, weights, capacities, best=best)
    return AssignmentDual(costs, weights, capacities, sense), value


every_dual = pytest.mark.parametrize(
    "make",
    [covering, held_karp, assignment, partial(assignment, sense="max")],
    ids=["covering", "held-karp", "assignment", "assignment-max"],
)


@every_dual
def test_values_and_subgradients_match_enumeration(make):
    rng = np.random.default_rng(0)
    for _ in range(60):
        dual, exact = make(rng)
        sign = 1 if dual.sense == "min" else -1
        for x in (dual.x0, rng.integers(-2, 9, dual.dim), rng.uniform(-2, 12, dual.dim)):
            value, subgradient = dual(x)
            assert value == pytest.approx(exact(x), rel=1e-12, abs=1e-12)
            step = rng.normal(0, 1e-2, dual.dim)
            for move in (step, -step):
                excess = sign * (exact(x + move) - value - subgradient @ move)
                assert excess <= 1e-12 * (1 + abs(value))


@every_dual
def test_calls_share_nothing(make):
    dual, _ = make(np.random.default_rng(3))
    points = np.random.default_rng(4).uniform(0, 9, (200, dual.dim))
    points.flags.writeable = False
    copy = pickle.loads(pickle.dumps(dual))
    expected = [copy(x.tolist()) for x in points]
    with ThreadPoolExecutor(2) as pool:
        answers = list(pool.map(dual, points))
    np.testing.assert_equal(answers, expected)
    np.testing.assert_equal([dual(x) for x in np.asfortranarray(points)], expected)
    assert type(answers[0][0]) is float
    assert answers[0][1].dtype == np.float64
    assert not np.shares_memory(answers[0][1], answers[1][1])


@every_dual
def test_bad_multipliers(make):
    dual, _ = make(np.random.default_rng(3))
    for bad, cause in [
        (np.zeros(dual.dim + 1), f"expected {dual.dim} multipliers"),
        ([], f"expected {dual.dim} multipliers"),
        (np.zeros((dual.dim, 1)), "1-dimensional"),
        (dual.x0 + np.nan, r"multipliers\[0\] is nan"),
        (dual.x0 + 1e308, "at most 1e"),
        (dual.x0 + 1j, "real numbers"),
        ("abc", "real numbers"),
    ]:
        with pytest.raises(ValueError, match=cause):
            dual(bad)


def test_attributes():
    cover, tour = CoveringDual(COSTS, MATRIX), HeldKarpDual(DISTANCES)
    jobs = AssignmentDual(JOB_COSTS, WEIGHTS, CAPACITIES)
    assert cover.description == "set covering, 3 rows, 5 columns"
    assert jobs.description == "generalized assignment, 2 agents, 3 jobs"
    assert (cover.sense, tour.sense, jobs.sense) == ("min", "min", "min")
    assert (tour.bounds, jobs.bounds) == (None, None)
    np.testing.assert_equal((cover.bounds.lb, cover.bounds.ub), ([0] * 3, [np.inf] * 3))
    np.testing.assert_equal(tour.x0, [0] * 4)


@pytest.mark.parametrize("form", [sparse.csc_array, sparse.csr_matrix, sparse.coo_array])
def test_covering_keeps_its_own_data(form):
    costs, matrix = COSTS.copy(), form(MATRIX)
    dual = CoveringDual(costs, matrix)
    costs[:] = matrix.data[:] = dual.costs[:] = dual.matrix.indices[:] = 99
    np.testing.assert_equal((dual.costs, dual.matrix.toarray()), (COSTS, MATRIX))


STRAY_INDEX = sparse.csc_array(([1.0], [7], [0, 1]), shape=(1, 1))


@pytest.mark.parametrize(
    ("make", "arguments", "cause"),
    [
        (CoveringDual, ([1, 2], [[1, 0, 1]]), "3 columns, but costs has 2"),
        (CoveringDual, ([1, 2], [[1, 1], [0, 0]]), "no column covers row 1"),
        (CoveringDual, ([1, 2], [[1, 2]]), "zeros and ones"),
        (CoveringDual, ([1, 2], [[1, np.nan]]), "zeros and ones"),
        (CoveringDual, ([1, np.inf], [[1, 1]]), r"costs\[1\] is inf"),
        (CoveringDual, ([], np.empty((0, 0))), "needs rows and columns"),
        (CoveringDual, ([1], STRAY_INDEX), "must be < 1"),
        (HeldKarpDual, (np.ones((3, 4)),), "square"),
        (HeldKarpDual, (np.ones((2, 2)),), "at least 3 cities"),
        (HeldKarpDual, (np.tri(3),), r"symmetric, but \[0, 1\] is 0"),
        (HeldKarpDual, (np.full((3, 3), np.inf),), r"distances\[0, 1\] is inf"),
        (HeldKarpDual, ([[0, 1], [1]],), "real numbers"),
        (HeldKarpDual.from_coordinates, (np.eye(3),), "needs 2 coordinates"),
        (HeldKarpDual.from_coordinates, (np.eye(2),), "at least 3 cities"),
        (HeldKarpDual.from_coordinates, (np.eye(3), "L2"), "one of EUC_2D"),
        (AssignmentDual, ([[1, 2]], [[1]], [3]), "weights has shape"),
        (AssignmentDual, ([[1]], [[1]], [3, 3]), "1 agents, but 2 capacities"),
        (AssignmentDual, ([[1]], [[-1]], [3]), r"weights\[0, 0\] is negative"),
        (AssignmentDual, ([[1]], [[1]], [-3]), r"capacities\[0\] is negative"),
        (AssignmentDual, ([[1, 1]], [[1, 4]], [3]), "job 1 .* too heavy"),
        (AssignmentDual, ([[]], [[]], [3]), "an agent and a job"),
        (AssignmentDual, ([[1]], [[1]], [3], "best"), "'min' or 'max'"),
        (random_covering, (0, 5), "rows must be"),
        (random_covering, (5, 2.5), "columns must be"),
        (random_covering, (5, 5, 2), "density must be"),
    ],
)
def test_bad_data(make, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        make(*arguments)


def test_covering_at_the_lp_duals_gives_the_lp_value():
    dual = random_covering(60, 300, density=0.05, seed=1)
    lp = linprog(dual.costs, -dual.matrix, -np.ones(60), bounds=(0, 1))
    assert dual(-lp.ineqlin.marginals)[0] == pytest.approx(lp.fun, rel=1e-9)


def test_random_covering():
    matrix = random_covering(100, 400, density=0.2, seed=5).matrix.toarray()
    assert 0.2 <= matrix.mean() <= 0.21
    assert np.array_equal(matrix, random_covering(100, 400, density=0.2, seed=5).matrix.toarray())
    assert not np.array_equal(matrix, random_covering(100, 400, density=0.2).matrix.toarray())
    thin = random_covering(30, 90, density=0).matrix
    assert thin.sum(axis=1).min() >= 2
    assert thin.sum(axis=0).min() >= 1


def best_profit(profits, weights, capacity):
    """One knapsack, through the dual."""
    value, subgradient = AssignmentDual([profits], [weights], [capacity], "max")(0 * profits)
    assert weights @ (1 - subgradient) <= capacity * (1 + 1e-12)
    assert value == pytest.approx(profits @ (1 - subgradient), rel=1e-13)
    return value


@pytest.mark.parametrize("zero", [0.0, -0.0])
def test_weightless_items_are_always_packed(zero):
    profits, weights = np.array([1.0, 2, 7, 6, 8, 5]), np.array([3, 2, 1, 1, zero, zero])
    assert best_profit(profits, weights, 5.0) == 2 + 7 + 6 + 8 + 5


@pytest.mark.parametrize("noise", [0, 1e-6, 1, 300])
@pytest.mark.parametrize("bonus", [-20, 0, 20])
def test_hard_knapsacks_match_a_table(noise, bonus):
    rng = np.random.default_rng(6)
    weights = 2 * rng.integers(1, 100, 120)
    profits = weights + bonus + noise * rng.random(120)
    # Odd, so that no packing meets the linear bound.
    capacity = weights.sum() // 2 | 1
    table = np.zeros(capacity + 1)
    for weight, profit in zip(weights, profits, strict=True):
        table[weight:] = np.maximum(table[weight:], table[:-weight] + profit)
    for unit in (1, 10**11, 0.1):
        found = best_profit(profits, unit * weights, unit * capacity)
        assert found == pytest.approx(table[-1], rel=1e-13)


@pytest.mark.parametrize("seed", range(3))
def test_real_weights_match_highs(seed):
    weights, noise = np.random.default_rng(seed).uniform(1, 100, (2, 50))
    profits, capacity = weights + noise / 2, weights.sum() / 3
    exact = milp(
        -profits,
        constraints=LinearConstraint(weights, ub=capacity),
        integrality=1,
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0},
    )
    assert best_profit(profits, weights, capacity) == pytest.approx(profits @ exact.x.round())


@pytest.mark.parametrize(
    ("weights", "capacity", "profit"),
    [([0.1, 0.2], 0.3, 3), ([1e15, 1], 1e15, 2), ([0, 0], 0, 3), ([1e-320, 1], 1, 3)],
)
def test_knapsacks_at_the_limit_of_precision(weights, capacity, profit):
    assert best_profit(np.array([1.0, 2.0]), np.array(weights), capacity) == profit


def test_a_hopeless_knapsack_is_an_error_and_not_a_guess(monkeypatch):
    monkeypatch.setattr(knapsack, "_MOST_ROOM", 2**12)
    weights = np.random.default_rng(7).uniform(1, 2, 60)
    with pytest.raises(MemoryError, match="round its weights"):
        best_profit(weights, weights, 40)


def test_another_process_gives_the_same_replies():
    rng = np.random.default_rng(8)
    duals = [make(rng)[0] for make in (covering, held_karp, assignment) * 4]
    duals.append(HeldKarpDual.from_coordinates(rng.uniform(0, 99, (9, 2))))
    duals.append(HeldKarpDual.from_coordinates(rng.uniform(0, 99, (260, 2))))
    calls = [(dual, rng.uniform(0, 12, dual.dim)) for dual in duals]
    program = (
        "import pickle, sys;"
        "pickle.dump([f(x) for f, x in pickle.load(sys.stdin.buffer)], sys.stdout.buffer)"
    )
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", program],
        input=pickle.dumps(calls),
        stdout=subprocess.PIPE,
        check=True,
    )
    np.testing.assert_equal(pickle.loads(done.stdout), [dual(x) for dual, x in calls])
