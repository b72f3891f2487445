"""The Lagrangian decomposition of quadratic semi-assignment into trees."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet

from oracles._checks import finite_array, index_array, joined_primal, require_count
from oracles.batch import Ints
from oracles.contract import Floats
from oracles.duals.block_dual import BlockDual
from oracles.duals.semi_assignment.trees import Trees
from oracles.lagrangian.blocks import BlockFamily
from oracles.lagrangian.problem import Lagrangian
from oracles.mip.model import Mip
from oracles.whole.builder import Builder, numbered
from oracles.whole.restriction import by_penalty


class _Trees(NamedTuple):
    """Copies of items, tree after tree, each after its parent. The items themselves come first."""

    items: Ints
    parents: Ints  # −1 at a root
    tables: Floats  # the pair's costs, by the parent's place and then the copy's
    columns: Ints  # each copy's first variable; before a root's is its tree's cost of pairs


class SemiAssignmentDual(BlockDual):
    """The dual of giving each item one place, at costs that depend on pairs of items too.

    The pairs are split into trees, each with its own copies of its items, and the rows that make
    copies agree are dualized with free multipliers. The dual's optimum is that of the LP with a
    variable for each pair and two places.

    Args:
        costs: A row for each item, and a column for each place.
        pairs: A row (i, j) for each pair of items that interact.
        pair_costs: `pair_costs[e, a, b]` is pair e's cost with i in place a and j in place b.

    Raises:
        ValueError: If the shapes disagree, or a pair names no item.
    """

    def __init__(self, costs: ArrayLike, pairs: ArrayLike, pair_costs: ArrayLike) -> None:
        self._costs = finite_array(costs, "costs", 2)
        items, places = self._costs.shape
        self._pairs = index_array(pairs, "pairs", 2, items)
        self._pair_costs = finite_array(pair_costs, "pair_costs", 3)
        _check(places, self._pairs, self._pair_costs)
        self._trees = _split(items, self._pairs, self._pair_costs)
        sizes = f"{items} items, {places} places, {len(self._pairs)} pairs"
        copies = len(self._trees.items) - items
        super().__init__(copies * places, f"quadratic semi-assignment, {sizes}")

    @property
    def costs(self) -> Floats:
        """A copy of the costs, items × places."""
        return self._costs.copy()

    @property
    def pairs(self) -> Ints:
        """A copy of the pairs of items that interact."""
        return self._pairs.copy()

    @property
    def pair_costs(self) -> Floats:
        """A copy of their costs, pairs × places × places."""
        return self._pair_costs.copy()

    def lagrangian(self) -> Lagrangian:
        """One block for each item, and then one for each tree, for `bundle.solve_dual`."""
        trees, (items, places) = self._trees, self._costs.shape
        variables = trees.columns[:, None] + np.arange(places)
        starts = np.append(trees.columns[trees.parents < 0] - 1, variables[-1, -1] + 1)
        cost = np.ones(starts[-1])
        cost[variables[:items]], cost[variables[items:]] = self._costs, 0.0
        columns = np.append(variables[items:], variables[trees.items[items:]])
        coupling = sparse.coo_array(
            (np.repeat([1.0, -1.0], self.dim), (np.tile(np.arange(self.dim), 2), columns)),
            shape=(self.dim, len(cost)),
        )
        totals = starts[np.cumsum(trees.parents < 0) - 1]
        solve = Trees(trees.parents, trees.columns, totals, trees.tables).solve
        ranges = np.ones(len(cost))
        ranges[totals] = 0.0
        np.add.at(ranges, totals, 2.0 * np.abs(trees.tables).max(axis=(1, 2)))
        model = partial(_model, trees, totals, items)
        restrict = partial(by_penalty, solve, variables.ravel(), ranges)
        family = BlockFamily(cost, coupling, solve, np.diff(starts), model=model, restrict=restrict)
        numbers = np.cumsum(trees.parents[items:] < 0)
        names = [
            f"agree[{tree},{item + 1},{place + 1}]"
            for tree, item in zip(numbers, trees.items[items:], strict=True)
            for place in range(places)
        ]
        return Lagrangian([family], 0.0, 0.0, row_names=names)

    def named_primal(self, primal: Sequence[ArrayLike]) -> dict[str, float]:
        """`solve_dual`'s primal as `assign[item,place]`, counted from 1."""
        columns, (items, places) = self._trees.columns, self._costs.shape
        x = joined_primal(primal, columns[-1] + places)
        return {
            f"assign[{item + 1},{place + 1}]": float(x[columns[item] + place])
            for item in range(items)
            for place in range(places)
        }


