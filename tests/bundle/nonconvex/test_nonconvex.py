"""convex=False, and what happens when it is needed but not given."""

import numpy as np
import pytest
from scipy.optimize import Bounds

import bundle
from bundle import Status
from oracles import problems
from tests.bundle.support import Watched, assert_optimal, distance, negated


def rosenbrock(x):
    """1 + 8|x₀² − x₁| + (1 − x₀)², whose only stationary point is (1, 1)."""
    side = 8 * np.sign(x[0] ** 2 - x[1])
    value = 1 + 8 * abs(x[0] ** 2 - x[1]) + (1 - x[0]) ** 2
    return value, np.array([2 * side * x[0] - 2 * (1 - x[0]), -side])


def wells(x):
    """1 + Σ |x² − 1|, least at each corner of the cube."""
    return 1 + np.abs(x**2 - 1).sum(), 2 * x * np.sign(x**2 - 1)


def saturating(x):
    """1 + Σ log(1 + |x|), concave on each side of its kinks."""
    return 1 + np.log1p(np.abs(x)).sum(), np.sign(x) / (1 + np.abs(x))


CASES = {
    "rosenbrock": (rosenbrock, [-1.2, 1.0]),
    "wells": (wells, [0.1, -3.0, 0.5, 2.0]),
    "saturating": (saturating, [30.0, -5.0, 2.0]),
}


@pytest.mark.parametrize("options", [{}, {"metric": "bfgs"}, {"stabilizer": "both"}], ids=str)
@pytest.mark.parametrize("name", CASES)
def test_only_stationarity_is_claimed(name, options):
    result = bundle.minimize(*CASES[name], convex=False, max_evals=3000, **options)
    assert_optimal(result, 1, 1e-5, Status.STATIONARY)
    assert (result.optimum_bound, result.certificate.error) == (-np.inf, np.inf)


def test_a_box_gives_no_bound_either():
    result = bundle.maximize(negated(wells), [0.1, 0.2], Bounds(-0.5, 0.5), convex=False)
    assert_optimal(result, -2.5, status=Status.STATIONARY)
    assert result.optimum_bound == np.inf


@pytest.mark.parametrize("name", ["maxquad", "shor", "cb3"])
def test_a_convex_function_is_still_minimized(name):
    problem = problems.CLASSICS[name]()
    result = bundle.minimize(problem, problem.x0, convex=False)
    assert_optimal(result, problem.optimum, 1e-5, Status.STATIONARY)


@pytest.mark.parametrize("name", CASES)
def test_a_contradiction_is_noticed(name):
    result = bundle.minimize(*CASES[name], bounds=Bounds(-50, 50))
    assert (result.status, result.success) == (Status.NOT_CONVEX, False)
    assert "convex=False" in result.message
    assert (result.optimum_bound, result.certificate.error) == (-np.inf, np.inf)


@pytest.mark.parametrize(
    "name", ["active_faces", "brown2", "chained_crescent_1", "chained_crescent_2"]
)
@pytest.mark.parametrize("n", [2, 10])
def test_replies_that_contradict_each_other_give_no_false_success(name, n):
    """Replies that some convex function could have given leave nothing to notice."""
    problem = problems.SCALABLE[name](n)
    oracle = Watched(problem)
    result = bundle.minimize(oracle, problem.x0, max_evals=1000)
    X = np.array(oracle.points)
    f, G = map(np.array, zip(*map(problem, X), strict=True))
    cuts_at_points = f + X @ G.T - (X * G).sum(axis=1)
    contradiction = (cuts_at_points - f[:, None]).max()
    assert not result.success or result.fun <= 1e-6 or contradiction <= 1e-6


def test_a_subgradient_of_the_wrong_sign():
    result = bundle.minimize(lambda x: (distance(x)[0], -distance(x)[1]), [9, 9, 9])
    assert result.status == Status.NOT_CONVEX
    assert "sign" in result.message


def test_maximizing_a_convex_function():
    result = bundle.maximize(lambda x: (x @ x, 2 * x), [1, 2], Bounds(-9, 9))
    assert result.status == Status.NOT_CONVEX


def test_single_precision_is_not_taken_for_concavity():
    problem = problems.shor()
    result = bundle.minimize(lambda x: tuple(map(np.float32, problem(x))), problem.x0, tol=1e-5)
    assert_optimal(result, problem.optimum, 1e-5)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("name", ["chained_crescent_1", "chained_crescent_2"])
def test_a_far_cut_that_fits_by_chance_certifies_nothing(name, seed):
    problem = problems.SCALABLE[name](10)
    x0 = problem.x0 + 0.3 * np.random.default_rng(seed).normal(size=10)
    result = bundle.minimize(problem, x0, max_evals=500)
    assert result.status == Status.NOT_CONVEX or result.fun <= 1e-6
