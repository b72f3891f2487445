"""The Lagrangian dual of generalized assignment."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from oracles._checks import finite_array, require_sense
from oracles.contract import Floats
from oracles.duals.assignment.knapsack import Agent, Agents
from oracles.duals.base import Dual
from oracles.lagrangian.blocks import Block
from oracles.lagrangian.problem import Lagrangian
from oracles.mip.model import Mip

# Lets 0.1 + 0.2 fit into 0.3. More capacity only relaxes the problem, so the bound stays valid.
_CAPACITY_SLACK = 1e-12
# By sense, what turns a reduced cost into a profit.
_SIGNS = {"min": -1.0, "max": 1.0}


class AssignmentDual(Dual):
    """The dual of giving each job to one agent, within the agents' capacities.

    The jobs' rows are dualized with free multipliers, which leaves one exact 0-1 knapsack for each
    agent. The object is an oracle, and `lagrangian()` gives its blocks for `bundle.solve_dual`.

    Args:
        costs: A row for each agent, and a column for each job.
        weights: What each job takes of each agent's capacity, in the same layout.
        capacities: One for each agent.
        sense: Under "max" the costs are profits, and the dual is convex and is to be minimized.

    Raises:
        ValueError: If the shapes disagree, a number is not finite, or a weight is negative.
    """

    def __init__(
        self, costs: ArrayLike, weights: ArrayLike, capacities: ArrayLike, sense: str = "min"
    ) -> None:
        require_sense(sense)
        self._costs = finite_array(costs, "costs", 2)
        self._weights = finite_array(weights, "weights", 2)
        self._limits = limits = finite_array(capacities, "capacities", 1)
        _check(self._costs, self._weights, limits)
        # Sums of whole numbers are exact up to 2⁵³, and need no slack.
        whole = (self._weights % 1 == 0).all(axis=1) & (self._weights.sum(axis=1) < 2**53)
        self._capacities = np.where(whole, np.floor(limits), limits * (1 + _CAPACITY_SLACK))
        data = self._costs, self._weights, self._capacities
        self._agents = {sense: Agents(*data, sign) for sense, sign in _SIGNS.items()}
        agents, jobs = self._costs.shape
        goal = ", maximizing" if sense == "max" else ""
        super().__init__(jobs, f"generalized assignment, {agents} agents, {jobs} jobs{goal}", sense)

    @property
    def costs(self) -> Floats:
        """A copy of the costs, with a row for each agent."""
        return self._costs.copy()

    @property
    def weights(self) -> Floats:
        """A copy of the weights, with a row for each agent."""
        return self._weights.copy()

    @property
    def capacities(self) -> Floats:
        """A copy of the agents' capacities."""
        return self._limits.copy()

    def lagrangian(self) -> Lagrangian:
        """One block for each agent, for `bundle.solve_dual`."""
        jobs, sign = sparse.identity(self.dim), _SIGNS[self.sense]
        blocks = [
            Block(
                cost,
                jobs,
                Agent(weights, capacity, sign).solve,
                name=f"agent {agent}",
                model=partial(_knapsack, weights, self._limits[agent], agent + 1),
                restrict=partial(_restricted, weights, capacity, sign),
            )
            for agent, (cost, weights, capacity) in enumerate(
                zip(self._costs, self._weights, self._capacities, strict=True)
            )
        ]
        return Lagrangian(blocks, 1.0, 1.0, self.sense)

    def __call__(self, multipliers: ArrayLike) -> tuple[float, Floats]:
        return self._agents[self.sense](multipliers)


def _knapsack(weights: Floats, capacity: float, agent: int) -> Mip:
    names = [f"assign[{agent},{job + 1}]" for job in range(len(weights))]
    limits = None, capacity, 0.0, 1.0
    rows = [f"capacity[{agent}]"]
    return Mip(0 * weights, [weights], *limits, True, row_names=rows, column_names=names)


def _restricted(
    weights: Floats, capacity: float, sign: float, lb: Floats, ub: Floats
) -> Callable[[Floats], Floats | None]:
    """The knapsack of the room that the held jobs leave. A job of no profit is never taken."""
    room, is_free = capacity - float(weights @ lb), lb < ub
    if room < 0.0:
        return lambda reduced_cost: None
    solve = Agent(weights, room, sign).solve
    return lambda reduced_cost: lb + np.asarray(solve(reduced_cost * is_free))


def _check(costs: Floats, weights: Floats, capacities: Floats) -> None:
    if costs.size == 0:
        raise ValueError(f"costs needs an agent and a job, but has shape {costs.shape}")
    if weights.shape != costs.shape:
        raise ValueError(f"weights has shape {weights.shape}, but costs has shape {costs.shape}")
    if capacities.size != len(costs):
        raise ValueError(f"there are {len(costs)} agents, but {capacities.size} capacities")
    for name, array in (("weights", weights), ("capacities", capacities)):
        if array.min() < 0:
            raise ValueError(f"{name}{np.argwhere(array < 0)[0].tolist()} is negative")
    fits = (weights <= capacities[:, None]).any(axis=0)
    if not fits.all():
        raise ValueError(f"job {fits.argmin()} (counting from 0) is too heavy for every agent")
