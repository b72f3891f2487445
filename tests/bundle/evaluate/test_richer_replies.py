"""Further cuts in a reply, and oracles that are told how accurate to be."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize

import bundle
import oracles
from oracles import Reply

PLANES = np.random.default_rng(0).normal(size=(40, 7))
A, B = PLANES[:, :-1], PLANES[:, -1]
START = np.ones(6)
OPTIMUM = optimize.linprog(
    np.eye(7)[-1], np.column_stack([A, -np.ones(40)]), -B, bounds=(None, None)
).fun


def highest(x, count=40, sign=1.0):
    values = A @ x + B
    top, *others = ((sign * values[i], sign * A[i]) for i in np.argsort(-values)[:count])
    return Reply(*top, others=others)


def by_ask_and_tell(oracle, start, **options):
    solver = bundle.Solver(None, start, **options)
    while not solver.done:
        solver.tell(oracle(solver.ask().x))
    return solver.result()


def as_part(oracle, start, **options):
    return bundle.minimize(oracles.Sum([oracle]), start, **options)


def among_parts(oracle, start, **options):
    parts = [oracles.Part(oracle, range(6)), lambda x: (0.0, np.zeros(6))]
    return bundle.minimize(oracles.Sum(parts), start, **options)


ways = pytest.mark.parametrize("solve", [bundle.minimize, by_ask_and_tell, as_part, among_parts])


@ways
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_further_cuts_save_calls(solve, sign):
    one, every = (
        solve(partial(highest, count=count, sign=sign), START, maximize=sign < 0)
        for count in (1, 40)
    )
    assert every.success and sign * every.fun == pytest.approx(OPTIMUM, rel=1e-6)
    assert every.nfev < 0.6 * one.nfev


@ways
def test_further_cuts_respect_max_cuts(solve):
    result = solve(highest, START, max_cuts=12)
    assert result.success and result.fun == pytest.approx(OPTIMUM, rel=1e-6)
    assert max(state.cuts for state in result.history) == 12


@ways
@pytest.mark.parametrize(
    ("others", "message"),
    [
        (3.0, "others must be a list of pairs"),
        ((0.0, START), r"others\[0\] must be a pair"),
        ([(0.0, START), (0.0, START, 1)], r"others\[1\] must be a pair"),
        ([(0.0, [1.0])], r"the subgradient in others\[0\] has shape"),
        ([(0.0, START * np.nan)], r"entry 0 of the subgradient in others\[0\] is NaN"),
        ([(np.nan, START)], r"the value in others\[0\] is NaN"),
        ([(-np.inf, START)], r"the value in others\[0\] must be finite"),
        ([(3.0, START)], r"the value in others\[0\] is 2 above the reply's own"),
    ],
)
def test_bad_further_cuts(solve, others, message):
    with pytest.raises(bundle.OracleError, match=message):
        solve(lambda x: Reply(1.0, START, others=others), START)


@pytest.mark.parametrize("solve", [bundle.minimize, as_part])
def test_further_cuts_do_not_spoil_the_primal(solve):
    def oracle(x):
        reply = highest(x)
        return Reply(reply.value, reply.subgradient, 0.0, np.ones(2), reply.others)

    assert np.ravel(solve(oracle, START).primal) == pytest.approx([1, 1])


def by_scipy(oracle, start):
    def with_args(x, factor, accuracy):
        assert factor == 2.0
        return oracle(x, accuracy)

    return optimize.minimize(with_args, start, (2.0,), bundle.scipy_method, jac=True)


@pytest.mark.parametrize("solve", [bundle.minimize, as_part, among_parts, by_scipy])
def test_an_oracle_that_uses_all_the_error_it_is_allowed(solve):
    asked = []

    def lazy(x, accuracy):
        asked.append(accuracy)
        values = A @ x + B
        i = np.flatnonzero(values >= values.max() - accuracy)[0]
        return Reply(values[i], A[i], error=accuracy)

    result = solve(lazy, START)
    assert result.success and (A @ result.x + B).max() == pytest.approx(OPTIMUM, rel=1e-6)
    assert max(asked) > 1e-2 and asked[-1] < 1e-6 * abs(OPTIMUM)
    assert oracles.check(lazy, START).ok


def test_an_accuracy_that_the_caller_has_bound_is_kept():
    seen = set()

    def oracle(x, accuracy):
        seen.add(accuracy)
        return highest(x)

    bundle.minimize(partial(oracle, accuracy="mine"), START)
    optimize.minimize(oracle, START, ("mine",), bundle.scipy_method, jac=True)
    assert bundle.minimize(lambda accuracy: highest(accuracy), START).success
    assert seen == {"mine"}
