"""`OPTIMAL` is true in any units, and a run that cannot be sure does not say it."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint
from scipy.special import expit

import bundle
from bundle import Status
from tests.bundle.support import assert_no_false_success, assert_optimal, distance
from tests.bundle.unscaled import Fit, columns, least_deviation, timestamps, walls, years


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("span", [60, 86_400, 3e7])
@pytest.mark.parametrize("ticks", [1, 1e9], ids=["seconds", "nanoseconds"])
def test_a_line_through_timestamps(seed, span, ticks):
    fit = timestamps(seed, span, ticks)
    assert_optimal(bundle.minimize(fit, fit.x0), fit.optimum)


@pytest.mark.parametrize("weight", [1e3, 1e5, 1e7])
@pytest.mark.parametrize("bounds", [None, Bounds(-10, 10)], ids=["free", "box"])
def test_a_steep_penalty_that_is_tight_at_the_start(weight, bounds):
    def oracle(x):
        wall = weight * np.array([1, -1, 0])
        return 1 + np.abs(x - 3).sum() + abs(wall @ x), np.sign(x - 3) + np.copysign(
            1, wall @ x
        ) * wall

    assert_optimal(result := bundle.minimize(oracle, np.zeros(3), bounds), 1)
    if bounds is not None:
        assert 1 - 1e-6 <= result.optimum_bound <= 1
    fit = walls(0, weight)
    assert_optimal(bundle.minimize(fit, fit.x0, bounds), fit.optimum)


@pytest.mark.parametrize("tol", [0.5, 0.1, 0.01, 1e-3])
def test_a_loose_tol_gives_an_answer_within_it(tol):
    A, b = np.random.default_rng(0).normal(size=(50, 5)), np.arange(50.0)
    for fit in Fit(A, b, least_deviation(A, b)), timestamps(0), years(0), walls(0):
        assert_optimal(bundle.minimize(fit, fit.x0, tol=tol), fit.optimum, tol)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("limit", [1e9, 1e20, 1e30, 1e300])
@pytest.mark.parametrize("ticks", [1, 1e9])
def test_a_limit_that_means_free_counts_as_none(limit, ticks):
    fit, rows = timestamps(0, ticks=ticks), LinearConstraint(np.eye(2) + 0.1, -limit, limit)
    for options in {"bounds": Bounds(-limit, limit)}, {"constraints": rows}:
        assert_optimal(result := bundle.minimize(fit, fit.x0, **options), fit.optimum)
        assert result.optimum_bound <= fit.optimum * (1 + 1e-9)
        assert result.nfev <= 100


def test_rows_that_enclose_the_set_give_a_proof():
    fit = walls(1)
    rows = LinearConstraint(np.vstack([np.eye(6), -np.ones(6)]), -np.inf, 20)
    assert_optimal(result := bundle.minimize(fit, fit.x0, constraints=rows), fit.optimum)
    assert fit.optimum * (1 - 2e-6) <= result.optimum_bound <= fit.optimum * (1 + 1e-9)


@pytest.mark.parametrize("far", [1e6, 1e12, 1e18])
def test_an_optimum_that_is_far_away_in_one_variable(far):
    def oracle(x):
        value, g = distance(x / [1, far, 1])
        return value, g / [1, far, 1]

    assert_optimal(bundle.minimize(oracle, np.zeros(3)), 1)


HANDICAPS = [
    {"metric": "identity"},
    {"metric": "diagonal"},
    {"metric": "bfgs"},
    {"stabilizer": "box"},
    {"max_cuts": 2},
    {"max_cuts": 3},
]


@pytest.mark.parametrize("options", HANDICAPS, ids=str)
@pytest.mark.parametrize("tol", [0.1, 1e-3])
def test_a_run_that_cannot_follow_a_valley_claims_no_success(options, tol):
    for fit in timestamps(0), years(0), years(1, degree=5), columns(0):
        result = bundle.minimize(fit, fit.x0, tol=tol, max_evals=600, **options)
        assert_no_false_success(result, fit.optimum, tol)


def test_a_claim_that_was_only_tested_says_so():
    fit = columns(0, orders=0)
    assert_optimal(result := bundle.minimize(fit, fit.x0, tol=0.01, max_cuts=2), fit.optimum, 0.01)
    assert "a test, not a proof" in result.message
    assert "not a proof" not in bundle.minimize(fit, fit.x0, tol=0.01).message


@pytest.mark.parametrize("units", [[1], [1, 1], [1e-4, 1, 1e4]], ids=str)
def test_a_function_that_levels_off_is_not_unbounded(units):
    def oracle(x):
        return 1 + np.sum(1 / (1 + units * x)), -(units / (1 + units * x) ** 2)

    assert_optimal(bundle.minimize(oracle, np.zeros(len(units)), Bounds(0, np.inf)), 1)


@pytest.mark.parametrize("seed", range(5))
def test_a_logistic_fit_on_separable_data(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(30, 3))
    A *= np.sign(A @ rng.normal(size=3))[:, None]

    def oracle(x):
        return 1 + np.logaddexp(0, -A @ x).sum(), -expit(-A @ x) @ A

    assert_optimal(bundle.minimize(oracle, np.zeros(3)), 1)


@pytest.mark.parametrize("tol", [1e-6, 0.01])
def test_a_function_that_falls_ever_more_slowly_is_unbounded(tol):
    result = bundle.minimize(lambda x: (-np.log(x[0]), -1 / x), [2], [(1, None)], tol=tol)
    assert result.status == Status.UNBOUNDED
