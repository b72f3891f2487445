"""Turns the pool into a step: solves the master, keeps the step feasible, and survives failures."""

import math
import time
from collections.abc import Callable

import numpy as np

import qp
from bundle._types import EPSILON, NOTHING, Floats, Ints
from bundle.core import kernels
from bundle.core.steps import Direction, Linearization
from bundle.domain.region import Region
from bundle.evaluate.evaluator import Evaluation
from bundle.interrupts import Guard, OutOfTime
from bundle.link.link import WEIGHT_ERROR, Link
from bundle.model.exact import ExactTerms
from bundle.model.ledger import FREE
from bundle.model.pool import Pool
from bundle.stabilize.metrics.base import Metric

# Failures in a row, each met by a stronger remedy, before the run ends.
_REMEDIES = 4
# Solves without a failure, after which the backend has a clean record again.
_PROBATION = 5
# A row that a step violates by less than this share of its terms may owe that to rounding.
_BLUR = 100.0 * EPSILON


class Master:
    """The master problem at the current centre."""

    def __init__(
        self,
        pool: Pool,
        region: Region,
        metric: Metric,
        exact: ExactTerms,
        new_link: Callable[[Floats | None], Link],
    ) -> None:
        self.pool, self.region, self.metric, self._new_link = pool, region, metric, new_link
        self.exact, self.guard, self.deadline = exact, Guard(), math.inf
        self._is_cut_short = False
        self.last: qp.Solution | None = None
        self._streak = self._successes = 0
        self._x = np.empty(0)
        self._rooms: Floats | None = None
        self._radius: float | None = None  # of the box that the backend holds
        self._joint = NOTHING  # the metric that it holds, if that includes a curvature

    def recentre(self, centre: Evaluation) -> None:
        """Express the rows and the bounds at this centre."""
        self._x, self._radius = centre.x, None
        if self.region.has_rows:
            self._rooms = self.region.rooms(centre.x)
            self.pool.move_rows(self._rooms - self.region.margins)

    def activate(self, row: int) -> None:
        """Put one of the region's rows into the master."""
        if self._rooms is None or len(self._rooms) < len(self.region.b):
            self._rooms = self.region.rooms(self._x)  # the oracle has added rows
        room = self._rooms[row] - self.region.margins[row]
        self.pool.add_row(row, self.region.normal(row), float(room), self.region.origins[row])

    def resize(self, dropped: list[int], slots: Ints, entries: Floats, centre: Evaluation) -> None:
        """Drop variables, and add one for each column of `entries`, whose rows are `slots`."""
        link = self.pool.link
        for column in entries.T:
            link.add_variable(slots, np.ascontiguousarray(column))
        for index in reversed(dropped):
            link.remove_variable(index)
        self.metric.resize(dropped, entries.shape[1])
        if link.has_failed:
            self.reload()
        elif self.metric.is_imposed:
            self.publish_metric()
        if self.region.has_bounds:
            self.pool.link.require("set_bounds", "for one-sided rows")
        self.recentre(centre)

    def publish_metric(self) -> None:
        if self.metric.W is not None and not self.exact.is_curved:
            self.pool.link.set_metric(self.metric.for_backend())

    def solve(self, t: float, radius: float) -> Direction:
        """Solve with the rows that the step needs. Raise `BackendError` if that fails."""
        if self._is_cut_short:
            self.reload()
        if radius != self._radius:
            self._set_box(radius)
        pool, region = self.pool, self.region
        if self.exact.is_curved:
            t = self._join_curvature(t)
        while True:
            solution = self._ask_backend(t)
            lower = region.lower if region.has_bounds else None
            trial, length = kernels.advance(self._x, solution.d, lower, region.upper)
            if not math.isfinite(solution.v + length):
                raise qp.BackendError("d or v is not finite")
            if not pool.link.shared:
                self._check_weights(solution)
            if not region.has_rows:
                break
            rows, excess = region.violations(trial)
            blur = _BLUR * (abs(region.A[rows]) @ np.abs(solution.d)) if len(rows) else 0.0
            if not self._add_missing(rows[excess > blur]):
                trial = self._repaired(trial) if len(rows) else trial
                break
            self.pause()
        self._successes += 1
        if self._successes >= _PROBATION:
            self._streak = 0
        self.last = solution
        # What an exact curvature leaves to gain does not grow with t, so it counts with the α's.
        rise = self.exact.rise(solution.d)
        return Direction(trial, -solution.v - rise, pool.mark(solution) + rise, solution)

    def recover(self) -> bool:
        """After a failure, start a new backend, from the second time on with an aggregated bundle.

        Return False once the remedies are spent.
        """
        self._streak, self._successes = self._streak + 1, 0
        if self._streak > _REMEDIES:
            return False
        if self._streak > 1:
            self.pool.collapse(self.last)
        self.metric.reset()
        self.reload()
        return True

    def reload(self) -> None:
        """Put the pool into a new backend."""
        self.pool.relink(self._new_link(self.metric.basis and self.metric.basis.T))
        self._radius, self._joint, self._is_cut_short = None, NOTHING, False
        self.publish_metric()

    @property
    def is_struggling(self) -> bool:
        """Whether a new backend has failed too, so that a smaller t may help."""
        return self._streak > 1

    def last_solution(self) -> qp.Solution | None:
        """The last solution, if all its cuts and rows are still in the pool."""
        if self.last is None:
            return None
        pool, slots = self.pool, np.concatenate([self.last.ids, self.last.row_ids])
        is_kept = (pool.kind[slots] != FREE) & (pool.born[slots] < pool.clock)
        return self.last if is_kept.all() else None

    def aggregate(self, solution: qp.Solution) -> Linearization:
        return self.pool.aggregate(solution, self._rooms)

    def _ask_backend(self, t: float) -> qp.Solution:
        """Ctrl-C may strike in here, since the pool is whole and the backend can be replaced."""
        guard, held = self.guard, self.guard.is_held
        guard.release()
        try:
            return self.pool.link.solve(t, self._check_time)
        except (KeyboardInterrupt, OutOfTime):
            self._is_cut_short = True
            raise
        finally:
            guard.is_held = held

    def pause(self) -> None:
        """Let Ctrl-C and the time limit leave a long projection, during which the pool is whole."""
        with self.guard.lifted():
            self._check_time()

    def _check_time(self) -> None:
        if time.perf_counter() >= self.deadline:
            raise OutOfTime

    def _join_curvature(self, t: float) -> float:
        """Put the exact curvature into the proximal term, and return the t for that."""
        t, W = self.exact.joined(t, self.metric.diagonal)
        if len(W) and not np.array_equal(W, self._joint):
            self._joint = W
            self.pool.link.set_metric(W)
        return t

    def _set_box(self, radius: float) -> None:
        if self.region.has_bounds or radius < math.inf or self.exact.has_l1:
            lower = kernels.difference(self.region.lower, self._x)
            upper = kernels.difference(self.region.upper, self._x)
            if radius < math.inf:
                lower, upper = np.maximum(lower, -radius), np.minimum(upper, radius)
            self.pool.link.set_box(self._x, lower, upper)
        self._radius = radius

    def _check_weights(self, solution: qp.Solution) -> None:
        kind = self.pool.kind
        if (kind[solution.ids] < 0).any() or (kind[solution.row_ids] >= 0).any():
            raise qp.BackendError("the solution mistakes rows for cuts, or cuts for rows")
        present = np.unique(kind[self.pool.cuts])
        sums = np.bincount(kind[solution.ids], solution.weights, present[-1] + 1)[present]
        if np.abs(sums - 1.0).max() > WEIGHT_ERROR:
            raise qp.BackendError(f"the weights sum to {sums[np.abs(sums - 1.0).argmax()]:g}")

    def _add_missing(self, rows: Ints) -> bool:
        """Put these rows into the master, and say whether any was not there."""
        if len(rows):
            rows = rows[~np.isin(rows, self.pool.source[self.pool.rows])]
        for row in rows[: len(self._x) + 1].tolist():
            self.activate(row)
        return len(rows) > 0

    def _repaired(self, trial: Floats) -> Floats:
        """An approximate backend leaves rows violated, and the oracle must not pay for that."""
        projected = self.region.project(trial, self.pause, self.exact.zeros(trial))
        return trial if projected is None else projected
