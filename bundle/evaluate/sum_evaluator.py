"""Evaluates a sum: asks its parts, and gathers their cuts into components."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from bundle._types import Floats, Ints
from bundle.evaluate import workers
from bundle.evaluate.evaluator import Cuts, Evaluation, Evaluator, IsNull
from bundle.evaluate.sum_kernels import Totals, negated, origin_of
from bundle.model.exact import ExactTerms
from oracles.batch import Answer, Answers, Batch, Decomposed, Origin, Slopes
from oracles.replies import OracleError, PartError

# A master's work grows with the cuts of a round. Beyond this many components, or this many
# nonzeros in a round, a finer model costs more than the rounds that it saves, unless the backend
# says that its cost stays in step with their number.
_MOST_COMPONENTS, _MOST_NONZEROS = 2000, 300_000
# Even then, few components are at a kink if there are more than this many for each variable.
_COMPONENTS_PER_VARIABLE = 8
# The parts stop this long after the run's limit, so that it is the driver that ends the run.
_GRACE_SECONDS = 1.0


class SumEvaluator(Evaluator):
    """A sum's parts, in groups that are the master's components.

    The smooth exact terms are one more component, the last. If `flat`, there is a single component,
    and they are part of its cuts. So is the l1 term, unless the master `holds_l1`. `groups` is a
    number of groups, a group for each part, or None.
    """

    SAVED: ClassVar = {**Evaluator.SAVED, "groups": "labels"}
    largest_rounding = 0.0  # in any round's value, where the parts can tell
    holds_l1 = False
    scales_to: Callable[[Any, Ints], bool] | None = None  # the backend's, if it has one

    def __init__(
        self, function: Decomposed, dim: int, sign: float, flat: bool, groups: Any, options: Any
    ) -> None:
        super().__init__(function, dim, sign)
        self.flat, self._options = flat, options
        self._parts = int(function.unit_starts[-1])
        self._limit = min(
            self._parts, options.max_cuts // 2 - 1 if options.max_cuts else self._parts
        )
        self.labels = _read_groups(1 if flat else groups, self._parts)
        self.load(function, dim)

    def load(self, function: Decomposed, dim: int) -> None:
        """Take this function from now on. It has the same parts as the last one."""
        self.function, self.dim, self.takes_accuracy = function, dim, function.takes_accuracy
        self.exact = ExactTerms.of(function, dim, self.sign)
        self._workers = workers.choose(function, self.sign, self._options.executor)

    def __call__(self, x: Floats, accuracy: float, is_null: IsNull) -> Evaluation:
        def suffices(batches: list[Batch]) -> bool:
            evaluation = self._gather(x, batches)
            return math.isfinite(evaluation.value) and is_null(evaluation)

        started, hurry = time.perf_counter(), self._options.asynchronous and self.calls > 0
        deadline = time.time() + (self.deadline - started) + _GRACE_SECONDS
        try:
            request = workers.Request(x, accuracy / self._parts, deadline)
            batches = self._workers.ask(request, suffices if hurry else None)
        except PartError as failure:
            if failure.__cause__ is not failure.error and failure.error.__cause__ is None:
                failure.error.__cause__ = failure.__cause__  # another process's traceback
            raise self._failure(failure.error, failure.name) from failure.error
        except OracleError as error:
            raise type(error)(f"evaluation {self.calls + 1}: {error}") from None
        except Exception as error:
            raise self._failure(error, "the evaluation of the parts") from error
        finally:
            self.seconds += time.perf_counter() - started
        self.calls += 1
        evaluation = self._gather(x, batches)
        evaluation.number, evaluation.accuracy = self.calls, accuracy
        return evaluation

    def outside_components(self, x: Floats) -> float:
        return self.exact.l1_value(x) if self.holds_l1 else 0.0

    def close(self) -> None:
        self._workers.close()

    def _gather(self, x: Floats, batches: list[Batch]) -> Evaluation:
        """Build an evaluation. A component without a cut gets NaN, for the pool to fill in."""
        batch, sign, exact = batches[0], self.sign, self.exact
        if len(batches) > 1 or len(batch.bounds) < self._parts:
            batch = _joined(batches, self._parts, sign)
        if batch.infinite:
            value, note = sign * batch.infinite[0], batch.infinite[1]
            g = np.zeros(self.dim)
            return Evaluation(x, value, g, 0.0, value, None, batch.separations, note)
        values, slopes, bounds = batch.values, batch.slopes, batch.bounds
        if sign < 0.0:
            values, slopes, bounds = negated(values, slopes, bounds)
        origin = no_origin if _is_blank(batch.answers) else partial(origin_of, batch.answers)
        cuts = Cuts(batch.owners, values, slopes, origin)
        if self.labels is None:
            self.labels = _read_groups(self._affordable(cuts), self._parts)
        assert self.labels is not None
        constant, slope = exact.tangent(x)
        g = slope + exact.l1_slope(x) if exact.has_l1 else slope
        if exact.has_l1 and not self.holds_l1:
            constant, slope = constant + exact.l1_value(x), g
        totals = Totals(
            batch.owners, values, slopes, bounds, self.labels, constant, g, not self.flat
        )
        if batch.roundings is not None:
            rounding = totals.allow_for_rounding(batch.roundings, exact.constant, exact.linear, x)
            self.largest_rounding = max(self.largest_rounding, rounding)
        if totals.is_one_to_one:
            cuts.components = totals.components
        else:
            complete = ~np.isnan(totals.values[: totals.groups])
            cuts = _grouped(cuts, totals.best, self.labels, complete)
        if self.flat:
            cuts.values = cuts.values + constant
            cuts.slopes = cuts.slopes.matrix().toarray() + slope
        evaluation = Evaluation(x, 0.0, totals.g)
        evaluation.separations, evaluation.cuts = batch.separations, cuts
        evaluation.values, evaluation.limits = totals.values, totals.limits
        return evaluation

    def _affordable(self, cuts: Cuts) -> int:
        """The number of groups, judged by the first round's cuts."""
        by_size = int(self._parts * _MOST_NONZEROS / max(len(cuts.slopes.data), 1))
        coarse = max(min(self._limit, _MOST_COMPONENTS, by_size), 1)
        fine = min(self._limit, _COMPONENTS_PER_VARIABLE * self.dim)
        if fine <= coarse or self.scales_to is None:
            return coarse
        groups = cuts.components * fine // self._parts
        return fine if self.scales_to(cuts.slopes.matrix(), groups) else coarse


