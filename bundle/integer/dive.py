"""Dives on the recovered primal (after Sadykov, Vanderbeck, Pessoa, Tahiri and Uchoa, 2019).

A step raises the lower limits of the integer variables that the primal is surest of, and solves the
relaxation again. If that can hold no better solution, the least sure of them is lowered instead.
"""

from collections.abc import Callable, Iterator

import numpy as np

from bundle._types import Floats, Ints
from bundle.integer.guide import WHOLE, Guide, first_numbers
from bundle.integer.node import Node, solve_node
from bundle.integer.standing import Standing
from bundle.status import Status
from oracles.deadline import seconds_left
from oracles.lagrangian.blocks import LinearBlock

# A step decides this share of the fractional variables, and one of the whole ones.
_FRACTIONAL_SHARE, _WHOLE_SHARE = 0.15, 0.3
_NOISE = 0.2
_BACKTRACKS = 3
# Unbounded integers could be raised for ever.
_MOST_STEPS = 200
# After so many dives in a row without a better solution, there are no more.
_PATIENCE = 100
_ALIVE = (Status.OPTIMAL, Status.NOISE_LIMITED, Status.MAX_EVALS, Status.TIME_LIMIT, Status.STALLED)


class Dives:
    """`finish` gets each dive's nodes, and whether the last one's integers are all whole."""

    def __init__(
        self, guide: Guide, standing: Standing, finish: Callable[[list[Node], bool], None],
        seconds: float, rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self._guide, self._standing, self._finish = guide, standing, finish
        self._seconds, self._rng, self._stack = seconds, rng, guide.stack
        self._columns = _restrictable(guide)

    def __iter__(self) -> Iterator[None]:
        """Pause after each node."""
        failures = 0
        while len(self._columns) and failures < _PATIENCE and self._guide.dual.primal is not None:
            before = self._standing.value
            yield from self._dive(is_guided=failures % 2 == 1)
            failures = 0 if self._standing.value < before else failures + 1
            yield

    def _dive(self, is_guided: bool) -> Iterator[None]:
        path = [Node.root(self._stack, self._guide.dual, self._guide.primal)]
        if is_guided and (x := self._standing.x) is not None:
            if (node := self._solve(path[0], *self._part_of(x, path[0]))) is None:
                return
            path = [node]
        backtracks = 0
        while len(path) < _MOST_STEPS and backtracks <= _BACKTRACKS:
            node = path[-1]
            if not len(chosen := self._surest(node)):
                self._finish(path, True)
                return
            lb, ub, last = node.lb.copy(), node.ub.copy(), chosen[-1]
            lb[chosen] = np.ceil(node.primal[chosen] - WHOLE)
            if (child := self._solve(node, lb, node.ub)) is None:
                backtracks, ub[last] = backtracks + 1, lb[last] - 1.0
                yield
                if (child := self._solve(node, node.lb, ub)) is None:
                    break
            path.append(child)
            yield
        self._finish(path, False)

    def _surest(self, node: Node) -> Ints:
        """The variables of a step, the least sure last. There are none if all are whole."""
        columns = self._columns[node.lb[self._columns] < node.ub[self._columns]]
        values = np.clip(node.primal[columns], node.lb[columns], node.ub[columns])
        shares = values - np.floor(values + WHOLE)
        if not len(fractional := np.flatnonzero(shares > WHOLE)):
            return fractional
        scores = shares[fractional] + _NOISE * self._rng.random(len(fractional))
        order = fractional[np.argsort(-scores)][: 1 + int(_FRACTIONAL_SHARE * len(fractional))]
        # Two variables of a half or less may exclude each other.
        order = order[(shares[order] > 0.5 + WHOLE) | (order == order[0])]
        is_sure = (shares <= WHOLE) & (values > node.lb[columns] + 0.5)
        is_sure &= self._rng.random(len(columns)) < _WHOLE_SHARE
        return np.append(columns[is_sure], columns[order])

    def _part_of(self, x: Floats, root: Node) -> tuple[Floats, Floats]:
        """Limits that keep some of a solution: mostly where the primal agrees with it."""
        columns, lb = self._columns, root.lb.copy()
        chances = self._rng.uniform(0.5, 1.0) * (1.0 - 0.7 * np.abs(x - root.primal)[columns])
        kept = columns[self._rng.random(len(columns)) < chances]
        lb[kept] = x[kept]
        return lb, root.ub

    def _solve(self, parent: Node, lb: Floats, ub: Floats) -> Node | None:
        """The node within these limits, unless it can hold no better solution."""
        standing, seconds = self._standing, min(self._seconds, seconds_left())
        cutoff = None if standing.x is None else standing.sign * standing.cutoff
        node = solve_node(self._stack, parent, lb, ub, cutoff, seconds)
        is_alive = node and node.dual.status in _ALIVE and node.dual.primal is not None
        return node if is_alive else None


def _restrictable(guide: Guide) -> Ints:
    """The integer variables that a block can hold. With no model, its answers show which are."""
    stack, found = guide.stack, [np.empty(0, np.int64)]
    numbers = first_numbers(stack.problem)
    for k, (block, _, columns, _) in enumerate(stack.places):
        if block.offers.restrict or isinstance(block, LinearBlock):
            is_integer = stack.model.integrality[columns[0]]
            members = guide.dual.answers[numbers[k] : numbers[k + 1]]
            if stack.undescribed and not is_integer.any() and all(members):
                is_integer = ~np.concatenate([np.any([x % 1 for _, x in m], 0) for m in members])
            found.append(columns[:, is_integer].ravel())
    return np.concatenate(found)
