"""A built-in dual that is stated once, as blocks and rows."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from oracles._checks import checked_multipliers
from oracles.contract import Floats
from oracles.duals.base import Dual
from oracles.lagrangian.blocks import LinearBlock
from oracles.lagrangian.problem import Lagrangian


class BlockDual(Dual):
    """Gets the plain oracle from `lagrangian()`.

    That must minimize, with exact blocks of linear cost, finite limits and no ranged row.
    """

    @abstractmethod
    def lagrangian(self) -> Lagrangian:
        """The relaxation as blocks and rows, for `bundle.solve_dual`."""

    @cached_property
    def _stated(self) -> tuple[Lagrangian, Floats]:
        problem = self.lagrangian()
        return problem, np.where(problem.lb > -np.inf, problem.lb, problem.ub)

    def __call__(self, multipliers: ArrayLike) -> tuple[float, Floats]:
        checked = checked_multipliers(multipliers, self.dim)
        problem, sides = self._stated
        terms, parts, cost, start = checked @ problem.coupling, [], problem.offset, 0
        for block in problem.blocks:
            costs = np.asarray(block.cost)
            reduced = costs - terms[start : start + len(costs)]
            start += len(costs)
            if isinstance(block, LinearBlock):
                x = np.where(reduced < 0.0, block.ub, block.lb)
            elif (x := block.solve(reduced)) is None:
                raise ValueError(f"{getattr(block, 'name', 'a block')} has no feasible answer")
            parts.append(getattr(block, "copies", 1) * x)
            cost += costs @ parts[-1]
        subgradient = sides - problem.activity(parts)
        # Summed this way, large multipliers on satisfied rows cost no accuracy.
        return float(cost + checked @ subgradient), subgradient
