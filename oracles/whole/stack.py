"""The blocks' own models side by side, under the coupling rows."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from oracles.batch import Ints
from oracles.contract import Floats
from oracles.lagrangian.blocks import BlockFamily, LinearBlock
from oracles.lagrangian.problem import AnyBlock, Lagrangian
from oracles.mip.model import Mip, complete_names
from oracles.modelling.languages import as_mip, language_of


def whole_model(problem: Any) -> Mip:
    """The problem as one mixed-integer program, for a general solver or for `write_mps`.

    Args:
        problem: What `oracles.read` or `oracles.decompose` returns, a built-in problem with blocks,
            or a `Lagrangian` whose blocks all have a `model`.

    Returns:
        For a decomposition, the model that was split. Otherwise the blocks' models, one for each
        copy, with the coupling rows first.

    Raises:
        ValueError: If the problem has no blocks, or a block has no model.

    Example:
        >>> import oracles
        >>> oracles.whole_model(oracles.AssignmentDual([[1, 2], [2, 1]], [[1, 1], [1, 1]], [1, 1]))
        <Mip: MIP, 4 rows, 4 columns (4 integer)>
    """
    if (own := stated_model(problem)) is not None:
        return own
    stack = Stack(as_lagrangian(problem))
    if stack.undescribed:
        raise ValueError(
            f"there is no whole model, since block {stack.undescribed[0]} has no model of its "
            "own or has a nonlinear cost"
        )
    return stack.model


def stated_model(problem: Any) -> Mip | None:
    """The model that a problem was split from. Its `named_primal` gives that model's columns."""
    model = getattr(problem, "model", None)
    return model if isinstance(model, Mip) else None


def as_lagrangian(problem: Any) -> Lagrangian:
    if isinstance(problem, Lagrangian):
        return problem
    if not hasattr(problem, "lagrangian"):
        is_model = isinstance(problem, Mip) or language_of(problem) or hasattr(problem, "getLp")
        hint = "; split it with oracles.decompose" if is_model else ""
        raise TypeError(
            "problem must be an oracles.Lagrangian or have a .lagrangian(), "
            f"but is a {type(problem).__name__}{hint}"
        )
    if not isinstance(blocks := problem.lagrangian(), Lagrangian):
        raise ValueError(f"this problem ({problem.description}) has no blocks and no whole model")
    return blocks


class Place(NamedTuple):
    """Where one entry of a problem's `blocks` lies."""

    block: AnyBlock
    source: slice  # its columns in the problem's coupling
    columns: Ints  # its variables in the stack, with a row for each copy
    has_rows: bool


