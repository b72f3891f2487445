"""One suite over the built-in backends and the solvers of the extra."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import bundle
import qp
from oracles.problems import maxquad

FOR_SUMS = ["sum-tt", "sum-ip", "sum-auto", "sum-cd"]
BUILT_IN = ["tt", "btt", "box-dual", *FOR_SUMS, "active-set", "path-following", "frank-wolfe"]
NAMES = [*BUILT_IN, "clarabel", "daqp", "highs", "osqp", "piqp"]
NEEDS = [
    (),
    ("rows",),
    ("bounds",),
    ("rows", "bounds", "diagonal metric"),
    ("dense metric",),
    ("rows", "bounds", "low-rank metric"),
]


def having(*needs):
    abilities = {name: qp.registry.capabilities(qp.registry.load(name)(1)) for name in NAMES}
    return [name for name in NAMES if set(needs) <= set(abilities[name])]


CASES = [
    pytest.param(name, needs, id="-".join([name, *needs]))
    for needs in NEEDS
    for name in having(*needs)
]


def test_the_capabilities_that_select_the_cases_are_declared():
    assert set(NAMES) - set(having("rows")) == {"frank-wolfe"}
    assert set(NAMES) - set(having("bounds")) == {"tt", "frank-wolfe"}
    assert having("components") == FOR_SUMS
    assert isinstance(qp.SumTT(1), qp.SupportsComponents)


@pytest.mark.parametrize("cls", [qp.TT, qp.BTT, qp.BoxDual, qp.SumTT, qp.FrankWolfe])
def test_each_warm_backend_itself_declares_that_it_shares_the_store(cls):
    assert vars(cls)["shares_store"]


@pytest.mark.parametrize("name", NAMES)
def test_passes_the_conformance_check(name):
    qp.testing.check_backend(qp.registry.load(name))


@pytest.mark.parametrize("name", NAMES)
def test_solves_maxquad_through_the_driver(name):
    problem = maxquad()
    result = bundle.minimize(problem, problem.x0, backend=name)
    assert result.success
    assert result.fun == pytest.approx(problem.optimum, abs=1e-5)


@pytest.mark.parametrize("name", having("bounds"))
def test_solves_a_bounded_problem_through_the_driver(name):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(30, 8)), rng.normal(size=30)
    bounds = [(0, 0.2)] * 8

    def largest(x):
        i = np.argmax(A @ x - b)
        return A[i] @ x - b[i], A[i]

    lp = linprog(np.eye(9)[8], np.c_[A, -np.ones(30)], b, bounds=[*bounds, (None, None)])
    result = bundle.minimize(largest, np.zeros(8), bounds=bounds, backend=name)
    assert result.success
    assert result.fun == pytest.approx(lp.fun, abs=1e-5)


def shared_master(seed, needs):
    rng, n = np.random.default_rng(seed), 7
    G, alphas = rng.normal(size=(4 + 5 * seed, n)), rng.random(4 + 5 * seed)
    G[-1], alphas[-1] = (G[0] + G[1]) / 2, (alphas[0] + alphas[1]) / 2
    A, betas = rng.normal(size=(3, n)), 0.1 * rng.random(3)
    rows = (A, betas) if "rows" in needs else (A[:0], betas[:0])
    box = 0.3 * rng.random((2, n)) if "bounds" in needs else np.full((2, n), np.inf)
    W = qp.LowRankMetric(0.5 + rng.random(n), rng.normal(size=(2, n)), np.eye(2))
    metric, dense = None, np.eye(n)
    if "diagonal metric" in needs:
        metric, dense = W.diagonal, np.diag(W.diagonal)
    elif needs and needs[-1].endswith("metric"):
        metric, dense = W if "low-rank metric" in needs else W.toarray(), W.toarray()
    return G, alphas, *rows, -box[0], box[1], metric, np.linalg.inv(dense)


def by_slsqp(G, alphas, A, betas, lower, upper, H):
    C = np.block([[-G, np.ones((len(G), 1))], [-A, np.zeros((len(A), 1))]])
    sides = np.append(alphas, betas)
    found = minimize(
        lambda x: (x[-1] + x[:-1] @ H @ x[:-1] / 2, np.append(H @ x[:-1], 1)),
        np.zeros(len(H) + 1),
        jac=True,
        method="SLSQP",
        bounds=[*zip(lower, upper, strict=True), (None, None)],
        constraints={"type": "ineq", "fun": lambda x: C @ x + sides, "jac": lambda x: C},
        options={"ftol": 1e-15, "maxiter": 500},
    )
    return found.x[:-1], found.x[-1]


@pytest.mark.parametrize(("name", "needs"), CASES)
def test_agrees_on_shared_masters_in_any_units(name, needs):
    for seed, (slope, length) in enumerate([(1, 1), (1e6, 1e-5), (1e-7, 1e4), (1e5, 1e5)]):
        G, alphas, A, betas, lower, upper, metric, H = shared_master(seed, needs)
        d, v = by_slsqp(G, alphas, A, betas, lower, upper, H)
        backend = qp.registry.load(name)(len(d))
        for g, alpha in zip(G, alphas, strict=True):
            backend.add(slope * g, slope * length * alpha)
        for a, beta in zip(A, betas, strict=True):
            backend.add_row(a, length * beta)
        if "bounds" in needs:
            backend.set_bounds(length * lower, length * upper)
        if metric is not None:
            backend.set_metric(metric)
        solution = backend.solve(length / slope)
        np.testing.assert_allclose(solution.d / length, d, atol=1e-6)
        assert solution.v / (slope * length) == pytest.approx(v, abs=1e-6)


@pytest.mark.parametrize("name", having("rows"))
def test_contradictory_rows_are_infeasible(name):
    backend = qp.registry.load(name)(2)
    backend.add(np.array([1.0, 2.0]), 0.0)
    backend.add_row(np.array([1.0, 1.0]), -1.0)
    backend.add_row(np.array([-1.0, -1.0]), 0.5)
    with pytest.raises(qp.InfeasibleError):
        backend.solve(1.0)
