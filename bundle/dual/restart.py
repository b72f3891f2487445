"""Reoptimization: a run that starts from the prices and the answers of an earlier one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bundle._types import Floats, Ints
from bundle.dual.result import DualResult
from bundle.evaluate.evaluator import Cuts, Evaluation
from bundle.model import origins
from bundle.model.sum_pool import SumPool
from bundle.options import read_start
from bundle.status import Status
from oracles.batch import Origin, Slopes
from oracles.lagrangian.dual_function import DualFunction


class StoredCuts(NamedTuple):
    """The answers behind a run's last cuts, its parts' first variables, and a typical t."""

    origins: list[Origin]
    layout: Ints
    t: float | None


class Restart:
    """`solve_dual`'s `start` and `keep`."""

    def __init__(self, start: Any, keep: Callable[[int, Floats], bool] | None) -> None:
        self._start, self._keep = start, keep
        self._stored: StoredCuts | None = start._cuts if isinstance(start, DualResult) else None
        if keep is not None and not (callable(keep) and self._stored):
            raise ValueError("keep must be a function, and needs an earlier result as start")
        if self._stored and start.status == Status.INFEASIBLE:
            # Its prices and its t ran away, and would drown this run's bound in rounding.
            self._start = None
        self.t = self._stored.t if self._stored and self._start else None

    def multipliers(self, dim: int) -> Floats:
        """The first prices. Rows that the earlier problem lacked, at the end, start at zero."""
        if self._start is None:
            return np.zeros(dim)
        if self._stored:
            earlier = self._start.multipliers[:dim]
            return np.append(earlier, np.zeros(dim - len(earlier)))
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
        kept = self._feasible(function, labels, self._stored, self._keep)
        if not kept:
            return
        costs, slopes = function.cuts_of(kept)
        values, slopes = evaluator.sign * (costs + slopes @ centre.x), evaluator.sign * slopes
        if evaluator.flat:
            constant, slope = evaluator.exact.tangent(centre.x)
            values, slopes = values + constant, slopes.toarray() + slope
        else:
            slopes = Slopes.of(slopes)
        components = np.array([labels[origin[0][1].part] for origin in kept])
        pool.add_cuts(Cuts(components, values, slopes, kept.__getitem__), centre.x, centre)

    @staticmethod
    def _feasible(
        function: DualFunction,
        labels: Ints,
        stored: StoredCuts,
        keep: Callable[[int, Floats], bool],
    ) -> list[Origin]:
        """A lone part takes each answer as a cut. A group takes only cuts that cover all of it."""
        if not np.array_equal(stored.layout, function.layout):
            raise ValueError("keep needs blocks of the same sizes as those of start's problem")
        sizes = np.bincount(labels)
        # The earlier problem may have had more slacks, which are the last parts.
        distinct = origins.mixed((1.0, origin) for origin in stored.origins)
        distinct = [pair for pair in distinct if pair[1].part < len(labels)]
        kept: list[Origin] = [
            [(1.0, answer)]
            for _, answer in distinct
            if sizes[labels[answer.part]] == 1 and function.admits(answer, keep)
        ]
        for origin in stored.origins:
            parts = np.unique([answer.part for _, answer in origin])
            if parts[-1] >= len(labels):
                continue
            group = labels[parts[0]]
            covers = 1 < len(parts) == sizes[group] and (labels[parts] == group).all()
            if covers and all(function.admits(answer, keep) for _, answer in origin):
                kept.append(origin)
        return kept
