"""Blocks on a Dask cluster of two processes, on loopback."""

import os
import signal

import numpy as np
import pytest

import bundle
from tests.bundle.block_lps import check_bound, random_case

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def logged(case, log):
    """The problem, with blocks that note each time they are unpickled, and where."""

    class Logged:
        def __init__(self, hull):
            self.hull = hull

        def __setstate__(self, state):
            vars(self).update(state)
            with log.open("a") as file:
                print(os.getpid(), file=file)

        def __call__(self, reduced):
            return self.hull(reduced)

    return case.problem(Logged)


def test_blocks_are_sent_once_and_give_the_same_bits(client, tmp_path):
    case, log = random_case(0, ["copies"], blocks=12, rows=8), tmp_path / "log"
    result = bundle.solve_dual(logged(case, log), executor=client)
    alone = bundle.solve_dual(case.problem())
    assert (result.bound, result.nfev) == (alone.bound, alone.nfev)
    assert np.array_equal(np.concatenate(result.primal), np.concatenate(alone.primal))
    homes = log.read_text().split()
    assert len(homes) == 12 and len(set(homes)) == 2


def test_a_scripts_own_function_reaches_the_workers(client, monkeypatch):
    import __main__

    def solve(reduced):
        return reduced < 0

    solve.__module__, solve.__qualname__ = "__main__", "solve"
    monkeypatch.setattr(__main__, "solve", solve, raising=False)
    problem = random_case(0, [], ["free"], blocks=2).problem(lambda _: solve)
    assert bundle.solve_dual(problem, executor=client).bound == bundle.solve_dual(problem).bound


def test_a_workers_exception_reaches_the_caller(client):
    problem = random_case(0, [], blocks=3).problem(lambda _: lambda reduced: 1 / 0)
    with pytest.raises(bundle.OracleError, match=r"block \d raised ZeroDivisionError"):
        bundle.solve_dual(problem, executor=client)


def test_an_asynchronous_run(client):
    case = random_case(1, ["copies"], ["equal"], blocks=12, rows=8)
    check_bound(case, bundle.solve_dual(case.problem(), executor=client, asynchronous=True, t0=100))


def test_a_worker_that_is_killed_halfway_changes_nothing(client, tmp_path):
    case, log = random_case(2, ["copies"], ["equal"], blocks=12, rows=8), tmp_path / "log"
    alone = bundle.solve_dual(case.problem())
    victim = min(client.run(os.getpid).values())

    def kill(state):
        if state.nfev == alone.nfev // 2:
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))

    result = bundle.solve_dual(logged(case, log), executor=client, callback=kill)
    check_bound(case, result)
    assert (result.bound, result.nfev) == (alone.bound, alone.nfev)
    homes = log.read_text().split()
    assert str(victim) in homes and len(homes) >= 12 + homes.count(str(victim))


def test_a_run_goes_on_after_a_block_has_failed(client, tmp_path):
    case, flag = random_case(1, [], blocks=4, rows=6), tmp_path / "fail"
    problem = case.problem(lambda hull: lambda reduced: 1 / 0 if flag.exists() else hull(reduced))
    with pytest.raises(bundle.OracleError, match="evaluation 3: block") as caught:
        bundle.solve_dual(problem, executor=client, callback=lambda s: s.nfev == 2 and flag.touch())
    flag.unlink()
    check_bound(case, caught.value.solver.run())


@pytest.mark.parametrize("rounds", [0, 1])
def test_the_time_limit_ends_the_wait_for_a_worker(rounds):
    case = random_case(0, ["copies"])
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        distributed.LocalCluster(
            n_workers=rounds, protocol="tcp://", processes=False, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):

        def dismiss(state):
            for worker in list(cluster.workers.values()):
                cluster.sync(worker.close)

        result = bundle.solve_dual(case.problem(), executor=client, time_limit=2, callback=dismiss)
    assert result.status == bundle.Status.TIME_LIMIT
    assert rounds or "no workers" in result.message
    at_zero = case.dual_value(np.zeros(len(case.lb)))
    assert result.bound == pytest.approx(at_zero if rounds else -case.sign * np.inf)
