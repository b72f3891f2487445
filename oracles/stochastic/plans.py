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

_MOST_SEEDS, _MOST_NEIGHBOURS = 50, 100
# With more stages, HiGHS completes this many first stages in the whole model.
_MOST_HANDED_OVER = 5
# A scenario is completed to this share of its cost.
_ACCURACY = 1e-6

Key = tuple[float, ...]


class Plans:
    """A Lagrangian's `candidates`. `models` are the scenarios' own, and not weighted.

    With two stages it is one search, which goes on from where the last caller left it.
    """

    def __init__(self, core: Core, scenarios: Outcomes, models: list[Mip]) -> None:
        self._core, self._first = core, core.first_model(scenarios)
        self.search = Search(core, scenarios, models, self._first) if core.stages == 2 else None

    def __call__(
        self, primal: list[Floats], multipliers: Floats, answers: Any
    ) -> Iterator[list[Floats]]:
        core, search = self._core, self.search
        seeds = self.seeds(primal, [x for own in answers[:-1] for _, x in own])
        blank = [np.full(len(x), np.nan) for x in primal]
        if search is None:
            is_integer = self._first.integrality
            for key in dict.fromkeys(tuple(x[is_integer]) for x in seeds[:_MOST_HANDED_OVER]):
                for x in blank[:-1]:
                    x[core.first_stage[is_integer]] = key
                yield blank
            return
        is_held, fitted = core.model.integrality & (core.column_stages > 0), None
        search.consider(seeds)
        while True:
            # Even a plan that is not new is yielded, so that other searches get their turn.
            if (plan := search.plan) is not None:
                yield plan
            if plan is not None and plan is not fitted and not self._first.integrality.all():
                # HiGHS fits the first stage to the scenarios' integers.
                yield [*(np.where(is_held, x, np.nan) for x in plan[:-1]), blank[-1]]
                fitted = plan
            if not search.step():
                return

    def seeds(self, primal: list[Floats], answers: Sequence[Floats] = ()) -> list[Floats]:
        """The scenarios' first stages and their mean, rounded, the nearest to that mean first."""
        first, columns = self._first, self._core.first_stage
        mean = primal[-1][: len(columns)]
        points = np.array([mean, *(x[columns] for x in (*primal[:-1], *answers))])
        rounded = [np.where(first.integrality, np.floor(points + up), points) for up in (0.5, 0.99)]
        points = np.unique(np.clip(np.vstack(rounded), first.lb, first.ub), axis=0)
        distances = (np.abs(points - mean) / (np.ptp(points, axis=0) + 1e-9)).sum(axis=1)
        admitted = filter(first.admits, points[np.argsort(distances)])
        return list(itertools.islice(admitted, _MOST_SEEDS))


class Search:
    """The best `plan` for two stages. Its own costs are a minimization's, without the constant."""

    def __init__(self, core: Core, scenarios: Outcomes, models: list[Mip], first: Mip) -> None:
        self._core, self._scenarios, self._models, self._first = core, scenarios, models, first
        self._recourse = Recourse(core, scenarios)
        self._bases = self._recourse.no_bases(scenarios.size)
        self._rng, self._best = np.random.default_rng(0), math.inf
        self._by_bound = itertools.cycle((True, False))
        self.plan: list[Floats] | None = None
        self._seen: set[Key] = set()
        # The first stages that are yet to be evaluated: a bound, and one for each scenario.
        self._open: dict[Key, tuple[float, Floats]] = {}

    @property
    def cost(self) -> float:
        """The plan's, in the program's own terms."""
        return self._core.sign * self._best + self._first.offset

    def consider(self, seeds: list[Floats]) -> None:
        """Put these first stages ahead of the older ones."""
        older, self._open = self._open, {}
        self._add(seeds)
        self._open |= older
        self._descend()

    def step(self) -> bool:
        """Evaluate one first stage. False if there is none that could win, or no time."""
        self._open = {key: own for key, own in self._open.items() if own[0] < self._best}
        if not self._open or not seconds_left():
            return False
        # Where the LP says little, the order in which the candidates came is the better guide.
        key = self._lowest() if next(self._by_bound) else next(iter(self._open))
        if (plan := self._evaluate(np.array(key), *self._open.pop(key))) is not None:
            self.plan = plan
            self._add(self._neighbours(plan[-1]))
        return True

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
                own += float(self._scenarios.probabilities @ found.values)
                self._open[key] = own, found.values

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
            if found.x is None or not math.isfinite(found.cost):
                return None
            if probability and (bound := bound + probability * (found.cost - low)) >= self._best:
                return None
            plan.append(found.x)
        self._best = bound
        return [*plan, x]
