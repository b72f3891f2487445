"""Sums and Lagrangian duals: rounds, restarts, scale, workers, and the costs of one round."""

import copy
import multiprocessing
import pickle
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import bundle
import oracles
from benchmarks.instances import folder
from benchmarks.report.summary import Figure, table
from benchmarks.report.timing import best_times
from benchmarks.speed.memory import peak_megabytes
from bundle.evaluate import workers
from oracles.contract import Floats
from oracles.lagrangian.dual_function import DualFunction

MULTIPLIERS, FEATURES = 1000, 100_000


def timed(run: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    """The result, and this process's CPU seconds."""
    started = time.process_time()
    return run(*args, **options), time.process_time() - started


def in_new_process(run: Callable[..., Any], *args: Any) -> Any:
    """So that the peak memory is this run's own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(run, *args).result()


def gap_duals() -> dict[str, Any]:
    return {path.stem: oracles.read(path) for path in sorted((folder() / "gap").iterdir())}


def compare_with_aggregation() -> Figure:
    print("Assignment duals: a model for each agent, and one aggregated oracle")
    print(f"{'':10}{'rounds':>8}{'calls':>8}{'seconds':>9}{'seconds':>9}{'violation':>11}")
    shares = []
    for name, dual in gap_duals().items():
        by_parts = partial(bundle.solve_dual, dual.lagrangian())
        as_one = partial(bundle.maximize, dual, dual.x0)
        parts, whole = by_parts(), as_one()
        seconds, whole_seconds = best_times(by_parts, as_one)
        shares.append((parts.nfev / whole.nfev, seconds / whole_seconds))
        print(
            f"{name:10}{parts.nfev:8}{whole.nfev:8}{seconds:9.3f}{whole_seconds:9.3f}"
            f"{parts.violation:11.0e}  {parts.status.name} {whole.status.name}"
        )
    rounds, seconds = np.exp(np.log(shares).mean(axis=0))
    print(f"geometric means: {rounds:.2f} of the rounds, {seconds:.2f} of the time\n")
    return Figure("Time with a model for each agent over the aggregated time", seconds, 0.4)


def _without(solve: Callable[[Floats], Any], job: int, reduced_cost: Floats) -> Any:
    reduced_cost[job] = 1.0
    return solve(reduced_cost)


def branch_rounds(problem: oracles.Lagrangian, count: int) -> Any:
    """Rounds (restarted, cold) with each of the first fractional assignments forbidden."""
    root, rounds = bundle.solve_dual(problem), []
    x = np.array(root.primal)
    for agent, job in np.argwhere(np.abs(x - 0.5) < 0.499)[:count].tolist():
        blocks: list[Any] = [copy.copy(block) for block in problem.blocks]
        blocks[agent].solve = partial(_without, blocks[agent].solve, job)
        child = oracles.Lagrangian(blocks, problem.lb, problem.ub)

        def keep(k: int, x: Floats, agent: int = agent, job: int = job) -> bool:
            return k != agent or x[job] == 0

        warm, cold = bundle.solve_dual(child, root, keep), bundle.solve_dual(child)
        assert warm.success and cold.success and np.isclose(warm.bound, cold.bound, rtol=2e-6)
        rounds.append((warm.nfev, cold.nfev))
    return np.array(rounds)


def compare_restarts() -> None:
    print("Median rounds after a branch on each of the first ten fractional variables")
    print(f"{'':10}{'restart':>8}{'cold':>8}{'share':>8}")
    shares = []
    for name, dual in gap_duals().items():
        warm, cold = branch_rounds(dual.lagrangian(), 10).T
        shares += (warm / cold).tolist()
        print(f"{name:10}{np.median(warm):8.1f}{np.median(cold):8.1f}{np.median(warm / cold):8.2f}")
    print(f"median share: {np.median(shares):.2f}\n")


def _highest(slopes: Floats, levels: Floats, x: Floats) -> tuple[float, Floats]:
    values = slopes @ x + levels
    return values.max(), slopes[values.argmax()]


def generated_sum(components: int, dim: int) -> oracles.Sum:
    """Each part is the highest of 20 planes in 10 variables, and is bounded below."""
    rng, parts = np.random.default_rng(0), []
    for _ in range(components):
        slopes = rng.normal(size=(20, 10))
        oracle = partial(_highest, slopes - slopes.mean(axis=0), rng.normal(size=20))
        parts.append(oracles.Part(oracle, rng.choice(dim, 10, replace=False)))
    return oracles.Sum(parts)


def _solve_generated(components: int) -> tuple[str, float]:
    bundle.minimize(generated_sum(20, 20), np.zeros(20))
    function = generated_sum(components, MULTIPLIERS)
    result, seconds = timed(bundle.minimize, function, np.zeros(MULTIPLIERS))
    each, (oracle, master, total) = 1e3 * seconds / result.nfev, result.timings.values()
    return (
        f"{components:10}{result.nfev:8}{each:10.1f}{each * master / total:8.1f}"
        f"{each * (1 - (oracle + master) / total):8.1f}{peak_megabytes():10.0f}"
        f"  {result.status.name}"
    ), each


def compare_sizes() -> None:
    print(f"A generated sum over {MULTIPLIERS} variables, in ms a round")
    print(f"{'components':>10}{'rounds':>8}{'all':>10}{'master':>8}{'driver':>8}{'peak, MB':>10}")
    (small, few), (large, many) = (in_new_process(_solve_generated, k) for k in (100, 1000))
    print(f"{small}\n{large}\nten times the components: {many / few:.1f} times the time a round\n")


def _hinge(signed: Any, samples: int, w: Floats) -> tuple[float, Any]:
    shortfalls = np.maximum(1.0 - signed @ w, 0.0)
    return shortfalls.sum() / samples, sparse.csr_array([shortfalls > 0.0]) @ signed / -samples


def hinge_loss(samples: int, features: int, parts: int, ridge: float) -> tuple[oracles.Sum, Any]:
    """The mean hinge loss and a ridge term, and the samples times their labels."""
    rng = np.random.default_rng(0)
    # As in text, a few features are common and most are rare.
    columns = (features * rng.random((samples, 30)) ** 3).astype(int)
    layout = np.repeat(np.arange(samples), 30), columns.ravel()
    X = sparse.csr_array((np.full(columns.size, 30**-0.5), layout), (samples, features))
    labels = np.sign(X @ rng.normal(size=features) + 0.1 * rng.normal(size=samples))
    signed = sparse.csr_array(X.multiply(labels[:, None]))
    chunks = np.array_split(np.arange(samples), parts)
    losses = [partial(_hinge, signed[chunk], samples) for chunk in chunks]
    return oracles.Sum(losses, quadratic=ridge), signed


def _fit_hinge() -> str:
    function, _ = hinge_loss(20_000, FEATURES, 20, 1e-4)
    result, seconds = timed(bundle.minimize, function, np.zeros(FEATURES), tol=1e-4)
    return (
        f"{result.status.name} after {result.nfev} rounds and {seconds:.1f} s, with a proven gap "
        f"of {1 - result.optimum_bound / result.fun:.1e} and a peak of {peak_megabytes():.0f} MB"
    )


def _best_corner(reduced_cost: Floats) -> Any:
    return reduced_cost < 0.0


def _computing(reduced_cost: Floats) -> Any:
    end = time.thread_time() + 0.02
    while time.thread_time() < end:
        pass
    return _best_corner(reduced_cost)


def _waiting(reduced_cost: Floats) -> Any:
    time.sleep(0.02)
    return _best_corner(reduced_cost)


def box_problem(blocks: int, rows: int, solve: Callable[[Floats], Any]) -> oracles.Lagrangian:
    """Blocks of ten variables in [0, 1], each of which is in two rows."""
    rng, made = np.random.default_rng(0), []
    for _ in range(blocks):
        layout = rng.integers(rows, size=20), np.repeat(np.arange(10), 2)
        coupling = sparse.csc_array((rng.random(20), layout), (rows, 10))
        made.append(oracles.Block(-rng.random(10), coupling, solve))
    return oracles.Lagrangian(made, None, 2.5 * blocks / rows)


def compare_workers() -> None:
    """Computing blocks need two idle cores. Waiting ones show the overhead on any machine."""
    for name, delay in (("compute", _computing), ("wait", _waiting)):
        problem, seconds = box_problem(16, 20, delay), []
        for count in (1, 2):
            with ProcessPoolExecutor(count, multiprocessing.get_context("spawn")) as pool:
                bundle.solve_dual(problem, executor=pool, max_evals=8)
                seconds.append(bundle.solve_dual(problem, executor=pool).timings.total)
        print(
            f"16 blocks that {name} for 20 ms: {seconds[0]:.2f} s on one worker and "
            f"{seconds[1]:.2f} s on two, which is {seconds[0] / seconds[1]:.2f} times as fast"
        )
    print()


def measure_round() -> None:
    """What one round costs the driver's process, which no number of workers makes smaller."""
    print(f"One round with {MULTIPLIERS} rows and blocks of ten variables")
    print(
        f"{'blocks':>8}{'rounds':>8}{'master, ms':>12}{'driver, ms':>12}{'bytes out':>11}{'in':>6}"
    )
    for blocks in (1000, 4000):
        problem = box_problem(blocks, MULTIPLIERS, _best_corner)
        bundle.solve_dual(problem, max_evals=40)  # loads the kernels
        result, seconds = timed(bundle.solve_dual, problem, max_evals=40)
        each, (oracle, master, total) = 1e3 * seconds / result.nfev, result.timings.values()
        batch = DualFunction(problem).shard([0], -1.0)(result.multipliers, 0.0)
        print(
            f"{blocks:8}{result.nfev:8}{each * master / total:12.1f}"
            f"{each * (1 - (oracle + master) / total):12.1f}"
            f"{len(pickle.dumps(result.multipliers)):11}{len(pickle.dumps(batch)):6}"
        )


def measure_tasks() -> None:
    """The CPU time of this process, which holds the client and the scheduler, for each task."""
    problem = box_problem(8, MULTIPLIERS, _best_corner)

    def report(name: str, executor: Any) -> None:
        function = DualFunction(problem)
        team = workers.choose(function, function.sign, executor)
        request = workers.Request(np.zeros(MULTIPLIERS), 0.0, np.inf)
        for _ in range(10):
            team.ask(request, None)
        asked = timed(lambda: [team.ask(request, None) for _ in range(30)])
        print(f"{name}: {1e3 * asked[1] / sum(map(len, asked[0])):.2f} ms for each task")
        team.close()

    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        report("process pool", pool)
    try:
        from distributed import Client
    except ImportError:
        print("Dask is not installed")
        return
    local = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2}
    with Client(threads_per_worker=1, **local) as client:
        report("Dask", client)


def main() -> list[Figure]:
    figure = compare_with_aggregation()
    compare_restarts()
    compare_sizes()
    print(f"Hinge loss, 20,000 samples of {FEATURES:,} features: {in_new_process(_fit_hinge)}\n")
    compare_workers()
    measure_round()
    measure_tasks()
    return [figure]


if __name__ == "__main__":
    print(table(main()))
