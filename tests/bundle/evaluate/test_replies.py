"""All that an oracle may answer, and some that it may not."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import bundle
from bundle import Status
from oracles import Infeasible, Reply, problems
from tests.bundle.support import (
    Watched,
    around,
    assert_certificate_holds,
    assert_no_false_success,
    assert_optimal,
    distance,
    linear,
)

START = np.array([8.0, 8.0, 8.0])

FORMS = {
    "list": lambda f, g: [f, g.tolist()],
    "integers": lambda f, g: (f, g.astype(np.int8)),
    "single": lambda f, g: (f, g.astype(np.float32)),
    "fractions": lambda f, g: (Fraction(f), [Fraction(entry) for entry in g]),
    "array value": lambda f, g: (np.array([f]), g),
    "sparse row": lambda f, g: (f, sparse.csr_matrix(g)),
    "sparse column": lambda f, g: (f, sparse.csc_array(g[:, None])),
    "reply": lambda f, g: Reply(f, g, primal=np.ones(2)),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_reply(form):
    assert_optimal(bundle.minimize(lambda x: FORMS[form](*distance(x)), START), 1)


def test_an_integer_value():
    assert_optimal(bundle.minimize(lambda x: (7, (0, 0, 0)), START), 7)


@pytest.mark.parametrize("run", [bundle.minimize, bundle.maximize])
def test_an_oracle_that_reuses_its_output_and_writes_into_x(run):
    problem, output, sign = problems.shor(), np.empty(5), 1 if run is bundle.minimize else -1

    def untidy(x):
        value, output[:] = problem(x)
        output[:] *= sign
        x[:] = np.nan
        return sign * value, output

    x0, tidy = problem.x0.copy(), bundle.minimize(problem, problem.x0)
    result = run(untidy, x0)
    assert (result.x == tidy.x).all() and result.nfev == tidy.nfev
    assert (x0 == problem.x0).all()


def test_a_subgradient_that_is_x_itself():
    assert_optimal(bundle.minimize(lambda x: (1 + x @ x / 2, x), START), 1)


BAD = {
    "NaN value": ((np.nan, [1, 1, 1]), "NaN"),
    "NaN entry": ((1.0, [1, np.nan, 1]), "NaN"),
    "short": ((1.0, [1, 1]), "shape"),
    "scalar": ((1.0, 1.0), "shape"),
    "matrix": ((1.0, np.eye(3)), "shape"),
    "ragged": ((1.0, [1, [1, 1], 1]), "subgradient"),
    "swapped": (([1, 1, 1], 1.0), "value"),
    "value alone": (1.0, "must return"),
    "nothing": (None, "None"),
    "triple": ((1.0, [1, 1, 1], 0), "must return"),
    "text": (("1.0", [1, 1, 1]), "value"),
    "no subgradient": ((1.0, None), "subgradient"),
    "complex": ((1.0, np.ones(3) * 1j), "real"),
    "negative error": (Reply(1.0, [1, 1, 1], -1), "error"),
    "NaN error": (Reply(1.0, [1, 1, 1], np.nan), "error"),
    "short normal": (Infeasible([1, 1], 0), "shape"),
    "NaN side": (Infeasible([1, 1, 1], np.nan), "NaN"),
    "no separation": (Infeasible([1, 1, 1], 1e9), "cut off"),
}


@pytest.mark.parametrize("number", [1, 3])
@pytest.mark.parametrize("fault", BAD)
def test_a_bad_reply_names_its_evaluation(fault, number):
    reply, words = BAD[fault]
    oracle = Watched(lambda x: reply if len(oracle.points) == number else distance(x))
    with pytest.raises(bundle.OracleError, match=f"evaluation {number}: .*{words}"):
        bundle.minimize(oracle, START)


def test_the_oracles_own_exception_is_chained():
    with pytest.raises(bundle.OracleError) as caught:
        bundle.minimize(lambda x: 1 / 0, START)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def fenced(oracle, A, b):
    def reply(x):
        worst = np.argmax(A @ x - b)
        return Infeasible(A[worst], b[worst]) if A[worst] @ x > b[worst] else oracle(x)

    return reply


@pytest.mark.parametrize("start", [0, 50], ids=["inside", "outside"])
@pytest.mark.parametrize("seed", range(6))
def test_a_domain_that_only_the_oracle_knows(seed, start):
    rng = np.random.default_rng(seed)
    A, b, cost = rng.normal(size=(40, 5)), rng.uniform(1, 2, 40), rng.normal(size=5)
    optimum = linprog(cost, A, b, bounds=(None, None)).fun
    result = bundle.minimize(fenced(linear(cost), A, b), np.full(5, start))
    assert_optimal(result, optimum)
    assert (A @ result.x - b).max() <= 1e-12
    assert_optimal(bundle.maximize(fenced(linear(-cost), A, b), np.full(5, start)), -optimum)


def test_an_empty_domain_is_infeasible():
    oracle = fenced(distance, np.array([[1, 1, 0], [-1, -1, 0]]), np.array([1, -2]))
    assert bundle.minimize(oracle, START).status == Status.INFEASIBLE
    assert bundle.minimize(lambda x: Infeasible([0, 0, 0], -1), START).status == Status.INFEASIBLE


def test_a_domain_that_misses_the_bounds_is_infeasible():
    oracle = fenced(distance, np.ones((1, 3)), np.array([-1]))
    assert bundle.minimize(oracle, START, bounds=[(0, None)] * 3).status == Status.INFEASIBLE


def inexact(problem, error, sign=1):
    """Valid cuts that lie up to `error(call)` below the function."""
    rng = np.random.default_rng(0)

    def reply(x):
        (value, g), most = problem(x), error(len(oracle.points))
        return Reply(sign * (value - most * rng.random()), sign * g, most)

    oracle = Watched(reply)
    return oracle


@pytest.mark.parametrize("rough_calls", [0, 15])
def test_errors_that_end_below_tol_do_no_harm(rough_calls):
    problem = problems.shor()
    oracle = inexact(problem, lambda call: 0.7**call if call <= rough_calls else 1e-8)
    result = bundle.minimize(oracle, problem.x0)
    assert_optimal(result, problem.optimum)
    assert problem(result.x)[0] == pytest.approx(problem.optimum, rel=1e-6)


def test_a_fading_error_gives_a_true_claim():
    problem = problems.shor()
    result = bundle.minimize(inexact(problem, lambda call: 0.7**call), problem.x0)
    assert result.status in (Status.OPTIMAL, Status.NOISE_LIMITED)
    call = next(state.nfev for state in result.history if state.value == result.fun)
    allowed = 1e-6 * problem.optimum + (0 if result.success else 0.7**call)
    assert problem(result.x)[0] - problem.optimum <= allowed


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", ["shor", "maxquad", "cb2"])
def test_errors_beyond_tol_limit_the_claim(name, sign):
    problem, run = problems.CLASSICS[name](), bundle.minimize if sign > 0 else bundle.maximize
    result = run(inexact(problem, lambda call: 1e-2, sign), problem.x0, max_evals=2000)
    assert (result.status, result.success) == (Status.NOISE_LIMITED, False)
    assert problem(result.x)[0] - problem.optimum <= 1e-2 + 1e-6 * abs(problem.optimum)
    assert_certificate_holds(result, lambda y: (sign * problem(y)[0],), around(result.x), sign)


@pytest.mark.parametrize("noise", [1e-2, 1e-4])
@pytest.mark.parametrize("name", ["shor", "maxquad", "cb2"])
def test_undeclared_noise_is_no_false_success(name, noise):
    problem, rng = problems.CLASSICS[name](), np.random.default_rng(0)

    def noisy(x):
        value, g = problem(x)
        return value * (1 + noise * rng.uniform(-1, 1)), g

    assert_no_false_success(bundle.minimize(noisy, problem.x0, max_evals=500), problem.optimum)


def barrier(x):
    """Σ 5x − log x, which is least at x = 1/5."""
    return (np.sum(5 * x - np.log(x)), 5 - 1 / x) if (x > 0).all() else (np.inf, None)


@pytest.mark.parametrize("options", [{}, {"convex": False}, {"stabilizer": "box"}], ids=str)
def test_an_infinite_value_shortens_the_step(options):
    oracle = Watched(barrier)
    result = bundle.minimize(oracle, START, t0=100, **options)
    assert result.success
    assert result.fun == pytest.approx(3 * (1 + np.log(5)), rel=1e-6)
    assert result.history[1].value == np.inf
    first, second = (np.linalg.norm(x - START) for x in oracle.points[1:3])
    assert second < first


def test_minus_infinity_does_the_same_in_a_maximization():
    def concave(x):
        value, g = barrier(x)
        return -value, None if g is None else -g

    assert_optimal(bundle.maximize(concave, START, t0=100), -3 * (1 + np.log(5)))


def test_overflow():
    def steep(x):
        with np.errstate(over="ignore"):
            return np.cosh(x).sum(), np.sinh(x)

    assert_optimal(bundle.minimize(steep, [20, -3], t0=1), 2)


def test_a_wall_of_infinities_is_no_false_success():
    """The optimum (0, 0) is along the wall, about which an infinite value says nothing."""

    def walled(x):
        return (1 + x[0] + abs(x[1]), [1, np.sign(x[1])]) if x[0] >= 0 else (np.inf, None)

    result = bundle.minimize(walled, [1, 5], max_evals=500)
    assert_no_false_success(result, 1)
    assert result.fun <= 6.001


def test_an_infinite_start_is_an_error():
    with pytest.raises(bundle.OracleError, match=r"evaluation 1.*infinite"):
        bundle.minimize(barrier, -START)
