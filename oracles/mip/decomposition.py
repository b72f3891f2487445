"""A model split into blocks and coupling rows, and the way back to its own variables."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from oracles.batch import Ints
from oracles.contract import Floats
from oracles.lagrangian.blocks import LinearBlock
from oracles.lagrangian.problem import AnyBlock, Lagrangian
from oracles.mip.block import MipBlock
from oracles.mip.identical import colours, fingerprint
from oracles.mip.linking import separate
from oracles.mip.model import Mip, counted
from oracles.mip.partition import COUPLING, components, is_empty, is_idle, select_rows
from oracles.modelling.languages import as_mip, language_of, named_values, set_values
from oracles.structure.dec_file import dec_text
from oracles.structure.search import find_structure


class LooseColumns(LinearBlock):
    """Columns in no block. Their integrality cannot change the bound, but binds a solution."""

    def __init__(self, model: Mip, coupling: sparse.csc_array, columns: Ints) -> None:
        lb, ub = model.lb[columns], model.ub[columns]
        super().__init__(model.cost[columns], coupling[:, columns], lb, ub)
        self.integrality = model.integrality[columns]


class _Kind(NamedTuple):
    """Identical blocks."""

    name: str
    model: Mip
    coupling: sparse.csc_array
    columns: list[Ints]  # of each copy, in matching order


def decompose(model: Any, coupling: Any = None) -> "Decomposition":
    """Split a model into the blocks that remain without its coupling rows, given or found.

    Args:
        model: A `Mip`, a concrete Pyomo model, a `pulp.LpProblem` or a `highspy.Highs`.
        coupling: The coupling rows' indices or mask, or a pattern for their names, or a list of
            names and patterns. A pattern has the wildcards * and ?, or else is a regular
            expression. By default the structure is found from the rows' names, their types and
            the matrix.

    Returns:
        The `Decomposition`. If it was found, its `origin` says how.

    Raises:
        ValueError: If `coupling` names no row, or no decomposition worth using is found.

    Example:
        Two machines share three jobs.

        >>> import oracles
        >>> jobs = [[1, 0, 0, 1, 0, 0], [0, 1, 0, 0, 1, 0], [0, 0, 1, 0, 0, 1]]
        >>> machines = [[2, 3, 4, 0, 0, 0], [0, 0, 0, 3, 2, 3]]
        >>> sides = [1, 1, 1, 0, 0], [1, 1, 1, 5, 5]
        >>> model = oracles.Mip([1, 2, 3, 3, 2, 1], jobs + machines, *sides, 0, 1, True)
        >>> oracles.decompose(model).structure
        '2 blocks of up to 1 row and 3 columns, 3 coupling rows'
    """
    mip, source = as_mip(model), model if language_of(model) else None
    if coupling is not None:
        return Decomposition(mip, components(mip, select_rows(mip, coupling)), source=source)
    blocks, origin, warnings = find_structure(mip)
    return Decomposition(mip, blocks, warnings, origin=origin, source=source)


class Decomposition:
    """A model with each row in a block, or coupling. `decompose` and `read` make these.

    Args:
        model: The whole `Mip`.
        row_blocks: The number of each row's block, or −1 for a coupling row.
        warnings: Remarks to put before its own.
        origin: How the structure was found.
        source: The Pyomo or PuLP model that `write_back` sets.

    Attributes:
        model: The whole `Mip`.
        description, structure: The model, and its blocks, in a line each.
        warnings: What is poor about the structure, or was assumed about the files.
        origin: How the structure was found, or None if it was given.
    """

    def __init__(
        self,
        model: Mip,
        row_blocks: Ints,
        warnings: Sequence[str] = (),
        *,
        origin: str | None = None,
        source: Any = None,
    ) -> None:
        self.origin, self._row_blocks, self._source = origin, row_blocks, source
        self.model, self.sense, self.description = model, model.sense, model.description
        # No block can hold a row that has no variables, or needs one that has no limits.
        outside = is_empty(model) | is_idle(model)
        unused = is_idle(model) & (row_blocks != COUPLING)
        split = separate(model, np.where(outside, COUPLING, row_blocks))
        self._whole, self._linking = split.model, split.linking
        self._rows = np.setdiff1d(
            np.flatnonzero(split.row_blocks == COUPLING), np.flatnonzero(unused)
        )
        self._coupling = sparse.csc_array(self._whole.matrix.tocsr()[self._rows])
        if not len(self._rows):
            self._coupling = sparse.csc_array((1, len(self._whole.cost)))
        self._loose = np.flatnonzero(split.column_blocks == COUPLING)
        self._kinds = _kinds(self._whole, self._coupling, split.row_blocks, split.column_blocks)
        self._count = sum(len(kind.columns) for kind in self._kinds)
        self._stated = int((self._rows < len(row_blocks)).sum())
        self.structure = self._describe()
        self.warnings = [*warnings, *self._judge()]

    def lagrangian(self, options: Mapping[str, Any] | None = None) -> Lagrangian:
        """One `MipBlock` for each set of identical blocks, and last the columns in no block.

        Args:
            options: For each block's HiGHS.

        Returns:
            The problem for `bundle.solve_dual`. Its dual's optimum is the Dantzig–Wolfe bound.
        """
        whole, rows = self._whole, self._rows
        blocks: list[AnyBlock] = [
            MipBlock(model, coupling, len(columns), name=name, options=options)
            for name, model, coupling, columns in self._kinds
        ]
        if len(self._loose):
            blocks.append(LooseColumns(whole, self._coupling, self._loose))
        if not len(rows):
            # A Lagrangian needs a row, and one with no limits changes nothing.
            return Lagrangian(blocks, None, None, self.sense, whole.offset, row_names=["(none)"])
        names = [whole.row_names[row] for row in rows]
        lb, ub = whole.row_lb[rows], whole.row_ub[rows]
        return Lagrangian(blocks, lb, ub, self.sense, whole.offset, row_names=names)

    def named_primal(self, primal: Sequence[ArrayLike]) -> dict[str, float]:
        """The value of each of the model's variables, in the model's order.

        Args:
            primal: An array for each block, such as a result's `primal`. Identical blocks share
                their sum evenly, unless their array has a row for each copy.

        Returns:
            The values by name.

        Raises:
            ValueError: If the arrays do not match the blocks.
        """
        places = [np.array(kind.columns) for kind in self._kinds]
        places += [self._loose[None]] if len(self._loose) else []
        if len(primal) != len(places):
            raise ValueError(f"primal has {len(primal)} arrays, for {len(places)} blocks")
        x: Floats = np.zeros(len(self._whole.cost))
        for columns, values in zip(places, map(np.asarray, primal), strict=True):
            x[columns] = values if values.ndim == 2 else values / len(columns)
        return dict(zip(self.model.column_names, x.tolist(), strict=False))

    def write_back(self, solution: Any) -> None:
        """Set the variables of the Pyomo or PuLP model that was decomposed.

        Pyomo's fixed variables keep their values. Nothing changes if the solution is refused.

        Args:
            solution: A list with an array for each block, such as `solve_integer`'s `solution` or
                `solve_dual`'s `primal`; or a vector over the columns of `model`; or a mapping from
                their names to values, in which one that is left out is zero.

        Raises:
            TypeError: If the model came from neither Pyomo nor PuLP.
            ValueError: If the solution is None, or does not fit the model.
        """
        if isinstance(solution, list | tuple) and solution and np.ndim(solution[0]):
            solution = self.named_primal(solution)
        set_values(self._source, named_values(solution, self.model.column_names))

    def write_dec(self, path: str | os.PathLike[str]) -> None:
        """Save the structure as a .dec file, in GCG's format.

        Args:
            path: The file, which is replaced if it exists.

        Raises:
            ValueError: If a row's name has a space or a backslash, or is a keyword of the format.
        """
        Path(path).write_text(dec_text(self.model, self._row_blocks), encoding="utf-8")

    def __getstate__(self) -> dict[str, Any]:
        # A Pyomo model with rules does not pickle, and a copy of it would be no use to write to.
        return {**self.__dict__, "_source": None}

    def __repr__(self) -> str:
        return f"<Decomposition: {self.description}; {self.structure}>"

    def _describe(self) -> str:
        blocks = counted(self._count, "block")
        if len(self._kinds) < self._count:
            blocks += f" ({len(self._kinds)} distinct)"
        if self._kinds:
            rows, columns = np.max([kind.model.matrix.shape for kind in self._kinds], axis=0)
            blocks += f" of up to {counted(rows, 'row')} and {counted(columns, 'column')}"
        parts = [blocks, counted(self._stated, "coupling row")]
        if self._linking:
            parts.append(counted(self._linking, "linking variable"))
        if loose := len(self._loose) - self._linking:
            parts.append(f"{counted(loose, 'column')} in no block")
        return ", ".join(parts)

    def _judge(self) -> list[str]:
        warnings, rows = [], len(self.model.row_lb)
        if self._count == 1:
            warnings.append("there is a single block, which may be as hard as the whole model")
        if 2 * self._stated > rows and self.origin is None:
            warnings.append(
                f"most rows are coupling ({self._stated} of {rows}), "
                "which can make the bound weak and the run slow"
            )
        if not len(self._rows):
            warnings.append("nothing couples the blocks, so each is simply solved")
        return warnings


def _kinds(
    whole: Mip, coupling: sparse.csc_array, row_blocks: Ints, column_blocks: Ints
) -> list[_Kind]:
    inner = np.flatnonzero(row_blocks != COUPLING)
    if not len(inner):
        return []
    limits = whole.row_lb[inner], whole.row_ub[inner], whole.lb, whole.ub
    own = Mip(whole.cost, whole.matrix.tocsr()[inner], *limits, whole.integrality)
    row_colours, column_colours = colours(own, coupling)
    rows = np.lexsort((row_colours, row_blocks[inner]))
    columns = np.lexsort((column_colours, column_blocks))
    # Sorted once, each block is a slice, which costs no more than its own entries.
    matrix, coupling = own.matrix.tocsr()[rows].tocsc()[:, columns], coupling[:, columns]
    numbers, row_starts = np.unique(row_blocks[inner][rows], return_index=True)
    row_edges = np.append(row_starts, len(rows))
    column_edges = np.append(np.searchsorted(column_blocks[columns], numbers), len(columns))
    kinds: dict[tuple[bytes, ...], _Kind] = {}
    for k, number in enumerate(numbers):
        down, across = slice(*row_edges[k : k + 2]), slice(*column_edges[k : k + 2])
        i, j = rows[down], columns[across]
        limits = own.row_lb[i], own.row_ub[i], own.lb[j], own.ub[j]
        model = Mip(
            own.cost[j], matrix[down, across], *limits, own.integrality[j], sense=whole.sense
        )
        name = f"BLOCK {number}, with row {whole.row_names[inner[i.min()]]}"
        kind = _Kind(name, model, coupling[:, across], [])
        kinds.setdefault(fingerprint(model, kind.coupling), kind).columns.append(j)
    return list(kinds.values())
