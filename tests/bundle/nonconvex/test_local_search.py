"""STATIONARY is true in any units, and a smooth function never stalls on a slope."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

import bundle
import oracles
from benchmarks.truth import nonconvex
from benchmarks.truth.nonconvex_problems import random_case
from bundle import Status


def minimize(*args, **options):
    return bundle.minimize(*args, convex=False, **options)


def cosines(x):
    return np.cos(x).sum(), -np.sin(x)


def rosenbrock(x):
    return rosen(x), rosen_der(x)


def rastrigin(x):
    angle = 2 * np.pi * x
    return 10 * len(x) + x @ x - 10 * np.cos(angle).sum(), 2 * x + 20 * np.pi * np.sin(angle)


def assert_stationary(result, value, error=1e-6):
    assert result.status == Status.STATIONARY, result.message
    assert result.fun == pytest.approx(value, abs=error)


@pytest.mark.parametrize("tol", [1e-6, 0.1])
@pytest.mark.parametrize("bounds", [None, [(-80, 80)]])
def test_a_start_near_a_maximum(bounds, tol):
    for start in (1e-9, 1e-5, 0.004, 0.011, 0.03):
        result = minimize(cosines, [start], bounds, tol=tol)
        # cos falls towards each bound.
        assert_stationary(result, np.cos(80) if abs(result.x[0]) == 80 else -1)


def test_a_start_near_a_saddle():
    def oracle(x):
        return x[0] ** 2 + (x[1] ** 2 - 1) ** 2, np.array([2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)])

    assert_stationary(minimize(oracle, [1, 1e-12]), 0)


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_units_and_a_far_start(size):
    units = np.array([1e-6, 1e6])

    def oracle(x):
        return size * rosen(x / units), size * rosen_der(x / units) / units

    result = minimize(oracle, units * [-120, 100])
    assert result.status == Status.STATIONARY
    assert result.x / units == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize("seed", range(60))
def test_a_slice_of_the_benchmark(seed):
    assert nonconvex.outcome(seed)[0].endswith("STATIONARY")


def test_the_judge_sees_a_slope():
    cases = [random_case(seed) for seed in range(20)]
    assert sum(case.missed(case.arguments()["x0"]) > nonconvex.SLOPE for case in cases) >= 12


def test_the_spectral_abscissa_beside_bfgs():
    """Each of the two may end in the better basin, so the mean is what counts."""
    ours, peer = np.mean(nonconvex.abscissas([2, 3, 6, 7], 1000), axis=0)
    assert ours <= peer


def test_a_steep_kink_hides_no_slope_along_it():
    rng = np.random.default_rng(0)
    A, c = rng.normal(size=(2, 5)), rng.normal(size=5)

    def oracle(x):
        squares, r = (x - c) @ (x - c), A @ (x - c)
        value = 1 + np.log1p(squares) + 1e6 * np.abs(r).sum()
        return value, 2 * (x - c) / (1 + squares) + 1e6 * np.sign(r) @ A

    assert_stationary(minimize(oracle, np.linalg.pinv(A) @ A @ c), 1, 1e-5)


def test_more_variables_than_a_full_metric_takes():
    x0 = np.random.default_rng(0).uniform(0.1, 3, 400)
    result = minimize(cosines, x0, Bounds(0, x0 + 1))
    assert_stationary(result, np.cos(np.minimum(x0 + 1, np.pi)).sum(), 1e-3)


@pytest.mark.parametrize("start", [1e-9, 3e-6])
def test_a_value_that_cancels_to_zero(start):
    assert_stationary(minimize(rastrigin, [start, -2 * start]), 0, 1e-13)


def test_a_concave_function_ends_at_a_vertex():
    x0, simplex = np.arange(1, 7) / 21, LinearConstraint(np.ones(6), 1, 1)
    assert_stationary(minimize(lambda x: (-x @ x, -2 * x), x0, Bounds(0, 1), simplex), -1)


def test_a_penalty_grows_during_the_search():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 4, jac=lambda x: 2 * x)
    assert_stationary(minimize(lambda x: (-x @ x, -2 * x), [0.1, 0.2], constraints=disc), -4, 2e-4)


def test_rows_from_the_oracle():
    def oracle(x):
        return rosenbrock(x) if x[0] <= 0.5 else oracles.Infeasible([1, 0], 0.5)

    assert_stationary(minimize(oracle, [-1.2, 1]), 0.25)


def test_single_precision():
    result = minimize(lambda x: (np.float32(1 + rosen(x)), np.float32(rosen_der(x))), [-1.2, 1])
    assert_stationary(result, 1)


def test_what_is_no_success():
    def noisy(x):
        return oracles.Reply(
            1 + rosen(x) - 1e-3 * np.sin(1e6 * x[0]) ** 2, rosen_der(x), error=1e-3
        )

    assert minimize(noisy, [-1.2, 1]).status == Status.NOISE_LIMITED
    assert minimize(lambda x: (1 + x @ x, -2 * x), [1, 2]).status == Status.STALLED
    assert minimize(lambda x: (-x @ x, -2 * x), [1e-9, 0]).status == Status.UNBOUNDED


@pytest.mark.parametrize(
    "options",
    [{}, {"bounds": Bounds(-2, 0.8), "constraints": LinearConstraint([1, 1, 1], ub=1)}],
    ids=["free", "bounds and a row"],
)
def test_a_run_that_is_resumed_again_and_again_repeats(options, tmp_path):
    x0, saved = [-1.2, 0.5, 0], {"checkpoint": tmp_path / "run.npz", "resume": True}
    whole = minimize(rosenbrock, x0, **options)
    solver = bundle.Solver(None, x0, convex=False, **options, **saved)
    while not solver.done:
        if solver.tell(rosenbrock(solver.ask().x)).nit % 3 == 0:
            solver = bundle.Solver(None, x0, convex=False, **options, **saved)
    assert [s.value for s in solver.history] == [s.value for s in whole.history]
    assert solver.result().status == whole.status == Status.STATIONARY


def test_a_resumed_search_meets_a_tighter_tol(tmp_path):
    def oracle(x):
        return 1e3 + np.abs(x**2 - 2).sum(), 2 * x * np.sign(x**2 - 2)

    calls, path = minimize(oracle, [3, -1], tol=1e-4).nfev, tmp_path / "run.npz"
    minimize(oracle, [3, -1], tol=1e-4, max_evals=calls - 1, checkpoint=path)
    assert_stationary(minimize(oracle, [3, -1], tol=1e-11, checkpoint=path, resume=True), 1e3, 1e-8)
