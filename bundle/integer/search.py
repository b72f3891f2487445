"""Shares the time among the ways to a better solution or a better bound.

Each way is an iterator that does a piece of work at each step. The one that is furthest behind its
share of the time goes next, and a share fades for as long as its way gains nothing.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bundle.dual.result import DualResult
from bundle.dual.solve import solve_dual
from bundle.integer.dive import Dives
from bundle.integer.guide import Guide
from bundle.integer.neighbourhoods import Neighbourhoods
from bundle.integer.node import Node, answers_by_block
from bundle.integer.runner import LARGE
from bundle.integer.standing import Standing
from bundle.integer.submip import SubMip
from bundle.status import Status
from oracles.deadline import seconds_left
from oracles.mip.combine import combine_answers
from oracles.whole.stack import Stack

# A share falls to a third in this many turns without a gain, and never below `_LEAST_SHARE`.
_MEMORY, _LEAST_SHARE = 2.0, 0.2
# A solution that lacks only its continuous variables gets this many turns for them.
_COMPLETION_TURNS = 8.0
# A dive is the quickest way to a first solution, so the core waits for one: for so many turns,
# or so many times as long as the relaxation took if that is less.
_DIVE_FIRST, _DIVE_COST = 4.0, 20.0
# Where HiGHS cannot end the search, a way ends after so many tries in a row that gain nothing.
_PATIENCE = 20
# To get other answers, the prices are moved by up to this share, and some rounds are run.
_SHAKE, _ROUNDS = 0.3, 10
# With these the relaxation has decided the problem, or cannot be trusted.
FINAL = (Status.INFEASIBLE, Status.UNBOUNDED, Status.NOT_CONVEX, Status.STOPPED)


@dataclass
class _Way:
    steps: Iterator[None]
    weight: float = 1.0
    needs_solution: bool = False
    delay: float = 0.0  # by which it lets the others go first, while there is no solution
    clock: float = 0.0  # its time so far, over its share
    idle: float = 0.0  # the turns since its last gain

    def charge(self, turns: float, has_gained: bool) -> None:
        self.idle = 0.0 if has_gained else self.idle + turns
        self.clock += turns / (self.weight * max(math.exp(-self.idle / _MEMORY), _LEAST_SHARE))


class Search:
    """`turn` is the seconds for one piece of work. `options` are for the relaxation's runs."""

    def __init__(
        self, stack: Stack, standing: Standing, dual: DualResult, turn: float, has_highs: bool,
        options: dict[str, Any],
    ) -> None:  # fmt: skip
        self._stack, self._standing, self._turn, self._options = stack, standing, turn, options
        self.guide, self._has_highs = Guide(stack, standing, dual), has_highs
        self._submip = SubMip(self.guide, standing) if has_highs and not stack.undescribed else None
        self._rng = np.random.default_rng(0)
        dives = Dives(self.guide, standing, self._finish, turn, self._rng)
        self._ways = [_Way(self._candidates())]
        if self._submip:
            near = Neighbourhoods(self.guide, standing, self._submip, turn, self._rng)
            wait = min(_DIVE_FIRST, _DIVE_COST * dual.timings.total / turn)
            self._ways += [
                _Way(near.rounding()),
                _Way(near.everything(), 0.5, delay=wait * (stack.model.matrix.nnz >= LARGE)),
                _Way(self._relax(), delay=0.5 * wait),
                _Way(dives.steps(math.inf), 2.0),
                _Way(near.core(), delay=wait),
            ]
            self._ways += [
                _Way(steps, 0.5, True) for steps in (near.scattered(), near.blocks(), near.nearby())
            ]
        else:
            self._ways += [_Way(self._relax()), _Way(dives.steps(_PATIENCE))]
            self._ways += [_Way(self._combinations())] if has_highs else []

    def run(self) -> None:
        """Go on until the gap is closed, the time is up, or nothing is left to try."""
        try:
            if self._submip and self._next_way():
                self._submip.runner.prepare(self._stack.model)
            while seconds_left() and (way := self._next_way()):
                before, began = self._standing.value, time.perf_counter()
                if next(way.steps, StopIteration) is StopIteration:
                    self._ways.remove(way)
                way.charge(
                    (time.perf_counter() - began) / self._turn, self._standing.value < before
                )
        finally:
            if self._submip:
                self._submip.runner.close()

    def _next_way(self) -> _Way | None:
        is_exhausted = self._submip and self._submip.is_exhausted
        if self._standing.is_settled or self.guide.dual.status in FINAL or is_exhausted:
            return None
        if self._standing.x is not None:
            return min(self._ways, key=lambda way: way.clock, default=None)
        ready = [way for way in self._ways if not way.needs_solution]
        return min(ready, key=lambda way: way.clock + way.delay, default=None)

    def _relax(self) -> Iterator[None]:
        """Find the penalties, and finish the relaxation if its time ran out."""
        guide, seconds = self.guide, self._turn
        while True:
            if self._submip:
                yield from guide.probe(0.5 * self._turn)
            if guide.dual.status != Status.TIME_LIMIT:
                return
            yield
            seconds *= 2.0
            options: dict[str, Any] = self._options | {"time_limit": min(seconds, seconds_left())}
            dual = solve_dual(self._stack.problem, guide.dual, lambda k, x: True, **options)
            dual.nfev += guide.dual.nfev
            guide.follow(dual)
            yield

    def _candidates(self) -> Iterator[None]:
        """The problem's own solutions, after the blocks' heaviest answers."""
        propose, dual = self._stack.problem.candidates, self.guide.dual
        if dual.primal is None:
            return
        self._offer_answers(Node.root(self._stack, dual, self.guide.primal), "the relaxation")
        if propose is None or self._standing.is_settled:
            return
        primal = [x.copy() for x in dual.primal]
        for candidate in propose(primal, dual.multipliers.copy(), dual.answers):
            x = self._stack.joined(candidate)
            if not np.isnan(x).any():
                self._standing.offer(x, "the problem's heuristic")
            elif self._submip:
                self._submip.complete(x, _COMPLETION_TURNS * self._turn, "the problem's heuristic")
            yield

    def _combinations(self) -> Iterator[None]:
        """Choose among the blocks' answers, with more of them each time."""
        answers, failures = [list(listed) for listed in self.guide.dual.answers], 0
        while failures < _PATIENCE:
            before, prices = self._standing.value, self.guide.dual.multipliers
            self._combine(answers)
            failures = 0 if self._standing.value < before else failures + 1
            yield
            start = prices * (
                1.0 + _SHAKE * self._rng.random() * self._rng.uniform(-1, 1, len(prices))
            )
            limits: dict[str, Any] = {
                "max_evals": _ROUNDS,
                "time_limit": min(self._turn, seconds_left()),
            }
            more = solve_dual(self._stack.problem, start, **self._options | limits).answers
            for listed, new in zip(answers, more, strict=True):
                listed += [(0.0, x) for _, x in new]

    def _finish(self, node: Node) -> None:
        """Make a solution from the end of a dive."""
        if self._submip:
            x = np.full(len(node.primal), np.nan)
            x[self._stack.own] = node.primal[self._stack.own]
            self._submip.complete(x, _COMPLETION_TURNS * self._turn, "a dive")
        elif not self._offer_answers(node, "a dive") and self._has_highs:
            pairs = zip(answers_by_block(self._stack, node), self.guide.dual.answers, strict=True)
            self._combine([own + others for own, others in pairs])

    def _offer_answers(self, node: Node, source: str) -> bool:
        """Offer each block's heaviest answer. A mixture might not be in a block's set."""
        x, listed = np.full(len(node.primal), np.nan), iter(node.dual.answers)
        for block, columns in zip(node.dual.problem.blocks, node.columns, strict=True):
            members = [next(listed) for _ in getattr(block, "sizes", [0])]
            if not hasattr(block, "solve"):
                x[columns] = node.primal[columns]
            elif all(members) and len(columns) == 1:
                x[columns] = np.concatenate([answers[0][1] for answers in members])
            elif all(members):
                ends = np.cumsum([weight for weight, _ in members[0]])
                picks = np.searchsorted(ends[:-1], np.arange(len(columns)) + 0.5)
                x[columns] = [members[0][pick][1] for pick in picks]
        return self._standing.offer(x, source)

    def _combine(self, answers: Any) -> None:
        seconds = min(_COMPLETION_TURNS * self._turn, seconds_left())
        if found := combine_answers(self._stack.problem, answers, seconds):
            self._standing.offer(self._stack.joined(found.primal), "the blocks' answers")
