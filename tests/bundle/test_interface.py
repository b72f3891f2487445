"""The result, the limits, maximization, stepping, callbacks and the options' errors."""

import pickle
from enum import IntEnum

import numpy as np
import pytest
from scipy.optimize import Bounds, OptimizeResult

import bundle
from bundle import Status
from oracles import problems
from tests.bundle.support import (
    Watched,
    around,
    assert_certificate_holds,
    assert_optimal,
    distance,
    linear,
    negated,
)

SHOR = problems.shor()


def values(result):
    return [state.value for state in result.history]


def test_the_result_describes_the_run():
    oracle = Watched(SHOR)
    result = bundle.minimize(oracle, SHOR.x0)
    seen = [SHOR(x)[0] for x in oracle.points]
    assert isinstance(result, OptimizeResult) and isinstance(result.status, IntEnum)
    assert result.nfev == len(seen) and result.nit == len(result.history)
    assert values(result) == seen
    assert [state.fun for state in result.history] == np.minimum.accumulate(seen).tolist()
    assert result.fun == min(seen) == SHOR(result.x)[0]
    assert {state.serious for state in result.history} == {True, False}
    timings = result.timings
    assert min(timings["oracle"], timings["master"]) > 0
    assert timings["oracle"] + timings["master"] <= timings["total"]


def test_a_result_prints_briefly_and_pickles():
    result = bundle.minimize(SHOR, SHOR.x0)
    assert "OPTIMAL" in repr(result) and len(repr(result).splitlines()) < 20
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.fun, copy.status, copy.timings) == (result.fun, result.status, result.timings)


def test_exactly_three_statuses_are_successes():
    successes = {status.name for status in Status if status.success}
    assert successes == {"OPTIMAL", "STATIONARY", "TARGET_REACHED"}


@pytest.mark.parametrize("limit", [1, 2, 7, 20])
def test_max_evals_leaves_a_valid_certificate(limit):
    result = bundle.minimize(SHOR, SHOR.x0, max_evals=limit)
    assert (result.status, result.success, result.nfev) == (Status.MAX_EVALS, False, limit)
    assert "max_evals" in result.message
    assert result.certificate.error < np.inf
    assert_certificate_holds(result, SHOR, around(result.x))


def test_time_limit():
    result = bundle.minimize(SHOR, SHOR.x0, time_limit=0)
    assert (result.status, result.success, result.nfev) == (Status.TIME_LIMIT, False, 1)
    assert "time_limit" in result.message


def test_a_target_stops_the_run_and_steers_no_step():
    free = values(bundle.minimize(SHOR, SHOR.x0))
    result = bundle.minimize(SHOR, SHOR.x0, target=23)
    assert (result.status, result.success) == (Status.TARGET_REACHED, True)
    assert values(result) == free[: np.argmax(np.array(free) <= 23) + 1]
    assert values(bundle.minimize(SHOR, SHOR.x0, target=22)) == free


def test_t0_is_the_first_step():
    oracle = Watched(distance)
    bundle.minimize(oracle, [9, 9, 9], t0=0.5, max_evals=2)
    assert oracle.points[1] == pytest.approx([8.5, 8.5, 8.5])


@pytest.mark.parametrize("limit", [4, None])
def test_maximize_mirrors_minimize(limit):
    options = {"bounds": Bounds(-5, 5), "max_evals": limit}
    low = bundle.minimize(SHOR, SHOR.x0, **options)
    high = bundle.maximize(negated(SHOR), SHOR.x0, **options)
    assert (high.status, high.fun, high.optimum_bound) == (low.status, -low.fun, -low.optimum_bound)
    assert high.optimum_bound >= -SHOR.optimum - 1e-7
    assert [(s.fun, s.value) for s in high.history] == [(-s.fun, -s.value) for s in low.history]
    assert_certificate_holds(high, negated(SHOR), around(high.x).clip(-5, 5), sign=-1)


def test_maximize_has_its_target_and_its_infinity_above():
    result = bundle.maximize(negated(SHOR), SHOR.x0, target=-23)
    assert result.status == Status.TARGET_REACHED
    assert result.history[-2].fun < -23 <= result.fun
    result = bundle.maximize(linear([1]), [0])
    assert (result.status, result.optimum_bound) == (Status.UNBOUNDED, np.inf)


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_step_is_a_plain_record(protocol):
    solver = bundle.Solver(SHOR, SHOR.x0)
    assert (vars(solver.step())["x"] == SHOR.x0).all()
    result = solver.run()
    copied = pickle.loads(pickle.dumps(result, protocol))
    assert copied.history == result.history and copied.history[0].x is None
    assert (copied.history[-1].x == result.x).all()


