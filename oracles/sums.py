"""Sums of oracles, which the driver models part by part."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from oracles import replies
from oracles._checks import finite_array, real_array
from oracles.batch import Answer, Batch, Ints, Shard, Slopes, compressed
from oracles.contract import Floats, Infeasible, Oracle, Reply
from oracles.family import PartFamily, checked_family
from oracles.replies import OracleError


class Part:
    """A part of a sum that depends on some of the variables only.

    Args:
        oracle: It is called with `x[variables]`, and its subgradient has that length.
        variables: Distinct indices into x.

    Raises:
        TypeError: If `oracle` is not callable.
        ValueError: If `variables` is empty, or has a negative or repeated index.
    """

    def __init__(self, oracle: Oracle, variables: ArrayLike) -> None:
        if not callable(oracle):
            raise TypeError(f"a part's oracle must be callable, but is a {type(oracle).__name__}")
        indices = np.asarray(variables)
        if indices.ndim != 1 or indices.dtype.kind not in "iu" or len(indices) == 0:
            raise ValueError("variables must be a nonempty sequence of integer indices")
        if indices.min() < 0 or len(np.unique(indices)) < len(indices):
            raise ValueError("variables must be distinct, and not negative")
        self.oracle, self.variables = oracle, indices.astype(np.int64)


class Sum:
    """Σ parts + linearᵀx + ½ Σ quadratic_j·x_j² + Σ l1_j·|x_j|.

    `bundle.minimize` keeps a model for each part, and holds the other terms exactly, so that the
    zeros which `l1` makes are exact. Called directly, a sum is one ordinary oracle.

    Args:
        parts: Each is an oracle, a `Part` or a `PartFamily`.
        linear: A vector.
        quadratic: A number for all variables, or a vector whose entries may be zero. None is
            negative in a minimization, or positive in a maximization.
        l1: Likewise.

    Raises:
        ValueError: If there is no part, or a term is not finite.
        TypeError: If a part is none of those kinds.

    Example:
        >>> import bundle, oracles
        >>> def loss(x):
        ...     return 0.5 * ((x - [3, 0.5]) ** 2).sum(), x - [3, 0.5]
        >>> x = bundle.minimize(oracles.Sum([loss], l1=1.0), [1, 1]).x
        >>> print(round(x[0], 2), x[1])
        2.0 0.0
    """

    constant = 0.0

    def __init__(
        self,
        parts: Iterable[Oracle | Part | PartFamily],
        linear: ArrayLike | None = None,
        quadratic: ArrayLike = 0.0,
        l1: ArrayLike = 0.0,
    ) -> None:
        if not isinstance(parts, Iterable):
            raise TypeError("parts must be a list, even of one part: Sum([part])")
        self.parts = list(parts)
        if not self.parts:
            raise ValueError("a sum needs at least one part")
        for number, part in enumerate(self.parts):
            if not (callable(part) or isinstance(part, Part | PartFamily)):
                raise TypeError(f"part {number} must be an oracle, but is a {type(part).__name__}")
        self.linear = None if linear is None else finite_array(linear, "linear", 1).copy()
        self.quadratic, self.l1 = _weights(quadratic, "quadratic"), _weights(l1, "l1")
        counts = [part.count if isinstance(part, PartFamily) else 1 for part in self.parts]
        self.unit_starts = np.cumsum([0, *counts])
        self._adjustable = [
            replies.takes_accuracy(part.oracle if isinstance(part, Part | PartFamily) else part)
            for part in self.parts
        ]
        self.takes_accuracy = any(self._adjustable)

    def __call__(self, x: ArrayLike) -> tuple[float, Floats] | Reply | Infeasible:
        point = finite_array(x, "x", 1)
        for name in ("linear", "quadratic", "l1"):
            if np.ndim(term := getattr(self, name)) and len(term) != len(point):
                raise ValueError(f"{name} has {len(term)} entries, but x has {len(point)}")
        try:
            # The sense is not known here, so further cuts cannot be judged.
            batch = self._shard(range(len(self.parts)), 1.0, with_others=False)(point, 0.0)
        except replies.PartError as failure:
            raise failure.error from None
        if batch.separations:
            return Infeasible(batch.separations[0].normal, batch.separations[0].rhs)
        if batch.infinite:
            return batch.infinite[0], np.zeros(len(point))
        slope = self.l1 * np.sign(point) + (0.0 if self.linear is None else self.linear)
        value = float(batch.values.sum() + (slope + 0.5 * self.quadratic * point) @ point)
        subgradient = batch.slopes.matrix().sum(axis=0) + slope + self.quadratic * point
        error = float(np.nansum(batch.bounds[batch.owners] - batch.values))
        return Reply(value, subgradient, error) if error else (value, subgradient)

    def shard(self, units: Sequence[int], sign: float) -> Shard:
        return self._shard(units, sign, with_others=True)

    def _shard(self, units: Sequence[int], sign: float, with_others: bool) -> Shard:
        span = slice(units[0], units[-1] + 1)
        starts = self.unit_starts[span.start : span.stop + 1].tolist()
        return _Shard(self.parts[span], self._adjustable[span], units[0], starts, sign, with_others)


def _weights(given: Any, name: str) -> Floats | float:
    if np.ndim(given):
        return finite_array(given, name, 1)
    weight = float(real_array(given, name, 0))
    if not math.isfinite(weight):
        raise ValueError(f"{name} must be a finite number, not {given}")
    return weight


@dataclass
class _Shard:
    """Consecutive entries of a sum's list, from number `first` on. `starts` counts their parts."""

    parts: list[Oracle | Part | PartFamily]
    adjustable: list[bool]
    first: int
    starts: list[int]
    sign: float
    with_others: bool

    def __call__(self, x: Floats, accuracy: float) -> Batch:
        found = _Round(x, self.starts, self.sign, self.with_others)
        for k, part in enumerate(self.parts):
            name, keywords = f"part {self.first + k}", {}
            if self.adjustable[k]:
                keywords["accuracy"] = accuracy
            oracle, variables = (
                (part.oracle, part.variables)
                if isinstance(part, Part | PartFamily)
                else (part, None)
            )
            try:
                seen = x if variables is None else x[variables]
            except IndexError:
                highest = np.max(cast(Ints, variables))
                raise ValueError(f"{name} uses variable {highest}, but x has {len(x)}") from None
            reply = replies.call_part(name, oracle, seen.copy(), **keywords)
            try:
                if isinstance(part, PartFamily):
                    found.add_family(self.starts[k], name, part, reply)
                else:
                    found.add(self.starts[k], name, reply, seen, variables)
            except OracleError as fault:
                raise type(fault)(f"{name}: {fault}") from None
        return found.batch()


