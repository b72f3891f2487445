"""Reoptimization: a run that starts from the prices and the answers of an earlier one."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bundle._types import Floats, Ints
from bundle.dual.matching import matching_blocks, matching_prices
from bundle.dual.result import DualResult
from bundle.evaluate.evaluator import Cuts, Evaluation
from bundle.model.ledger import CONTRADICTION
from bundle.model.sum_pool import SumPool
from bundle.options import read_start
from bundle.status import Status
from oracles.batch import Answer, Origin, Slopes
from oracles.lagrangian.blocks import LinearBlock
from oracles.lagrangian.dual_function import DualFunction, Layout
from oracles.lagrangian.problem import Lagrangian


class StoredCuts(NamedTuple):
    """The answers behind a run's last cuts, its parts' layout, and a typical t."""

    origins: list[Origin]
    layout: Layout
    t: float | None


class Restart:
    """`solve_dual`'s `start` and `keep`, for this problem."""

    def __init__(
        self, start: Any, keep: Callable[[int, Floats], bool] | None, problem: Lagrangian
    ) -> None:
        self._start, self._keep, self._problem = start, keep, problem
        self._old_blocks = start.problem.blocks if isinstance(start, DualResult) else []
        self._stored: StoredCuts | None = start._cuts if isinstance(start, DualResult) else None
        if keep is not None and not (callable(keep) and self._stored):
            raise ValueError("keep must be a function, and needs an earlier result as start")
        if self._stored and start.status == Status.INFEASIBLE:
            # Its prices and its t ran away, and would drown this run's bound in rounding.
            self._start = None
        self.t = self._stored.t if self._stored and self._start else None

    def multipliers(self) -> Floats:
        """The first prices."""
        dim = self._problem.dim
        if self._start is None:
            return np.zeros(dim)
        if self._stored:
            return matching_prices(self._start.problem, self._start.multipliers, self._problem)
        multipliers = read_start(self._start, "start")
        if len(multipliers) != dim:
            raise ValueError(f"start has {len(multipliers)} multipliers for {dim} coupling rows")
        return multipliers

    def seed(self, function: DualFunction, pool: SumPool, centre: Evaluation) -> None:
        """Add a cut for each earlier answer that is still feasible, priced under the new costs."""
        if self._keep is None or self._stored is None:
            return
        evaluator, labels = pool.evaluator, pool.evaluator.labels
        assert labels is not None
        kept = _as_cuts(self._adopted(function, self._stored, self._keep), labels)
        if not kept:
            return
        costs, slopes = function.cuts_of(kept)
        values, slopes = evaluator.sign * (costs + slopes @ centre.x), evaluator.sign * slopes
        constant, slope = evaluator.exact.tangent(centre.x) if evaluator.flat else (0.0, 0.0)
        components = np.array([labels[origin[0][1].part] for origin in kept])
        # An answer that beats its block's optimum is stale, and then so may the block's others be.
        terms = np.abs(costs) + abs(slopes) @ np.abs(centre.x) + abs(constant)
        is_stale = values + constant > centre.limits[components] + CONTRADICTION * terms
        sound = np.flatnonzero(np.isfinite(costs) & ~np.isin(components, components[is_stale]))
        if len(sound):
            rows = slopes[sound].toarray() + slope if evaluator.flat else Slopes.of(slopes[sound])
            origin = [kept[cut] for cut in sound].__getitem__
            pool.add_cuts(
                Cuts(components[sound], values[sound] + constant, rows, origin), centre.x, centre
            )

    def _adopted(
        self, function: DualFunction, stored: StoredCuts, keep: Callable[[int, Floats], bool]
    ) -> list[Origin]:
        """The stored origins, with only the answers that are feasible here, as this problem's."""
        places, judged = self._places(stored.layout, function.layout), {}
        is_asked = np.zeros(len(places), bool)
        for unit, block in enumerate(self._old_blocks):
            is_asked[stored.layout.parts(unit)] = not isinstance(block, LinearBlock)

        def adopted(answer: Answer) -> Answer | None:
            # `keep` judges points. A branch may well have closed a ray.
            if answer.is_ray or (part := int(places[answer.part])) < 0:
                return None
            if (key := _key(answer)) not in judged:
                number = int(stored.layout.block_of[answer.part])
                is_kept = not is_asked[answer.part] or keep(number, answer.dense())
                judged[key] = function.adopted(part, answer.dense()) if is_kept else None
            return judged[key]

        return [
            [(weight, new) for weight, answer in origin if (new := adopted(answer))]
            for origin in stored.origins
        ]

    def _places(self, old: Layout, new: Layout) -> Ints:
        """Each old part's number in this problem, or −1."""
        before, after = self._old_blocks, self._problem.blocks
        places = np.full(len(old.block_of), -1)
        old_sizes, new_sizes = np.diff(old.columns), np.diff(new.columns)
        for source, target in matching_blocks(before, after).items():
            sources, targets = old.parts(source), new.parts(target)
            is_alike = isinstance(before[source], LinearBlock) == isinstance(
                after[target], LinearBlock
            )
            if is_alike and np.array_equal(old_sizes[sources], new_sizes[targets]):
                places[sources] = targets
        # A slack's answer is checked against its limits, so any slack may take it.
        slacks = places[old.unit_starts[len(before)] :]
        targets = np.arange(new.unit_starts[len(after)], len(new_sizes))[: len(slacks)]
        slacks[: len(targets)] = targets
        return places


def _as_cuts(origins: list[Origin], labels: Ints) -> list[Origin]:
    """A lone part takes each answer as a cut. A group takes only mixtures that cover all of it."""
    sizes = np.bincount(labels)
    distinct = {_key(answer): answer for origin in origins for _, answer in origin}
    cuts = [[(1.0, answer)] for answer in distinct.values() if sizes[labels[answer.part]] == 1]
    for origin in origins:
        weights = defaultdict[int, float](float)
        for weight, answer in origin:
            weights[answer.part] += weight
        groups = set(labels[list(weights)].tolist())
        covers = len(groups) == 1 and 1 < len(weights) == sizes[groups.pop()]
        if covers:
            cuts.append([(weight / weights[answer.part], answer) for weight, answer in origin])
    return cuts


def _key(answer: Answer) -> tuple[int, bytes, bytes]:
    return answer.part, answer.indices.tobytes(), answer.values.tobytes()
