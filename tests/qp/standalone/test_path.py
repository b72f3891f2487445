import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.special import logsumexp, softmax

import qp
from benchmarks.solvers.path_following import instance
from qp import Status
from tests.qp.standalone.test_solve import reference

SMALL = instance(1, 30)
NO_ROWS = np.zeros((0, 2)), []


def quadratic(P, q):
    P, q = np.array(P, float), np.array(q, float)
    return lambda x: x @ P @ x / 2 + q @ x, lambda x: P @ x + q, lambda x: P


def linear(q):
    return quadratic(np.zeros((len(q), len(q))), q)


def log_and_inverse(x):
    return -1 / x - 1 / x**2, 1 / x**2 + 2 / x**3


def random_problem(seed):
    """Return a small QP, often singular, degenerate, redundant, infeasible or unbounded."""
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 13)

    def draw(*shape):
        if seed % 3 == 0:
            return rng.normal(size=shape)
        return rng.integers(-2, 3, shape) * (rng.random(shape) < 0.7) * 1.0

    B, A = draw(rng.choice([0, n // 2, 2 * n]), n), draw(rng.integers(n + 1), n)
    A = np.vstack([A, A[:2].sum(axis=0) / 3])[: len(A) + seed % 2]
    b = A @ (abs(draw(n)) * (rng.random(n) < 0.6)) + draw(len(A)) * (seed % 5 == 0)
    return B.T @ B, draw(n), A, b


def verdict(P, q, A, b):
    n = len(q)
    return reference((P, q, np.zeros((0, n)), np.zeros(0), A, b, np.zeros(n), np.full(n, np.inf)))


def in_other_units(seed, decades):
    P, q, A, b = random_problem(seed)
    rng = np.random.default_rng(seed)
    D, R, unit = (10 ** rng.uniform(-decades, decades, size) for size in (len(q), len(b), None))
    objective = quadratic(unit * P * np.outer(D, D), unit * q * D)
    result = qp.path_following(*objective, A * np.outer(R, D), b * R)
    return result.status, result.fun / unit


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("number", [1, 2])
def test_solves_the_thesis_problems_in_few_steps(number, seed):
    problem = instance(number, 400, seed)
    result = qp.path_following(*problem[:5], tol=1e-11)
    assert result.success
    assert result.nit <= 50
    assert problem.error(result.x) <= 1e-11
    np.testing.assert_allclose(problem.A @ result.x, problem.b, atol=1e-9)
    np.testing.assert_allclose(problem.grad(result.x), result.y @ problem.A + result.s, atol=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"gamma": (1, 1)},
        {"gamma": (0.3, 0.6)},
        {"gamma": (0.7, 0.4)},
        {"norm": 2},
        {"barrier": log_and_inverse},
        {"barrier": log_and_inverse, "gamma": (1, 1), "norm": 2},
    ],
)
def test_every_path_and_neighbourhood_leads_to_the_optimum(options):
    result = qp.path_following(*SMALL[:5], **options)
    assert result.success
    assert SMALL.error(result.x) <= 1e-9


@pytest.mark.parametrize(
    ("options", "power"),
    [
        ({}, 1),
        ({"gamma": (0.3, 0.6)}, 0.5),
        ({"barrier": lambda x: (-(x**-2), 2 * x**-3), "gamma": (1, 1)}, 2),
    ],
)
def test_the_iterates_follow_the_path_that_was_asked_for(options, power):
    """For costs 1 and 100, s tends to the costs, and x^power·s is the same for both variables."""
    result = qp.path_following(*linear([1, 100]), *NO_ROWS, norm=2, max_iter=25, **options)
    assert (result.x[0] / result.x[1]) ** power == pytest.approx(100, rel=0.05)


def test_the_narrow_neighbourhood_takes_more_steps():
    assert qp.path_following(*SMALL[:5], norm=2).nit > 2 * qp.path_following(*SMALL[:5]).nit


@pytest.mark.parametrize(("stop", "fine"), [("mu", 1e-8), ("artificial", 1e-16)])
def test_a_stop_criterion_ends_the_run_and_tol_judges_it(stop, fine):
    late, early = (qp.path_following(*SMALL[:5], stop=stop, epsilon=e) for e in (fine, 1e-3))
    assert late.success
    assert SMALL.error(late.x) <= 1e-9 < SMALL.error(early.x)
    assert early.status is Status.INACCURATE


@pytest.mark.parametrize("rows", [np.array, sparse.csc_matrix])
@pytest.mark.parametrize("form", ["diagonal", "low-rank", "metric", "dense", "sparse"])
@pytest.mark.parametrize("n", [10, 180])
def test_every_form_of_the_data_gives_the_optimum(n, form, rows):
    problem = instance(1 if form in ("diagonal", "sparse") else 2, n)
    convert = {
        "metric": lambda parts: qp.LowRankMetric(*parts),
        "dense": lambda parts: qp.LowRankMetric(*parts).toarray(),
        "sparse": sparse.diags_array,
    }.get(form, lambda same: same)
    A, b = (np.concatenate([part, part[:2] / 3 + part[2:4]]) for part in (problem.A, problem.b))
    result = qp.path_following(*problem[:2], lambda x: convert(problem.hess(x)), rows(A), b)
    assert result.success
    assert result.nit <= 40
    assert problem.error(result.x) <= 1e-9


@pytest.mark.parametrize("seed", range(70))
def test_agrees_with_other_solvers_and_proves_its_verdict(seed):
    P, q, A, b = random_problem(seed)
    status, value = verdict(P, q, A, b)
    result = qp.path_following(*quadratic(P, q), A, b)
    for found in ((result.status, result.fun), in_other_units(seed, 3)):
        assert found == (status, pytest.approx(value, rel=1e-6, abs=1e-6))
    if status is Status.INFEASIBLE:
        assert (result.farkas @ A).max() <= 1e-8
        assert b @ result.farkas == pytest.approx(1)
        return
    assert result.x.min() >= 0
    np.testing.assert_allclose(A @ result.x, b, atol=1e-6)
    if status is Status.UNBOUNDED:
        assert result.ray.min() >= 0 > q @ result.ray
        np.testing.assert_allclose(A @ result.ray, 0, atol=1e-9)
        assert result.ray @ P @ result.ray <= 1e-11


def test_the_random_problems_have_every_status():
    statuses = {verdict(*random_problem(seed))[0] for seed in range(70)}
    assert statuses == {Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED}


@pytest.mark.parametrize(("seed", "decades"), [(341, 0), (341, 3), (341, 6), (393, 0), (393, 3)])
def test_a_huge_x_along_a_flat_ray_brings_no_false_success(seed, decades):
    status, value = in_other_units(seed, decades)
    expected = verdict(*random_problem(seed))
    assert status is Status.INACCURATE or (status, value) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("objective", "A", "b", "x"),
    [
        pytest.param(quadratic(2e-9 * np.eye(2), [-2, 1]), *NO_ROWS, [1e9, 0], id="far"),
        pytest.param(linear([1, 1]), [[1, -1], [1, -1 - 1e-5]], [1, 0], [1e5 + 1, 1e5], id="thin"),
        pytest.param(linear([-1, 0]), [[1, 1]], [1e20], [1e20, 0], id="huge side"),
        pytest.param(linear([-1, 1, 0]), [[1, 1, 0], [0, 0, 1]], [0, 1], [0, 0, 1], id="no inside"),
        pytest.param(quadratic(np.eye(2), [0, 0]), *NO_ROWS, [0, 0], id="zero"),
        pytest.param(linear([0, 0]), [[1, 1], [1, -1]], [3, 1], [2, 1], id="no objective"),
    ],
)
def test_finds_its_own_scale(objective, A, b, x):
    result = qp.path_following(*objective, A, b)
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-4 * max(*x, 1))


