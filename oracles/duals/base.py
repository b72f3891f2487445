"""What the built-in Lagrangian duals have in common."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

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

    @abstractmethod
    def __call__(self, multipliers: ArrayLike) -> tuple[float, Floats]:
        """The Lagrangian bound at these multipliers, and a subgradient."""

    def lagrangian(self) -> Lagrangian | None:
        """The same relaxation as blocks and rows, for `bundle.solve_dual`, if it has that form."""
        return None

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.description}>"