def random_semi_assignment(
    items: int, places: int, density: float = 0.5, seed: int = 0
) -> SemiAssignmentDual:
    """An instance with whole costs from 0 to 99, in which the share `density` of pairs interact.

    Args:
        items, places: Their numbers.
        density: The share of the pairs of items that have costs.
        seed: The same seed gives the same instance.

    Returns:
        A `SemiAssignmentDual`.

    Raises:
        ValueError: If a size or the density is out of range.
    """
    require_count(items, "items", 2)
    require_count(places, "places")
    if not 0.0 < density <= 1.0:
        raise ValueError(f"density must be above 0 and at most 1, not {density!r}")
    rng, every = np.random.default_rng(seed), np.column_stack(np.triu_indices(items, 1))
    pairs = rng.permutation(every)[: max(round(density * len(every)), 1)]
    costs = rng.integers(0, 100, (items, places))
    return SemiAssignmentDual(costs, pairs, rng.integers(0, 100, (len(pairs), places, places)))


def _model(trees: _Trees, totals: Ints, items: int) -> Mip:
    """Each pair has a variable for any two places, and these sum to its two copies' own."""
    builder, places = Builder(), trees.tables.shape[1]
    chosen, below = trees.columns[:, None] + np.arange(places), np.flatnonzero(trees.parents >= 0)
    is_place = np.isin(np.arange(chosen[-1, -1] + 1), chosen)
    limits = np.where(is_place, 0.0, -np.inf), np.where(is_place, 1.0, np.inf)
    builder.variables(np.zeros(len(is_place)), *limits, is_place)
    both = builder.variables(0 * trees.tables[below])
    builder.add(builder.rows(np.ones(len(chosen)), 1.0)[:, None], 1.0, chosen)
    builder.add(builder.rows(0.0, 0.0, (-1.0, chosen[trees.parents[below]]))[:, :, None], 1.0, both)
    builder.add(builder.rows(0.0, 0.0, (-1.0, chosen[below]))[:, None, :], 1.0, both)
    firsts, tree_of = np.unique(totals, return_inverse=True)
    sums = builder.rows(0.0, 0.0, (-1.0, firsts))
    builder.add(sums[tree_of[below], None, None], trees.tables[below], both)
    names = np.empty(len(is_place), object)
    names[firsts] = numbered("pairs", len(firsts))
    copies = numbered("copy", len(chosen) - items, places)
    names[chosen.ravel()] = numbered("assign", items, places) + copies
    return builder.model([*names, *numbered("both", *both.shape)])


def _check(places: int, pairs: Ints, pair_costs: Floats) -> None:
    if places == 0:
        raise ValueError("costs needs a column for at least one place")
    if len(pairs) == 0 or pairs.shape[1] != 2:
        raise ValueError(f"pairs needs at least one row of two items, but has shape {pairs.shape}")
    if pair_costs.shape != (shape := (len(pairs), places, places)):
        raise ValueError(f"pair_costs must have shape {shape}, not {pair_costs.shape}")
    if (same := pairs[:, 0] == pairs[:, 1]).any():
        raise ValueError(f"pairs[{same.argmax()}] joins an item to itself; put that cost in costs")


def _split(items: int, pairs: Ints, pair_costs: Floats) -> _Trees:
    blank = np.zeros(pair_costs.shape[1:])
    copies = [(item, -1, blank) for item in range(items)]
    for forest in _forests(pairs):
        neighbours: dict[int, list[tuple[int, Floats]]] = {}
        for pair in forest:
            i, j = pairs[pair].tolist()
            neighbours.setdefault(i, []).append((j, pair_costs[pair]))
            neighbours.setdefault(j, []).append((i, pair_costs[pair].T))
        for root in list(neighbours):
            waiting = [(root, -1, blank)] if root in neighbours else []
            while waiting:
                copies.append(waiting.pop())
                near = neighbours.pop(copies[-1][0])
                waiting += [(j, len(copies) - 1, table) for j, table in near if j in neighbours]
    copied, parents, tables = map(np.array, zip(*copies, strict=True))
    columns = len(blank) * np.arange(len(copies)) + np.cumsum(parents < 0)
    # NumPy 1's own integers have 32 bits on Windows.
    parents, columns = parents.astype(np.int64), columns.astype(np.int64)
    return _Trees(copied, parents, np.ascontiguousarray(tables), columns)


def _forests(pairs: Ints) -> Iterator[list[int]]:
    """Greedily, each a spanning forest of the pairs that are left."""
    left = dict(enumerate(pairs.tolist()))
    while left:
        joined = DisjointSet(item for pair in left.values() for item in pair)
        forest = [number for number, (i, j) in left.items() if joined.merge(i, j)]
        yield forest
        for number in forest:
            del left[number]
