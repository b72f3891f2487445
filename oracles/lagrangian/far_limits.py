"""Limits so far away that they most likely stand for infinity.

An answer at a limit of 1e12 drowns the others in rounding, while one at infinity is a ray, which
is exact. So a limit is left out if it cannot bind while all variables are within some `reach` of
zero. That relaxes the problem, so bounds stay valid. If it binds after all, the reach must grow.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from oracles.contract import Floats

# The first reach is this many times the problem's typical size. Answers that differ by less leave
# ten digits to the bound.
_FAR = 1e6
# Limits that are put back bring those up to this many times as far with them.
GROWTH = 1e3


class Limits(NamedTuple):
    """lb ≤ x ≤ ub and row_lb ≤ matrix·x ≤ row_ub."""

    lb: Floats
    ub: Floats
    matrix: sparse.csc_array
    row_lb: Floats
    row_ub: Floats

    def within(self, reach: float) -> "Limits":
        """These limits, but for the far ones."""
        spans = np.minimum(np.maximum(np.abs(self.lb), np.abs(self.ub)), reach)
        row_reach = np.maximum(abs(self.matrix) @ spans, reach)
        lb, ub = _near(self.lb, self.ub, reach)
        return Limits(lb, ub, self.matrix, *_near(self.row_lb, self.row_ub, row_reach))

    def left_out(self, reach: float) -> Floats:
        """The sizes of the far limits."""
        own = self._ends()
        if not ((reach <= own) & (own < np.inf)).any():
            return np.empty(0)
        return own[own != self.within(reach)._ends()]

    def admits(self, x: Floats, reach: float) -> bool:
        """Whether x meets the far limits."""
        own, near, activity = self._ends(), self.within(reach)._ends(), self.matrix @ x
        return bool((np.concatenate([-x, x, -activity, activity]) <= own)[own != near].all())

    def demands(self) -> Floats:
        """How far from zero each limit that excludes zero drives a variable."""
        largest = np.zeros(len(self.row_lb))
        np.maximum.at(largest, self.matrix.indices, np.abs(self.matrix.data))
        sides = np.maximum(self.row_lb, -self.row_ub) / np.where(largest > 0.0, largest, 1.0)
        sizes = np.append(np.maximum(self.lb, -self.ub), sides)
        return sizes[sizes > 0.0]

    def _ends(self) -> Floats:
        return np.concatenate([-self.lb, self.ub, -self.row_lb, self.row_ub])


def first_reach(parts: Iterable[Limits]) -> float:
    """The typical size is what the limits that exclude zero demand, and at least 1."""
    demands = np.concatenate([part.demands() for part in parts])
    return _FAR * max(float(np.median(demands)) if len(demands) else 0.0, 1.0)


def _near(lb: Floats, ub: Floats, reach: Floats | float) -> tuple[Floats, Floats]:
    return np.where(lb <= -reach, -np.inf, lb), np.where(ub >= reach, np.inf, ub)