def _read_groups(groups: Any, parts: int) -> Ints | None:
    """Each part's group, numbered from 0."""
    if groups is None:
        return None
    if isinstance(groups, int | np.integer):
        return np.arange(parts) * min(int(groups), parts) // parts
    if np.shape(groups) != (parts,):
        raise ValueError(f"groups must be a number, or a label for each of the {parts} parts")
    return np.unique(groups, return_inverse=True)[1].astype(np.int64)


def _joined(batches: list[Batch], parts: int, sign: float) -> Batch:
    """One batch for all the parts. Each has its tightest bound, which is infinite if none came."""
    bounds = np.full(parts, np.inf)
    roundings = None if batches[0].roundings is None else np.zeros(parts)
    for batch in batches:
        span = slice(batch.first, batch.first + len(batch.bounds))
        np.minimum(bounds[span], sign * batch.bounds, out=bounds[span])
        if roundings is not None and batch.roundings is not None:
            roundings[span] += batch.roundings
    owners = np.concatenate([batch.owners for batch in batches])
    is_blank = all(_is_blank(batch.answers) for batch in batches)
    return Batch(
        0,
        sign * bounds,
        owners,
        np.concatenate([batch.values for batch in batches]),
        Slopes.stacked([batch.slopes for batch in batches]),
        [None] * len(owners) if is_blank else _JoinedAnswers(batches),
        [row for batch in batches for row in batch.separations],
        next((batch.infinite for batch in batches if batch.infinite), None),
        roundings,
    )


class _JoinedAnswers:
    def __init__(self, batches: list[Batch]) -> None:
        self._sources = [(batch.answers, k) for batch in batches for k in range(len(batch.owners))]

    def __getitem__(self, cut: int) -> Answer | None:
        answers, place = self._sources[cut]
        return answers[place]


def no_origin(cut: int) -> None:
    """The origin of cuts without answers, which the pool need not ask one by one."""


def _is_blank(answers: Answers) -> bool:
    return isinstance(answers, list) and answers.count(None) == len(answers)


def _grouped(cuts: Cuts, best: Ints, labels: Ints, complete: Any) -> Cuts:
    """One cut for each complete group, from its parts' best; and all the cuts of a lone part."""
    count = len(cuts.values)
    rows = np.full(count, -1)
    parts = np.flatnonzero(complete[labels])
    rows[best[parts]] = (np.cumsum(complete) - 1)[labels[parts]]
    # Equal values of a fixed projection mark the repeats among a part's further cuts.
    matrix = cuts.slopes.matrix()
    key = matrix @ np.sin(np.arange(1.0, cuts.slopes.width + 1))
    order = np.lexsort((rows < 0, -cuts.values, key, cuts.components))
    repeat = np.zeros(count, bool)
    repeat[order[1:]] = (np.diff(key[order]) == 0.0) & (np.diff(cuts.components[order]) == 0)
    lone = np.bincount(labels)[labels[cuts.components]] == 1
    further = np.flatnonzero(lone & (rows < 0) & ~repeat)
    rows[further] = complete.sum() + np.arange(len(further))
    components = np.concatenate([np.flatnonzero(complete), labels[cuts.components[further]]])
    used = np.flatnonzero(rows >= 0)
    mixing = sparse.csr_array((np.ones(len(used)), (rows[used], used)), (len(components), count))
    slopes = Slopes.of(mixing @ matrix)
    origin = no_origin if cuts.origin is no_origin else partial(_mixed, mixing, cuts.origin)
    return Cuts(components, mixing @ cuts.values, slopes, origin)


def _mixed(mixing: Any, origin: Callable[[int], Origin | None], cut: int) -> Origin | None:
    members = mixing.indices[mixing.indptr[cut] : mixing.indptr[cut + 1]].tolist()
    return [pair for member in members for pair in origin(member) or ()] or None
