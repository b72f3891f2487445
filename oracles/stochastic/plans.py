"""Feasible plans for `solve_integer`: one scenario's first stage, completed in all of them.

The second stage's LP gives each first stage a lower bound at little cost. That orders the
candidates and their neighbours, and ends an evaluation as soon as it cannot win.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from oracles.contract import Floats, Infeasible
from oracles.deadline import seconds_left
from oracles.mip.model import Mip
from oracles.stochastic.benders.recourse import Recourse
from oracles.stochastic.completion import complete
from oracles.stochastic.core import Core
from oracles.stochastic.outcomes import Outcomes

_MOST_SEEDS, _MOST_NEIGHBOURS = 200, 200
# With more stages, HiGHS completes this many first stages in the whole model.
_MOST_HANDED_OVER = 5
# A scenario is completed to this share of its cost.
_ACCURACY = 1e-6

Key = tuple[float, ...]


class Plans:
    """A Lagrangian's `candidates`. `models` are the scenarios' own, and not weighted."""

    def __init__(self, core: Core, scenarios: Outcomes, models: list[Mip]) -> None:
        self._core, self._scenarios, self._models = core, scenarios, models

    def __call__(
        self, primal: list[Floats], multipliers: Floats, answers: Any
    ) -> Iterator[list[Floats]]:
        core, first = self._core, self._core.first_model(self._scenarios)
        seeds = _seeds(first, [[(w, x[core.first_stage]) for w, x in own] for own in answers[:-1]])
        blank = [np.full(len(x), np.nan) for x in primal]
        if core.stages == 2:
            yield from _Search(core, self._scenarios, self._models, first).run(seeds, blank)
            return
        for key in dict.fromkeys(tuple(x[first.integrality]) for x in seeds[:_MOST_HANDED_OVER]):
            for x in blank[:-1]:
                x[core.first_stage[first.integrality]] = key
            yield blank


def _seeds(first: Mip, answers: Sequence[Sequence[tuple[float, Floats]]]) -> list[Floats]:
    """The scenarios' first stages and their rounded mean, the nearest to that mean first."""
    if not (pairs := [pair for own in answers for pair in own]):
        return []
    weights, points = (np.array(column) for column in zip(*pairs, strict=True))
    mean = np.average(points, axis=0, weights=weights + 1e-9)
    points = np.unique(np.vstack([points, np.where(first.integrality, mean.round(), mean)]), axis=0)
    distances = (np.abs(points - mean) / (np.ptp(points, axis=0) + 1e-9)).sum(axis=1)
    return [x for x in points[np.argsort(distances)[:_MOST_SEEDS]] if first.admits(x)]


class _Search:
    """Two stages. Costs are in a minimization's sign, and leave out the constant."""

    def __init__(self, core: Core, scenarios: Outcomes, models: list[Mip], first: Mip) -> None:
        self._core, self._scenarios, self._models, self._first = core, scenarios, models, first
        self._recourse = Recourse(core, scenarios)
        self._bases = self._recourse.no_bases(scenarios.size)
        self._rng, self._best = np.random.default_rng(0), math.inf
        self._seen: set[Key] = set()
        # The first stages that are yet to be evaluated: a bound, and one for each scenario.
        self._open: dict[Key, tuple[float, Floats]] = {}

    def run(self, seeds: list[Floats], blank: list[Floats]) -> Iterator[list[Floats]]:
        """Yield after each evaluation, if only the best plan again, so that others get a turn."""
        best, is_integer = None, self._core.model.integrality & (self._core.column_stages > 0)
        self._add(seeds)
        self._descend()
        # Where the LP says little, the order in which the candidates came is the better guide.
        for by_bound in itertools.cycle((True, False)):
            self._open = {key: own for key, own in self._open.items() if own[0] < self._best}
            if not self._open or not seconds_left():
                return
            key = self._lowest() if by_bound else next(iter(self._open))
            if (plan := self._evaluate(np.array(key), *self._open.pop(key))) is not None:
                yield (best := plan)
                if not self._first.integrality.all():
                    # HiGHS fits the first stage to the scenarios' integers.
                    yield [*(np.where(is_integer, x, np.nan) for x in plan[:-1]), blank[-1]]
                self._add(self._neighbours(plan[-1]))
            elif best is not None:
                yield best

    def _lowest(self) -> Key:
        return min(self._open, key=lambda key: self._open[key][0])

    def _descend(self) -> None:
        """A local search on the LP's bound."""
        last = None
        while self._open and (key := self._lowest()) != last and seconds_left():
            self._add(self._neighbours(np.array(last := key)))

    def _add(self, points: list[Floats]) -> None:
        for x in points:
            if (key := tuple(x.tolist())) in self._seen or not seconds_left():
                continue
            self._seen.add(key)
            found = self._recourse.costs(x, self._scenarios, self._bases)
            if not isinstance(found, Infeasible) and np.isfinite(found.values).all():
                own = self._core.sign * float(self._first.cost @ x)
                self._open[key] = own + self._scenarios.probabilities @ found.values, found.values

    def _neighbours(self, x: Floats) -> list[Floats]:
        """One integer moves by one, or one goes up and another down."""
        first, none = self._first, -1
        ups, downs = (
            np.flatnonzero(first.integrality & room) for room in (x < first.ub, x > first.lb)
        )
        moves = [(i, none) for i in ups] + [(none, j) for j in downs]
        moves = [moves[k] for k in self._rng.permutation(len(moves))]
        swaps = len(ups) * len(downs)
        for k in self._rng.choice(swaps, min(swaps, _MOST_NEIGHBOURS), replace=False).tolist():
            moves.append((ups[k % len(ups)], downs[k // len(ups)]))
        places = np.arange(len(x))
        points = (x + (places == i) - (places == j) for i, j in moves)
        return list(itertools.islice(filter(first.admits, points), _MOST_NEIGHBOURS))

    def _evaluate(self, x: Floats, bound: float, lows: Floats) -> list[Floats] | None:
        """The plan with this first stage, if it is the best so far."""
        core, plan = self._core, []
        for model, probability, low in zip(
            self._models, self._scenarios.probabilities, lows, strict=True
        ):
            low += core.sign * float(model.cost[core.first_stage] @ x)
            found = complete(model, core.first_stage, x, _ACCURACY * abs(low))
            if found.x is None:
                return None
            if probability and (bound := bound + probability * (found.cost - low)) >= self._best:
                return None
            plan.append(found.x)
        self._best = bound
        return [*plan, x]
