"""Reoptimization, as after a branch."""

import copy
from dataclasses import replace

import numpy as np
import pytest

import bundle
import oracles
from benchmarks.speed.decomposition import branch_rounds
from bundle import Status
from tests.bundle.block_lps import FEATURES, check_bound, check_primal, random_case

seeds = pytest.mark.parametrize("seed", range(6))


def keeper(case):
    hulls = case.hulls + case.family
    return lambda k, x: (hulls[k].points == x).all(axis=1).any()


def check_restart(case, parent, **options):
    result = bundle.solve_dual(case.problem(), parent, keeper(case), max_evals=1000, **options)
    if case.whole()[0] == "OPTIMAL":
        check_primal(case, result, check_bound(case, result))
    else:
        assert result.status.name == case.whole()[0]
    return result


@seeds
@pytest.mark.parametrize("groups", [None, 1, 3])
def test_a_branch_removes_the_heaviest_answer(seed, groups):
    case = random_case(seed)
    parent = bundle.solve_dual(case.problem(), groups=groups)
    child = copy.deepcopy(case)
    hull = child.hulls[-1]
    heaviest = parent.answers[len(case.hulls) - 1][0][1]
    hull.points = hull.points[(hull.points != heaviest).any(axis=1)]
    check_restart(child, parent, groups=groups)
    # The parent is unchanged, and serves the other child too.
    check_restart(case, parent)


@seeds
@pytest.mark.parametrize("groups", [None, 1, 3])
def test_the_same_problem_is_proven_again_at_once(seed, groups):
    case = random_case(seed, set(FEATURES) - {"rays"})
    parent = bundle.solve_dual(case.problem(), groups=groups)
    assert check_restart(case, parent, groups=groups).nfev == 1


@seeds
def test_kept_answers_are_priced_under_new_costs_rows_and_bounds(seed):
    case, rng = random_case(seed, ["copies", "linear", "nonlinear"]), np.random.default_rng(seed)
    parent = bundle.solve_dual(case.problem())
    for hull in case.hulls:
        hull.cost = hull.cost + 0.3 * rng.normal(size=len(hull.cost))
        hull.coupling, hull.copies = 1.01 * hull.coupling, hull.copies + (seed % 3 == 0)
    case.linear[2][0], case.linear[3][1] = -0.5, 4.0
    check_restart(case, parent)


@seeds
@pytest.mark.parametrize("groups", [None, 2])
def test_a_branch_may_change_a_rows_kind(seed, groups):
    case = random_case(seed, ["copies"], ["range"], rows=4)
    child = replace(case, ub=np.where([True, False, False, True], np.inf, case.ub))
    parent = bundle.solve_dual(case.problem(), groups=groups)
    check_restart(case, check_restart(child, parent, groups=groups), groups=groups)


@seeds
def test_new_rows_come_last(seed):
    case = random_case(seed, ["copies", "family"], rows=6)
    check_restart(case, bundle.solve_dual(case.problem(rows=slice(4))))


@seeds
def test_multipliers_are_a_start_even_with_wrong_signs(seed):
    case = random_case(seed)
    prices = case.whole()[2]
    result = bundle.solve_dual(case.problem(), start=prices)
    assert result.history[0].value == pytest.approx(check_bound(case, result))
    check_bound(case, bundle.solve_dual(case.problem(), start=-100 * prices))


@seeds
@pytest.mark.parametrize("options", [{"max_evals": 1}, {"max_evals": 3}, {"recover": False}])
def test_any_result_is_a_start(seed, options):
    case = random_case(seed)
    check_restart(case, bundle.solve_dual(case.problem(), **options))


@seeds
def test_an_infeasible_result_is_a_start(seed):
    case = random_case(seed, [], ["equal"])
    parent = bundle.solve_dual(replace(case, lb=case.lb + 1e3, ub=case.ub + 1e3).problem())
    assert parent.status == Status.INFEASIBLE
    assert check_restart(case, parent).nfev <= bundle.solve_dual(case.problem()).nfev + 5


@seeds
def test_a_target_cuts_the_run_off(seed):
    case = random_case(seed, ["copies"], ["equal"], blocks=6, rows=8)
    full = bundle.solve_dual(case.problem())
    target = (full.history[0].fun + full.bound) / 2
    result = bundle.solve_dual(case.problem(), target=target)
    assert (result.status, result.success) == (Status.TARGET_REACHED, True)
    assert case.sign * (result.bound - target) >= 0 and result.nfev < full.nfev
    assert bundle.solve_dual(case.problem(), target=full.bound + case.sign).bound == full.bound


@seeds
@pytest.mark.parametrize("groups", [None, 1, 3])
@pytest.mark.parametrize("place", [0, 2, 5])
def test_a_block_may_go_and_come(seed, groups, place):
    case = random_case(seed, ["copies", "linear", "free"], blocks=6, rows=4)
    fewer = replace(case, hulls=case.hulls[:place] + case.hulls[place + 1 :])
    for before, after in ((case, fewer), (fewer, case)):
        parent = bundle.solve_dual(before.problem(), groups=groups)
        result = bundle.solve_dual(after.problem(), parent, lambda k, x: True, groups=groups)
        if after.whole()[0] == "OPTIMAL":
            check_primal(after, result, check_bound(after, result))
        else:
            assert result.status.name == after.whole()[0]


@seeds
@pytest.mark.parametrize("inflation", [1.0, 1.1])
def test_an_agent_does_not_get_the_answers_of_one_that_had_its_number(seed, inflation):
    rng = np.random.default_rng(seed)
    costs, weights = rng.integers(5, 40, (2, 4, 12))
    capacities = np.array([400, 90, 90, 90])
    parent = bundle.solve_dual(oracles.AssignmentDual(costs, weights, capacities).lagrangian())
    child = oracles.AssignmentDual(inflation * costs[1:], weights[1:], capacities[1:])
    result = bundle.solve_dual(child.lagrangian(), parent, lambda k, x: True)
    assert result.success
    for answers, own in zip(result.answers, weights[1:], strict=True):
        assert max(own @ x for _, x in answers) <= 90
    assert result.bound == pytest.approx(bundle.maximize(child, child.x0).fun, rel=1e-5)


def test_a_restart_after_a_branch_saves_two_thirds_of_the_rounds(instances):
    problems = [oracles.read(path).lagrangian() for path in (instances / "gap").iterdir()]
    warm, cold = np.vstack([branch_rounds(problem, 10) for problem in problems]).T
    assert np.median(warm / cold) <= 1 / 3
