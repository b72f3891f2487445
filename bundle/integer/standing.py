"""The best solution and the best bound so far. Only here can either change.

Costs are those of a minimization: `sign` times the problem's own.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from bundle._types import Floats
from bundle.integer.result import Improvement
from oracles.mip.model import Mip
from oracles.whole.stack import Stack, stated_model

# Costs that differ by less than this share of their terms count as equal.
_SAME_COST = 1e-8
# A solution meets its rows only within a tolerance, and so may pass the bound by this share.
_SLIP = 1e-5
# A bound is rounded up only from this far above a possible cost: in grains, and as its own share.
_GRAIN_MARGIN, _BOUND_NOISE = 1e-6, 1e-9


class Standing:
    """`x` is in the stack's columns and costs `value`. No solution costs less than `bound`.

    Any two costs differ by a multiple of `grain`, unless that is zero.
    """

    def __init__(self, source: Any, stack: Stack, gap_tol: float, began: float) -> None:
        self._source, self._stack, self.gap_tol, self._began = source, stack, gap_tol, began
        model = stack.model
        self.sign = 1.0 if model.sense == "min" else -1.0
        self.cost, self.offset = self.sign * model.cost, self.sign * model.offset
        self.grain = _grain(stack)
        self.x: Floats | None = None
        self.value, self.bound = math.inf, -math.inf
        self.history: list[Improvement] = []
        self.announce: Callable[[], None] = lambda: None
        self._terms = 0.0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def cutoff(self) -> float:
        """A better solution costs no more than this."""
        return self.value - 0.99 * self.grain

    @property
    def is_optimal(self) -> bool:
        noise = 0.5 * self.grain or _SAME_COST * self._terms
        return self.x is not None and self.value - self.bound <= noise

    @property
    def is_refuted(self) -> bool:
        """Whether the solution shows that the bound is false."""
        return self.bound - self.value > _SLIP * (self._terms + abs(self.offset))

    @property
    def gap(self) -> float:
        if self.is_optimal:
            return 0.0
        if self.x is None or not self.value:
            return math.inf
        return (self.value - self.bound) / abs(self.value)

    @property
    def is_settled(self) -> bool:
        return self.bound == math.inf or (self.x is not None and self.gap <= self.gap_tol)

    def raise_bound(self, bound: float) -> None:
        if self.grain and math.isfinite(bound):
            grains = (bound - self.offset - _BOUND_NOISE * abs(bound)) / self.grain
            bound = max(bound, self.offset + self.grain * math.ceil(grains - _GRAIN_MARGIN))
        self.bound = max(self.bound, bound)

    def rounded(self, x: Floats) -> Floats:
        model = self._stack.model
        return np.clip(np.where(model.integrality, np.round(x), x), model.lb, model.ub) + 0.0

    def offer(self, point: Floats, source: str) -> bool:
        """Keep a point if it is feasible once rounded, and better. False says it is infeasible."""
        x = self.rounded(point)
        if not (np.isfinite(x).all() and self._stack.model.admits(x)):
            return False
        value = self.sign * self._stack.cost(x)
        sizes = np.abs(self.cost)
        # The least cost gives a scale to a solution that is all zeros.
        terms = max(float(sizes @ np.abs(x)), abs(value - self.offset))
        terms += float(sizes[sizes > 0.0].min()) if sizes.any() else 0.0
        if value < self.value - (0.5 * self.grain or _SAME_COST * terms):
            if (stated := stated_model(self._source)) and not self._meets(stated, x):
                return False
            found = Improvement(self.seconds, self.sign * value + 0.0, source)
            self.x, self.value, self._terms, self.history = x, value, terms, [*self.history, found]
            self.announce()
        return True

    def _meets(self, stated: Mip, x: Floats) -> bool:
        values = named(self._source, self._stack, x)
        return stated.admits(np.array([values[name] for name in stated.column_names]))


def named(source: Any, stack: Stack, x: Floats) -> dict[str, float]:
    """A solution by the columns of the source's whole model."""
    if stated_model(source):
        return dict(source.named_primal(stack.by_block(x)))
    return dict(zip(stack.model.column_names, x.tolist(), strict=True))


def _grain(stack: Stack) -> float:
    """The greatest common divisor of the costs, if all are whole and on integer variables."""
    if any(callable(place.block.cost) for place in stack.places):
        return 0.0
    costs, is_integer = np.abs(stack.model.cost), stack.model.integrality
    if costs[~is_integer].any() or (costs % 1.0).any() or costs.max() >= 2.0**53:
        return 0.0
    return float(np.gcd.reduce(costs.astype(np.int64))) or 1.0
