"""Sums with many parts: growth with their number, and joined scenarios beside HiGHS."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import bundle
import oracles
from benchmarks.report.summary import Figure, table
from benchmarks.speed.decomposition import timed
from oracles.contract import Floats

PARTS = (500, 5000, 50_000)


def chain(parts: int) -> tuple[oracles.Sum, Floats]:
    """Part k is the highest of six planes in the variables k to k + 2, and is bounded below."""
    rng, each = np.random.default_rng(0), np.arange(parts)
    slopes, levels = rng.normal(size=(parts, 6, 3)), rng.normal(size=(parts, 6))
    slopes -= slopes.mean(axis=1, keepdims=True)

    def highest(x: Floats) -> tuple[Floats, Floats]:
        values = np.einsum("kij,kj->ki", slopes, x) + levels
        return values.max(axis=1), slopes[each, values.argmax(axis=1)]

    family = oracles.PartFamily(highest, each[:, None] + np.arange(3))
    return oracles.Sum([family]), np.zeros(parts + 2)


def separable(parts: int) -> tuple[oracles.Sum, Floats]:
    """Σ |x_k − b_k|."""
    b = np.random.default_rng(0).normal(size=(parts, 1))
    family = oracles.PartFamily(
        lambda x: (abs(x - b)[:, 0], np.sign(x - b)), np.arange(parts)[:, None]
    )
    return oracles.Sum([family]), np.zeros(parts)


def growth(make: Callable[[int], tuple[oracles.Sum, Floats]]) -> list[Figure]:
    """A family's oracle costs next to nothing, so it cannot hide the method's growth."""
    name, times = make.__name__, []
    bundle.minimize(*make(PARTS[0]), backend="sum-ip", max_evals=3)  # loads the modules
    for parts in PARTS:
        result, seconds = timed(bundle.minimize, *make(parts))
        print(
            f"{name:10}{parts:7} parts{result.nfev:5} rounds{seconds:8.2f} s  {result.status.name}"
        )
        times.append(seconds if result.success else np.nan)
    return [
        Figure(f"{name}: time for {many} parts over {few}", long / short, 20.0)
        for few, many, short, long in zip(PARTS, PARTS[1:], times, times[1:], strict=False)
    ]


def scenarios(count: int, shared: int) -> list[oracles.Mip]:
    """Buy capacity at `shared` plants. Then each of 30 demands is met by five, or is paid for."""
    rng, demands = np.random.default_rng(0), 30
    plants = np.concatenate([rng.choice(shared, 5, replace=False) for _ in range(demands)])
    uses = sparse.csr_array(np.arange(shared)[:, None] == plants, dtype=float)
    meets = sparse.kron(sparse.identity(demands), np.ones((1, 5)))
    rows = [[sparse.identity(shared), -uses, None], [None, meets, sparse.identity(demands)]]
    matrix, price = sparse.bmat(rows), rng.uniform(1, 3, shared)
    return [
        oracles.Mip(
            np.concatenate([price, rng.uniform(1, 5, len(plants)), np.full(demands, 20.0)]),
            matrix,
            np.append(np.zeros(shared), rng.uniform(2, 12, demands)),
            ub=30.0,
        )
        for _ in range(count)
    ]


def extensive_optimum(models: list[oracles.Mip], shared: int) -> float:
    first = sparse.vstack([model.matrix[:, :shared] for model in models])
    matrix = sparse.hstack([first, sparse.block_diag([m.matrix[:, shared:] for m in models])])
    costs = [models[0].cost[:shared], *(model.cost[shared:] / len(models) for model in models)]
    sides = np.concatenate([model.row_lb for model in models])
    return linprog(np.concatenate(costs), -matrix, -sides, bounds=(0, 30)).fun


def joined() -> list[Figure]:
    models = scenarios(100, 40)
    optimum = extensive_optimum(models, 40)
    problem = oracles.join_scenarios(models, range(40))
    result, seconds = timed(bundle.solve_dual, problem, time_limit=120.0)
    oracle, master, total = result.timings.values()
    error = abs(1 - result.bound / optimum)
    print(
        f"100 scenarios with 40 shared variables: {result.status.name} after {result.nfev} rounds "
        f"and {seconds:.1f} s, {master / total:.0%} in the master, {oracle / total:.0%} in the "
        f"LPs; the bound's error is {error:.0e}"
    )
    return [
        Figure("joined scenarios: the bound's error", error, 1e-5),
        Figure("joined scenarios: seconds", seconds if result.success else np.nan, 40.0),
    ]


CASES: dict[str, Callable[[], list[Figure]]] = {
    "separable": partial(growth, separable),
    "chain": partial(growth, chain),
    "scenarios": joined,
}


def main(names: Sequence[str] = ()) -> list[Figure]:
    return [figure for name in names or CASES for figure in CASES[name]()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    print(table(main(parser.parse_args().names)))
