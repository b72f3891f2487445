"""Blocks on threads and processes, with and without waiting for the slowest."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import bundle
from benchmarks.speed.decomposition import generated_sum
from bundle import Status
from oracles import Block, Lagrangian, Rows
from tests.bundle.block_lps import FEATURES, check_bound, check_primal, random_case

seeds = pytest.mark.parametrize("seed", range(3))


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


def trace(result):
    values = repr([(state.value, state.t) for state in result.history])  # t begins as NaN
    return values, result.multipliers.tobytes(), np.concatenate(result.primal).tobytes()


class Inline(Executor):
    """Any other executor: it gets pickled shards, and counts them."""

    def __init__(self, workers):
        self._max_workers, self.payloads = workers, 0

    def submit(self, function, *args):
        self.payloads += any(isinstance(arg, bytes) for arg in args)
        future = Future()
        future.set_result(function(*args))
        return future


@seeds
@pytest.mark.parametrize("groups", [None, 3])
def test_any_number_of_workers_gives_the_same_bits(seed, groups):
    problem = random_case(seed, FEATURES, blocks=13).problem()
    expected = trace(bundle.solve_dual(problem, groups=groups))
    for workers in (1, 2, 5):
        with ThreadPoolExecutor(workers) as pool:
            assert trace(bundle.solve_dual(problem, groups=groups, executor=pool)) == expected
    assert trace(bundle.solve_dual(problem, groups=groups, executor=Inline(3))) == expected


def test_processes_give_the_same_bits(processes):
    problem = random_case(0, FEATURES, blocks=13).problem()
    assert trace(bundle.solve_dual(problem, executor=processes)) == trace(
        bundle.solve_dual(problem)
    )
    function = generated_sum(12, 15)
    here, there = (bundle.minimize(function, np.zeros(15), executor=e) for e in (None, processes))
    assert (here.x.tobytes(), here.nfev) == (there.x.tobytes(), there.nfev)


FORKING = """
import multiprocessing, signal, sys, warnings
from concurrent.futures import ProcessPoolExecutor
import numpy as np, bundle, oracles
from scipy.optimize import milp

warnings.simplefilter("ignore")
weights = np.random.default_rng(0).integers(5, 60, (4, 25))
cost, matrix, sides = -weights[0], weights[1:], weights[1:].sum(axis=1) // 2

def by_scipy(reduced):
    signal.alarm(60)  # ends a worker that hangs
    rows, options = (matrix, -np.inf, sides), {"threads": 2, "mip_rel_gap": 0}
    return milp(reduced, integrality=1, bounds=(0, 1), constraints=rows, options=options).x.round()

def by_highspy(reduced):
    signal.alarm(60)
    return own.solve(reduced)

model = oracles.Mip(cost, matrix, None, sides, 0, 1, True)
own = oracles.MipBlock(model, np.ones((1, 25)), options={"threads": 2})
block = oracles.Block(cost, np.ones((1, 25)), globals()[sys.argv[1]])
problem = oracles.Lagrangian([block, block], None, 50)
alone = bundle.solve_dual(problem).bound
with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
    print(alone, bundle.solve_dual(problem, executor=pool).bound, 2 * cost @ by_scipy(cost))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a safe fork")
