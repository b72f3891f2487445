"""Asks some blocks for their best answers at given multipliers, and turns these into cuts."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from oracles import replies
from oracles.batch import Answer, Batch, Ints, Slopes
from oracles.contract import Floats
from oracles.lagrangian.blocks import Block, BlockFamily, BlockReply, LinearBlock
from oracles.lagrangian.pricing_kernels import Parts, Round, is_usable
from oracles.lagrangian.problem import AnyBlock
from oracles.replies import OracleError, Separation

# A block's bound may pass its own answer by this share of the terms, as a MIP solver's does.
_BOUND_SLIP = 1e-5
# A sum that is less than this share of its terms is zero but for rounding.
CANCELLED = 1e-12


class Unit(NamedTuple):
    block: AnyBlock
    part: int  # its first
    parts: int
    name: str
    is_plain: bool  # whether its cost is linear, and its `solve` takes just the reduced cost

    @classmethod
    def of(cls, block: AnyBlock, part: int, parts: int, name: str) -> "Unit":
        has_wishes = isinstance(block, Block) and (block.takes_accuracy or block.takes_cost_terms)
        return cls(block, part, parts, name, not (has_wishes or callable(block.cost)))


@dataclass
class Pricer:
    """Consecutive units, with their share of the problem. Parts are counted from the first here."""

    units: list[Unit]
    first: int  # the number that the first part has in the whole problem
    columns: Ints  # each part's first variable, then the number of variables
    cost: Floats
    coupling: sparse.csc_array
    copies: Floats  # by part
    sign: float  # −1 if the blocks minimize
    rounding: float  # of a value, as a share of its terms

    def __post_init__(self) -> None:
        self._parts = Parts(self.columns, self.copies, self.cost, self.coupling)

    def __call__(self, multipliers: Floats, accuracy: float) -> Batch:
        found, infinite = Round(self._parts, multipliers), None
        separations: list[Separation] = []
        for unit in self.units:
            block, part, count, name, is_plain = unit
            if isinstance(block, LinearBlock):
                self._take_ends(found, block, part)
                continue
            wishes = {} if is_plain else self._wishes(found, unit, accuracy)
            reply = replies.call_part(name, block.solve, found.prices(part, count), **wishes)
            if is_plain and found.offer(part, count, reply):
                continue
            try:
                if self._take_reply(found, unit, reply, separations):
                    infinite = infinite or (-self.sign * math.inf, name)
            except OracleError as fault:
                raise type(fault)(f"{name}: {fault}") from None
        (owners, answers), (values, slopes) = found.listed(self.first), found.cuts()
        cuts = owners, values, Slopes(*slopes, len(multipliers)), answers
        roundings = found.roundings(values, self.sign, self.rounding)
        return Batch(self.first, found.bounds, *cuts, separations, infinite, roundings)

    def _wishes(self, found: Round, unit: Unit, accuracy: float) -> dict[str, Any]:
        wishes: dict[str, Any] = {}
        if isinstance(unit.block, Block) and unit.block.takes_accuracy:
            wishes["accuracy"] = accuracy / self.copies[unit.part]
        if isinstance(unit.block, Block) and unit.block.takes_cost_terms:
            wishes["cost_terms"] = found.cost_terms(unit.part, 1)
        return wishes

    def _take_reply(
        self, found: Round, unit: Unit, reply: Any, separations: list[Separation]
    ) -> bool:
        """Keep a block's answers, its bound and its ray. Return whether it is infeasible."""
        block, part, is_infeasible = unit.block, unit.part, False
        is_array = isinstance(reply, np.ndarray) and not callable(block.cost)
        if is_array or isinstance(block, BlockFamily):
            width = self.columns.item(part + unit.parts) - self.columns.item(part)
            found.keep(part, unit.parts, _checked(reply, width, "the answer"))
            return False
        prices, cost_terms = found.prices(part, 1), found.cost_terms(part, 1)
        if not isinstance(reply, BlockReply):
            reply = BlockReply(reply, -self.sign * math.inf if reply is None else None)
        answers = [x for x in (reply.x, *reply.others) if x is not None]
        bound = None if reply.bound is None else replies.as_float(reply.bound, "the bound")
        if reply.ray is not None:
            separations.append(self._separate(unit, reply.ray, prices, cost_terms))
            bound = self.sign * math.inf
        elif not answers and bound is None:
            raise OracleError("the reply has no answer, no bound and no ray")
        elif not answers and bound == -self.sign * math.inf:
            is_infeasible = True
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
        return is_infeasible

    def _take_ends(self, found: Round, block: LinearBlock, part: int) -> None:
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
        span = slice(self.columns[unit.part], self.columns[unit.part + 1])
        gain, terms = self.sign * (prices @ r), cost_terms @ np.abs(r)
        if not r.any() or gain < -replies.ROW_SLIP * terms:
            raise OracleError("its ray does not improve the reduced cost")
        coupling = self.coupling[:, span]
        normal, cost = -self.sign * (coupling @ r), float(self.cost[span] @ r)
        # What is left of terms that cancel would tilt the row, or be all of it.
        normal[np.abs(normal) <= CANCELLED * (abs(coupling) @ np.abs(r))] = 0.0
        cost *= abs(cost) > CANCELLED * (np.abs(self.cost[span]) @ np.abs(r))
        length = float(np.linalg.norm(normal)) or 1.0
        answer = Answer.of(self.first + unit.part, r, is_ray=True)
        origin = [(1.0 / (length * self.copies[unit.part]), answer)]
        size = float(cost_terms.max() * np.abs(r).max())
        return Separation(normal / length, -self.sign * cost / length, origin, size / length)


def _checked(vector: Any, size: int, name: str) -> Floats:
    array = replies.as_floats(vector, size, name)
    if not is_usable(array):
        replies.require_finite(array, name)
    return array
