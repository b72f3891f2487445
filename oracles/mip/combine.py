"""A feasible solution from the answers that the blocks gave on the way to the bound."""

import copy
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from oracles.contract import Floats
from oracles.deadline import call_until
from oracles.lagrangian.blocks import Block, BlockFamily, LinearBlock
from oracles.lagrangian.far_limits import first_reach
from oracles.lagrangian.problem import Lagrangian
from oracles.mip.block import MipBlock
from oracles.mip.model import LARGEST_ENTRY, Mip
from oracles.mip.search import Search

Stored = Sequence[tuple[float, Floats]]

# Tighter than the default, so that the rows still hold once the integers are rounded.
_OPTIONS = {"mip_feasibility_tolerance": 1e-7, "mip_rel_gap": 1e-6}
_FEASIBLE = 1e-6


class Combination(NamedTuple):
    """A feasible solution. `primal` has each block's x, with a row for each of several copies."""

    cost: float
    primal: list[Floats]


class _Piece(NamedTuple):
    """One block's part of the MIP. `decode` turns its variables into an x for each copy."""

    model: Mip
    coupling: sparse.csc_array
    decode: Callable[[Floats], Floats]


def combine_answers(
    problem: Lagrangian, answers: Sequence[Stored], time_limit: float = 60.0
) -> Combination | None:
    """Choose one stored answer for each block so that the coupling rows hold, at the best cost.

    Of a `MipBlock`'s answers only the integer variables are kept, or whole numbers between them,
    and the continuous ones are chosen anew.

    Args:
        problem: The `problem` of `solve_dual`'s result.
        answers: That result's `answers`.
        time_limit: The seconds that HiGHS may take.

    Returns:
        A solution with `cost` and `primal`, or None if HiGHS finds no such choice in time. The
        problem may be feasible all the same.

    Raises:
        ValueError: If `answers` does not match the blocks, or `time_limit` is negative.
    """
    if not time_limit >= 0.0:
        raise ValueError(f"time_limit must not be negative, but is {time_limit}")
    blocks = list(_members(problem))
    if len(answers) != len(blocks):
        raise ValueError(f"answers has {len(answers)} lists, for {len(blocks)} blocks")
    pieces = [_piece(block, stored) for block, stored in zip(blocks, answers, strict=True)]
    usable = [piece for piece in pieces if piece is not None]
    if len(usable) < len(pieces):
        return None
    whole = _joined(problem, usable)
    costs = whole.cost if problem.sense == "min" else -whole.cost
    if (values := call_until(time.time() + time_limit, _best_point, whole, costs)) is None:
        return None
    parts = np.split(values, np.cumsum([len(piece.model.cost) for piece in usable])[:-1])
    points = [piece.decode(part) for piece, part in zip(usable, parts, strict=True)]
    if problem.violation([x.sum(axis=0) for x in points]) > _FEASIBLE:
        return None
    cost = float(whole.cost @ values) + problem.offset
    return Combination(cost, [x[0] if len(x) == 1 else x for x in points])


def _best_point(model: Mip, cost: Floats) -> Floats | None:
    for reach in (first_reach([model.limits]), math.inf):
        found = Search(model, reach, _OPTIONS, {}).minimize(cost)
        if "Unbounded" not in found.status:
            break
    return found.x


def _members(problem: Lagrangian) -> Iterator[Block | LinearBlock]:
    """The blocks as `solve_dual` counts them, with any rows that were added to the problem."""
    start = 0
    for block in problem.blocks:
        coupling = problem.coupling[:, start : start + block.coupling.shape[1]]
        start += coupling.shape[1]
        if isinstance(block, BlockFamily):
            for end, size in zip(np.cumsum(block.sizes), block.sizes, strict=True):
                span = slice(end - size, end)
                yield Block(block.cost[span], coupling[:, span], block.solve)
        else:
            member = copy.copy(block)
            member.coupling = coupling
            yield member


