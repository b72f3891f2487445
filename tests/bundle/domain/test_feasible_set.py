"""Bounds and linear constraints, and the ends INFEASIBLE and UNBOUNDED."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog

import bundle
import oracles
from bundle import Status
from tests.bundle.support import Watched, assert_certificate_holds, assert_optimal, distance, linear

INF = np.inf


@pytest.mark.parametrize(
    ("bounds", "optimum"),
    [
        (Bounds(0, 2), 4),
        ([(0, 2)], 4),  # SciPy broadcasts a single pair too
        (Bounds([2, -INF, -INF], [INF, INF, 1]), 4),
        ([(2, None), (None, None), (None, 1)], 4),
        (np.array([[0, 2]] * 3), 4),
        ([(5, 5), (None, None), (0, 9)], 5),
        ([(0, 0)] * 3, 7),
    ],
)
def test_forms_of_bounds(bounds, optimum):
    assert_optimal(bundle.minimize(distance, [9, 9, 9], bounds=bounds), optimum)


@pytest.mark.parametrize("options", [{}, {"stabilizer": "box"}, {"metric": "bfgs"}], ids=str)
def test_the_oracle_is_never_called_outside_the_bounds(options):
    rng = np.random.default_rng(0)
    lower, upper = -rng.random(10) / 30, rng.random(10) / 30
    oracle = Watched(oracles.problems.maxquad())
    result = bundle.minimize(oracle, np.ones(10), bounds=Bounds(lower, upper), **options)
    assert result.status == Status.OPTIMAL
    assert ((lower <= oracle.points) & (oracle.points <= upper)).all()
    assert (oracle.points[0] == upper).all()


@pytest.mark.parametrize("matrix", [np.array, sparse.csr_array])
@pytest.mark.parametrize("seed", range(5))
def test_a_polyhedral_problem_against_its_lp(seed, matrix):
    rng = np.random.default_rng(seed)
    G, h = rng.normal(size=(25, 8)), rng.normal(size=25)
    A, E, inside = rng.normal(size=(6, 8)), rng.normal(size=(2, 8)), rng.uniform(-1, 1, 8)
    b, e = A @ inside + rng.random(6), E @ inside
    lp = linprog(
        np.eye(9)[8],
        np.block([[G, -np.ones((25, 1))], [A, np.zeros((6, 1))]]),
        np.append(-h, b),
        np.column_stack([E, [0, 0]]),
        e,
        [(-1, 1)] * 8 + [(None, None)],
    )
    oracle = Watched(lambda x: ((G @ x + h).max(), G[np.argmax(G @ x + h)]))
    rows = [LinearConstraint(matrix(A), ub=b), LinearConstraint(matrix(E), e, e)]
    result = bundle.minimize(oracle, np.full(8, 5), Bounds(-1, 1), rows)
    assert_optimal(result, lp.fun)
    points = np.array(oracle.points)
    assert (points @ A.T - b).max() <= 1e-8
    assert np.abs(points @ E.T - e).max() <= 1e-8
    assert lp.fun - 1e-5 * abs(lp.fun) <= result.optimum_bound <= lp.fun + 1e-9
    assert_certificate_holds(result, oracle, [inside, lp.x[:8]], size=1e3)


@pytest.mark.parametrize(
    ("options", "nearest"),
    [
        ({"constraints": LinearConstraint([1, 1, 1], 1, 1)}, [5 / 3, 2 / 3, -4 / 3]),
        ({"constraints": LinearConstraint([1, 1, 1], 1, 1), "bounds": Bounds(0, INF)}, [1, 0, 0]),
        ({"constraints": LinearConstraint([1, 0, -1], ub=1)}, [1, 1, 0]),
        ({"constraints": LinearConstraint([1, 0, 0], -9, 9)}, [2, 1, -1]),
    ],
)
def test_the_start_is_projected(options, nearest):
    oracle = Watched(distance)
    bundle.minimize(oracle, [2, 1, -1], max_evals=1, **options)
    assert_allclose(oracle.points, [nearest], atol=1e-12)


def test_redundant_equalities_and_a_zero_row():
    A = np.array([[1, 1, 1], [0.1, 0.1, 0.1], [1, -1, 0], [2, 0, 1], [0, 0, 0]])
    sides = A @ [1, -2, 0.3]
    result = bundle.minimize(distance, [7, 7, 7], constraints=LinearConstraint(A, sides, sides))
    assert_optimal(result, 3.7)


def test_rows_that_leave_one_point():
    rows = LinearConstraint(np.vstack([np.eye(3), -np.ones(3)]), lb=0)
    assert_optimal(bundle.minimize(distance, [3, 1, 4], constraints=rows), 7)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": [(1, 0), (0, 1), (0, 1)]},
        {"bounds": Bounds(0, 1), "constraints": LinearConstraint([1, 1, 1], lb=3.001)},
        {"constraints": LinearConstraint([[1, 1, 0], [2, 2, 0]], [1, 3], [1, 3])},
        {"constraints": LinearConstraint([[1, -1, 0], [0, 1, -1], [-1, 0, 1]], lb=1e-3)},
        {"constraints": LinearConstraint([0, 0, 0], lb=1)},
        {"constraints": LinearConstraint([1, 0, 0], 2, 1)},
    ],
)
def test_an_empty_set_is_infeasible_without_a_call(options):
    oracle = Watched(distance)
    result = bundle.minimize(oracle, np.zeros(3), **options)
    assert (result.status, result.success, result.nfev) == (Status.INFEASIBLE, False, 0)
    assert not oracle.points


def trough(x):
    return abs(x[0] - x[1]) - 0.01 * x[1], np.sign(x[0] - x[1]) * np.array([1, -1]) - [0, 0.01]


@pytest.mark.parametrize(
    ("oracle", "options"),
    [
        (linear([1, -2]), {}),
        (linear([1e-9, 0]), {}),
        (linear([1, -2]), {"bounds": Bounds(0, INF)}),
        (linear([-1, 0]), {"constraints": LinearConstraint([1, -3], 1, 1)}),
        (linear([1, -2]), {"stabilizer": "box"}),
        (linear([1, -2]), {"convex": False}),
        (trough, {}),
        (lambda x: (-INF, [0, 0]), {}),
    ],
)
def test_a_fall_without_limit_is_unbounded(oracle, options):
    result = bundle.minimize(oracle, [1, 0], max_evals=2000, **options)
    assert (result.status, result.success) == (Status.UNBOUNDED, False)
    assert result.optimum_bound == -INF


@pytest.mark.parametrize("far", [1e6, 1e12, 1e18])
def test_there_is_no_artificial_box(far):
    result = bundle.minimize(lambda x: (max(-x[0], x[0] - 2 * far), np.sign(x - far)), [0])
    assert_optimal(result, -far)
    assert_optimal(bundle.minimize(linear([-1]), [0], bounds=[(None, far)]), -far)


@pytest.mark.parametrize("calls", [1, 3, 10, 1000])
def test_a_box_gives_a_proven_bound_at_any_time(calls):
    problem = oracles.problems.maxquad()
    result = bundle.minimize(problem, problem.x0, bounds=Bounds(-1, 1), max_evals=calls)
    assert -INF < result.optimum_bound <= problem.optimum


def test_no_bound_is_claimed_where_none_follows():
    assert bundle.minimize(distance, [9, 9, 9], max_evals=1).optimum_bound == -INF


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": [(0, 1)] * 2}, "bounds"),
        ({"bounds": (0, 1)}, "bounds"),
        ({"bounds": Bounds([0, 0], [1, 1])}, "bounds"),
        ({"bounds": [(0, np.nan)] * 3}, "NaN"),
        ({"constraints": LinearConstraint([1, 1], 0, 1)}, "2 columns"),
        ({"constraints": LinearConstraint([1, 1, np.nan], 0, 1)}, "NaN"),
        ({"constraints": [LinearConstraint([1, 1, 1], 0), "x > 0"]}, "constraint 1"),
        ({"constraints": {"type": "less", "fun": sum}}, "type"),
    ],
)
def test_a_malformed_set_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        bundle.minimize(distance, np.zeros(3), **options)
