"""Shares the time among the ways to a better solution or a better bound.

Each way is an iterator that does a piece of work at each step. The one that is furthest behind its
share of the time goes next, and a share fades for as long as its way gains nothing.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from bundle.dual.result import DualResult
from bundle.dual.solve import solve_dual
from bundle.integer.dive import Dives
from bundle.integer.guide import Guide
from bundle.integer.neighbourhoods import Neighbourhoods
from bundle.integer.node import Node, answers_by_block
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
# With these the relaxation has decided the problem, or cannot be trusted.
FINAL = (Status.INFEASIBLE, Status.UNBOUNDED, Status.NOT_CONVEX, Status.STOPPED)


@dataclass
class _Way:
    steps: Iterator[None]
    weight: float = 1.0
    needs_solution: bool = False
    clock: float = 0.0  # its time so far, over its share
    idle: float = 0.0  # the turns since its last gain


class Search:
    """`turn` is the seconds for one piece of work. `options` are for the relaxation's runs."""

    def __init__(
        self, stack: Stack, standing: Standing, dual: DualResult, turn: float, has_highs: bool,
        options: dict[str, Any],
    ) -> None:  # fmt: skip
        self._stack, self._standing, self._turn, self._options = stack, standing, turn, options
        self.guide, self._has_highs = Guide(stack, standing, dual), has_highs
        self._submip = SubMip(self.guide, standing) if has_highs and not stack.undescribed else None
        self._rng, self._depth = np.random.default_rng(0), 0.5
        self._ways = [_Way(self._candidates())]
        if self._submip:
            near = Neighbourhoods(self.guide, standing, self._submip, turn, self._rng)
            self._ways += [_Way(self._relax()), _Way(near.core())]
            self._ways += [
                _Way(steps, 0.5, True) for steps in (near.scattered(), near.blocks(), near.nearby())
            ]
        else:
            self._ways.append(_Way(self._relax()))
        self._ways.append(_Way(iter(Dives(self.guide, standing, self._finish, turn, self._rng))))

    def run(self) -> None:
        """Go on until the gap is closed, the time is up, or nothing is left to try."""
        standing = self._standing
        while seconds_left() and not (standing.is_settled or self.guide.dual.status in FINAL):
            ready = [way for way in self._ways if standing.x is not None or not way.needs_solution]
            if not ready or (self._submip and self._submip.is_exhausted):
                return
            way, began = min(ready, key=lambda way: way.clock), time.perf_counter()
            before = standing.value
            if next(way.steps, StopIteration) is StopIteration:
                self._ways.remove(way)
            turns = (time.perf_counter() - began) / self._turn
            way.idle = 0.0 if standing.value < before else way.idle + turns
            way.clock += turns / (way.weight * max(math.exp(-way.idle / _MEMORY), _LEAST_SHARE))

    def _relax(self) -> Iterator[None]:
        """Find the penalties, and finish the relaxation if its time ran out."""
        guide, seconds = self.guide, self._turn
        while True:
            if self._submip:
                yield from guide.probe(0.5 * self._turn)
            elif self._has_highs:
                self._combine(guide.dual.answers)
            if guide.dual.status != Status.TIME_LIMIT:
                return
            yield
            seconds *= 2.0
            options = self._options | {"time_limit": min(seconds, seconds_left())}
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

    def _finish(self, path: list[Node], is_whole: bool) -> None:
        """Make a solution from a dive. If it died, HiGHS takes over from part of the way down."""
        last, submip = path[-1], self._submip
        if submip is None:
            if not self._offer_answers(last, "a dive") and self._has_highs:
                every = [answers_by_block(self._stack, node) for node in path]
                self._combine([list(chain(*lists)) for lists in zip(*every, strict=True)])
        elif is_whole:
            x = np.full(len(last.primal), np.nan)
            x[self._stack.own] = last.primal[self._stack.own]
            submip.complete(x, _COMPLETION_TURNS * self._turn, "a dive")
        elif len(path) > 1:
            node, (lb, ub) = path[max(int(self._depth * len(path)), 1)], self.guide.limits()
            lb, ub = np.maximum(lb, node.lb), np.minimum(ub, node.ub)
            has_ended = submip.search(lb, ub, 0.5 * self._turn, "a dive")
            self._depth = 0.9 * self._depth if has_ended else 0.3 + 0.69 * self._depth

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
