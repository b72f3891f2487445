"""Limits that stand for infinity, and random block models whose bounds are known exactly."""

import numpy as np
import pytest
from scipy.optimize import linprog

import bundle
import oracles
from benchmarks.truth import block_models
from benchmarks.truth.exact_bound import exact_bound
from benchmarks.truth.random_models import random_case
from bundle import Status
from tests.oracles.models import INF, optimum

limits = pytest.mark.parametrize("limit", [1e5, 1e7, 1e9, 1e12, 1e15, 1e19])


def regression(seed, limit):
    """Scenarios that each pay q·|t·x − h|, and their optimum from one LP."""
    rng = np.random.default_rng(seed)
    t, h, q = rng.integers(1, 6, (5, 2)), rng.integers(1, 30, 5), rng.integers(1, 5, 5)
    lb, ub = [-limit, -limit, 0, 0], [limit, limit, INF, INF]
    models = [
        oracles.Mip([0, 0, q[k], q[k]], [[*t[k], 1, -1]], h[k], h[k], lb, ub) for k in range(5)
    ]
    rows, box = np.hstack([t, np.eye(5), -np.eye(5)]), [(None, None)] * 2 + [(0, None)] * 10
    whole = linprog(np.r_[0, 0, q, q] / 5, A_eq=rows, b_eq=h, bounds=box)
    return oracles.join_scenarios(models, [0, 1]), whole.fun


def capped(limit):
    """min −2x − y with x ≤ y ≤ limit, x in a block of its own: the optimum is −3·limit."""
    x = oracles.MipBlock(oracles.Mip([-2], [[1]], 0), [[1]])
    return oracles.Lagrangian([x, oracles.LinearBlock([-1], [[-1]], 0, limit)], None, 0)


@limits
@pytest.mark.parametrize("seed", range(3))
def test_a_limit_that_does_not_bind_changes_nothing(seed, limit):
    problem, best = regression(seed, limit)
    result = bundle.solve_dual(problem)
    assert result.status == Status.OPTIMAL and result.problem is problem
    assert best * (1 - 1e-5) <= result.bound <= best * (1 + 1e-9)


@limits
@pytest.mark.parametrize("recover", [True, False])
def test_a_far_limit_that_binds_is_put_back(limit, recover):
    result = bundle.solve_dual(capped(limit), recover=recover)
    assert -3 * limit * (1 + 1e-6) <= result.bound <= -3 * limit * (1 - 1e-12)
    assert (result.primal is not None) == recover
    assert [record.nfev for record in result.history] == list(range(1, result.nfev + 1))


@limits
def test_a_far_side_of_a_coupling_row_binds(limit):
    block = oracles.LinearBlock([1, 3], [[1, 1]], 0, None)
    result = bundle.solve_dual(oracles.Lagrangian([block], 1, limit, "max"))
    assert 3 * limit * (1 - 1e-12) <= result.bound <= 3 * limit * (1 + 1e-6)


@limits
@pytest.mark.parametrize("seed", range(3))
def test_huge_answers_of_a_users_block_leave_the_bound_valid(seed, limit):
    """The driver cannot see these limits. The optimum of Σ|x − h| is at the median."""
    h = np.random.default_rng(seed).uniform(1, 9, 3)

    def scenario(target):
        points = np.array([[x, abs(x - target)] for x in (target, -limit, limit)])
        return [0, 1], lambda cost: points[(points @ cost).argmin()]

    result = bundle.solve_dual(oracles.join_scenarios(map(scenario, h), [0]), max_evals=60)
    best = np.ptp(h) / 3
    assert result.status != Status.NOT_CONVEX and result.bound <= best * (1 + 1e-9)
    assert not result.success or result.bound >= best * (1 - 1e-5)


@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_a_run_resumes_before_and_after_a_limit_is_put_back(rounds, tmp_path):
    saving = {"checkpoint": tmp_path / "run.npz", "resume": True}
    assert bundle.solve_dual(capped(1e9), max_evals=rounds, **saving).nfev <= rounds
    result = bundle.solve_dual(capped(1e9), **saving)
    assert (result.status, result.bound) == (Status.OPTIMAL, pytest.approx(-3e9))


@pytest.mark.parametrize("first", range(0, 100, 20))
def test_random_block_models_have_no_fault(first):
    outcomes = {seed: block_models.outcome(seed) for seed in range(first, first + 20)}
    faults = set(block_models.FAULTS)
    assert not {seed: names for seed, names in outcomes.items() if faults & set(names)}
    assert sum(names[0] in block_models.VERDICTS for names in outcomes.values()) >= 18


@pytest.mark.parametrize("big", [1e5, 1e6, 1e7, 1e8])
def test_prices_that_run_along_a_flat_ray_prove_no_infeasibility(big):
    """Only (3, 0, 1) is feasible, so the optimal prices have no limit."""
    rows = [[1, 0, -big], [0, 2, 0], [1, 5, -2], [3, 3, 1]]
    limits = [-np.inf, 0, -np.inf, 10], [0, 0, 1, 10], [0, -2, 0], [1e18, 7, 1]
    model = oracles.Mip([-1, -17, 43], rows, *limits, integrality=[1, 1, 1])
    result = bundle.solve_dual(oracles.Decomposition(model, [1, 1, -1, -1]).lagrangian())
    assert 40 - 1e-3 <= result.bound <= 40 + 1e-11


def test_the_exact_bound_is_the_one_from_highs():
    """That of an LP is its optimum, which HiGHS finds where no limit is far."""
    cases = [case for case in map(random_case, range(600)) if not case.model.integrality.any()]
    near = [case for case in cases if case.model.within(1e6) is case.model]
    solved = [(case, bound) for case in near if np.isfinite(bound := exact_bound(case))]
    assert len(solved) >= 10
    for case, bound in solved:
        assert bound == pytest.approx(optimum(case.model), abs=1e-9)
