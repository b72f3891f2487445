"""The l1 and quadratic terms of a sum, against Clarabel, scikit-learn and closed forms."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint
from sklearn.datasets import load_diabetes
from sklearn.linear_model import ElasticNet

import bundle
import oracles
import qp
from benchmarks.truth.regularized import Regularized
from bundle import Status
from tests.bundle.link.test_backends import FourMethods

TERMS = [{}, {"curved": True, "l1": False}, {"curved": True}]
TARGET = np.array([3.0, 0.5, -2.0, -0.2])


def squares(x):
    return 0.5 * (x - TARGET) @ (x - TARGET), x - TARGET


class WithBounds(FourMethods):
    def __init__(self, dim):
        self.inner = qp.BTT(dim)

    def set_bounds(self, lower, upper):
        self.inner.set_bounds(lower, upper)


class OwnComponents(qp.SumTT):
    """A subclass gets each cut as a vector, as any user's backend does."""


@pytest.mark.parametrize("decades", [0, 4])
@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("seed", range(0, 32, 3))
def test_the_optimum_its_zeros_and_its_certificate(seed, terms, decades):
    bounds, rows, is_max, many = (bool(seed >> bit & 1) for bit in range(1, 5))
    problem = Regularized.random(seed, bounds=bounds, rows=rows, decades=decades, **terms)
    sign = -1.0 if is_max else 1.0
    result = problem.solve(4 if many else 1, sign)
    assert (result.status, problem.faults(result, sign)) == (Status.OPTIMAL, [])


@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("calls", [1, 2, 3, 5, 8])
def test_the_certificate_of_an_unfinished_run_holds(calls, terms):
    problem = Regularized.random(calls, bounds=True, **terms)
    result = problem.solve(max_evals=calls)
    assert problem.faults(result) == []
    points = np.random.default_rng(0).normal(size=(200, len(result.x)))
    slope, error = result.certificate.subgradient, result.certificate.error
    for y in np.clip(points * (np.abs(points) > 0.5), problem.lower, problem.upper):
        assert problem.value(y) >= result.fun + slope @ (y - result.x) - error - 1e-9


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        *({"backend": b} for b in ("btt", "box-dual", "active-set", WithBounds, OwnComponents)),
        {"groups": 1},
        {"groups": 2, "max_cuts": 14},
        {"metric": "diagonal"},
        {"metric": "identity"},
        {"stabilizer": "box"},
        {"constraints": [NonlinearConstraint(lambda x: x @ x, 0, 1e4, jac=lambda x: 2 * x)]},
    ],
)
def test_zeros_are_exact_under_each_option(options, curved):
    problem = Regularized.random(1, curved=curved, bounds=True)
    result = problem.solve(4, **options)
    assert (result.status, problem.faults(result)) == (Status.OPTIMAL, [])
    assert not result.x.all()


@pytest.mark.parametrize(
    "options", [{"backend": FourMethods}, {"metric": "bfgs"}, {"convex": False}]
)
def test_a_master_that_cannot_hold_the_terms_has_them_in_its_cuts(options):
    problem = Regularized.random(1, curved=True)
    result = problem.solve(4, **options)
    assert result.success and set(problem.faults(result)) <= {"zeros"}


@pytest.mark.parametrize("start", [np.zeros(4), np.ones(4), np.array([2, 1e-9, -1, -1e-9])])
@pytest.mark.parametrize("max_cuts", [None, 3])
def test_soft_thresholding(start, max_cuts):
    result = bundle.minimize(oracles.Sum([squares], l1=1.0), start, max_cuts=max_cuts)
    assert result.success and result.x[1] == result.x[3] == 0.0
    assert result.fun == pytest.approx(4.145, rel=1e-6)


def test_an_active_nonlinear_constraint():
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x)
    result = bundle.minimize(oracles.Sum([squares], l1=1.0), np.ones(4), constraints=ball)
    assert result.success and result.x[1] == result.x[3] == 0.0
    assert_allclose(result.x, np.array([2, 0, -1, 0]) / 5**0.5, atol=5e-3)


