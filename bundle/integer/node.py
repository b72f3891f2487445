"""The relaxation again, with the blocks' integer variables within tighter limits."""

import copy
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bundle._types import Floats, Ints
from bundle.dual.result import DualResult
from bundle.dual.solve import solve_dual
from bundle.integer.guide import first_numbers, spread
from oracles.lagrangian.blocks import Block, BlockFamily, LinearBlock, restricted
from oracles.lagrangian.problem import AnyBlock
from oracles.whole.stack import Place, Stack

# A node's bound only steers a dive, so it need not be as accurate as the problem's.
_ACCURACY: dict[str, Any] = {"tol": 1e-5, "feas_tol": 1e-3, "max_evals": 60}


class Node(NamedTuple):
    """A solved relaxation. Copies of a block that have the same limits are one block of it."""

    lb: Floats
    ub: Floats
    dual: DualResult
    primal: Floats
    columns: list[Ints]  # of each block in the stack, with a row for each copy
    places: list[int]  # of each block among the stack's

    @classmethod
    def root(cls, stack: Stack, dual: DualResult, primal: Floats) -> "Node":
        columns = [place.columns for place in stack.places]
        return cls(stack.model.lb, stack.model.ub, dual, primal, columns, [*range(len(columns))])


def solve_node(
    stack: Stack, parent: Node, lb: Floats, ub: Floats, cutoff: float | None, seconds: float
) -> Node | None:
    """Go on from the parent's prices and answers. None says that a family has no answer."""
    known = dict(
        zip(map(np.ndarray.tobytes, parent.columns), parent.dual.problem.blocks, strict=True)
    )
    is_changed = (lb != parent.lb) | (ub != parent.ub)
    blocks, columns, places = [], [], []
    for number, place in enumerate(stack.places):
        for group in _groups(place.columns, lb, ub):
            block = known.get(group.tobytes())
            if block is None or is_changed[group].any():
                block = _narrowed(place, group, lb[group[0]], ub[group[0]])
                if isinstance(block, BlockFamily) and block.solve(block.cost.copy()) is None:
                    return None
            blocks.append(block)
            columns.append(group)
            places.append(number)
    problem = copy.copy(stack.problem)
    problem.blocks = blocks
    if len(blocks) > len(stack.places):
        every = np.arange(problem.coupling.shape[1])
        sources = np.concatenate([every[stack.places[number].source] for number in places])
        problem.coupling = sparse.csc_array(problem.coupling[:, sources])
    starts = _starts(parent)

    def keep(k: int, x: Floats) -> bool:
        span = slice(starts[k], starts[k] + len(x))
        if not is_changed[span].any():
            return True
        return not (is_changed[span] & ((x < lb[span]) | (x > ub[span]))).any()

    dual = solve_dual(problem, parent.dual, keep, time_limit=seconds, target=cutoff, **_ACCURACY)
    return Node(lb, ub, dual, spread(dual, columns, len(lb)), columns, places)


def answers_by_block(stack: Stack, node: Node) -> list[list[tuple[float, Floats]]]:
    """A node's answers, numbered as the problem's own blocks are."""
    ours, theirs = first_numbers(stack.problem), first_numbers(node.dual.problem)
    answers: list[list[tuple[float, Floats]]] = [[] for _ in range(ours[-1])]
    for place, first, end in zip(node.places, theirs, theirs[1:], strict=False):
        for member, listed in enumerate(node.dual.answers[first:end]):
            answers[ours[place] + member] += listed
    return answers


def _groups(columns: Ints, lb: Floats, ub: Floats) -> list[Ints]:
    groups: dict[bytes, list[int]] = {}
    for number, own in enumerate(columns):
        groups.setdefault(lb[own].tobytes() + ub[own].tobytes(), []).append(number)
    return [columns[numbers] for numbers in groups.values()]


def _narrowed(place: Place, group: Ints, lb: Floats, ub: Floats) -> AnyBlock:
    if isinstance(place.block, LinearBlock):
        box = copy.copy(place.block)
        box.lb, box.ub = lb, ub
        return box
    block = restricted(place.block, lb, ub)
    if isinstance(block, Block):
        block.copies = len(group)
        # A restart knows the block by this name.
        if group[0, 0] != place.columns[0, 0]:
            block.name = f"{block.name or 'a block'} (from column {group[0, 0]})"
    return block


def _starts(node: Node) -> list[int]:
    """The first column of each block as `solve_dual` counts them."""
    starts: list[int] = []
    for block, own in zip(node.dual.problem.blocks, node.columns, strict=True):
        sizes = block.sizes if isinstance(block, BlockFamily) else np.zeros(1, int)
        starts += (own[0, 0] + np.cumsum(sizes) - sizes).tolist()
    return starts
