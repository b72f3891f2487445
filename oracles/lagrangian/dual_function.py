"""The dual function of a `Lagrangian`, as a sum of parts.

    L(λ) = offset + λᵀb + Σ_k opt (cost_k − A_kᵀλ)ᵀx_k

A one-sided row restricts the sign of its multiplier, and a ranged row gets a slack variable. Each
`Block`, each member of a `BlockFamily` and each variable of a `LinearBlock` is one part.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from oracles.batch import Answer, Ints, Origin, Shard, compressed
from oracles.contract import Floats
from oracles.lagrangian.blocks import Block, BlockFamily, LinearBlock
from oracles.lagrangian.caratheodory import thinned
from oracles.lagrangian.pricing import Pricer, Unit
from oracles.lagrangian.pricing_kernels import expanded, summed
from oracles.lagrangian.problem import AnyBlock, Lagrangian
from oracles.replies import Separation

# For each block, pairs (weight, x).
Listing = list[list[tuple[float, Floats]]]


class Layout(NamedTuple):
    """The first part of each of `blocks`, and each part's first variable and block's number.

    The slacks of ranged rows come last.
    """

    unit_starts: Ints
    columns: Ints
    block_of: Ints

    def parts(self, unit: int) -> Ints:
        return np.arange(*self.unit_starts[unit : unit + 2])


class DualFunction:
    """L(λ), which is concave under sense="min" (`sign` is −1), and convex under "max"."""

    quadratic = l1 = 0.0

    def __init__(self, problem: Lagrangian) -> None:
        self.problem, self.constant = problem, problem.offset
        self.sign = -1.0 if problem.sense == "min" else 1.0
        lb, ub = problem.lb, problem.ub
        has_lb, has_ub = lb > -np.inf, ub < np.inf
        ranged = has_lb & has_ub & (lb < ub)
        self.linear: Floats | None = np.where(
            ranged | ~(has_lb | has_ub), 0.0, np.where(has_lb, lb, ub)
        )
        rises, falls = (has_lb, has_ub) if problem.sense == "min" else (has_ub, has_lb)
        self.lower, self.upper = np.where(falls, -np.inf, 0.0), np.where(rises, np.inf, 0.0)

        self._blocks, self._coupling = list(problem.blocks), problem.coupling
        if ranged.any():
            slacks = -sparse.identity(problem.dim, format="csc")[:, np.flatnonzero(ranged)]
            self._blocks.append(LinearBlock(np.zeros(ranged.sum()), slacks, lb[ranged], ub[ranged]))
            self._coupling = sparse.csc_array(sparse.hstack([self._coupling, slacks], format="csc"))
        sizes = [_part_sizes(block) for block in self._blocks]
        counts = [len(size) for size in sizes]
        self.unit_starts = _starts(counts)
        self.columns = _starts(np.concatenate(sizes))  # each part's first variable
        self._units = np.repeat(np.arange(len(sizes)), counts)
        copies = np.array([getattr(b, "copies", 1) for b in self._blocks], float)
        self.copies = copies[self._units]
        # The user counts a family's members as blocks, and a LinearBlock as one.
        is_family = np.array([isinstance(block, BlockFamily) for block in self._blocks])
        self._first_blocks = _starts(np.where(is_family, counts, 1))
        members = np.arange(len(self._units)) - self.unit_starts[self._units]
        self.block_of = self._first_blocks[self._units] + members * is_family[self._units]
        self.block_count = int(self._first_blocks[len(problem.blocks)])
        widths = [s if many else [s.sum()] for s, many in zip(sizes, is_family, strict=True)]
        self._block_columns = _starts(np.concatenate(widths))
        self.layout = Layout(self.unit_starts, self.columns, self.block_of)
        self._cost = np.concatenate([_linear_cost(block) for block in self._blocks])
        self._is_nonlinear = any(callable(block.cost) for block in self._blocks)
        self.takes_accuracy = any(getattr(b, "takes_accuracy", False) for b in self._blocks)
        # The errors in a sum of n terms add up like a random walk.
        self.rounding = np.finfo(float).eps * (2.0 + math.sqrt(len(self._cost) + problem.dim))

    def shard(self, units: Sequence[int], sign: float) -> Shard:
        starts = self.unit_starts[units[0] : units[-1] + 2].tolist()
        first, end = starts[0], starts[-1]
        members = [
            Unit.of(self._blocks[unit], start - first, stop - start, self._name(unit))
            for unit, start, stop in zip(units, starts, starts[1:], strict=False)
        ]
        span = slice(self.columns[first], self.columns[end])
        is_whole = len(units) == len(self._blocks)
        coupling = self._coupling if is_whole else self._coupling[:, span]
        layout = members, first, self.columns[first : end + 1] - span.start
        share = self._cost[span], coupling, self.copies[first:end]
        return Pricer(*layout, *share, sign, self.rounding)

    @property
    def price_scale(self) -> float:
        """A multiplier that would outweigh the largest cost, through the smallest coefficient."""
        entries = np.abs(self._coupling.data[self._coupling.data != 0.0])
        return float(np.abs(self._cost).max(initial=0.0) / entries.min(initial=np.inf))

    def known_rays(self) -> list[Separation]:
        """The rows on λ that keep each `LinearBlock` bounded."""
        rays: list[Origin] = []
        for block, first in zip(self._blocks, self.unit_starts, strict=False):
            if isinstance(block, LinearBlock):
                for way, ends in ((-1.0, block.lb), (1.0, block.ub)):
                    parts = first + np.flatnonzero(np.isinf(ends))
                    rays += [[(1.0, Answer.of(part, np.array([way]), True))] for part in parts]
        return self.rows_of(rays) if rays else []

    def rows_of(self, rays: Sequence[Origin]) -> list[Separation]:
        """The row on λ along which each of these rays gains nothing."""
        costs, slopes = self.cuts_of(rays)
        rows = []
        for number, (cost, ray) in enumerate(zip(costs, rays, strict=True)):
            normal = self.sign * slopes[[number]].toarray().ravel()
            length = float(np.linalg.norm(normal)) or 1.0
            origin = [(weight / length, answer) for weight, answer in ray]
            rows.append(Separation(normal / length, -self.sign * cost / length, origin))
        return rows

    def cuts_of(self, origins: Sequence[Origin]) -> tuple[Floats, sparse.csr_array]:
        """Each origin's term of L, as its value at λ = 0 and its slope."""
        points = self._points(origins)
        costs = points @ self._cost
        costs += [self._nonlinear_cost(origin) for origin in origins]
        slopes = sparse.csr_array(-(points @ self._coupling.T))
        slopes.sum_duplicates()
        return costs, slopes

    def thinned(self, origin: Origin) -> Origin:
        """An origin with the same cut, whose answers do not grow in number with the rounds."""
        return thinned(origin, self._ranks, self.cuts_of)

    @cached_property
    def _ranks(self) -> Ints:
        """A limit on the rank of each part's slopes: its variables, or its rows if fewer."""
        entries, sizes = self._coupling.tocoo(), np.diff(self.columns)
        parts = np.repeat(np.arange(len(sizes)), sizes)[entries.col]
        pairs = np.unique(parts * self.problem.dim + entries.row)
        return np.minimum(sizes, np.bincount(pairs // self.problem.dim, minlength=len(sizes)))

    def point(self, origin: Origin) -> Floats:
        """The weighted sum of these answers, summed over copies, with the variables end to end."""
        return summed(origin, self.columns, self.copies)

    def by_block(self, x: Floats) -> list[Floats]:
        """A copy of such a point, as an array for each of the user's blocks."""
        ends, x = self._block_columns[: self.block_count + 1].tolist(), x.copy()
        return [x[start:end] for start, end in pairwise(ends)]

    def cost_of(self, origin: Origin, point: Floats) -> float:
        """The weighted cost of these answers, which sum to this `point`, without the offset."""
        return float(self._cost @ point) + self._nonlinear_cost(origin)

    def listed(self, origin: Origin) -> tuple[Listing, Listing]:
        """These answers, and apart from them these rays, by block and with the heaviest first."""
        answers: Listing = [[] for _ in range(self.block_count)]
        rays: Listing = [[] for _ in range(self.block_count)]
        is_listed = np.array([not isinstance(b, LinearBlock) for b in self._blocks])[self._units]
        blocks, copies = np.where(is_listed, self.block_of, -1).tolist(), self.copies.tolist()
        for weight, answer in sorted(origin, key=itemgetter(0), reverse=True):
            if (block := blocks[answer.part]) >= 0:
                pair = float(weight) * copies[answer.part], expanded(answer)
                (rays if answer.is_ray else answers)[block].append(pair)
        return answers, rays

    def adopted(self, part: int, x: Floats) -> Answer | None:
        """An earlier problem's answer as one of this part, or None if it is known not to be."""
        unit = self._units[part]
        block, j = self._blocks[unit], part - self.unit_starts[unit]
        if isinstance(block, LinearBlock) and not block.lb[j] <= x[0] <= block.ub[j]:
            return None
        own = block.adopted(x) if isinstance(block, Block) else x
        return None if own is None else Answer.of(part, own)

    def _nonlinear_cost(self, origin: Origin) -> float:
        total = 0.0
        for weight, answer in origin if self._is_nonlinear else ():
            if callable(cost := self._blocks[self._units[answer.part]].cost):
                total += weight * self.copies[answer.part] * cost(answer.dense())
        return total

    def _points(self, origins: Sequence[Origin]) -> sparse.csr_array:
        flat = [pair for origin in origins for pair in origin]
        rows = [(a.indices + self.columns[a.part], a.values) for _, a in flat]
        weights = np.array([weight * self.copies[answer.part] for weight, answer in flat])
        layout = (weights, np.arange(len(flat)), _starts([len(origin) for origin in origins]))
        mixing = sparse.csr_array(layout, shape=(len(origins), len(flat)))
        return mixing @ compressed(rows, int(self.columns[-1]))

    def _name(self, unit: int) -> str:
        name = getattr(self._blocks[unit], "name", None)
        return f"block {self._first_blocks[unit]}" + ("" if name is None else f" ({name!r})")


def _part_sizes(block: AnyBlock) -> Ints:
    if isinstance(block, BlockFamily):
        return block.sizes.astype(np.int64)
    width = block.coupling.shape[1]
    return np.array([width]) if isinstance(block, Block) else np.ones(width, np.int64)


def _linear_cost(block: AnyBlock) -> Floats:
    return np.zeros(block.coupling.shape[1]) if callable(block.cost) else block.cost


def _starts(sizes: Sequence[int] | Ints) -> Ints:
    starts = np.zeros(len(sizes) + 1, np.int64)
    starts[1:] = sizes
    return starts.cumsum()