class Stack:
    """A `Lagrangian` as a `Mip`, and the way between the variables of the two.

    Attributes:
        undescribed: The blocks that have no model. If there are any, `model` is only a relaxation,
            and has just the blocks' own variables.
        own: The columns that are blocks' variables. The others are auxiliary.
        parts: For each column, the number of its copy of a block, or member of a family.
    """

    def __init__(self, problem: Lagrangian) -> None:
        self.problem = problem
        models = [_models(block, number) for number, block in enumerate(problem.blocks)]
        self.undescribed = [number for number, own in enumerate(models) if not own]
        self.places: list[Place] = []
        pieces: list[Mip] = []
        parts, source, start, part = [], 0, 0, 0
        for block, own in zip(problem.blocks, models, strict=True):
            width = block.coupling.shape[1]
            if not own or (self.undescribed and len(own[0].cost) > width):
                own = [_box(width, None, None)] * getattr(block, "copies", 1)
            size, has_rows = len(own[0].cost), len(own[0].row_lb) > 0
            columns = start + size * np.arange(len(own))[:, None] + np.arange(width)
            self.places.append(Place(block, slice(source, source + width), columns, has_rows))
            sizes = block.sizes if isinstance(block, BlockFamily) else [size] * len(own)
            # A family's auxiliary columns belong to no known member.
            labels = np.full(size * len(own), -1)
            labels[: np.sum(sizes)] = part + np.repeat(np.arange(len(sizes)), sizes)
            parts.append(labels)
            pieces += own
            source, start, part = source + width, start + len(labels), part + len(sizes)
        self.parts = np.concatenate(parts)
        self.own = np.concatenate([place.columns.ravel() for place in self.places])
        self.model = self._joined(pieces)

    def cost(self, x: Floats) -> float:
        total = float(self.model.cost @ x) + self.model.offset
        for place in self.places:
            if callable(cost := place.block.cost):
                total += sum(float(cost(copy)) for copy in x[place.columns])
        return total

    def by_block(self, x: Floats) -> list[Floats]:
        """An array for each block as `solve_dual` counts them, with a row for each copy."""
        arrays: list[Floats] = []
        for block, _, columns, _ in self.places:
            if isinstance(block, BlockFamily):
                arrays += np.split(x[columns[0]], np.cumsum(block.sizes)[:-1])
            else:
                arrays.append(x[columns[0] if len(columns) == 1 else columns])
        return arrays

    def joined(self, solution: Sequence[ArrayLike]) -> Floats:
        """The reverse of `by_block`, with NaN in the auxiliary columns."""
        values = np.concatenate([np.ravel(np.asarray(x, np.float64)) for x in solution])
        if len(values) != len(self.own):
            raise ValueError(
                f"a candidate has {len(values)} values for {len(self.own)} variables; "
                "give an array for each block, with a row for each copy"
            )
        x = np.full(len(self.parts), np.nan)
        x[self.own] = values
        return x

    def _joined(self, pieces: list[Mip]) -> Mip:
        def gathered(name: str) -> Floats:
            return np.concatenate([getattr(piece, name) for piece in pieces])

        problem, width = self.problem, len(self.parts)
        every, cost = np.arange(problem.coupling.shape[1]), np.zeros(width)
        sources = np.concatenate([np.tile(every[p.source], len(p.columns)) for p in self.places])
        spread = sparse.csc_array((np.ones(len(sources)), (sources, self.own)), (len(every), width))
        for place in self.places:
            if not callable(place.block.cost):
                cost[place.columns] = place.block.cost
        inner = _diagonal([piece.matrix for piece in pieces])
        coupling_names = problem.row_names or [f"row{i + 1}" for i in range(problem.dim)]
        return Mip(
            cost,
            sparse.vstack([problem.coupling @ spread, inner], format="csc"),
            np.append(problem.lb, gathered("row_lb")),
            np.append(problem.ub, gathered("row_ub")),
            gathered("lb"),
            gathered("ub"),
            gathered("integrality"),
            sense=problem.sense,
            offset=problem.offset,
            row_names=_distinct([coupling_names, *(piece.row_names for piece in pieces)], -1),
            column_names=_distinct([piece.column_names for piece in pieces], 0),
        )


def _models(block: AnyBlock, number: int) -> list[Mip]:
    """A model for each copy of the block, or none."""
    stated, width = block.offers.model, block.coupling.shape[1]
    if stated is None and isinstance(block, LinearBlock):
        return [_box(width, block.lb, block.ub, getattr(block, "integrality", False))]
    if stated is None or callable(block.cost):
        return []
    stated, copies = stated() if callable(stated) else stated, getattr(block, "copies", 1)
    models = list(map(as_mip, stated)) if isinstance(stated, list) else [as_mip(stated)] * copies
    if len(models) != copies or len({model.matrix.shape for model in models}) > 1:
        raise ValueError(f"block {number} needs one model, or {copies} that differ only in names")
    if len(cost := models[0].cost) < width:
        raise ValueError(f"block {number} has {width} variables, but its model has {len(cost)}")
    if cost[width:].any():
        raise ValueError(
            f"block {number}'s model has a cost on a column after the block's {width} variables"
        )
    return models


def _box(width: int, lb: Floats | None, ub: Floats | None, integrality: Any = False) -> Mip:
    return Mip(np.zeros(width), sparse.csc_array((0, width)), None, None, lb, ub, integrality)


def _diagonal(matrices: list[sparse.csc_array]) -> sparse.csc_array:
    """SciPy's `block_diag`, at a fraction of its time for each matrix."""
    tops = np.cumsum([0, *(matrix.shape[0] for matrix in matrices)])
    counts = np.concatenate([[0], *(np.diff(matrix.indptr) for matrix in matrices)])
    rows = np.concatenate([m.indices + top for m, top in zip(matrices, tops, strict=False)])
    values = np.concatenate([matrix.data for matrix in matrices])
    return sparse.csc_array((values, rows, np.cumsum(counts)), (tops[-1], len(counts) - 1))


def _distinct(groups: list[list[str]], first: int) -> list[str]:
    """All the names, with @ and its group's number after each that occurs twice."""
    names = [name for group in groups for name in group]
    if len(counts := Counter(names)) == len(names):
        return names
    names = [
        name if counts[name] == 1 or number < 0 else f"{name}@{number}"
        for number, group in enumerate(groups, first)
        for name in group
    ]
    return names if len(set(names)) == len(names) else complete_names(names, len(names), "x")
