"""Exceptions, Ctrl-C and the time limit: the caller keeps the result, and the run can go on."""

import multiprocessing
import pickle
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import bundle
import qp
from bundle import Interrupted, OracleError, Status
from bundle.checkpoint import file as checkpoint_file
from bundle.link.link import Link
from bundle.model import master
from bundle.model.pool import Pool
from oracles import Rows, Sum, problems
from qp.backends.box_dual import solver as _box_dual_solver
from qp.backends.tt import state as _tt_state
from tests.bundle import block_lps, saved_runs
from tests.bundle.link.test_backends import FourMethods
from tests.bundle.support import around, assert_certificate_holds, assert_optimal, override

SHOR = problems.shor()


@pytest.fixture(autouse=True)
def pythons_own_handler():
    """A test runner may have been started with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def fail():
    raise ZeroDivisionError("the licence has run out")


class Once:
    """A function that meets trouble in one of its calls."""

    def __init__(self, function, call, trouble):
        self.function, self.left, self.trouble = function, call, trouble

    def __call__(self, *args):
        self.left -= 1
        if self.left == 0:
            self.trouble()
        return self.function(*args)


def patch(monkeypatch, owner, name, call, trouble):
    override(monkeypatch, owner, name, Once(getattr(owner, name), call, trouble))


def saved_steps(path):
    return len(checkpoint_file.read(path)["history.fun"])


@pytest.mark.parametrize(("trouble", "kind"), [(fail, OracleError), (ctrl_c, Interrupted)])
@pytest.mark.parametrize("call", [1, 6])
def test_in_the_oracle(trouble, kind, call, tmp_path):
    with pytest.raises(kind) as caught:
        bundle.minimize(Once(SHOR, call, trouble), SHOR.x0, checkpoint=tmp_path / "run")
    error, whole = caught.value, bundle.minimize(SHOR, SHOR.x0)
    if kind is OracleError:
        assert f"evaluation {call}: the oracle" in str(error) and "licence" in str(error)
        assert isinstance(error.__cause__, ZeroDivisionError)
    assert error.result.nfev == call - 1 and not error.result.success
    if call > 1:
        assert error.result.fun == whole.history[call - 2].fun
        assert saved_steps(tmp_path / "run") == call - 1
    result = error.solver.run()
    assert (result.fun, result.nfev) == (whole.fun, whole.nfev)


@pytest.mark.parametrize("threads", [0, 2])
def test_in_a_part(threads):
    parts = [problems.max_affine(5, 12, seed=seed) for seed in range(4)]
    whole = bundle.minimize(Sum(parts), np.zeros(5))
    parts[2] = Once(parts[2], 3, fail)
    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(OracleError, match="evaluation 3: part 2") as caught:
            bundle.minimize(Sum(parts), np.zeros(5), executor=pool if threads else None)
        assert isinstance(caught.value.__cause__, ZeroDivisionError)
        assert caught.value.result.nfev == 2
        assert_optimal(caught.value.solver.run(), whole.fun)


class Awkward(Exception):
    """Its arguments do not survive pickling, as is common."""

    def __init__(self, code, text):
        super().__init__(f"{text} ({code})")


class FailsOnAFile:
    def __init__(self, solve, path, is_awkward=False):
        self.solve, self.path, self.is_awkward = solve, path, is_awkward

    def __call__(self, reduced):
        if self.path.exists():
            raise Awkward(7, "no licence") if self.is_awkward else KeyError("no licence")
        return self.solve(reduced)


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("where", ["here", "threads", "processes", "awkward"])
def test_in_a_block(where, tmp_path, processes):
    case, flag = block_lps.random_case(1, [], blocks=4, rows=6), tmp_path / "fail"
    problem = case.problem(
        lambda hull: FailsOnAFile(hull, flag, where == "awkward") if hull is case.hulls[2] else hull
    )
    with ThreadPoolExecutor(2) as threads:
        executor = {"here": None, "threads": threads}.get(where, processes)
        with pytest.raises(OracleError, match=r"evaluation 3: block 2 .*no licence") as caught:
            bundle.solve_dual(
                problem, executor=executor, callback=lambda state: state.nfev == 2 and flag.touch()
            )
        error = caught.value
        assert "no licence" in str(error.__cause__)
        if executor is processes:
            assert "test_interruptions.py" in str(error.__cause__.__cause__)
        assert error.result.nfev == 2 and error.result.primal is not None
        flag.unlink()
        block_lps.check_bound(case, error.solver.run())


def test_an_error_crosses_processes_even_if_its_solver_cannot():
    for oracle, travels in ((saved_runs.highest, True), (lambda x: saved_runs.highest(x), False)):
        with pytest.raises(OracleError) as caught:
            bundle.minimize(Once(oracle, 4, fail), np.zeros(6))
        copy = pickle.loads(pickle.dumps(caught.value))
        assert str(copy) == str(caught.value) and copy.result.fun == caught.value.result.fun
        assert copy.solver.run().success if travels else copy.solver is None


@pytest.mark.parametrize("trouble", [fail, ctrl_c])
@pytest.mark.parametrize("name", ["callback", "heuristic", "separate"])
def test_in_a_users_other_functions(name, trouble, tmp_path):
    def never_returns():
        trouble()
        pytest.fail("Ctrl-C was held back")

    path = tmp_path / "run"
    with pytest.raises(ZeroDivisionError if trouble is fail else Interrupted):
        saved_runs.dual(checkpoint=path, **{name: Once(lambda *_: None, 3, never_returns)})
    assert saved_steps(path) >= 3
    result = saved_runs.dual(checkpoint=path, resume=True)
    assert result.bound == pytest.approx(saved_runs.dual_optimum(), rel=1e-6)


def test_a_bound_is_not_final_if_its_separation_was_interrupted():
    case = block_lps.random_case(0, [], ["above", "below"], blocks=4, rows=30)
    rows, asked = Rows(case.coupling, case.lb, case.ub), []
    bundle.solve_dual(case.problem(rows=[0]), separate=lambda *_: asked.append(0))
    last = Once(lambda *_: rows if last.left < 0 else None, len(asked), ctrl_c)
    with pytest.raises(Interrupted) as caught:
        bundle.solve_dual(case.problem(rows=[0]), separate=last)
    assert not caught.value.result.success
    assert caught.value.solver.run().bound == pytest.approx(case.whole()[1], rel=1e-6)


def test_in_a_users_backend():
    def endless():
        ctrl_c()
        pytest.fail("Ctrl-C was held back")

    solve = Once(FourMethods.solve, 6, endless)
    backend = type("Slow", (FourMethods,), {"solve": lambda self, t: solve(self, t)})
    with pytest.raises(Interrupted) as caught:
        bundle.minimize(SHOR, SHOR.x0, backend=backend)
    assert caught.value.result.nfev == 6
    assert_certificate_holds(caught.value.result, SHOR, around(SHOR.x0))
    assert_optimal(caught.value.solver.run(), SHOR.optimum)


def test_a_dual_that_is_stopped_in_its_master_keeps_the_last_primal(monkeypatch):
    before = saved_runs.dual(max_evals=3)
    patch(monkeypatch, Link, "solve", 4, ctrl_c)
    with pytest.raises(Interrupted) as caught:
        saved_runs.dual()
    assert caught.value.result.nfev == 4
    np.testing.assert_allclose(caught.value.result.primal, before.primal)


@pytest.mark.parametrize("backend", ["tt", "btt", "box-dual", "auto"])
@pytest.mark.parametrize("cause", ["ctrl-c", "time"])
def test_in_a_long_built_in_master(backend, cause, monkeypatch):
    """Python sees a signal or the clock only between kernels, so a long master must pause."""
    monkeypatch.setattr(_tt_state, "SLICE", 0)  # each backend now pauses after every turn
    monkeypatch.setattr(_box_dual_solver, "_TURNS_PER_PAUSE", 1)
    oracle = Sum([SHOR, SHOR]) if backend == "auto" else SHOR
    solver = bundle.Solver(oracle, SHOR.x0, backend=backend, time_limit=1e5)
    for _ in range(3):
        solver.step()
    with monkeypatch.context() as patched:
        clock = ctrl_c if cause == "ctrl-c" else lambda: np.inf
        patched.setattr(master, "time", SimpleNamespace(perf_counter=clock))
        try:
            result = solver.run()
        except Interrupted as interrupt:
            result = interrupt.result
    assert result.status == (Status.TIME_LIMIT if cause == "time" else Status.RUNNING)
    assert result.nfev == 4
    assert_certificate_holds(result, oracle, around(result.x))
    if cause == "ctrl-c":
        assert_optimal(solver.run(), SHOR.optimum * (2 if backend == "auto" else 1))


def test_ctrl_c_waits_for_an_update_of_the_model(monkeypatch, tmp_path):
    patch(monkeypatch, Pool, "add", 6, ctrl_c)
    with pytest.raises(Interrupted) as caught:
        bundle.minimize(SHOR, SHOR.x0, checkpoint=tmp_path / "run")
    assert caught.value.result.nit == saved_steps(tmp_path / "run") == 6
    assert caught.value.solver.run().fun == bundle.minimize(SHOR, SHOR.x0).fun


def test_a_second_ctrl_c_does_not_wait_and_spoils_no_checkpoint(monkeypatch, tmp_path):
    path, files = tmp_path / "run", []
    patch(
        monkeypatch, Pool, "add", 6, lambda: (files.append(path.read_bytes()), ctrl_c(), ctrl_c())
    )
    solver = bundle.Solver(SHOR, SHOR.x0, checkpoint=path)
    with pytest.raises(Interrupted) as caught:
        solver.run()
    assert caught.value.solver is None and caught.value.result.fun < SHOR(SHOR.x0)[0]
    assert [path.read_bytes()] == files
    with pytest.raises(RuntimeError, match="start a new one"):
        solver.step()


def test_a_programs_own_handler_stays():
    seen = []
    signal.signal(signal.SIGINT, lambda *_: seen.append(True))
    try:
        assert_optimal(bundle.minimize(Once(SHOR, 3, ctrl_c), SHOR.x0), SHOR.optimum)
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    assert seen == [True]


@pytest.mark.parametrize("backend", ["auto", "btt", "box-dual", "active-set", FourMethods])
@pytest.mark.parametrize("steps", [0, 5])
@pytest.mark.parametrize("is_sum", [False, True])
def test_a_pickled_solver_goes_on_alike(backend, steps, is_sum, tmp_path):
    oracle = Sum([saved_runs.highest] * 2) if is_sum else saved_runs.highest
    solver = bundle.Solver(oracle, np.ones(6), backend=backend, checkpoint=tmp_path / "run")
    for _ in range(steps):
        solver.step()
    copy = pickle.loads(pickle.dumps(solver))
    first, second = solver.run(), copy.run()
    assert first.success and [s.value for s in first.history] == [s.value for s in second.history]


def test_solvers_in_threads_do_not_disturb_each_other():
    def run(seed):
        problem = problems.max_affine(20, 60, seed=seed)
        oracle = Sum([problem] * 2) if seed % 3 == 2 else problem
        backend = ["tt", qp.BoxDual, "auto"][seed % 3]
        return [
            state.value for state in bundle.minimize(oracle, problem.x0, backend=backend).history
        ]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(9))) == [run(seed) for seed in range(9)]
