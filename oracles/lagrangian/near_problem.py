"""A `Lagrangian` without its far limits, and whether they would have mattered."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from oracles.contract import Floats
from oracles.lagrangian.dual_function import Listing
from oracles.lagrangian.far_limits import GROWTH, Limits, first_reach
from oracles.lagrangian.problem import Lagrangian


class NearProblem:
    """`problem` is `whole` without the limits beyond `reach`, which the data suggest by default.

    A block takes part if it has `limits` and `within`, as a `LinearBlock` does.
    """

    def __init__(self, whole: Lagrangian, reach: float | None = None) -> None:
        self.whole = self.problem = whole
        self._rows = _coupling_limits(whole)
        self._blocks: dict[int, Any] = {
            k: block for k, block in enumerate(whole.blocks) if hasattr(block, "limits")
        }
        limits = [self._rows, *(block.limits for block in self._blocks.values())]
        self.reach = reach or first_reach(limits)
        self._nearest = min(part.left_out(self.reach).min(initial=math.inf) for part in limits)
        if not self.is_whole:
            self.problem = near = copy.copy(whole)
            *_, near.lb, near.ub = self._rows.within(self.reach)
            near.blocks = [
                self._blocks[k].within(self.reach) if k in self._blocks else block
                for k, block in enumerate(whole.blocks)
            ]

    @property
    def is_whole(self) -> bool:
        return bool(self._nearest == math.inf)

    def wider(self) -> "NearProblem":
        """The problem with the nearest of the far limits put back."""
        return NearProblem(self.whole, GROWTH * float(self._nearest))

    def admits(self, primal: Sequence[Floats], answers: Listing, rays: Listing) -> bool:
        """Whether a run's primal is one of the whole problem too."""
        counts = [len(getattr(block, "sizes", [0])) for block in self.whole.blocks]
        for k, first in zip(self._blocks, np.cumsum([0, *counts])[list(self._blocks)], strict=True):
            block, points = self._blocks[k], [primal[first]]
            if answers[first]:
                # Within the limits, each answer must have room for its share of the rays.
                shift = sum(weight * ray for weight, ray in rays[first]) / block.copies
                points = [x + shift for weight, x in answers[first] if weight > 0.0]
            if not all(block.limits.admits(x, self.reach) for x in points):
                return False
        *_, lb, ub = self._rows.within(self.reach)
        whole, activity = self.whole, self.whole.activity(primal)
        is_below, is_above = activity < whole.lb, activity > whole.ub
        return not ((is_below & (lb < whole.lb)) | (is_above & (ub > whole.ub))).any()

    def restored(self, grown: Lagrangian) -> Lagrangian:
        """`whole`, with the rows that `problem` has gained."""
        if grown is self.problem:
            return self.whole
        whole, dim = copy.copy(grown), self.whole.dim
        whole.blocks = self.whole.blocks
        whole.lb = np.append(self.whole.lb, grown.lb[dim:])
        whole.ub = np.append(self.whole.ub, grown.ub[dim:])
        return whole


def _coupling_limits(problem: Lagrangian) -> Limits:
    """The coupling rows, over variables that have no limits of their own here."""
    free = np.full(problem.coupling.shape[1], np.inf)
    return Limits(-free, free, problem.coupling, problem.lb, problem.ub)