def test_variables_that_a_row_ties_leave_zero_together():
    tie = LinearConstraint([[1, -1, 0, 0], [0, 0, 1, 1]], 0, 0)
    result = bundle.minimize(oracles.Sum([squares], l1=1.0), np.zeros(4), constraints=tie)
    assert result.success and not result.x[2:].any()
    assert_allclose(result.x[:2], 0.75, atol=5e-3)


@pytest.mark.parametrize("ridge", [0.0, 0.5])
def test_the_support_of_an_elastic_net_on_unscaled_data(ridge):
    data, y = load_diabetes(return_X_y=True, scaled=False)
    X, penalized = np.column_stack([data, np.ones(len(y))]), np.append(np.ones(10), 0.0)

    def loss(w):
        residuals = X @ w - y
        return residuals @ residuals / (2 * len(y)), residuals @ X / len(y)

    function = oracles.Sum([loss], quadratic=ridge * penalized, l1=20 * penalized)
    result = bundle.minimize(function, np.zeros(11))
    peer = ElasticNet(20 + ridge, l1_ratio=20 / (20 + ridge), tol=1e-12, max_iter=10**5)
    w = np.append(peer.fit(data, y).coef_, peer.intercept_)
    assert result.success and result.fun == pytest.approx(function(w)[0], rel=1e-6)
    assert ((result.x == 0) == (w == 0)).all() and not w.all()


@pytest.mark.parametrize("terms", [{"l1": [2, 0.5]}, {"quadratic": [1, 0]}])
def test_a_slope_that_no_term_stops_is_unbounded(terms):
    function = oracles.Sum([lambda x: (x.sum(), np.ones(2))], **terms)
    assert bundle.minimize(function, np.ones(2)).status == Status.UNBOUNDED


def test_a_positive_vector_quadratic_proves_the_gap():
    quadratic = np.array([1e-2, 1.0, 5.0, 1e3])
    result = bundle.minimize(oracles.Sum([squares], quadratic=quadratic), np.zeros(4))
    optimum = 0.5 * (TARGET**2 * quadratic / (1 + quadratic)).sum()
    assert optimum * (1 - 1e-6) <= result.optimum_bound <= optimum <= result.fun


@pytest.mark.parametrize("parts", [1, 4])
@pytest.mark.parametrize("terms", TERMS)
def test_a_run_resumes(terms, parts, tmp_path):
    problem, path = Regularized.random(1, rows=True, **terms), tmp_path / "run.npz"
    assert problem.solve(parts, max_evals=3, checkpoint=path).status == Status.MAX_EVALS
    result = problem.solve(parts, checkpoint=path, resume=True)
    assert (result.status, problem.faults(result)) == (Status.OPTIMAL, [])


def test_a_checkpoint_whose_cuts_lack_the_l1_term_is_not_mistaken(tmp_path):
    function, path = oracles.Sum([squares], l1=1.0), tmp_path / "run.npz"
    for first, second in (("auto", "tt"), ("tt", "auto")):
        path.unlink(missing_ok=True)
        bundle.minimize(function, np.ones(4), backend=first, max_evals=3, checkpoint=path)
        with pytest.raises(bundle.CheckpointError, match="l1"):
            bundle.minimize(function, np.ones(4), backend=second, checkpoint=path, resume=True)


def test_a_solver_can_be_pickled():
    solver = bundle.Solver(oracles.Sum([squares], quadratic=[0, 1, 0, 1], l1=1.0), np.ones(4))
    solver.step()
    assert pickle.loads(pickle.dumps(solver)).run().fun == pytest.approx(4.145, rel=1e-6)


@pytest.mark.parametrize("name", ["l1", "quadratic"])
def test_bad_terms(name):
    for solve, weights, message in [
        (bundle.minimize, [1, 1], f"{name} has 2 entries, but x0 has 4"),
        (bundle.minimize, [1, 1, -1, 0], f"{name} must not be negative"),
        (bundle.maximize, 1.0, "nor positive in a maximization"),
        (bundle.minimize, np.nan, f"{name} must be a finite number"),
        (bundle.minimize, [1, np.inf, 1, 1], rf"{name}\[1\] is inf"),
        (bundle.minimize, np.eye(4), "1-dimensional"),
    ]:
        with pytest.raises(ValueError, match=message):
            solve(oracles.Sum([squares], **{name: weights}), np.zeros(4))
