"""Matrices that are semidefinite but for their lost digits, and ones that only look so."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, minimize

import qp
from qp import Status


def printed(form):
    return np.vectorize(lambda entry: float(format(entry, form)))


# Each way to lose digits, with the share of the optimum that it may cost.
LOSSES = {
    "single": (lambda P: P.astype(np.float32), 1e-5),
    "single, then double": (lambda P: P.astype(np.float32).tolist(), 1e-5),
    "single and sparse": (lambda P: sparse.csr_array(P.astype(np.float32)), 1e-5),
    "9 decimals": (lambda P: P.round(9), 1e-5),
    "6 decimals": (printed(".6f"), 1e-3),
    "6 decimals, then single": (lambda P: P.round(6).astype(np.float32), 1e-3),
    "4 decimals": (printed(".4f"), 1e-2),
    "7 digits": (printed(".6e"), 1e-5),
    "4 digits": (printed(".4g"), 1e-3),
}


def portfolio(seed, gain=0.02, n=30):
    """A covariance of rank 8, returns, and the optimum over the simplex by SLSQP."""
    rng = np.random.default_rng(seed)
    returns = rng.normal(size=(8, n)) * rng.uniform(0.05, 0.3, n)
    P, q = returns.T @ returns / 8, -rng.uniform(0, gain, n)
    found = minimize(
        lambda x: (1e2 * (x @ P @ x / 2 + q @ x), 1e2 * (P @ x + q)),
        np.full(n, 1 / n),
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * n,
        constraints=LinearConstraint(np.ones(n), 1, 1),
        tol=1e-13,
    )
    return P, q, found.fun / 1e2


def as_double(P):
    return np.array(P.toarray() if sparse.issparse(P) else P, float)


@pytest.mark.parametrize("method", ["active-set", "path-following"])
@pytest.mark.parametrize("loss", LOSSES)
def test_solve_qp_meets_the_kkt_conditions_of_the_given_matrix(loss, method):
    lose, share = LOSSES[loss]
    for seed in range(2):
        exact, q, optimum = portfolio(seed)
        P = as_double(given := lose(exact))
        assert np.linalg.eigvalsh(P)[0] < -1e-10
        result = qp.solve_qp(given, q, A=np.ones(30), b=1, lb=0, method=method)
        assert result.success and "rounding" in result.message
        assert result.fun == pytest.approx(optimum, rel=share)
        x, (_, y, lower, _) = result.x, result.multipliers
        assert x.min() >= 0 and x.sum() == pytest.approx(1) and lower.min() >= 0
        assert lower @ x == 0 and np.abs(P @ x + q + y - lower).max() < 1e-10


@pytest.mark.parametrize("loss", LOSSES)
def test_path_following_takes_such_a_hessian(loss):
    """With small returns the objective is nearly flat, so the steps do meet the dent."""
    lose, _ = LOSSES[loss]
    exact, q, optimum = portfolio(1, gain=2e-4)
    P = as_double(given := lose(exact))
    functions = lambda x: x @ P @ x / 2 + q @ x, lambda x: P @ x + q, lambda x: given
    result = qp.path_following(*functions, np.ones((1, 30)), [1])
    # On the simplex, no value of f moves by more than the largest error of an entry.
    assert result.success and result.fun == pytest.approx(optimum, abs=abs(P - exact).max() + 1e-11)


def test_units_do_not_matter():
    exact, q, optimum = portfolio(3)
    units = np.logspace(-5, 5, 30)
    P = (exact * units * units[:, None]).astype(np.float32)
    result = qp.solve_qp(P, q * units, A=units, b=1, lb=0)
    assert result.success and result.fun == pytest.approx(optimum, rel=1e-5)


def test_other_endings_keep_their_meaning():
    exact, q, _ = portfolio(0)
    P, simplex = exact.astype(np.float32), {"A": np.ones(30), "b": 1, "lb": 0}
    assert qp.solve_qp(P, q, **simplex, ub=0.01).status is Status.INFEASIBLE
    result = qp.solve_qp(P, q, **simplex, max_iter=3)
    assert (result.status, result.nit) == (Status.MAX_ITER, 3)


@pytest.mark.parametrize("tol", [1e-9, 1e-4, 0.1])
def test_an_answer_that_only_the_rounding_bounds_is_no_success(tol):
    exact, q, _ = portfolio(0)  # without constraints, f falls for ever
    result = qp.solve_qp(exact.astype(np.float32), q, tol=tol)
    assert result.status is Status.NONCONVEX and "rounding" in result.message


def dented(depth):
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    P = Q @ np.diag([3, 2, 1, 1, 1, -depth]) @ Q.T
    return (P + P.T) / 2


@pytest.mark.parametrize(
    "P",
    [
        np.diag([1, -1e-6]),
        np.diag([1, -1e-6]).astype(np.float32),
        [[1, 1 + 1e-6], [1 + 1e-6, 1]],
        [[1, 1], [1, 1 - 1e-6]],
        [[1001, 1002], [1002, 1002]],
        [[1, 0.9, 0.9], [0.9, 1, 0.6], [0.9, 0.6, 1]],
        dented(1e-8),
        dented(1e-4).astype(np.float32),
        dented(1e-3).round(5),
    ],
)
def test_curvature_that_the_digits_prove_is_nonconvex_at_any_tol(P):
    result = qp.solve_qp(P, np.zeros(len(P)), lb=-1e3, ub=1e3, tol=1e-2)
    assert result.status is Status.NONCONVEX and result.ray @ as_double(P) @ result.ray < 0


def test_a_deep_dent_is_not_blamed_on_rounding():
    assert "rounding" not in qp.solve_qp(dented(1.0), np.zeros(6)).message
