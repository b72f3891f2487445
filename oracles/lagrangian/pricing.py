"""Asks some blocks for their best answers at given multipliers, and turns these into cuts."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from oracles import replies
from oracles.batch import Answer, Batch, Ints, Slopes
from oracles.contract import Floats
from oracles.lagrangian.blocks import Block, BlockFamily, BlockReply, LinearBlock
from oracles.lagrangian.pricing_kernels import Cuts, Parts, is_within
from oracles.replies import OracleError, Separation

# A block's bound may pass its own answer by this share of the terms, as a MIP solver's does.
_BOUND_SLIP = 1e-5
# A sum that is less than this share of its terms is zero but for rounding.
CANCELLED = 1e-12


class Unit(NamedTuple):
    block: Block | BlockFamily | LinearBlock
    first: int  # its first part
    name: str


@dataclass
class _Round:
    """The answers so far: the part of each, and their variables end to end."""

    bounds: Floats
    parts: list[int] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)
    extra_costs: dict[int, float] = field(default_factory=dict)  # by answer, where nonlinear
    count: int = 0
    separations: list[Separation] = field(default_factory=list)
    infinite: tuple[float, str] | None = None

    def keep(self, part: int, count: int, x: Floats, cost: float = 0.0) -> None:
        """Note one answer for each of `count` parts, whose variables x holds end to end."""
        self.parts += range(part, part + count)
        self.values.append(x)
        if cost:
            self.extra_costs[self.count] = cost
        self.count += count


@dataclass
class _Answers:
    """Answers by their nonzeros. It makes an `Answer` only for the cuts that the driver keeps."""

    first: int  # from which `parts` count
    parts: Ints
    columns: Ints
    starts: Ints
    indices: Ints
    values: Floats

    def __getitem__(self, cut: int) -> Answer:
        span = slice(self.starts.item(cut), self.starts.item(cut + 1))
        nonzeros = self.indices[span].copy(), self.values[span].copy()
        part = self.parts.item(cut)
        width = self.columns.item(part + 1) - self.columns.item(part)
        return Answer(self.first + part, *nonzeros, (width,))


@dataclass
class Pricer:
    """Consecutive units, with their share of the problem. Parts are counted from the first here."""

    units: list[Unit]
    columns: Ints  # each part's first variable, then the number of variables
    cost: Floats
    transposed: sparse.csr_array  # variables × rows
    copies: Floats  # by part
    sign: float  # −1 if the blocks minimize
    rounding: float  # of a value, as a share of its terms

    def __post_init__(self) -> None:
        self._parts = Parts(self.columns, self.copies, self.cost, self.transposed)

    def __call__(self, multipliers: Floats, accuracy: float) -> Batch:
        reduced, first = self._parts.reduced_costs(multipliers), self.units[0].first
        found = _Round(np.empty(len(self.copies)))
        found.bounds.fill(np.nan)
        for block, start, name in self.units:
            part, width = start - first, block.coupling.shape[1]
            column = self.columns.item(part)
            prices = reduced[0, column : column + width]
            if isinstance(block, LinearBlock):
                self._take_ends(found, block, part)
                continue
            wishes: dict[str, Any] = {}
            if isinstance(block, Block) and block.takes_accuracy:
                wishes["accuracy"] = accuracy / self.copies[part]
            if isinstance(block, Block) and block.takes_cost_terms:
                wishes["cost_terms"] = reduced[1, column : column + width].copy()
            reply = replies.call_part(name, block.solve, prices.copy(), **wishes)
            try:
                if isinstance(block, BlockFamily):
                    found.keep(part, len(block.sizes), _checked(reply, width, "the answer"))
                elif isinstance(reply, np.ndarray) and not callable(block.cost):
                    found.keep(part, 1, _checked(reply, width, "the answer"))
                else:
                    self._take_reply(found, Unit(block, part, name), reply, reduced)
            except OracleError as fault:
                raise type(fault)(f"{name}: {fault}") from None
        return self._batch(found, multipliers, reduced[1])

    def _take_reply(self, found: _Round, unit: Unit, reply: Any, reduced: Floats) -> None:
        block, part, name = unit
        prices, cost_terms = reduced[:, self.columns.item(part) : self.columns.item(part + 1)]
        if not isinstance(reply, BlockReply):
            reply = BlockReply(reply, -self.sign * math.inf if reply is None else None)
        answers = [x for x in (reply.x, *reply.others) if x is not None]
        bound = None if reply.bound is None else replies.as_float(reply.bound, "the bound")
        if reply.ray is not None:
            found.separations.append(self._separate(unit, reply.ray, prices, cost_terms))
            bound = self.sign * math.inf
        elif not answers and bound is None:
            raise OracleError("the reply has no answer, no bound and no ray")
        elif not answers and bound == -self.sign * math.inf:
            found.infinite = found.infinite or (bound, name)
        elif reply.x is None and bound is None:
            bound = self.sign * math.inf
        limit = bound
        for answer in answers:
            x = _checked(answer, len(prices), "the answer")
            cost = (
                replies.as_float(block.cost(x.copy()), "the cost") if callable(block.cost) else 0.0
            )
            if math.isinf(cost):
                raise OracleError("the cost of its answer is infinite")
            found.keep(part, 1, x, cost)
            if bound is None and len(answers) == 1:
                break
            value = cost + float(prices @ x)
            terms = abs(cost) + cost_terms @ np.maximum(np.abs(x), 1)
            # Without a bound, the first answer is said to be optimal.
            limit = value if limit is None else limit
            if self.sign * (value - limit) > _BOUND_SLIP * terms:
                claim = "optimum" if bound is None else "bound"
                raise OracleError(
                    f"its {claim} {limit:g} is passed by its own answer, at {value:g}"
                )
        if bound is not None:
            found.bounds[part] = self.copies[part] * bound

    def _take_ends(self, found: _Round, block: LinearBlock, part: int) -> None:
        """Give both ends of each variable. Rows on λ keep an infinite end from being the better."""
        low = np.where(block.lb > -np.inf, block.lb, np.minimum(block.ub, 0.0))
        low = np.where((block.lb == -np.inf) & (block.ub < np.inf), block.ub, low)
        found.keep(part, len(low), low)
        found.keep(part, len(low), np.where(block.ub < np.inf, block.ub, low))

    def _separate(self, unit: Unit, ray: Any, prices: Floats, cost_terms: Floats) -> Separation:
        """Along the ray, the reduced cost must not improve."""
        if callable(unit.block.cost):
            raise OracleError("a block with a nonlinear cost cannot give a ray")
        r = _checked(ray, len(prices), "the ray")
        span = slice(self.columns[unit.first], self.columns[unit.first + 1])
        gain, terms = self.sign * (prices @ r), cost_terms @ np.abs(r)
        if not r.any() or gain < -replies.ROW_SLIP * terms:
            raise OracleError("its ray does not improve the reduced cost")
        normal, cost = -self.sign * (r @ self.transposed[span]), float(self.cost[span] @ r)
        # What is left of terms that cancel would tilt the row, or be all of it.
        normal[np.abs(normal) <= CANCELLED * (np.abs(r) @ abs(self.transposed[span]))] = 0.0
        cost *= abs(cost) > CANCELLED * (np.abs(self.cost[span]) @ np.abs(r))
        length = float(np.linalg.norm(normal)) or 1.0
        answer = Answer.of(unit.first + self.units[0].first, r, is_ray=True)
        origin = [(1.0 / (length * self.copies[unit.first]), answer)]
        size = float(cost_terms.max() * np.abs(r).max())
        return Separation(normal / length, -self.sign * cost / length, origin, size / length)

    def _batch(self, found: _Round, multipliers: Floats, cost_terms: Floats) -> Batch:
        parts = np.array(found.parts, np.int64)
        x, first = np.concatenate([np.empty(0), *found.values]), self.units[0].first
        priced = Cuts(self._parts, parts, x, multipliers)
        for cut, cost in found.extra_costs.items():
            priced.values[cut] += self.copies[parts[cut]] * cost
        answers = _Answers(first, parts, self.columns, *priced.nonzeros)
        cuts = parts + first, priced.values, Slopes(*priced.slopes, len(multipliers))
        roundings = priced.roundings(cost_terms, self.sign, self.rounding)
        return Batch(
            first, found.bounds, *cuts, answers, found.separations, found.infinite, roundings
        )


def _checked(vector: Any, size: int, name: str) -> Floats:
    array = replies.as_floats(vector, size, name)
    if not is_within(array, replies.LARGEST_SLOPE):
        replies.require_finite(array, name)
    return array
