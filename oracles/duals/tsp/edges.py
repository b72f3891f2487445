"""The minimum 1-tree over all edges, or over candidates that provably hold it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oracles.contract import Floats
from oracles.duals.screening import Core
from oracles.duals.tsp import one_tree, sparse_tree

# A candidate takes as long as this many edges of the vectorized pass over all, and a city's way
# through the heap as long as this many.
_EDGE_WORK, _CITY_WORK = 8, 60
# The most candidates for each city, which keeps the memory linear.
_MOST_CANDIDATES = 40
# Covers the rounding of reduced costs, as a share of the largest term.
_REDUCED_COST_NOISE = 64 * np.finfo(np.float64).eps


class AllEdges(NamedTuple):
    """The distances, as `one_tree` takes them."""

    rule: int
    matrix: NDArray[Any]
    points: Floats
    # Looking for candidates takes two passes. Where it finds too many, it is seldom tried again.
    cost: float = 0.125

    def covers(self, multipliers: Floats) -> bool:
        return True

    def relax(self, multipliers: Floats) -> tuple[float, Floats]:
        residual = np.full(multipliers.size, 2.0)
        return one_tree.one_tree(*self._arguments(multipliers), residual), residual

    def core(self, multipliers: Floats, margin: float) -> Core:
        """The candidates while the multipliers' changes differ by `margin` times a typical edge."""
        n = multipliers.size
        edges = n * (n - 1) // 2
        room = min((edges - _CITY_WORK * n) // _EDGE_WORK, _MOST_CANDIDATES * n)
        if room < 2 * n:
            return self
        arguments = self._arguments(multipliers)
        length = one_tree.one_tree(*arguments, np.zeros(n))
        drift, joined = margin * abs(length) / n, arguments[-1][1, : n - 1]
        # An edge gains on another by at most twice the drift. A drift that is common to all cities
        # changes only the rounding, and `covers` limits that too.
        reach = drift + np.abs(multipliers).max() + np.abs(joined).max()
        slack = 2 * drift + _REDUCED_COST_NOISE * reach
        ends, lengths = np.empty((room, 2), np.uint32), np.empty(room)
        count = one_tree.near_edges(*arguments, slack, ends, lengths)
        if count < 0:
            return self
        graph = sparse_tree.adjacency(n, ends[:count], lengths[:count])
        # No core lacks the tree's edges and the first city's.
        cost = _EDGE_WORK * (count - 2 * n + 4) / (2 * edges)
        return Candidates(graph, multipliers.copy(), drift, reach, cost)

    def _arguments(self, multipliers: Floats) -> tuple[int, Any, Floats, Floats, Any, Floats]:
        # Reversed, so that the tree leaves out the first city, as is the custom.
        return (
            self.rule,
            self.matrix,
            self.points[:, ::-1].copy(),
            multipliers[::-1].copy(),
            np.arange(multipliers.size, dtype=np.uint32)[::-1].copy(),
            np.full((4, multipliers.size), np.inf),
        )


class Candidates(NamedTuple):
    """Every edge that is in some minimum 1-tree while the multipliers stay near `anchor`."""

    graph: sparse_tree.Graph
    anchor: Floats
    drift: float
    reach: float
    cost: float

    def covers(self, multipliers: Floats) -> bool:
        change = multipliers - self.anchor
        low, high = change[change.argmin()], change[change.argmax()]
        return bool(high - low <= self.drift and abs(high) <= self.reach)

    def relax(self, multipliers: Floats) -> tuple[float, Floats]:
        return sparse_tree.one_tree(self.graph, multipliers)