def test_a_loose_row_or_a_constant_hides_no_error():
    fun, grad, hess = linear([1, 2, 0])
    A, b = [[1, 1, 0], [1, 0, 1]], [1, 1e20]
    result = qp.path_following(lambda x: fun(x) + 1e12, grad, hess, A, b)
    np.testing.assert_allclose(result.x[:2], [1, 0], atol=1e-8)
    assert qp.path_following(fun, grad, hess, A, [-1e-6, 1e20]).status is Status.INFEASIBLE


def test_functions_that_are_far_from_quadratic():
    c, simplex = np.linspace(0, 5, 6), (np.ones((1, 6)), [1])
    entropy = qp.path_following(
        lambda x: x @ (np.log(x) + c), lambda x: np.log(x) + 1 + c, lambda x: 1 / x, *simplex
    )
    assert entropy.fun == pytest.approx(-logsumexp(-c), rel=1e-8)
    steep = qp.path_following(
        lambda x: np.sum(np.exp(900 * x) - 9000 * x),
        lambda x: 900 * np.exp(900 * x) - 9000,
        lambda x: 900**2 * np.exp(900 * x),
        *NO_ROWS,
    )
    np.testing.assert_allclose(steep.x, np.log(10) / 900, rtol=1e-6)
    kinked = qp.path_following(
        lambda x: logsumexp(50 * x + c),
        lambda x: 50 * softmax(50 * x + c),
        lambda x: (2500 * softmax(50 * x + c), softmax(50 * x + c)[None], [[-2500]]),
        *simplex,
    )
    np.testing.assert_allclose(kinked.x, 1 / 6 - (c - c.mean()) / 50, atol=1e-6)


