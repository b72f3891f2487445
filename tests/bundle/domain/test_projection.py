"""The projection of x0: nearest, feasible, empty only if HiGHS agrees, and possible to leave."""

import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, isotonic_regression, linprog

import bundle
import oracles
from bundle import Status
from bundle.domain import projection
from tests.bundle.support import assert_optimal, distance

INF = np.inf


@pytest.fixture(params=["either", "interior"])
def method(request, monkeypatch):
    if request.param == "interior":
        monkeypatch.setattr(projection, "_by_pivoting", lambda *_: None)


def start(x0, bounds, rows):
    """The first point that is asked, or None if the run ends as INFEASIBLE."""
    solver = bundle.Solver(None, x0, bounds, rows)
    if not solver.done:
        return solver.ask().x
    assert solver.result().status == Status.INFEASIBLE
    return None


def assert_meets(x, bounds, rows):
    values, terms = rows.A @ x, abs(rows.A) @ np.abs(x)
    assert (values - rows.ub <= 1.1e-13 * (terms + np.abs(rows.ub))).all()
    assert (rows.lb - values <= 1.1e-13 * (terms + np.abs(rows.lb))).all()
    assert ((bounds.lb <= x) & (x <= bounds.ub)).all()


def degenerate(rng):
    """Small whole numbers, so that many rows and bounds meet at a corner, or just miss it."""
    n, m = rng.integers(2, 9, 2)
    A = rng.integers(-2, 3, (m, n))
    A = np.vstack([A, rng.integers(-1, 2, (2, m)) @ A]).astype(float)
    upper = A @ rng.integers(0, 2, n) - (rng.random(m + 2) < 0.1)
    lower = np.where(rng.random(m + 2) < 0.5, upper, -INF)
    box = np.where(rng.random((n, 2)) < 0.7, [0, 1], [-INF, INF])
    G, h = np.vstack([A, -A[lower > -INF]]), np.append(upper, -lower[lower > -INF])
    return A, lower, upper, box, lambda cost, box=box: linprog(cost, G, h, bounds=box)


@pytest.mark.parametrize("seed", range(25))
def test_degenerate_rows_against_highs(method, seed):
    rng = np.random.default_rng(seed)
    A, lower, upper, box, lp = degenerate(rng)
    x0, bounds, rows = (
        rng.integers(-3, 4, len(box)),
        Bounds(*box.T),
        LinearConstraint(A, lower, upper),
    )
    x = start(x0, bounds, rows)
    assert (x is not None) == lp(0 * x0).success
    if x is not None:
        assert_meets(x, bounds, rows)
        # No feasible direction leads nearer to x0.
        assert lp(x - x0, np.clip(box, x[:, None] - 1, x[:, None] + 1)).fun >= (x - x0) @ x - 1e-6


@pytest.mark.parametrize("seed", range(25))
def test_units_huge_limits_and_far_starts(method, seed):
    rng = np.random.default_rng(seed)
    A, lower, upper, box, lp = degenerate(rng)
    units, sizes = 10 ** rng.uniform(-8, 8, len(box)), 10 ** rng.uniform(-6, 6, len(A))
    x0 = units * rng.normal(size=len(box)) * rng.choice([1, 1e4, 1e8])
    bounds = Bounds(*np.clip(box.T * units, -1e20, 1e30))
    rows = LinearConstraint(
        sizes[:, None] * A / units, np.maximum(sizes * lower, -1e30), sizes * upper
    )
    x = start(x0, bounds, rows)
    assert (x is not None) == lp(0 * x0).success
    if x is not None:
        assert_meets(x, bounds, rows)


def test_bounds_and_equalities_that_meet_in_one_corner():
    rows = LinearConstraint([[1, -2, 0], [1, 0, -2], [-2, -1, 3]], [1, -1, 1], [1, -1, 1])
    assert_optimal(
        bundle.minimize(distance, [0, 0, 0], Bounds(0, 1), rows), distance(np.array([1, 0, 1]))[0]
    )


@pytest.mark.parametrize("far", [1, 1e10, 1e20])
def test_a_far_start_does_not_hide_a_contradiction(far):
    assert start([far, far], None, LinearConstraint([[1, -1], [-1, 1]], ub=[0, -1])) is None


def test_equalities_that_disagree_in_the_eleventh_digit_are_eased():
    sides = [1, 3 + 3e-11]
    x = start([5, 0], None, LinearConstraint([[1, 1], [3, 3]], sides, sides))
    assert_allclose(x, [3, -2], atol=1e-8)


def rising(n):
    return LinearConstraint(sparse.csr_array(sparse.eye(n - 1, n) - sparse.eye(n - 1, n, 1)), ub=0)


@pytest.mark.parametrize(
    "x0",
    [np.random.default_rng(0).normal(size=2000), np.append(np.arange(1999.0), -1e6)],
    ids=["noise", "outlier"],
)
def test_a_long_chain_is_an_isotonic_regression(x0):
    x = start(x0, None, rising(2000))
    assert_meets(x, Bounds(), rising(2000))
    assert_allclose(x, isotonic_regression(x0).x, atol=1e-7 * np.abs(x0).max())


@pytest.mark.parametrize("total", [999, 1000.001])
def test_a_long_chain_with_a_dense_row(total):
    rows = [rising(1000), LinearConstraint(np.ones(1000), total, total)]
    x = start(np.linspace(1, 0, 1000), Bounds(0, 1), rows)
    assert x is None if total > 1000 else x == pytest.approx(0.999)


def test_a_long_chain_in_units_that_are_far_apart():
    rng = np.random.default_rng(0)
    units = 10 ** rng.uniform(-8, 8, 1000)
    rows = LinearConstraint(rising(1000).A @ sparse.diags(1 / units), ub=0)
    assert_meets(start(units * rng.normal(size=1000), None, rows), Bounds(), rows)


def test_the_time_limit_ends_a_projection():
    x0 = -np.arange(2000.0)
    result = bundle.minimize(lambda x: (x @ x, 2 * x), x0, None, rising(2000), time_limit=1e-9)
    assert (result.status, result.nfev) == (Status.TIME_LIMIT, 0)
    assert (result.x == x0).all()


def test_ctrl_c_leaves_a_projection_within_a_run(monkeypatch):
    def oracle(x):
        return oracles.Infeasible([-1, 0, 0], -1) if x[0] < 0.9 else distance(x)

    def interrupted(rows, x, pause):
        signal.raise_signal(signal.SIGINT)
        pause()
        pytest.fail("the projection went on")

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
        patch.setattr(projection, "_by_pivoting", interrupted)
        bundle.minimize(oracle, [0, 0, 0])
    assert_optimal(caught.value.solver.run(), 1)


def test_a_projection_that_fails_is_no_proof(monkeypatch):
    monkeypatch.setattr(projection, "_by_pivoting", lambda *_: None)
    monkeypatch.setattr(projection, "iterates", lambda *_: ())
    result = bundle.minimize(distance, [0, 0, 0], constraints=LinearConstraint([1, 1, 1], 1))
    assert result.status == Status.STALLED and "feasible x0" in result.message
