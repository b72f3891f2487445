"""Sums of oracles, which the driver models part by part."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oracles import replies
from oracles._checks import finite_array
from oracles.batch import Answer, Batch, Ints, Shard, Slopes, compressed
from oracles.contract import Floats, Infeasible, Oracle, Reply
from oracles.replies import OracleError


class Part:
    """A part of a sum that depends on some of the variables only.

    `oracle` is called with `x[variables]`, and its subgradient has one entry for each of them.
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
    """Σ parts + linearᵀx + ½·quadratic·‖x‖². Each part is an oracle or a `Part`.

    `bundle.minimize` keeps a model for each part, and holds the last two terms exactly. Called
    directly, a sum is one ordinary oracle.
    """

    constant = 0.0
    takes_accuracy = False

    def __init__(
        self,
        parts: Iterable[Oracle | Part],
        linear: ArrayLike | None = None,
        quadratic: float = 0.0,
    ) -> None:
        self.parts = list(parts)
        if not self.parts:
            raise ValueError("a sum needs at least one part")
        for number, part in enumerate(self.parts):
            if not (callable(part) or isinstance(part, Part)):
                raise TypeError(f"part {number} must be an oracle, but is a {type(part).__name__}")
        self.linear = None if linear is None else finite_array(linear, "linear", 1).copy()
        if not math.isfinite(quadratic):
            raise ValueError(f"quadratic must be a finite number, not {quadratic}")
        self.quadratic = float(quadratic)
        self.unit_starts = np.arange(len(self.parts) + 1)

    def __call__(self, x: ArrayLike) -> tuple[float, Floats] | Reply | Infeasible:
        point = finite_array(x, "x", 1)
        if self.linear is not None and len(self.linear) != len(point):
            raise ValueError(f"linear has {len(self.linear)} entries, but x has {len(point)}")
        try:
            batch = self.shard(range(len(self.parts)), 1.0)(point, 0.0)
        except replies.PartError as failure:
            raise failure.error from None
        if batch.separations:
            return Infeasible(batch.separations[0].normal, batch.separations[0].rhs)
        if batch.infinite:
            return batch.infinite[0], np.zeros(len(point))
        linear = np.zeros(len(point)) if self.linear is None else self.linear
        value = float(batch.values.sum() + (linear + 0.5 * self.quadratic * point) @ point)
        subgradient = batch.slopes.matrix().sum(axis=0) + linear + self.quadratic * point
        error = float(np.nansum(batch.bounds - batch.values))
        return Reply(value, subgradient, error) if error else (value, subgradient)

    def shard(self, units: Sequence[int], sign: float) -> Shard:
        return _Shard([self.parts[unit] for unit in units], units[0], sign)


@dataclass
class _Shard:
    parts: list[Oracle | Part]
    first: int
    sign: float

    def __call__(self, x: Floats, accuracy: float) -> Batch:
        bounds = np.full(len(self.parts), self.sign * np.inf)
        owners, values, slopes, answers, separations, infinite = [], [], [], [], [], None
        for number, part in enumerate(self.parts, self.first):
            oracle, variables = (
                (part.oracle, part.variables) if isinstance(part, Part) else (part, None)
            )
            if variables is not None and variables.max() >= len(x):
                raise ValueError(
                    f"part {number} uses variable {variables.max()}, but x has {len(x)}"
                )
            seen = x if variables is None else x[variables]
            reply = replies.call_part(f"part {number}", oracle, seen.copy())
            try:
                if isinstance(reply, Infeasible):
                    separations.append(
                        _spread(replies.checked_separation(reply, seen), variables, x)
                    )
                    continue
                value, subgradient, error = replies.unpacked(reply)
                if _has_overflowed(value, subgradient):
                    value = math.copysign(math.inf, value)
                if math.isinf(value):
                    infinite = infinite or (value, f"part {number}")
                    continue
                slopes.append(_nonzeros(subgradient, len(seen), variables))
                primal = reply.primal if isinstance(reply, Reply) else None
                answers.append(
                    None if primal is None else Answer.of(number, replies.as_primal(primal))
                )
            except OracleError as fault:
                raise type(fault)(f"part {number}: {fault}") from None
            owners.append(number)
            values.append(value)
            bounds[number - self.first] = value + self.sign * error if error else np.nan
        matrix = Slopes.of(compressed(slopes, len(x)))
        cuts = np.array(owners, np.int64), np.array(values, np.float64), matrix
        return Batch(self.first, bounds, *cuts, answers, separations, infinite)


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
