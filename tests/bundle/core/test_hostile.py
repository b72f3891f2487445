"""Wherever the replies show a fault: the right answer, no success, or a clear error."""

import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds

import bundle
from oracles import Sum, problems

PROBLEMS = {"shor": problems.shor(), "polyhedral": problems.max_affine(8, 40)}
FORMS = {
    "plain": lambda oracle, x0: bundle.minimize(oracle, x0, max_evals=400),
    "bounded": lambda oracle, x0: bundle.minimize(oracle, x0, Bounds(-99, 99), max_evals=400),
    "sum": lambda oracle, x0: bundle.minimize(
        Sum([oracle, lambda x: (0, 0 * x)]), x0, max_evals=400
    ),
}
SPIKES = {
    f"{where} {number}": (where, number)
    for where in ("value", "entry")
    for number in (np.nan, np.inf, -np.inf, 1e300, -1e300)
}
HABITS = {
    "wrong sign": lambda f, g, call, rng: (f, -g),
    "ten times": lambda f, g, call, rng: (f, 10 * g),
    "reversed": lambda f, g, call, rng: (f, g[::-1]),
    "one entry": lambda f, g, call, rng: (f, np.append(-g[0], g[1:])),
    "random slopes": lambda f, g, call, rng: (f, rng.normal(size=len(g))),
    "noisy values": lambda f, g, call, rng: (f + 1e-2 * rng.normal(), g),
    "noisy slopes": lambda f, g, call, rng: (f, g + 0.3 * rng.normal(size=len(g))),
    "rising": lambda f, g, call, rng: (f + 1e-2 * call, g),
    "falling": lambda f, g, call, rng: (f - 1e-2 * call, g),
    "huge": lambda f, g, call, rng: (1e300 * f, g),
}


def assert_honest(form, problem, fault):
    calls, rng = itertools.count(1), np.random.default_rng(0)
    try:
        result = FORMS[form](lambda x: fault(*problem(x), next(calls), rng), problem.x0)
    except bundle.OracleError as error:
        assert str(error).startswith("evaluation ") and error.result is not None
    else:
        shortfall = problem(result.x)[0] - problem.optimum
        assert not result.success or shortfall <= 1e-5 * max(abs(problem.optimum), 1)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("when", [1, 2, 7])
@pytest.mark.parametrize("spike", SPIKES)
def test_one_wild_number(spike, when, form):
    where, number = SPIKES[spike]

    def fault(f, g, call, rng):
        if call != when:
            return f, g
        return (number, g) if where == "value" else (f, np.append(number, g[1:]))

    assert_honest(form, PROBLEMS["shor"], fault)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("habit", HABITS)
def test_a_bad_habit(habit, name, form):
    assert_honest(form, PROBLEMS[name], HABITS[habit])


@pytest.mark.parametrize("form", FORMS)
def test_a_function_that_drops_below_its_old_cuts(form):
    calls, problem = itertools.count(), PROBLEMS["shor"]

    def oracle(x):
        f, g = problem(x)
        return (f, g) if next(calls) < 8 else (f / 2, g / 2)

    assert FORMS[form](oracle, problem.x0).status == bundle.Status.NOT_CONVEX
