"""What the built-in Lagrangian duals have in common."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from oracles._checks import finite_array
from oracles.contract import Floats
from oracles.lagrangian.problem import Lagrangian


class Dual(ABC):
    """An oracle `multipliers -> (Lagrangian bound, subgradient)`.

    `sense` is that of the primal problem: under "min" the dual is concave and is to be maximized.
    Reduced costs are c − Aᵀλ, so the subgradient is b − Ax. A reply depends on no earlier call,
    and threads may share a dual.
    """

    def __init__(self, dim: int, description: str, sense: str = "min") -> None:
        self._dim = dim
        self.description = description
        self.sense = sense

    @property
    def dim(self) -> int:
        """The number of multipliers."""
        return self._dim

    @property
    def x0(self) -> Floats:
        """The usual start, all zeros."""
        return np.zeros(self._dim)

    @property
    def bounds(self) -> Bounds | None:
        """The multipliers for which the value is a bound, or None if all are."""
        return None

    def __call__(self, multipliers: ArrayLike) -> tuple[float, Floats]:
        checked = finite_array(multipliers, "multipliers", 1)
        if checked.size != self._dim:
            raise ValueError(f"expected {self._dim} multipliers, but got {checked.size}")
        cost, subgradient = self._relax(checked)
        # Summed this way, large multipliers on satisfied rows cost no accuracy.
        return float(cost + checked @ subgradient), subgradient

    def lagrangian(self) -> Lagrangian | None:
        """The same relaxation as blocks and rows, for `bundle.solve_dual`, if it has that form."""
        return None

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.description}>"

    @abstractmethod
    def _relax(self, multipliers: Floats) -> tuple[float, Floats]:
        """The cost cᵀx and the residual b − Ax of the relaxation's best x."""
