"""OPTIMAL means accurate: on known functions, at any scale, and in traps for stopping tests."""

import json

import numpy as np
import pytest

import bundle
from benchmarks.truth.random_problems import random_case
from bundle import Status
from oracles import problems
from tests.bundle.support import (
    around,
    assert_certificate_holds,
    assert_no_false_success,
    assert_optimal,
    distance,
)


@pytest.mark.parametrize("name", problems.CLASSICS)
def test_classics(name):
    problem = problems.CLASSICS[name]()
    result = bundle.minimize(problem, problem.x0)
    assert_optimal(result, problem.optimum)
    assert result.fun == problem(result.x)[0]
    assert_certificate_holds(result, problem, around(result.x))


def test_tr48(instances, references):
    name = "nonsmooth/tr48.json"
    data = json.loads((instances / name).read_text())
    a, d, s = (np.array(data[key]) for key in "ads")

    def tr48(x):
        gains = x[:, None] - a
        return d @ gains.max(axis=0) - s @ x, np.bincount(gains.argmax(axis=0), d, 48) - s

    assert tr48(np.zeros(48))[0] == -464816
    assert_optimal(bundle.minimize(tr48, np.zeros(48)), references[name]["optimum"])


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-9])
def test_tol_is_the_relative_accuracy(tol):
    problem = problems.maxquad()
    assert_optimal(bundle.minimize(problem, problem.x0, tol=tol), problem.optimum, tol)


def test_a_looser_tol_is_cheaper():
    problem = problems.maxquad()
    loose, tight = (bundle.minimize(problem, problem.x0, tol=tol) for tol in (1e-2, 1e-8))
    assert loose.nfev < tight.nfev


def scaled(problem, f_unit, x_unit):
    def oracle(x):
        value, g = problem(x / x_unit)
        return f_unit * value, f_unit / x_unit * g

    return oracle


SCALED = {
    "maxquad": problems.maxquad,
    "shor": problems.shor,
    "goffin": problems.goffin,
    "cb2": problems.cb2,
    "max_affine": lambda: problems.max_affine(20, 60),
}


@pytest.mark.parametrize("name", SCALED)
def test_scaling_keeps_the_accuracy_and_the_cost(name):
    problem = SCALED[name]()
    calls = bundle.minimize(problem, problem.x0).nfev
    for f_unit, x_unit in [(1e-6, 1), (1e6, 1), (1, 1e-3), (1, 1e3), (1e-8, 1)]:
        result = bundle.minimize(scaled(problem, f_unit, x_unit), problem.x0 * x_unit)
        assert result.status == Status.OPTIMAL
        assert abs(result.fun / f_unit - problem.optimum) <= 1e-6 * (abs(problem.optimum) or 1)
        assert result.nfev <= 3 * calls


def test_two_hundred_valleys():
    optimal = 0
    for seed in range(200):
        start = (100.0, 10.0, 1.0, 0.1)[seed % 4]
        problem = problems.valley(2 + seed % 9, seed, distance=start)
        result = bundle.minimize(problem, problem.x0, max_evals=2000)
        assert not result.success or result.fun - 1 <= 1e-5, seed
        optimal += result.status == Status.OPTIMAL
    assert optimal >= 196


@pytest.mark.parametrize("seed", range(10))
def test_a_start_on_the_floor_of_a_valley(seed):
    """A restart from a rough answer has travelled nowhere, and must not stop there."""
    problem = problems.valley(6, seed, flattest=1e-4)
    rough = bundle.minimize(problem, problem.x0, target=1.001)
    assert_optimal(bundle.minimize(problem, rough.x), 1, 1e-5)


@pytest.mark.parametrize("t0", [1e-12, 1e12])
def test_a_wrong_t0_is_corrected(t0):
    problem = problems.shor()
    assert_optimal(bundle.minimize(problem, problem.x0, t0=t0), problem.optimum)


@pytest.mark.parametrize("offset", [1e-3, 1e-6])
def test_a_small_optimum_is_still_relative(offset):
    problem = problems.max_affine(5, 20)

    def lowered(x):
        value, g = problem(x)
        return value - problem.optimum + offset, g

    assert_optimal(bundle.minimize(lowered, problem.x0), offset)


def test_a_distant_start_does_not_loosen_the_answer():
    problem = problems.maxquad()
    assert_optimal(bundle.minimize(problem, np.full(10, 1e5)), problem.optimum)


def test_variables_in_units_far_apart():
    problem, units = problems.max_affine(8, 30), np.geomspace(1, 1e3, 8)
    assert_optimal(bundle.minimize(scaled(problem, 1, units), problem.x0), problem.optimum)


def test_a_tol_beyond_rounding_ends_by_itself():
    problem = problems.max_affine(5, 20)
    result = bundle.minimize(problem, problem.x0, tol=1e-18, max_evals=2000)
    assert result.status in (Status.OPTIMAL, Status.STALLED)
    assert result.fun == pytest.approx(problem.optimum, rel=1e-12)


def test_a_start_at_the_optimum_and_a_constant():
    assert_optimal(bundle.minimize(distance, [1, -2, 3]), 1)
    result = bundle.minimize(lambda x: (0, [0, 0]), [4, 5])
    assert_optimal(result, 0)
    assert result.nfev == 1


@pytest.mark.parametrize("seed", range(60))
def test_random_problems(seed):
    case = random_case(seed)
    result = bundle.minimize(case.oracle, case.x0, max_evals=3000, **case.options)
    size = abs(case.optimum) or case.size
    assert result.status == Status.OPTIMAL
    assert abs(result.fun - case.optimum) <= 1e-6 * size
    assert result.optimum_bound <= case.optimum + 1e-9 * size
    # A row holds only to rounding at the minimizer, so allow for more than the oracle's.
    assert_certificate_holds(result, case.oracle, [case.minimizer], size=1e3 * size)


@pytest.mark.parametrize("max_cuts", [2, 3, 5])
@pytest.mark.parametrize("name", ["cb3", "ql", "lq"])
def test_the_value_converges_under_a_hard_cap(name, max_cuts):
    problem = problems.CLASSICS[name]()
    result = bundle.minimize(problem, problem.x0, max_cuts=max_cuts, max_evals=1000)
    assert max(state.cuts for state in result.history) <= max_cuts
    assert result.fun == pytest.approx(problem.optimum, rel=1e-4)
    assert_no_false_success(result, problem.optimum)
    assert_certificate_holds(result, problem, around(result.x))


def test_two_cuts_suffice_where_the_base_needs_more():
    problem = problems.shor()
    result = bundle.minimize(problem, problem.x0, max_cuts=2, target=problem.optimum * (1 + 1e-4))
    assert result.status == Status.TARGET_REACHED
    assert max(state.cuts for state in result.history) == 2


def shifted_l1(centre, size=1.0):
    return lambda x: (size * (1 + np.abs(x - centre).sum()), size * np.sign(x - centre))


def test_a_distant_optimum_is_certified_while_rounding_allows():
    result = bundle.minimize(shifted_l1(1e9), [0, 0])
    assert result.status == Status.OPTIMAL
    assert result.fun <= 1 + 1e-6


@pytest.mark.parametrize(("centre", "size"), [(1e12 / 3, 1.0), (1.0, 1e-200)])
def test_what_floating_point_hides_is_no_success(centre, size):
    result = bundle.minimize(shifted_l1(centre, size), [0, 0], max_evals=500)
    assert result.fun <= size * (1 + 1e-6) or not result.success