@pytest.mark.parametrize("solve", ["by_highspy", "by_scipy"])
def test_a_pool_may_fork_after_highs_has_started_its_threads(solve):
    run = subprocess.run([sys.executable, "-c", FORKING, solve], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    alone, pooled, optimum = map(float, run.stdout.split())
    assert (alone, pooled) == pytest.approx((optimum, optimum))


def test_blocks_are_sent_once():
    executor = Inline(2)
    result = bundle.solve_dual(random_case(0, [], blocks=20).problem(), executor=executor)
    assert result.nfev > 2 and executor.payloads == 8


def test_rows_may_change_under_an_executor(processes):
    case = random_case(0, [], ["above"], blocks=4, rows=6)
    rows = Rows(case.coupling, case.lb)
    result = bundle.solve_dual(case.problem(rows=[0]), separate=lambda *_: rows, executor=processes)
    assert result.bound == pytest.approx(case.whole()[1], rel=1e-6)


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_a_workers_exception_reaches_the_caller(kind, processes):
    good = Block([1], [[1]], np.signbit)
    with ThreadPoolExecutor(2) as threads:
        executor = threads if kind == "threads" else processes
        with pytest.raises(bundle.OracleError, match="block 1 raised TypeError"):
            bundle.solve_dual(
                Lagrangian([good, Block([1], [[1]], os.getpid)], 1, 1), executor=executor
            )
        with pytest.raises(bundle.OracleError, match="block 1: the answer has shape"):
            bundle.solve_dual(
                Lagrangian([good, Block([1], [[1]], np.diff)], 1, 1), executor=executor
            )
        assert bundle.solve_dual(Lagrangian([good], 1, 1), executor=executor).success


def test_the_first_infeasible_block_is_named_by_any_number_of_workers():
    problem = Lagrangian([Block([1], [[1]], lambda _: None)] * 9, 1, 1)
    with ThreadPoolExecutor(3) as pool:
        for executor in (None, pool):
            assert "block 0 " in bundle.solve_dual(problem, executor=executor).message


def test_blocks_that_cannot_be_sent_are_refused_with_advice():
    lock = threading.Lock()
    problem = Lagrangian([Block([1], [[1]], lambda c: [lock.locked()])], 1, 1)
    with pytest.raises(ValueError, match="ThreadPoolExecutor"):
        bundle.solve_dual(problem, executor=Inline(1))


def test_a_step_that_failed_can_be_tried_again():
    function, failures = generated_sum(12, 15), [RuntimeError("busy")]
    expected, oracle = bundle.minimize(function, np.zeros(15)), function.parts[3].oracle

    def flaky(x):
        if x.any() and failures:
            raise failures.pop()
        return oracle(x)

    function.parts[3].oracle = flaky
    with ThreadPoolExecutor(2) as pool:
        solver = bundle.Solver(function, np.zeros(15), executor=pool)
        solver.step()
        with pytest.raises(bundle.OracleError, match=r"part 3 raised.*busy"):
            solver.step()
        while not solver.done:
            solver.step()
    assert solver.result().x.tobytes() == expected.x.tobytes()


class Straggler:
    """A block that answers once its round is over, or after a wait if the driver needs it."""

    def __init__(self, hull):
        self.hull, self.round_ended = hull, threading.Event()
        self.busy, self.overlaps = False, 0

    def __call__(self, reduced):
        self.overlaps, self.busy = self.overlaps + self.busy, True
        self.round_ended.clear()
        self.round_ended.wait(0.02)
        self.busy = False
        return self.hull(reduced)


@seeds
@pytest.mark.parametrize("groups", [None, 4, 1])
def test_stale_bounds_are_never_added_to_fresh_ones(seed, groups):
    case = random_case(seed, ["copies"], ["equal"], blocks=8, rows=8)
    slow, points = Straggler(case.hulls[5]), []

    def watch(state):
        slow.round_ended.set()
        points.append((state.x, state.fun))

    problem = case.problem(lambda hull: slow if hull is slow.hull else hull)
    with ThreadPoolExecutor(8) as pool:
        options = {"asynchronous": True, "callback": watch, "groups": groups, "t0": 100.0}
        result = bundle.solve_dual(problem, executor=pool, max_evals=300, **options)
        assert not slow.busy and not slow.overlaps
    check_primal(case, result, check_bound(case, result))
    for prices, bound in points:
        assert bound == pytest.approx(case.dual_value(prices), rel=1e-12)
    if groups != 1:
        assert any(np.isinf(state.value) for state in result.history)


class Reluctant(Executor):
    """Finishes one task at a time, in a seeded order, and only when the driver has to wait."""

    _max_workers = 2

    def __init__(self, seed):
        self.rng, self.tasks = np.random.default_rng(seed), []

    def submit(self, function, *args):
        self.tasks.append((future := Future(), function, args))
        return future

    def finish_one(self):
        future, function, args = self.tasks.pop(self.rng.integers(len(self.tasks)))
        future.set_result(function(*args))


@seeds
@pytest.mark.parametrize("groups", [None, 4])
def test_every_reported_value_is_from_one_point_in_any_order_of_arrival(seed, groups):
    case, executor, asked = random_case(seed, FEATURES, blocks=10, rows=8), Reluctant(seed), []

    class Queue(list):
        put = list.append

        def get(self):
            if not self:
                executor.finish_one()
            return self.pop(0)

        def empty(self):
            return not self

    def watch(state):
        if np.isfinite(state.value):
            assert state.value == pytest.approx(case.dual_value(asked[-1]), abs=1e-6)

    submit = executor.submit
    executor.submit = lambda function, *args: asked.append(args[-1].x) or submit(function, *args)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bundle.evaluate.workers.SimpleQueue", Queue)
        options = {"asynchronous": True, "callback": watch, "groups": groups, "t0": 100.0}
        result = bundle.solve_dual(case.problem(), executor=executor, max_evals=500, **options)
    check_primal(case, result, check_bound(case, result))


@seeds
def test_an_asynchronous_sum_reports_its_own_value(seed):
    function = generated_sum(12 + seed, 15)
    with ThreadPoolExecutor(3) as pool:
        result = bundle.minimize(function, np.ones(15), executor=pool, asynchronous=True)
    assert result.status == Status.OPTIMAL
    assert result.fun == pytest.approx(function(result.x)[0], rel=1e-12)
    assert result.fun == pytest.approx(bundle.minimize(function, np.ones(15)).fun, rel=1e-6)