def test_stepping_is_the_same_run_whatever_is_asked_between_steps():
    oracle = Watched(SHOR)
    solver, states = bundle.Solver(oracle, SHOR.x0), []
    assert solver.result().status == Status.RUNNING
    while not solver.done:
        states.append(solver.step())
        assert len(oracle.points) == len(states) == states[-1].nfev
        so_far = solver.result()
        assert so_far.success == solver.done and so_far.fun == states[-1].fun
        so_far.x[:] = states[-1].x[:] = so_far.certificate.subgradient[:] = np.nan
    assert solver.result().history == states
    assert values(solver.result()) == values(bundle.minimize(SHOR, SHOR.x0))
    with pytest.raises(RuntimeError, match="ended"):
        solver.step()


def test_the_solver_takes_the_positional_arguments_of_minimize():
    solver = bundle.Solver(distance, [0, 0, 0], Bounds(0, 2))
    while not solver.done:
        solver.step()
    assert_optimal(solver.result(), 4)


def test_two_solvers_do_not_disturb_each_other():
    pair = [SHOR, problems.maxquad()]
    solvers = [bundle.Solver(problem, problem.x0) for problem in pair]
    while running := [solver for solver in solvers if not solver.done]:
        for solver in running:
            solver.step()
    for problem, solver in zip(pair, solvers, strict=True):
        assert values(solver.result()) == values(bundle.minimize(problem, problem.x0))


def test_a_step_can_be_tried_again_after_the_oracle_fails():
    def flaky(x):
        if len(oracle.points) == 5:
            raise OSError("busy")
        return SHOR(x)

    oracle = Watched(flaky)
    solver = bundle.Solver(oracle, SHOR.x0)
    with pytest.raises(bundle.OracleError, match="busy"):
        while True:
            solver.step()
    while not solver.done:
        solver.step()
    assert values(solver.result()) == values(bundle.minimize(SHOR, SHOR.x0))


def test_the_callback_gets_the_historys_records():
    states = []

    def callback(state):
        assert SHOR(state.x)[0] == state.fun
        states.append(state)

    assert bundle.minimize(SHOR, SHOR.x0, callback=callback).history == states


def test_the_callback_may_stop_the_run():
    def callback(state):
        if state.nfev == 6:
            raise StopIteration

    result = bundle.minimize(SHOR, SHOR.x0, callback=callback)
    assert (result.status, result.success, result.nfev) == (Status.STOPPED, False, 6)
    assert result.fun == SHOR(result.x)[0]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tol", 0),
        ("tol", -1e-6),
        ("tol", np.nan),
        ("tol", "tight"),
        ("max_evals", 0),
        ("max_evals", 2.5),
        ("max_cuts", 1),
        ("time_limit", -1),
        ("time_limit", np.nan),
        ("target", np.nan),
        ("t0", 0),
        ("t0", np.inf),
        ("feas_tol", 0),
        ("callback", 3),
        ("convex", "perhaps"),
        ("stabilizer", "level"),
        ("metric", "newton"),
        ("backend", 3),
        ("backend", "ttt"),
    ],
)
def test_a_bad_option_is_named_before_any_call(name, value):
    oracle = Watched(distance)
    with pytest.raises(ValueError, match=name):
        bundle.minimize(oracle, np.zeros(3), **{name: value})
    assert not oracle.points


def test_a_misspelt_option_gets_a_suggestion():
    with pytest.raises(ValueError, match=r"max_eval\b.*max_evals"):
        bundle.minimize(distance, np.zeros(3), max_eval=5)


def test_numpy_numbers_are_fine_as_options():
    options = {"max_evals": np.int64(500), "tol": np.float32(1e-6), "convex": np.True_}
    assert_optimal(bundle.minimize(distance, np.zeros(3), max_cuts=np.int32(9), **options), 1)


@pytest.mark.parametrize("x0", [[], [[1, 2], [3, 4]], [1, np.nan], [np.inf], "123", None, [1j]])
def test_a_bad_start(x0):
    with pytest.raises(ValueError, match="x0"):
        bundle.minimize(distance, x0)


def test_a_scalar_start():
    assert_optimal(bundle.minimize(lambda x: (1 + abs(x - 2), np.sign(x - 2)), 0), 1)


def test_an_oracle_that_cannot_be_called():
    with pytest.raises(TypeError, match="callable"):
        bundle.minimize(np.zeros(3), distance)


def test_a_solver_takes_back_what_it_saved():
    solver = bundle.Solver(distance, np.zeros(3))
    solver.step()
    assert set(solver.SAVED) <= solver.save().keys()
    solver.restore(solver.save())
    assert solver.run().nfev == bundle.minimize(distance, np.zeros(3)).nfev