def _piece(block: Block | LinearBlock, stored: Stored) -> _Piece | None:
    if isinstance(block, LinearBlock):
        no_rows = sparse.csc_array((0, len(block.cost)))
        integrality = getattr(block, "integrality", False)
        model = Mip(block.cost, no_rows, None, None, block.lb, block.ub, integrality)
        return _Piece(model, block.coupling, lambda x: x[None])
    points = np.unique([x for _, x in stored if _fits(block, x)], axis=0)
    if not len(points):
        return None
    if isinstance(block, MipBlock):
        is_general = _general_integers(block.model).any()
        if not block.model.integrality.all() or (is_general and block.copies == 1):
            return _by_pattern(block, points)
        mean = sum(weight * x for weight, x in stored) / block.copies
        near = [whole(mean) for whole in (np.round, np.floor, np.ceil)]
        points = np.unique([*points, *filter(block.model.admits, near)], axis=0)
    costs = [block.cost(x.copy()) for x in points] if callable(block.cost) else points @ block.cost
    counts = Mip(costs, np.ones((1, len(points))), block.copies, block.copies, integrality=True)
    coupling = block.coupling @ sparse.csc_array(points.T)
    return _Piece(counts, coupling, lambda times: np.repeat(points, times.astype(int), axis=0))


def _fits(block: Block, x: Floats) -> bool:
    """Whether HiGHS takes the entries that this answer would give to the matrix."""
    return bool(np.abs(np.append(x, block.coupling @ x)).max() < LARGEST_ENTRY)


def _general_integers(model: Mip) -> NDArray[np.bool_]:
    return model.integrality & (model.ub - model.lb > 1.0)


def _by_pattern(block: MipBlock, points: Floats) -> _Piece:
    """Each copy has the block's own variables and rows, and picks one pattern of the integers.

    General integers may also lie between the patterns, or beyond them where a ray could lead. The
    recovered primal is then among the choices.
    """
    own, copies = block.model, block.copies
    integers, width = np.flatnonzero(own.integrality), len(own.cost)
    patterns = np.unique(points[:, integers], axis=0) if len(integers) else np.empty((1, 0))
    count, ties = len(patterns), np.append(np.zeros(len(integers)), 1.0)
    is_open = np.isinf(own.limits.within(first_reach([own.limits]))[:2])[:, integers]
    below, above = np.pad(np.where(is_open, math.inf, 0.0), ((0, 0), (0, 1)))
    picks_one = len(integers) > 0 and not _general_integers(own).any()
    select = sparse.identity(width, format="csr")[integers]
    choice = sparse.csc_array(np.vstack([-patterns.T, np.ones(count)]))
    tied = sparse.vstack([select, sparse.csr_array((1, width))])
    matrix = sparse.bmat([[own.matrix, None], [tied, choice]])

    def tiled(first: Floats, second: Floats) -> Floats:
        return np.tile(np.append(first, second), copies)

    model = Mip(
        tiled(own.cost, np.zeros(count)),
        sparse.block_diag([matrix] * copies),
        tiled(own.row_lb, ties - below),
        tiled(own.row_ub, ties + above),
        tiled(own.lb, np.zeros(count)),
        tiled(own.ub, np.full(count, math.inf)),
        tiled(own.integrality.astype(float), np.full(count, float(picks_one))),
    )
    padding = sparse.csc_array((block.coupling.shape[0], count))
    coupling = sparse.csc_array(sparse.hstack([block.coupling, padding] * copies))
    return _Piece(model, coupling, lambda x: x.reshape(copies, -1)[:, :width])


def _joined(problem: Lagrangian, pieces: list[_Piece]) -> Mip:
    def gathered(name: str) -> Floats:
        return np.concatenate([getattr(piece.model, name) for piece in pieces])

    own = sparse.block_diag([piece.model.matrix for piece in pieces])
    return Mip(
        gathered("cost"),
        sparse.vstack([sparse.hstack([piece.coupling for piece in pieces]), own]),
        np.append(problem.lb, gathered("row_lb")),
        np.append(problem.ub, gathered("row_ub")),
        gathered("lb"),
        gathered("ub"),
        gathered("integrality"),
    )
