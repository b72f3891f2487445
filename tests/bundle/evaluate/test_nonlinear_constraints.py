"""Convex `NonlinearConstraint`s, which the driver meets by an exact penalty."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import bundle
from bundle import Status
from tests.bundle.support import Watched, assert_certificate_holds, assert_optimal, distance, linear

INF = np.inf


def ball(centre, radius, scale=1.0):
    return NonlinearConstraint(
        lambda x: scale * (x - centre) @ (x - centre),
        -INF,
        scale * radius**2,
        jac=lambda x: 2 * scale * (x - centre),
    )


@pytest.mark.parametrize("start", [0, 30], ids=["inside", "outside"])
@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
@pytest.mark.parametrize("n", [2, 10])
def test_a_linear_cost_over_an_ellipsoid(n, size, start):
    rng = np.random.default_rng(n)
    root, cost = rng.normal(size=(n, n)), size * rng.normal(size=n)
    Q = root @ root.T + np.eye(n)
    optimum = -np.sqrt(cost @ np.linalg.solve(Q, cost))
    inside = NonlinearConstraint(lambda x: x @ Q @ x, -INF, 1, jac=lambda x: 2 * Q @ x)
    result = bundle.minimize(linear(cost), np.full(n, start), constraints=inside)
    assert_optimal(result, optimum, 1e-4)
    assert result.x @ Q @ result.x <= 1 + 1e-4
    assert result.fun == cost @ result.x
    feasible = [np.linalg.solve(Q, cost) / optimum, np.zeros(n)]
    assert_certificate_holds(result, linear(cost), feasible, size=size)


SQUARES = np.array([[1, 1, 2, 1], [1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]])
SLOPES = np.array([[-5, -5, -21, 7], [1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])
JACOBIANS = {
    "dense": lambda x: 2 * SQUARES[1:] * x + SLOPES[1:],
    "sparse": lambda x: sparse.csr_array(2 * SQUARES[1:] * x + SLOPES[1:]),
    "estimated": "2-point",
}


@pytest.mark.parametrize("jacobian", JACOBIANS)
def test_rosen_suzuki(jacobian):
    def objective(x):
        return SQUARES[0] @ x**2 + SLOPES[0] @ x, 2 * SQUARES[0] * x + SLOPES[0]

    limits = NonlinearConstraint(
        lambda x: SQUARES[1:] @ x**2 + SLOPES[1:] @ x, -INF, [8, 10, 5], jac=JACOBIANS[jacobian]
    )
    result = bundle.minimize(objective, np.zeros(4), constraints=limits)
    assert_optimal(result, -44, 1e-4)
    assert result.x == pytest.approx([0, 1, 2, -1], abs=1e-2)
    assert (limits.fun(result.x) <= np.array([8, 10, 5]) + 1e-4).all()


@pytest.mark.parametrize("jacobian", [np.sign, "2-point"])
def test_a_nonsmooth_constraint(jacobian):
    diamond = NonlinearConstraint(lambda x: np.abs(x).sum(), -INF, 2, jac=jacobian)
    assert_optimal(bundle.minimize(linear([1, -3, 2]), [5, 5, 5], constraints=diamond), -6, 1e-4)
    assert_optimal(bundle.minimize(distance, [5, 5, 5], constraints=diamond), 5, 1e-4)


def test_a_concave_function_above_a_limit_in_a_maximization():
    disc = NonlinearConstraint(lambda x: -x @ x, -25, INF, jac=lambda x: -2 * x)
    assert_optimal(bundle.maximize(linear([3, 4]), [0, 0], constraints=disc), 25, 1e-4)


def test_the_dict_form_with_bounds_and_rows():
    oracle = Watched(linear([-1, -1, -1]))
    constraints = [{"type": "ineq", "fun": lambda x: 9 - x @ x}, LinearConstraint([1, -1, 0], 0, 0)]
    result = bundle.minimize(oracle, [7, 0, 0], Bounds(0, [9, 9, 1]), constraints)
    assert_optimal(result, -5, 1e-4)
    assert np.min(oracle.points) >= 0


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_constraints_units_do_not_matter(scale):
    result = bundle.minimize(linear([3, 4]), [9, 9], constraints=ball(0, 5, scale))
    assert_optimal(result, -25, 1e-4)


def test_a_slack_constraint_changes_nothing():
    assert_optimal(bundle.minimize(distance, [50, 50, 50], constraints=ball(0, 10)), 1)


def test_a_thin_lens_needs_a_large_penalty():
    lens = [ball(np.array([side * 0.999, 0]), 1) for side in (-1, 1)]
    result = bundle.minimize(linear([0, 1]), [3, 3], constraints=lens, feas_tol=1e-9)
    assert_optimal(result, -np.sqrt(1 - 0.999**2), 1e-4)
    assert max(part.fun(result.x) for part in lens) <= 1 + 1e-9


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": [ball(0, 1), ball(2, 1)]},
        {"constraints": ball(0, 1), "bounds": Bounds(1, 2)},
        {"constraints": [ball(0, 1), LinearConstraint([1, 0, 0], lb=1.01)]},
        {"constraints": NonlinearConstraint(lambda x: x @ x, -INF, -1, jac=lambda x: 2 * x)},
    ],
)
@pytest.mark.parametrize("oracle", [distance, linear([0, 0, 0])], ids=["distance", "constant"])
def test_constraints_that_cannot_be_met(oracle, options):
    result = bundle.minimize(oracle, [3, 1, 0], max_evals=3000, **options)
    assert (result.status, result.success) == (Status.INFEASIBLE, False)


def test_a_target_counts_only_at_a_feasible_point():
    result = bundle.minimize(linear([3, 4]), [-90, -90], constraints=ball(0, 5), target=-24)
    assert result.success and result.fun <= -24
    assert result.x @ result.x <= 25 + 1e-4


def test_unbounded_inside_the_constraint():
    strip = NonlinearConstraint(lambda x: x[0] ** 2, -INF, 1, jac=lambda x: [2 * x[0], 0])
    result = bundle.minimize(linear([0, 1]), [0, 0], constraints=strip, max_evals=2000)
    assert result.status == Status.UNBOUNDED


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        (NonlinearConstraint(lambda x: np.nan, -INF, 0), "NaN"),
        (NonlinearConstraint(lambda x: x, -INF, [0, 0]), "limits"),
        (NonlinearConstraint(lambda x: x @ x, -INF, 0, jac=lambda x: x[:2]), "shape"),
    ],
)
def test_a_bad_constraint_is_named(constraint, words):
    with pytest.raises(ValueError, match=f"constraint 0.*{words}"):
        bundle.minimize(distance, [1, 1, 1], constraints=constraint)


@pytest.mark.parametrize(("limit", "status"), [(1, Status.UNBOUNDED), (-1, Status.STALLED)])
def test_unbounded_needs_a_feasible_point(limit, status):
    strip = NonlinearConstraint(lambda x: x[1] ** 2, -INF, limit, jac=lambda x: [0, 2 * x[1]])
    result = bundle.minimize(linear([-1, 0]), [0, 5], constraints=strip, max_evals=3000)
    assert result.status == status


@pytest.mark.parametrize("bounds", [None, Bounds(0, INF)])
@pytest.mark.parametrize("n", [2, 3, 8])
def test_differences_at_a_tie_of_many_pieces(n, bounds):
    cost, floor = np.arange(1.0, n + 1), NonlinearConstraint(np.min, 3, INF)
    assert_optimal(bundle.minimize(linear(cost), np.zeros(n), bounds, floor), 3 * cost.sum(), 1e-5)


def test_differences_of_a_faint_constraint():
    faint = NonlinearConstraint(lambda x: 1 + 1e-12 * x.sum(), 2, INF)
    assert_optimal(bundle.minimize(linear([2, 3]), [0, 0], Bounds(0, INF), faint), 2e12, 1e-5)


@pytest.mark.parametrize("start", [0, 40])
@pytest.mark.parametrize("power", [0.2, 0.5])
@pytest.mark.parametrize("has_jac", [True, False])
def test_a_slope_that_is_infinite_on_the_bounds(has_jac, power, start):
    def jac(x):
        with np.errstate(divide="ignore"):
            return power * x ** (power - 1)

    cost = np.array([1.0, 3.0, 2.0])
    roots = NonlinearConstraint(lambda x: (x**power).sum(), 4, INF, jac if has_jac else "2-point")
    x = cost ** (1 / (power - 1))  # by Lagrange's rule, up to a factor
    optimum = cost @ x * (4 / roots.fun(x)) ** (1 / power)
    result = bundle.minimize(linear(cost), np.full(3, start), Bounds(0, INF), roots)
    assert_optimal(result, optimum, 1e-5)


@pytest.mark.parametrize("jac", [lambda x: 2 * x, "2-point"])
def test_a_failure_names_a_missing_jac(jac):
    empty = NonlinearConstraint(lambda x: x @ x, -INF, -1, jac=jac)
    result = bundle.minimize(distance, [3, 1, 0], constraints=empty, max_evals=3000)
    assert result.status == Status.INFEASIBLE
    assert ("without jac" in result.message) == (not callable(jac))


def test_a_start_high_on_an_exponential():
    cost = np.arange(1.0, 7.0)
    steep = NonlinearConstraint(lambda x: np.exp(-x).sum(), -INF, 1, jac=lambda x: -np.exp(-x))
    with np.errstate(over="ignore"):
        result = bundle.minimize(linear(cost), np.full(6, -80), constraints=steep, max_evals=1000)
    assert_optimal(result, -cost @ np.log(cost / cost.sum()), 1e-5)
