"""A caller who evaluates the points itself gets the run that an oracle would have got."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import bundle
from bundle import CheckpointError, OracleError, Solver, Status
from oracles import Infeasible, Reply, problems
from tests.bundle.support import Watched, assert_optimal, distance, linear, negated

MAXQUAD, SHOR = problems.maxquad(), problems.shor()
CRESCENT = problems.SCALABLE["chained_crescent_1"](4)


def fenced(x):
    j = np.argmax(x)
    return Infeasible(np.eye(5)[j], 0.9) if x[j] > 0.9 + 1e-9 else SHOR(x)


RUNS = {
    "maxquad": (MAXQUAD, MAXQUAD.x0, {}),
    "maximize": (negated(SHOR), SHOR.x0, {"maximize": True}),
    "bounds": (SHOR, SHOR.x0, {"bounds": Bounds(0, 1)}),
    "rows": (SHOR, SHOR.x0, {"constraints": LinearConstraint(np.ones(5), 1, 1)}),
    "penalty": (SHOR, SHOR.x0, {"constraints": NonlinearConstraint(lambda x: x @ x, 0, 4)}),
    "refused start": (fenced, np.arange(2.0, 7), {}),
    "nonconvex": (CRESCENT, CRESCENT.x0, {"convex": False}),
    "not convex": (lambda x: (np.abs(x).sum(), -np.sign(x)), np.ones(3), {}),
    "unbounded": (linear([1, 2]), np.zeros(2), {}),
    "bottomless": (lambda x: (x[0] if x[0] > -5 else -np.inf, [1]), [0], {}),
    "bottomless start": (lambda x: (-np.inf, [1]), [0], {}),
    "infeasible": (distance, np.zeros(3), {"bounds": [(1, 0)] * 3}),
    "target": (SHOR, SHOR.x0, {"target": 23}),
    "limit": (SHOR, SHOR.x0, {"max_evals": 9}),
}


def by_hand(oracle, make, fresh=False):
    """With `fresh`, one solver asks and another is told, as two processes would."""
    solver = make()
    for _ in range(1000):
        if solver.done:
            return solver.result()
        reply = oracle(solver.ask().x)
        solver = make() if fresh else solver
        solver.tell(reply)
        solver = make() if fresh else solver
    raise AssertionError("the run did not end")


@pytest.mark.parametrize("name", RUNS)
def test_the_run_is_the_direct_one(name):
    oracle, x0, options = RUNS[name]
    direct = Solver(oracle, x0, **options).run()
    result = by_hand(oracle, lambda: Solver(None, x0, **options))
    assert [s.value for s in result.history] == [s.value for s in direct.history]
    assert (result.status, result.nfev, result.fun) == (direct.status, direct.nfev, direct.fun)


@pytest.mark.parametrize("name", RUNS)
def test_each_evaluation_may_have_a_solver_of_its_own(name, tmp_path):
    oracle, x0, options = RUNS[name]
    direct, watched = Solver(oracle, x0, **options).run(), Watched(oracle)
    options = options | {"checkpoint": tmp_path / "run", "resume": True}
    result = by_hand(watched, lambda: Solver(None, x0, **options), fresh=True)
    assert result.status == direct.status and result.fun == pytest.approx(direct.fun, rel=1e-5)
    assert result.nfev == len(watched.points) <= 1.1 * direct.nfev
    assert np.isfinite(result.certificate.error) == np.isfinite(direct.certificate.error)


def test_processes_share_a_run(tmp_path):
    program = (
        "import sys, bundle, oracles; f = oracles.problems.maxquad(); "
        "s = bundle.Solver(None, f.x0, checkpoint=sys.argv[1], resume=True); s.tell(f(s.ask().x))"
    )
    for _ in range(2):
        subprocess.run([sys.executable, "-c", program, tmp_path / "run"], check=True)
    solver = Solver(None, MAXQUAD.x0, checkpoint=tmp_path / "run", resume=True)
    direct = Watched(MAXQUAD)
    bundle.minimize(direct, MAXQUAD.x0, max_evals=3)
    assert solver.result().nfev == 2 and (solver.ask().x == direct.points[2]).all()


def test_the_first_query_is_saved_too(tmp_path):
    first = Solver(None, [1, 2, 3], checkpoint=tmp_path / "run", resume=True).ask().x
    assert (
        Solver(None, [7, 8, 9], checkpoint=tmp_path / "run", resume=True).ask().x == first
    ).all()


def test_a_query_stays_until_it_is_answered():
    solver = Solver(None, np.zeros(3))
    solver.tell(distance(solver.ask().x))
    query, x = solver.ask(), solver.ask().x.copy()
    query.x[:] = np.nan
    assert solver.ask() is query and (query.x == x).all() and query.accuracy > 0


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (None, "must return"),
        ((np.nan, np.ones(3)), "NaN"),
        ((1.0, np.ones(2)), "shape"),
        ((1.0, [np.nan] * 3), "NaN"),
        (Reply(1.0, np.ones(3), error=-1), "error"),
        (Infeasible(np.ones(3), 1e9), "does not cut off"),
    ],
)
@pytest.mark.parametrize("told", [0, 3])
def test_a_bad_reply_leaves_the_query_open(reply, words, told):
    solver = Solver(None, np.zeros(3))
    for _ in range(told):
        solver.tell(distance(solver.ask().x))
    query = solver.ask()
    with pytest.raises(OracleError, match=f"evaluation {told + 1}: .*{words}") as caught:
        solver.tell(reply)
    assert solver.ask() is query and caught.value.solver is solver
    result = by_hand(distance, lambda: solver)
    assert result.nfev == bundle.minimize(distance, np.zeros(3)).nfev
    assert_optimal(result, 1)


def test_an_experiment_that_keeps_to_the_accuracy_reaches_the_optimum():
    solver, rng, asked = Solver(None, SHOR.x0), np.random.default_rng(0), []
    while not solver.done:
        query = solver.ask()
        value, g = SHOR(query.x)
        solver.tell(Reply(value - query.accuracy * rng.random(), g, query.accuracy))
        asked.append(query.accuracy)
    assert solver.result().status == Status.OPTIMAL and max(asked) > 0.1
    assert SHOR(solver.result().x)[0] == pytest.approx(SHOR.optimum, rel=2e-6)


def test_a_run_passes_between_an_oracle_and_a_caller(tmp_path):
    saving = {"checkpoint": tmp_path / "run", "resume": True}
    bundle.minimize(SHOR, SHOR.x0, max_evals=5, **saving)
    paused = by_hand(SHOR, lambda: Solver(None, SHOR.x0, max_evals=9, **saving))
    assert (paused.status, paused.nfev) == (Status.MAX_EVALS, 9)
    assert bundle.minimize(SHOR, SHOR.x0, tol=1e-2, **saving).success
    assert_optimal(by_hand(SHOR, lambda: Solver(None, SHOR.x0, **saving)), SHOR.optimum)
    with pytest.raises(CheckpointError, match="number of variables"):
        Solver(None, np.zeros(4), **saving)


def test_a_reply_that_was_not_saved_is_an_error(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    solver = Solver(None, np.zeros(3), checkpoint=tmp_path / "run")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match="was not saved"):
            solver.tell(distance(solver.ask().x))
    assert_optimal(by_hand(distance, lambda: solver), 1)


def test_misuse_is_named():
    with pytest.raises(TypeError, match="ask and tell"):
        Solver(None, [0]).step()
    with pytest.raises(TypeError, match="ask and tell"):
        bundle.minimize(None, [0])
    with pytest.raises(TypeError, match="has an oracle"):
        Solver(distance, np.zeros(3)).ask()
    solver = Solver(None, np.zeros(3), max_evals=1)
    solver.tell(distance(solver.ask().x))
    for call in (solver.ask, lambda: solver.tell(distance(np.zeros(3)))):
        with pytest.raises(RuntimeError, match="MAX_EVALS"):
            call()