class _Round:
    """The checked replies at one point."""

    def __init__(self, x: Floats, starts: list[int], sign: float, with_others: bool) -> None:
        self._x, self._first, self._sign, self._with_others = x, starts[0], sign, with_others
        self._bounds = np.full(starts[-1] - starts[0], sign * np.inf)
        self._owners: list[int] = []
        self._values: list[float] = []
        self._slopes: list[tuple[Ints, Floats]] = []
        self._answers: list[Answer | None] = []
        self._families: list[tuple[Ints, Floats, Slopes]] = []
        self._separations: list[replies.Separation] = []
        self._infinite: tuple[float, str] | None = None

    def add(self, part: int, name: str, reply: Any, seen: Floats, variables: Ints | None) -> None:
        if isinstance(reply, Infeasible):
            row = replies.checked_separation(reply, seen)
            self._separations.append(_spread(row, variables, self._x))
            return
        value, subgradient, error = replies.unpacked(reply)
        if _has_overflowed(value, subgradient):
            value = math.copysign(math.inf, value)
        if math.isinf(value):
            self._infinite = self._infinite or (value, name)
            return
        cuts, answer = [(value, subgradient)], None
        if isinstance(reply, Reply):
            if reply.primal is not None:
                answer = Answer.of(part, replies.as_primal(reply.primal))
            if self._with_others:
                cuts += replies.checked_others(reply, seen, self._sign)
        for level, slope in cuts:
            self._slopes.append(_nonzeros(slope, len(seen), variables))
            self._owners.append(part)
            self._values.append(level)
            self._answers.append(answer)
        self._bounds[part - self._first] = value + self._sign * error if error else np.nan

    def add_family(self, first: int, name: str, family: PartFamily, reply: Any) -> None:
        found = checked_family(family, reply, self._x, self._sign, self._with_others)
        if isinstance(found, float):
            self._infinite = self._infinite or (found, name)
            return
        bounds, cuts = found
        self._bounds[first - self._first :][: family.count] = bounds
        self._families += [(first + np.arange(family.count), *cut) for cut in cuts]

    def batch(self) -> Batch:
        owners, values = np.array(self._owners, np.int64), np.array(self._values, np.float64)
        slopes, answers = Slopes.of(compressed(self._slopes, len(self._x))), self._answers
        if self._families:
            every = list(zip((owners, values, slopes), *self._families, strict=True))
            owners, values = np.concatenate(every[0]), np.concatenate(every[1])
            slopes, answers = Slopes.stacked(every[2]), answers + [None] * len(owners)
        cuts = owners, values, slopes, answers[: len(owners)]
        return Batch(self._first, self._bounds, *cuts, self._separations, self._infinite)


def _has_overflowed(value: float, subgradient: Any) -> bool:
    """A huge value with too large a slope marks a step that went too far, as an infinity does."""
    if not replies.LARGEST_SLOPE**0.5 < abs(value) < math.inf:
        return False
    entries = subgradient.tocoo().data if hasattr(subgradient, "tocoo") else subgradient
    slope = replies.as_floats(entries, np.size(entries), "the subgradient")
    return bool(np.abs(slope).max(initial=0.0) > replies.LARGEST_SLOPE)


def _nonzeros(subgradient: Any, size: int, variables: Ints | None) -> tuple[Ints, Floats]:
    """A checked subgradient by its nonzeros. A sparse one is never made dense."""
    if hasattr(subgradient, "tocoo") and subgradient.shape in ((size,), (1, size), (size, 1)):
        entries = subgradient.tocoo()
        indices = (entries.col if subgradient.shape[-1] == size else entries.row).astype(np.int64)
        values = replies.as_floats(entries.data, len(indices), "the subgradient")
    else:
        dense = replies.as_floats(subgradient, size, "the subgradient")
        indices = np.flatnonzero(dense)
        values = dense[indices]
    if not np.abs(values).max(initial=0.0) <= replies.LARGEST_SLOPE:
        replies.require_finite(np.bincount(indices, values, size).astype(float), "the subgradient")
    return (indices if variables is None else variables[indices]), values


def _spread(row: replies.Separation, variables: Ints | None, x: Floats) -> replies.Separation:
    if variables is not None:
        local, row.normal = row.normal, np.zeros(len(x))
        row.normal[variables] = local
    return row
