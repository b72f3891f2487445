"""Solve a generalized assignment problem exactly, with a restarted dual at each node."""

import itertools
from functools import partial

import numpy as np
from scipy.optimize import LinearConstraint, milp

import bundle
import oracles

AGENTS, JOBS = 4, 14
rng = np.random.default_rng(3)
weights = rng.integers(5, 26, (AGENTS, JOBS))
costs = 40 - weights + rng.integers(-5, 6, (AGENTS, JOBS))
capacities = (0.8 * weights.sum(axis=1) / AGENTS).astype(int)
subsets = np.array(list(itertools.product([0, 1], repeat=JOBS)))
loads = [subsets[subsets @ weights[k] <= capacities[k]] for k in range(AGENTS)]


def cheapest(choices: np.ndarray, reduced_cost: np.ndarray) -> np.ndarray:
    return choices[(choices @ reduced_cost).argmin()]


def relaxation(banned: np.ndarray) -> oracles.Lagrangian:
    """Each agent picks a load without its banned jobs, and each job is to be done once."""
    allowed = [loads[k][loads[k] @ banned[k] == 0] for k in range(AGENTS)]
    blocks = [
        oracles.Block(costs[k], np.eye(JOBS), partial(cheapest, allowed[k])) for k in range(AGENTS)
    ]
    return oracles.Lagrangian(blocks, 1, 1)


def avoids(banned: np.ndarray, agent: int, load: np.ndarray) -> bool:
    return not load[banned[agent]].any()


best, rounds = np.inf, []
nodes: list[tuple[np.ndarray, bundle.DualResult | None]] = [(np.zeros(costs.shape, bool), None)]
while nodes:
    banned, parent = nodes.pop()
    # Costs are whole numbers, so a node is of use only while its bound is at most best − 1.
    result = bundle.solve_dual(
        relaxation(banned),
        start=parent,
        keep=partial(avoids, banned) if parent else None,
        target=best - 0.99,
    )
    rounds.append(result.nfev)
    if result.status == bundle.Status.INFEASIBLE or result.bound >= best - 0.99:
        continue
    assert result.success, result.message
    x = np.array(result.primal)
    agent, job = np.unravel_index(np.abs(x - 0.5).argmin(), x.shape)
    if abs(x[agent, job] - 0.5) > 0.499:
        best = (costs * x.round()).sum()
        continue
    without, alone = banned.copy(), banned.copy()
    without[agent, job] = True
    alone[np.arange(AGENTS) != agent, job] = True
    nodes += [(without, result), (alone, result)]

print(f"the optimum is {best:.0f}, after {len(rounds)} nodes")
print(f"the root took {rounds[0]} rounds, and the others a median of {np.median(rounds[1:]):.0f}")

once = LinearConstraint(np.tile(np.eye(JOBS), AGENTS), 1, 1)
fits = LinearConstraint(np.repeat(np.eye(AGENTS), JOBS, axis=1) * weights.ravel(), ub=capacities)
assert np.isclose(best, milp(costs.ravel(), integrality=1, constraints=[once, fits]).fun)
