"""The local search's metric, as a factor J of the inverse Hessian JJᵀ.

A step is d = Ju, and its length is ‖u‖. At a kink BFGS drives the condition of JJᵀ past 1e16,
which only a factor survives.
"""

from typing import ClassVar

import numpy as np

from bundle._types import Floats, norm
from bundle.checkpoint.checks import require
from bundle.checkpoint.saved import Arrays, Saved

# Updates are kept up to this count, and this many numbers. With no more variables than that count,
# they are summed into a square matrix instead, and none is ever lost.
_MOST_UPDATES, _MOST_NUMBERS = 300, 2**22


class Factor(Saved):
    """J = diag(`diagonal`) + leftᵀ·right, where each update adds a row to both."""

    SECTION = "factor"
    SAVED: ClassVar = {"diagonal": "diagonal", "left": "_left", "right": "_right"}

    def __init__(self, diagonal: Floats) -> None:
        self.reset(diagonal)

    def restore(self, arrays: Arrays) -> None:
        dim = len(self.diagonal)
        super().restore(arrays)
        require(self.diagonal.shape == (dim,), "factor.diagonal")
        require(self._left.shape == self._right.shape == (len(self._left), dim), "factor.left")

    def reset(self, diagonal: Floats) -> None:
        self.diagonal = diagonal
        self._left = self._right = np.zeros((0, len(diagonal)))

    @property
    def is_full(self) -> bool:
        """Whether it must be reset before the next update."""
        dim = len(self.diagonal)
        return dim > _MOST_UPDATES and len(self._left) > min(_MOST_UPDATES, _MOST_NUMBERS // dim)

    def step(self, u: Floats) -> Floats:
        """Ju."""
        return self.diagonal * u + (self._right @ u) @ self._left

    def slopes(self, G: Floats) -> Floats:
        """Jᵀg, for a vector g or for each row of a matrix."""
        return G * self.diagonal + (G @ self._left.T) @ self._right

    def scale(self, factor: float) -> None:
        self.diagonal, self._right = factor * self.diagonal, factor * self._right

    def update(self, u: Floats, s: Floats, y: Floats) -> None:
        """BFGS, for a step s along Ju that changed the subgradient by y, with sᵀy > 0."""
        dim, curvature = len(s), float(s @ y)
        row = u / (norm(u) * curvature**0.5) - self.slopes(y) / curvature
        if dim > _MOST_UPDATES:
            self._left, self._right = np.vstack([self._left, s]), np.vstack([self._right, row])
            return
        if not len(self._left):
            self._left, self._right = np.eye(dim), np.diag(self.diagonal)
            self.diagonal = np.zeros(dim)
        self._right = self._right + np.outer(s, row)
