"""Which integer variables HiGHS may move, while the others are held.

The core lies around the rounded primal (Berthold's RENS, 2014), and widens by the penalties until
it is the whole model. The others lie around the best solution (Danna, Rothberg and Le Pape's RINS,
2005), and their sizes adapt so that HiGHS just finishes.
"""

import time
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from bundle._types import Floats, Ints
from bundle.integer.guide import WHOLE, Guide
from bundle.integer.standing import Standing
from bundle.integer.submip import SubMip
from bundle.status import Status

# A variable that can always be raised is rounded up from here.
_TRACE = 0.02
_FIRST_SIZE, _GROWTH = 40, 1.5
# How many times a variable's neighbours are taken, through the rows that they share.
_HOPS = 3
# Until there is a solution, the core gets this many turns' time at once.
_FIRST_TURNS = 8.0
_WHOLE_TURNS = 3.0


class Neighbourhoods:
    """Each public method is a sequence of searches, of about `seconds` each."""

    def __init__(
        self, guide: Guide, standing: Standing, submip: SubMip, seconds: float,
        rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self._guide, self._standing, self._submip = guide, standing, submip
        self._seconds, self._rng, self._model = seconds, rng, guide.stack.model

    def rounding(self) -> Iterator[None]:
        """The core with nothing free, if rounding up is safe. Failing that, all is raised."""
        (lb, ub), movable = self._movable()
        target, doubts = self._rounded(movable, lb, ub)
        is_safe = self._can_rise[movable]
        if self._guide.dual.primal is None or not is_safe[doubts > WHOLE].all():
            return
        raised = np.where(is_safe & np.isfinite(ub[movable]), ub[movable], target)
        for values in (target, raised):
            lb[movable] = ub[movable] = values
            self._submip.search(lb, ub, _FIRST_TURNS * self._seconds, "rounding")
            if self._standing.x is not None:
                return
            yield

    def core(self) -> Iterator[None]:
        size, seconds, guide = 0, self._seconds, self._guide
        while True:
            (lb, ub), movable = self._movable()
            target, doubts = self._rounded(movable, lb, ub)
            size = size or max(
                2 * int((doubts[~self._can_rise[movable]] > WHOLE).sum()), _FIRST_SIZE
            )
            scores = np.where(doubts > WHOLE, 1.0 + doubts, self._ease(movable, target))
            held = np.argsort(-scores, kind="stable")[size:]
            if guide.dual.primal is not None and _GROWTH * size < len(movable):
                lb[movable[held]] = ub[movable[held]] = target[held]
            turns = _FIRST_TURNS if self._standing.x is None else 1.0
            if self._submip.search(lb, ub, max(seconds, turns * self._seconds), "the core"):
                size *= 2
            else:
                size, seconds = int(_GROWTH * size), 2.0 * seconds
            yield

    def everything(self) -> Iterator[None]:
        """The whole model, for as long as the relaxation is unfinished and so a poor guide."""
        seconds = _WHOLE_TURNS * self._seconds
        while self._guide.dual.status != Status.OPTIMAL:
            self._submip.search(*self._guide.limits(), seconds, "the whole model")
            seconds *= 2.0
            yield

    def scattered(self) -> Iterator[None]:
        """Variables anywhere that the relaxation would have otherwise."""
        return self._around(self._drawn, "a neighbourhood")

    def nearby(self) -> Iterator[None]:
        """Variables that share rows with a doubtful one, such as the units in a few periods."""
        return self._around(self._close, "a neighbourhood")

    def blocks(self) -> Iterator[None]:
        """A few blocks anew. The others keep even their continuous variables."""
        return self._around(self._of_blocks, "a few blocks", freezes=True)

    def _around(
        self, choose: Callable[[Ints, Floats, int], Ints], source: str, freezes: bool = False
    ) -> Iterator[None]:
        size, seconds, parts = float(_FIRST_SIZE), self._seconds, self._guide.stack.parts
        while (x := self._standing.x) is not None:
            (lb, ub), movable = self._movable(x)
            if not len(movable):
                return
            doubts = np.minimum(np.abs(x - self._guide.primal)[movable], 1.0)
            appeal = doubts + self._ease(movable, x[movable], size)
            free = movable[choose(movable, appeal, int(size))]
            is_held = np.zeros(len(x), bool)
            is_held[self._guide.decisions] = True
            if freezes:
                is_held |= np.isin(parts, parts[self._guide.decisions]) & ~np.isin(
                    parts, parts[free]
                )
            is_held[free], began = False, time.perf_counter()
            lb[is_held] = ub[is_held] = x[is_held]
            if not self._submip.search(lb, ub, seconds, source):
                # If even a small one does not end, the continuous variables need the time.
                seconds *= _GROWTH if size <= _FIRST_SIZE else 1.0
                size = max(size / _GROWTH, 2.0)
            elif (spent := (time.perf_counter() - began) / seconds) < 0.5:
                size = min(size * (_GROWTH if spent < 0.2 else _GROWTH**0.5), len(movable))
            yield

    def _movable(self, x: Floats | None = None) -> tuple[tuple[Floats, Floats], Ints]:
        """The limits of any better solution, widened to hold x, and the decisions left open."""
        (lb, ub), decisions = self._guide.limits(), self._guide.decisions
        if x is not None:
            lb, ub = np.minimum(lb, x), np.maximum(ub, x)
        return (lb, ub), decisions[lb[decisions] < ub[decisions]]

    def _rounded(self, columns: Ints, lb: Floats, ub: Floats) -> tuple[Floats, Floats]:
        """The primal as whole numbers, and how far it is from them."""
        values = np.clip(self._guide.primal[columns], lb[columns], ub[columns])
        target = np.where(self._can_rise[columns], np.ceil(values - _TRACE), np.round(values))
        return target, np.abs(values - target)

    def _ease(self, columns: Ints, values: Floats, size: float = _FIRST_SIZE) -> Floats:
        """Up to ½, by how little it costs to leave these values. It fades after `size` of them."""
        guide = self._guide
        penalties = np.where(values == guide.anchor[columns], guide.penalties[columns], 0.0)
        penalties[np.isnan(guide.penalties[columns])] = np.inf
        ordered = np.sort(penalties)
        # Equal penalties share their middle rank.
        ranks = (ordered.searchsorted(penalties) + ordered.searchsorted(penalties, "right")) / 2
        return np.asarray(0.5 / (1.0 + ranks / size) ** 3)

    def _drawn(self, movable: Ints, appeal: Floats, size: int) -> Ints:
        """A sample without replacement, with chances in proportion to the appeal."""
        return np.argsort(self._rng.exponential(size=len(appeal)) / appeal)[:size]

    def _close(self, movable: Ints, appeal: Floats, size: int) -> Ints:
        heat, (links, row_counts) = np.zeros(len(self._model.cost)), self._links
        heat[movable[self._drawn(movable, appeal, 1)]] = 1.0
        for _ in range(_HOPS):
            heat = (links @ heat / row_counts) @ links
        weights = (heat[movable] + 1e-6 * heat.max() + 1e-100) * appeal
        return np.argsort(-weights * self._rng.uniform(0.5, 1.0, len(movable)))[:size]

    def _of_blocks(self, movable: Ints, appeal: Floats, size: int) -> Ints:
        parts = np.unique(self._guide.stack.parts[movable], return_inverse=True)[1]
        weights = np.bincount(parts, appeal)
        turns = self._rng.exponential(size=len(weights)) / weights
        order = np.argsort(turns[parts], kind="stable")
        # The last block is taken whole, unless that would double the size.
        end = np.searchsorted(turns[parts[order]], turns[parts[order[:size][-1]]], "right")
        return order[: min(end, 2 * size)]

    @cached_property
    def _links(self) -> tuple[sparse.csc_array, Floats]:
        links = abs(self._model.matrix).sign()
        return links, np.maximum(links.sum(axis=1), 1.0)

    @cached_property
    def _can_rise(self) -> np.ndarray:
        """Whether no row can be broken by raising a variable."""
        model, entries = self._model, self._model.matrix.tocoo()
        sides = np.where(entries.data > 0.0, model.row_ub[entries.row], model.row_lb[entries.row])
        return np.bincount(entries.col[np.isfinite(sides)], minlength=len(model.cost)) == 0
