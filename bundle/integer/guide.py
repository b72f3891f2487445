"""What the relaxation says about the integer variables: where they lie, and what a move costs."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bundle._types import Floats, Ints
from bundle.dual.result import DualResult
from bundle.integer.standing import Standing
from oracles.lagrangian.blocks import Block, BlockFamily, BlockReply, LinearBlock, restricted
from oracles.lagrangian.problem import Lagrangian
from oracles.replies import call_part
from oracles.whole.stack import Place, Stack

# A value this near to a whole number counts as one. The primal is not much more accurate.
WHOLE = 1e-3
# A penalty is trusted up to this share of the bound and of itself.
_PENALTY_NOISE = 1e-7


class Guide:
    """All vectors are in the stack's columns, and all costs are those of a minimization.

    Attributes:
        decisions: The integer variables of the blocks. Auxiliary ones follow from these.
        primal: The recovered primal.
        anchor, penalties: A solution that differs from `anchor` in a variable costs at least that
            variable's penalty more than the Lagrangian bound. A penalty is NaN until it is known.
    """

    def __init__(self, stack: Stack, standing: Standing, dual: DualResult) -> None:
        self.stack, self._standing = stack, standing
        self.decisions = stack.own[stack.model.integrality[stack.own]]
        self.anchor, self.penalties = np.full((2, len(stack.parts)), np.nan)
        self._level = -np.inf
        self.follow(dual)

    def follow(self, dual: DualResult) -> None:
        self.dual, sign = dual, self._standing.sign
        self.primal = spread(dual, [place.columns for place in self.stack.places], len(self.anchor))
        self._standing.raise_bound(sign * dual.bound)

    def limits(self) -> tuple[Floats, Floats]:
        """Those of the model, with the variables fixed that no better solution can move."""
        model, room = self.stack.model, self._standing.cutoff - self._level
        is_fixed = self.penalties * (1 - _PENALTY_NOISE) > room + _PENALTY_NOISE * abs(self._level)
        return np.where(is_fixed, self.anchor, model.lb), np.where(is_fixed, self.anchor, model.ub)

    def probe(self, seconds: float) -> Iterator[None]:
        """Find the penalties at today's prices, and pause after each `seconds`."""
        dual, sign, pause = self.dual, self._standing.sign, time.perf_counter() + seconds
        if not np.isfinite(dual.bound):
            return
        self._level, self.penalties[:] = sign * dual.bound, np.nan
        terms = dual.multipliers @ self.stack.problem.coupling
        doubts = np.abs(self.primal - np.round(self.primal)) * self.stack.model.integrality
        for place in sorted(self.stack.places, key=lambda place: -doubts[place.columns].max()):
            if not self.stack.model.integrality[place.columns[0]].any():
                continue
            prices = np.asarray(place.block.cost) - terms[place.source]
            if not place.has_rows:
                self._price_box(place, sign * prices)
            elif place.block.offers.restrict:
                for _ in self._probe_block(place, prices):
                    if time.perf_counter() > pause:
                        yield
                        pause = time.perf_counter() + seconds

    def _price_box(self, place: Place, costs: Floats) -> None:
        """With no rows, a penalty is a reduced cost."""
        model, columns = self.stack.model, place.columns
        ends = np.where(costs < 0.0, model.ub[columns], model.lb[columns])
        is_known = model.integrality[columns] & np.isfinite(ends)
        self.anchor[columns], self.penalties[columns] = ends, np.where(is_known, abs(costs), np.nan)

    def _probe_block(self, place: Place, prices: Floats) -> Iterator[None]:
        """Solve the block with each integer moved up and down. A family's members move at once."""
        block, own, model = place.block, place.columns[0], self.stack.model
        assert not isinstance(block, LinearBlock)
        sizes = block.sizes if isinstance(block, BlockFamily) else [len(own)]
        starts, costs = np.cumsum(sizes) - sizes, self._standing.sign * prices
        if (best := _reply(block, prices)).x is None or best.ray is not None:
            return
        x = np.round(best.x)
        level, integers = (
            np.add.reduceat(costs * best.x, starts),
            model.integrality[own].nonzero()[0],
        )
        members = np.searchsorted(starts, integers, "right") - 1
        turns = np.arange(len(integers)) - np.searchsorted(members, members)
        self.anchor[place.columns] = x
        limits = np.array([model.lb[own], model.ub[own]])
        for turn in range(turns.max() + 1):
            chosen, whose = integers[turns == turn], members[turns == turn]
            least = np.full(len(chosen), np.inf)
            for side, step in enumerate((1.0, -1.0)):
                if (can := x[chosen] != limits[1 - side, chosen]).any():
                    narrow = limits.copy()
                    narrow[side, chosen[can]] = x[chosen[can]] + step
                    reply = _reply(restricted(block, *narrow), prices)
                    rises = self._proven(reply, costs, starts) - level
                    least[can] = np.minimum(least[can], rises[whose[can]])
            self.penalties[place.columns[:, chosen]] = np.maximum(least, 0.0)
            yield

    def _proven(self, reply: BlockReply, costs: Floats, starts: Ints) -> Floats:
        """A bound on each member's reduced cost."""
        if reply.ray is None and reply.bound is not None:
            return np.full(len(starts), self._standing.sign * reply.bound)
        if reply.ray is None and reply.x is not None:
            return np.add.reduceat(costs * reply.x, starts)
        # A family does not say which member has no answer.
        is_empty = reply.ray is None and not reply.others and len(starts) == 1
        return np.full(len(starts), np.inf if is_empty else -np.inf)


def _reply(block: Block | BlockFamily, prices: Floats) -> BlockReply:
    wishes: dict[str, Any] = {"accuracy": 0.0} if getattr(block, "takes_accuracy", False) else {}
    if getattr(block, "takes_cost_terms", False):
        wishes["cost_terms"] = np.abs(block.cost) + np.abs(prices - block.cost)  # type: ignore
    name = getattr(block, "name", None) or "a restricted block"
    reply = call_part(name, block.solve, prices.copy(), **wishes)
    return reply if isinstance(reply, BlockReply) else BlockReply(reply)


def first_numbers(problem: Lagrangian) -> Ints:
    """The number that `solve_dual` gives to each entry of `blocks`, and then their count."""
    return np.cumsum([0, *(len(getattr(block, "sizes", [0])) for block in problem.blocks)])


def spread(dual: DualResult, columns: Sequence[Ints], width: int) -> Floats:
    """A run's primal at these columns of each block. Most copies get a single answer."""
    x, numbers = np.zeros(width), first_numbers(dual.problem)
    if dual.primal is None:
        return x
    for own, first, end in zip(columns, numbers, numbers[1:], strict=False):
        x[own] = np.concatenate(dual.primal[first:end]) / len(own)
        if len(own) > 1 and (weighted := [pair for pair in dual.answers[first] if pair[0] > 0.0]):
            weights, answers = map(np.array, zip(*weighted, strict=True))
            whole = np.floor(weights + WHOLE)
            # End to end, the whole shares and then the remainders cover one copy after another.
            ends = np.cumsum([0.0, *whole, *np.maximum(weights - whole, 0.0)])
            shares = np.diff(np.clip(ends - np.arange(len(own))[:, None], 0.0, 1.0))
            x[own] = shares @ np.vstack([answers, answers])
    return x
