"""Features that meet in one run, on problems whose optimum is known in closed form."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog

import bundle
import qp
from oracles import Reply, Sum
from tests.bundle.support import assert_optimal, distance, linear, negated

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BALL = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x)
# In the ball, `distance` is 7 − (1, −1, 1)ᵀx near its least.
LEAST_IN_BALL = 7 - np.sqrt(3)


def exp(x):
    with np.errstate(over="ignore"):
        return np.exp(x)


def total_at_least(level, has_jacobian):
    jac = np.ones_like if has_jacobian else "2-point"
    return NonlinearConstraint(lambda x: x.sum() - level, 0, np.inf, jac=jac)


@pytest.mark.parametrize("has_jacobian", [True, False])
@pytest.mark.parametrize("start", [0.0, 1e-9])
@pytest.mark.parametrize(
    ("oracle", "optimum"),
    [
        (lambda x: (10 * np.abs(x).sum(), 10 * np.sign(x)), 10),
        (lambda x: (1e8 * x @ x, 2e8 * x), 1e8 / 3),
    ],
)
def test_a_start_at_the_free_minimum_is_not_infeasibility(oracle, optimum, start, has_jacobian):
    limit = total_at_least(1, has_jacobian)
    result = bundle.minimize(oracle, np.full(3, start), constraints=limit, max_evals=500)
    assert_optimal(result, optimum)


def test_a_distant_feasible_set_is_not_infeasibility():
    limit = total_at_least(1e8, has_jacobian=True)
    result = bundle.minimize(distance, np.ones(3), constraints=limit, max_evals=500)
    assert_optimal(result, 1e8 - 1)


def test_differences_of_a_constraint_near_the_origin():
    ball = NonlinearConstraint(lambda x: ((x - 1) ** 2).sum(), -np.inf, 1)
    result = bundle.minimize(
        lambda x: (np.abs(x).sum(), np.sign(x)), np.zeros(5), constraints=ball, max_evals=500
    )
    assert_optimal(result, 5 - np.sqrt(5))


@pytest.mark.parametrize("jac", [exp, "2-point"])
def test_a_constraint_whose_slope_overflows_shortens_the_step(jac):
    limit = NonlinearConstraint(lambda x: exp(x).sum(), -np.inf, 10, jac=jac)
    result = bundle.minimize(linear([-1, -1]), [8, 1], constraints=limit, t0=500, max_evals=500)
    assert_optimal(result, -2 * np.log(5))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_part_whose_slope_overflows_shortens_the_step(sign):
    def part(x):
        return sign * (exp(x).sum() - 2 * x.sum()), sign * (exp(x) - 2)

    solve = bundle.minimize if sign > 0 else bundle.maximize
    result = solve(Sum([part, part]), [-500, -200], max_evals=500)
    assert_optimal(result, sign * 8 * (1 - np.log(2)))


@pytest.mark.parametrize("error", [0.0, 1e-8])
def test_maximizing_a_sum_under_a_nonlinear_constraint(error):
    def part(x):
        return Reply(*negated(distance)(x), error=error)

    function = Sum([part, part], quadratic=-1.0)
    result = bundle.maximize(function, np.zeros(3), constraints=BALL, max_evals=500)
    assert_optimal(result, -2 * LEAST_IN_BALL - 0.5)


def test_a_sparse_vector_as_a_constraints_gradient():
    ball = NonlinearConstraint(BALL.fun, -np.inf, 1, jac=lambda x: sparse.coo_array(2 * x))
    result = bundle.minimize(distance, np.zeros(3), constraints=ball, max_evals=500)
    assert_optimal(result, LEAST_IN_BALL)


@pytest.mark.parametrize("start", [[1, 2], [40, 2]])
def test_steep_trial_points_do_not_hide_infeasibility(start):
    def cosh(x):
        return (exp(x) + exp(-x)).sum(), exp(x) - exp(-x)

    empty = NonlinearConstraint(BALL.fun, -np.inf, -1)
    result = bundle.minimize(cosh, start, constraints=empty, max_evals=500)
    assert result.status == bundle.Status.INFEASIBLE


def test_huge_row_weights_prove_no_false_bound():
    class Inflated(qp.BTT):
        def solve(self, t):
            s = super().solve(t)
            return qp.Solution(s.d, s.v, s.ids, s.weights, s.row_ids, 1e9 * s.row_weights)

    plane = LinearConstraint(np.ones(3), 0, 0)
    solver = bundle.Solver(distance, np.zeros(3), constraints=plane, backend=Inflated, max_evals=20)
    while not solver.done:
        solver.step()
        # CENTRE sums to 2, so that the plane is at a distance of 2.
        assert solver.result().optimum_bound <= 3 + 1e-9


def test_rows_alone_prove_a_bound():
    cube = LinearConstraint(np.eye(3), -1, 1)
    result = bundle.minimize(distance, np.zeros(3), constraints=cube, max_evals=1)
    assert 4 - 1e-4 <= result.optimum_bound <= 4 + 1e-12


@pytest.mark.parametrize("seed", range(40))
def test_a_sum_that_is_not_declared_convex(seed):
    rng = np.random.default_rng(seed)
    A = np.vstack([rng.normal(size=(3, 4)), 2 * np.eye(4), -2 * np.eye(4)])
    b, cost = rng.normal(size=11) + 3, 0.3 * rng.normal(size=4)
    epigraph = linprog(np.append(cost, 1), np.c_[A, -np.ones(11)], -b, bounds=(None, None))
    function = Sum([lambda x: ((A @ x + b).max(), A[(A @ x + b).argmax()])], linear=cost)
    result = bundle.minimize(function, np.zeros(4), convex=False, max_evals=3000)
    assert_optimal(result, epigraph.fun, status=bundle.Status.STATIONARY)
