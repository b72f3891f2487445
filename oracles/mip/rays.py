"""The directions in which a model is unbounded.

HiGHS has no ray for a MIP, may have none after presolve, and may answer "unbounded or infeasible".
So rays come from an LP of their own, over the recession cone of the relaxation. With rational data
that is also the cone of the integer points' hull, if there are any (Meyer, 1974).
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from oracles.contract import Floats
from oracles.mip.highs import Highs
from oracles.mip.model import Mip

# HiGHS's least tolerances, so that this LP sees any ray that the block's own solve would.
_OPTIONS = {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10}


class Cone:
    """The recession cone, cut by ‖r‖₁ ≤ 1. Its vertices are extreme rays, the strongest cuts."""

    def __init__(self, model: Mip) -> None:
        axes = sparse.identity(len(model.cost), format="csc")
        rising, falling = np.flatnonzero(model.ub == np.inf), np.flatnonzero(model.lb == -np.inf)
        self._moves = sparse.csc_array(sparse.hstack([axes[:, rising], -axes[:, falling]]))
        self._highs = None
        if count := self._moves.shape[1]:
            matrix = sparse.vstack([model.matrix @ self._moves, np.ones((1, count))])
            row_lb = np.append(np.where(np.isinf(model.row_lb), -np.inf, 0.0), -np.inf)
            row_ub = np.append(np.where(np.isinf(model.row_ub), np.inf, 0.0), 1.0)
            self._highs = Highs(Mip(np.zeros(count), matrix, row_lb, row_ub), _OPTIONS)

    def moves(self, columns: NDArray[np.bool_]) -> bool:
        """Whether a ray changes any of these variables, and so has a slope under a random cost."""
        cost = columns * np.random.default_rng(0).uniform(1.0, 2.0, len(columns))
        return self.steepest(cost) is not None or self.steepest(-cost) is not None

    def steepest(self, cost: Floats) -> Floats | None:
        """The ray along which the cost falls fastest, or None if it falls along none."""
        if self._highs is None:
            return None
        slopes = cost @ self._moves
        if slopes.min() >= 0.0:
            return None
        if self._highs.minimize(slopes) != "kOptimal":
            self._highs.forget()
            self._highs.minimize(slopes)
        if (lengths := self._highs.point()) is None:
            return None
        ray = self._moves @ np.maximum(lengths, 0.0)
        # A true ray has length 1. A shorter one is the rounding of the apex, or of two opposite
        # moves of a free variable.
        return ray / np.abs(ray).max() if np.abs(ray).sum() > 0.5 and cost @ ray < 0.0 else None
