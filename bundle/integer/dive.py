"""Dives on the recovered primal (after Sadykov, Vanderbeck, Pessoa, Tahiri and Uchoa, 2019).

A step raises the lower limits of the integer variables that the primal is surest of, and solves the
relaxation again. If that can hold no better solution, the least sure of them is lowered instead.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np

from bundle._types import Floats, Ints
from bundle.integer.guide import WHOLE, Guide, first_numbers
from bundle.integer.node import Node, solve_node
from bundle.integer.standing import Standing
from bundle.status import Status
from oracles.deadline import seconds_left
from oracles.lagrangian.blocks import LinearBlock

# A step decides a share of the fractional variables, which each dive draws from this range. Small
# steps give better solutions, and long ones more of them.
_SHARES = 0.03, 0.12
# With slow nodes the share grows, up to the first. The second is that of the whole variables.
_MOST_SHARE, _WHOLE_SHARE = 0.8, 0.3
_NOISE = 0.05
_BACKTRACKS = 8
# This share of the dives first keeps a part of the best solution.
_GUIDED = 0.6
# Unbounded integers could be raised for ever.
_MOST_NODES, _LEAPS = 200, 5
_ALIVE = (Status.OPTIMAL, Status.NOISE_LIMITED, Status.MAX_EVALS, Status.TIME_LIMIT, Status.STALLED)


class Dives:
    """`finish` gets each node whose integers are all whole."""

    def __init__(
        self, guide: Guide, standing: Standing, finish: Callable[[Node], None],
        seconds: float, rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self._guide, self._standing, self._finish = guide, standing, finish
        self._seconds, self._rng, self._stack = seconds, rng, guide.stack
        self._columns = _restrictable(guide)

    def steps(self, patience: float) -> Iterator[None]:
        """Pause after each node, and end after `patience` dives in a row that gain nothing."""
        if not len(self._columns):
            return
        failures, is_guided = 0, False
        if self._standing.x is None:
            yield from self._leap()
        while failures < patience and self._guide.dual.primal is not None:
            before = self._standing.value
            yield from self._dive(is_guided)
            is_guided = self._rng.random() < _GUIDED
            failures = 0 if self._standing.value < before else failures + 1
            yield

    def _leap(self) -> Iterator[None]:
        """Round everything up at once. Where that is feasible, it is the quickest solution."""
        node: Node | None = Node.root(self._stack, self._guide.dual, self._guide.primal)
        for _ in range(_LEAPS):
            if node is None or node.dual.primal is None:
                return
            if not len(self._surest(node, 1.0)):
                self._finish(node)
                return
            lb, columns = node.lb.copy(), self._columns
            lb[columns] = np.ceil(node.primal[columns] - WHOLE).clip(lb[columns], node.ub[columns])
            node = self._solve(node, lb, node.ub)
            yield

    def _dive(self, is_guided: bool) -> Iterator[None]:
        """Depth first, until it finds a whole primal or has met too many dead ends."""
        root = Node.root(self._stack, self._guide.dual, self._guide.primal)
        lb, ub, columns = root.lb.copy(), root.ub.copy(), self._columns
        lb[columns], ub[columns] = (ends[columns] for ends in self._guide.limits())
        if is_guided and (x := self._standing.x) is not None:
            kept = self._part_of(x, root)
            lb[kept] = x[kept].clip(lb[kept], ub[kept])
        waiting, dead_ends, least = [(root, lb, ub)], 0, self._rng.uniform(*_SHARES)
        for _ in range(_MOST_NODES):
            if not waiting or dead_ends > _BACKTRACKS:
                return
            began, node = time.perf_counter(), self._solve(*waiting.pop())
            # Slow nodes make for long steps, so that a dive ends in a few turns.
            share = np.clip(0.5 * (time.perf_counter() - began) / self._seconds, least, _MOST_SHARE)
            if node is None:
                dead_ends += 1
            elif not len(chosen := self._surest(node, share)):
                self._finish(node)
                return
            else:
                lb, ub, last = node.lb.copy(), node.ub.copy(), chosen[-1]
                lb[chosen] = np.ceil(node.primal[chosen] - WHOLE).clip(lb[chosen], ub[chosen])
                ub[last] = lb[last] - 1.0
                waiting = [*waiting[-2 * _BACKTRACKS :], (node, node.lb, ub), (node, lb, node.ub)]
            yield

    def _surest(self, node: Node, share: float) -> Ints:
        """The variables of a step, the least sure last. There are none if all are whole."""
        columns = self._columns[node.lb[self._columns] < node.ub[self._columns]]
        values = np.clip(node.primal[columns], node.lb[columns], node.ub[columns])
        shares = values - np.floor(values + WHOLE)
        if not len(fractional := np.flatnonzero(shares > WHOLE)):
            return fractional
        scores = shares[fractional] + _NOISE * self._rng.random(len(fractional))
        order = fractional[np.argsort(-scores)][: 1 + int(share * len(fractional))]
        # Two variables of a half or less may exclude each other.
        order = order[(shares[order] > 0.5 + WHOLE) | (order == order[0])]
        is_sure = (shares <= WHOLE) & (values > node.lb[columns] + 0.5)
        is_sure &= self._rng.random(len(columns)) < _WHOLE_SHARE
        return np.append(columns[is_sure], columns[order])

    def _part_of(self, x: Floats, root: Node) -> Ints:
        """Some of a solution's variables, mostly where the primal agrees with it."""
        columns = self._columns
        chances = self._rng.uniform(0.5, 1.0) * (1.0 - 0.7 * np.abs(x - root.primal)[columns])
        return columns[self._rng.random(len(columns)) < chances]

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
