"""The driver as a method of `scipy.optimize.minimize`."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning, minimize
from scipy.sparse.linalg import aslinearoperator

import bundle
from bundle import Status
from oracles import Infeasible, Reply, problems
from tests.bundle.support import Watched, assert_optimal, distance, linear

SHOR = problems.shor()


def run(fun=SHOR, x0=SHOR.x0, jac=True, **keywords):
    return minimize(fun, x0, jac=jac, method=bundle.scipy_method, **keywords)


def test_it_is_the_same_run_with_one_call_for_each_point():
    oracle = Watched(SHOR)
    result = run(oracle)
    assert_optimal(result, SHOR.optimum)
    assert len(oracle.points) == result.nfev == bundle.minimize(SHOR, SHOR.x0).nfev


def test_args_and_a_separate_jacobian():
    result = run(
        lambda x, a: 1 + np.abs(x - a).sum(), [0, 0], lambda x, a: np.sign(x - a), args=([3, 4],)
    )
    assert_optimal(result, 1)
    assert result.x == pytest.approx([3, 4], abs=1e-5)


@pytest.mark.parametrize("bounds", [Bounds(0, 2), [(0, 2)] * 3])
def test_bounds_and_rows(bounds):
    row = LinearConstraint([1, 0, 1], ub=2)
    assert_optimal(run(distance, np.zeros(3), bounds=bounds, constraints=row), 5)


def test_constraints_as_dicts():
    ball = {
        "type": "ineq",
        "fun": lambda x, radius: radius**2 - x @ x,
        "jac": lambda x, radius: -2 * x,
        "args": (5,),
    }
    assert_optimal(run(linear([3, 4]), [0, 0], constraints=[ball]), -25, 1e-4)
    line = {"type": "eq", "fun": lambda x: x[0] - 3}
    assert_optimal(run(linear([3, 4]), [0, 0], constraints=[ball, line]), -7, 1e-4)


def test_tol_and_options_reach_the_driver():
    assert run(tol=1e-2).nfev == bundle.minimize(SHOR, SHOR.x0, tol=1e-2).nfev < run().nfev
    assert run(options={"target": 23}).status == Status.TARGET_REACHED
    for name in ("maxiter", "maxfev", "max_evals"):
        assert run(options={name: 4}).nfev == 4


def test_disp(capsys):
    run()
    assert not capsys.readouterr().out
    run(options={"disp": True})
    assert "OPTIMAL" in capsys.readouterr().out


def test_both_forms_of_callback():
    points = []
    result = run(callback=points.append)
    assert [SHOR(x)[0] for x in points] == [state.fun for state in result.history]

    def stop(intermediate_result):
        assert SHOR(intermediate_result.x)[0] == intermediate_result.fun
        if intermediate_result.fun < 23:
            raise StopIteration

    result = run(callback=stop)
    assert result.status == Status.STOPPED and result.fun < 23


def test_subgradients_are_required():
    with pytest.raises(ValueError, match="jac=True"):
        run(lambda x: SHOR(x)[0], jac=None)


def test_a_hessian_is_ignored_with_a_warning():
    with pytest.warns(OptimizeWarning, match="Hessian"):
        assert_optimal(run(hess=lambda x: np.eye(5)), SHOR.optimum)


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, np.array([[9]])), (np.array([3.0]), [9])],
        np.array([[None, 9], [3, None]]),
        np.array([[[-9], [9]], [[3], [9]]]),
        Bounds([[-9], [3]], 9),
        Bounds([None, 3], [9, None], keep_feasible=True),
    ],
)
def test_limits_may_be_arrays_of_one_number_or_none(bounds):
    assert_optimal(run(lambda x: (np.abs(x).sum(), np.sign(x)), [1, 4], bounds=bounds), 3)


@pytest.mark.parametrize("collect", [tuple, iter, np.array, lambda c: dict(enumerate(c)).values()])
def test_constraints_may_come_in_any_iterable(collect):
    rows = [LinearConstraint([1, 0], 1, keep_feasible=True), LinearConstraint([0, 1], 2)]
    assert_optimal(run(linear([1, 1]), [5, 5], constraints=collect(rows)), 3)


def test_a_jacobian_may_be_an_operator_and_a_limit_a_column():
    squares = NonlinearConstraint(
        np.square, -np.inf, [[1], [4]], jac=lambda x: aslinearoperator(np.diag(2 * x))
    )
    assert_optimal(run(linear([1, 1]), [0, 0], constraints=squares), -3, 1e-4)


def test_keep_feasible_is_ignored_with_a_warning_if_the_constraint_is_nonlinear():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 25, keep_feasible=True)
    with pytest.warns(OptimizeWarning, match="keep_feasible"):
        assert_optimal(run(linear([3, 4]), [0, 0], constraints=disc), -25, 1e-4)


@pytest.mark.parametrize("args", [(), (2.0,)])
def test_rich_replies_pass_through(args):
    points = []

    def oracle(x, floor=2.0):
        points.append(x)
        if x[0] < floor - 1e-9:
            return Infeasible([-1, 0], -floor)
        return Reply(np.abs(x).sum(), np.sign(x), primal=[7.0])

    result = run(oracle, [0, 3], args=args)
    assert_optimal(result, 2)
    assert result.primal == pytest.approx([7]) and len(points) == result.nfev
