"""The problems on which a tuning is scored, and the score.

A family makes a new case from each seed, so a search cannot learn its instances by heart.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.random import Generator

import bundle
import oracles
from benchmarks import instances
from benchmarks.calls.duals import ACCURACY, PERTURBATION
from benchmarks.speed.decomposition import generated_sum
from bundle.stabilize import tuning
from bundle.stabilize.tuning import Tuning
from oracles import problems

# A run gets this multiple of the calls of its case's reference run. A failure counts as that many.
PATIENCE = 5
REFERENCE_TOL, REFERENCE_CALLS = 1e-8, 2000


@dataclass(frozen=True)
class Case:
    solve: Callable[..., bundle.Result]
    optimum: float
    max_calls: int

    def score(self, candidate: Tuning) -> float:
        """The mean of the logarithms of the calls to reach ACCURACY and to stop."""
        with patch.object(tuning, "FITTED", candidate):
            result = self.solve(max_evals=self.max_calls)
        slack = ACCURACY * max(1.0, abs(self.optimum))
        if result.fun - self.optimum > 2 * slack:
            return math.log(self.max_calls)
        near = (step.nfev for step in result.history if step.fun - self.optimum <= slack)
        return 0.5 * math.log(next(near, result.nfev) * result.nfev)


Family = Callable[[Generator], Case]


def _case(solve: Callable[..., bundle.Result], optimum: float | None = None) -> Case:
    """A run with the shipped constants sets the limit, and the optimum if none is known."""
    tol = REFERENCE_TOL if optimum is None else ACCURACY
    reference = solve(tol=tol, max_evals=REFERENCE_CALLS)
    if reference.nfev == 1:
        raise RuntimeError(f"a reference run ended at its first call: {reference.message}")
    return Case(solve, reference.fun if optimum is None else optimum, PATIENCE * reference.nfev)


def _dual(dual: Any) -> Case:
    return _case(partial(instances.minimize_negated, dual, dual.x0))


def _function(problem: Any, rng: Generator) -> Case:
    x0 = problem.x0 * rng.uniform(0.9, 1.1)
    solve = partial(bundle.minimize, problem, x0, convex=problem.convex)
    return _case(solve, problem.optimum)


def covering(rng: Generator) -> Case:
    rows, seed = int(rng.integers(80, 200)), int(rng.integers(2**31))
    return _dual(oracles.random_covering(rows, 8 * rows, rng.uniform(0.02, 0.06), seed))


def tour(rng: Generator) -> Case:
    cities = rng.uniform(0, 10_000, (rng.integers(60, 200), 2))
    return _dual(oracles.HeldKarpDual.from_coordinates(cities))


def assignment(rng: Generator) -> Case:
    """Costs are independent of the weights, or fall as those rise, which is harder."""
    shape = int(rng.integers(4, 9)), int(rng.integers(40, 90))
    if rng.random() < 0.5:
        weights, costs = rng.integers(5, 26, shape), rng.integers(10, 51, shape)
    else:
        weights = rng.integers(1, 101, shape)
        costs = 111 - weights + rng.integers(-10, 11, shape)
    return _dual(oracles.AssignmentDual(costs, weights, 0.8 * weights.sum(axis=1) / shape[0]))


def scalable(names: tuple[str, ...], rng: Generator) -> Case:
    return _function(problems.SCALABLE[rng.choice(names)](int(rng.integers(20, 60))), rng)


def sums(rng: Generator) -> Case:
    dim = int(rng.integers(10, 40))
    function = generated_sum(int(rng.integers(10, 30)), dim)
    return _case(partial(bundle.minimize, function, rng.standard_normal(dim)))


def classic(rng: Generator) -> Case:
    return _function(problems.CLASSICS[rng.choice(list(problems.CLASSICS))](), rng)


def polyhedral(rng: Generator) -> Case:
    dim, seed = int(rng.integers(10, 50)), int(rng.integers(2**31))
    choices = problems.max_affine(dim, 4 * dim, seed), problems.valley(dim // 2, seed)
    return _function(choices[rng.integers(2)], rng)


def few_cuts(rng: Generator) -> Case:
    cities = rng.uniform(0, 10_000, (rng.integers(30, 60), 2))
    case = _dual(oracles.HeldKarpDual.from_coordinates(cities))
    return replace(case, solve=partial(case.solve, max_cuts=10))


@cache
def _read(name: str) -> tuple[Any, bundle.Result]:
    dual = oracles.read(instances.folder() / name)
    return dual, instances.minimize_negated(dual, dual.x0)


def public(name: str, rng: Generator) -> Case:
    """A public instance, from a start near the standard one."""
    dual, reference = _read(name)
    x0 = dual.x0 + PERTURBATION * np.abs(reference.x).mean() * rng.random(dual.dim)
    solve = partial(instances.minimize_negated, dual, x0)
    return Case(solve, -instances.dual_optima()[name], PATIENCE * reference.nfev)


_CONVEX = ("maxq", "mxhilb", "chained_lq", "chained_cb3_1", "chained_cb3_2")
_NONCONVEX = ("active_faces", "brown2", "chained_crescent_1", "chained_crescent_2")
TRAINING: dict[str, Family] = {
    "covering": covering,
    "tour": tour,
    "assignment": assignment,
    "convex": partial(scalable, _CONVEX),
    "nonconvex": partial(scalable, _NONCONVEX),
    "sums": sums,
}
HELD_OUT: dict[str, Family] = {"classic": classic, "polyhedral": polyhedral, "few_cuts": few_cuts}


def public_families() -> dict[str, Family]:
    return {instances.short_name(name): partial(public, name) for name in instances.dual_optima()}