def test_a_logarithm_is_unbounded_and_a_minimum_that_is_not_attained_is_no_success():
    rows = [[1, -2]], [1]
    log = qp.path_following(lambda x: -np.log(x).sum(), lambda x: -1 / x, lambda x: x**-2, *rows)
    assert (log.status, log.fun) == (Status.UNBOUNDED, -np.inf)
    np.testing.assert_allclose(log.ray, np.array([2, 1]) / np.sqrt(5))
    inverse = lambda x: (1 / x).sum(), lambda x: -(x**-2), lambda x: 2 * x**-3
    assert qp.path_following(*inverse, *rows).status is Status.INACCURATE


def test_negative_curvature_is_reported():
    result = qp.path_following(*quadratic(-np.eye(2), [0, 1]), [[1, 1]], [1])
    assert result.status is Status.NONCONVEX
    assert np.linalg.norm(result.ray) == pytest.approx(1)


def test_a_run_that_is_cut_short_is_no_success():
    def stop(x):
        raise StopIteration

    assert qp.path_following(*SMALL[:5], callback=stop).status is Status.STOPPED
    seen = []
    result = qp.path_following(*SMALL[:5], max_iter=3, callback=seen.append)
    assert (result.status, result.nit, len(seen)) == (Status.MAX_ITER, 3, 4)
    np.testing.assert_array_equal(result.x, seen[-1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fun": 3}, "fun must be a function"),
        ({"fun": lambda x: x}, r"fun\(x\) has shape"),
        ({"fun": lambda x: np.nan}, r"fun\(x\) has an entry that is NaN"),
        ({"grad": lambda x: x[:1]}, r"grad\(x\) has shape"),
        ({"grad": lambda x: x * np.nan}, r"grad\(x\) has an entry that is NaN"),
        ({"hess": lambda x: np.eye(3)}, r"hess\(x\) has shape"),
        ({"hess": lambda x: [1, np.inf]}, "infinite"),
        ({"hess": lambda x: sparse.csr_array([[1, 1], [0, 1]])}, "not symmetric"),
        ({"hess": lambda x: (1, np.ones((2, 1)), [[1]])}, "factors of shape"),
        ({"A": sparse.csr_array([[1, np.nan]])}, "A has an entry that is NaN"),
        ({"A": [], "b": []}, "a column for each variable"),
        ({"A": np.ones((1, 2, 2))}, "A must be a matrix"),
        ({"b": [1, 2]}, "b has shape"),
        ({"tol": 0}, "tol must be positive"),
        ({"gamma": (1, 0)}, "gamma must be positive"),
        ({"gamma": 1}, "gamma has shape"),
        ({"norm": 1}, "norm must be 2 or inf"),
        ({"barrier": lambda x: (1 / x, 1 / x**2)}, "φ′"),
        ({"stop": "gap"}, "the criteria are"),
        ({"stop": "mu"}, "epsilon is needed"),
        ({"epsilon": 1e-6}, "only for them"),
        ({"max_iter": 1.5}, "max_iter"),
        ({"callback": 3}, "callback"),
    ],
)
def test_bad_input_is_named(change, message):
    given = dict(zip(("fun", "grad", "hess"), quadratic(np.eye(2), [1, 1]), strict=True))
    with pytest.raises(ValueError, match=message):
        qp.path_following(**given | {"A": [[1, 1]], "b": [1]} | change)


def test_the_driver_loads_none_of_it():
    program = """
import sys, bundle, qp
from oracles.problems import maxquad
for backend in ("auto", "active-set"):
    bundle.minimize(maxquad(), maxquad().x0, max_evals=3, backend=backend)
assert not [name for name in sys.modules if name.startswith("qp.standalone.path")]
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_the_example_agrees_with_proportional_fitting():
    names = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "path_following.py"))
    table = np.exp(-names["cost"]).reshape(3, 3)
    for _ in range(200):
        table *= (names["leaving"] / table.sum(axis=1))[:, None]
        table *= names["arriving"] / table.sum(axis=0)
    np.testing.assert_allclose(names["trips"], table, rtol=1e-6)
