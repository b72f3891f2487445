"""A problem made of blocks that a few rows couple."""

import copy
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from oracles._checks import finite_array
from oracles.batch import Ints
from oracles.contract import Floats
from oracles.lagrangian.blocks import Block, BlockFamily, LinearBlock, as_matrix, as_sides

AnyBlock = Block | BlockFamily | LinearBlock


class Rows:
    """Coupling rows to add during a run: lb ≤ Σ coupling[k]·x_k ≤ ub, one-sided or equalities.

    Args:
        coupling: A list with a matrix, or None, for each entry of the problem's `blocks`; or one
            matrix over all of their variables, laid end to end.
        lb, ub: Numbers or vectors. None is no limit.
    """

    def __init__(
        self, coupling: Any, lb: ArrayLike | None = None, ub: ArrayLike | None = None
    ) -> None:
        self.coupling, self.lb, self.ub = coupling, lb, ub


class Lagrangian:
    """min (or max) Σ cost_kᵀx_k + offset, with lb ≤ Σ coupling_k·x_k ≤ ub and each x_k in its set.

    `bundle.solve_dual` dualizes the rows, which leaves one small problem for each block.

    Args:
        blocks: Each is a `Block`, a `BlockFamily`, a `LinearBlock` or a `MipBlock`.
        lb, ub: The coupling rows' limits, as numbers or vectors. None is no limit.
        sense: "min" or "max".
        offset: A constant in the objective.
        scales: What each row's violation is measured against. By default that is the size of its
            right-hand side, and at least 1 or its largest coefficient, whichever is less.
        row_names: For reports, and to match rows in a restart.
        candidates: The problem's own heuristic, for `bundle.solve_integer`.
            `candidates(primal, multipliers, answers)` gets those attributes of a `solve_dual`
            result, and yields solutions: an array for each block, with a row for each of several
            copies. NaN leaves a variable to HiGHS. The search checks each one, and may stop
            asking at any time.

    Raises:
        TypeError: If an entry of `blocks` is no block.
        ValueError: If the blocks and the limits disagree on the number of rows.

    Example:
        >>> import oracles
        >>> block = oracles.Block([1, 4], [[1, 2]], solve=lambda reduced: reduced < 0)
        >>> oracles.Lagrangian([block], lb=2, ub=None).dim
        1
    """

    def __init__(
        self,
        blocks: Iterable[AnyBlock],
        lb: ArrayLike | None,
        ub: ArrayLike | None,
        sense: str = "min",
        offset: float = 0.0,
        *,
        scales: ArrayLike | None = None,
        row_names: Sequence[str] | None = None,
        candidates: Callable[..., Iterable[Sequence[ArrayLike]]] | None = None,
    ) -> None:
        if candidates is not None and not callable(candidates):
            raise TypeError(f"candidates must be callable, but is a {type(candidates).__name__}")
        self.candidates = candidates
        self.blocks = list(blocks)
        if sense not in ("min", "max"):
            raise ValueError(f'sense must be "min" or "max", not {sense!r}')
        self.sense, self.offset = sense, float(finite_array([offset], "offset", 1)[0])
        self.coupling = _joined(self.blocks)
        for number, block in enumerate(self.blocks):
            # A block that wraps a model optimizes in that model's sense.
            if (own := getattr(block, "sense", sense)) != sense:
                raise ValueError(f"block {number} has sense {own!r}, but the problem {sense!r}")
        rows = self.coupling.shape[0]
        self.lb, self.ub = as_sides(lb, ub, rows, "coupling row")
        self.scales = _default_scales(self.coupling, self.lb, self.ub)
        if scales is not None:
            self.scales = finite_array(scales, "scales", 1).copy()
            if len(self.scales) != rows or (self.scales <= 0.0).any():
                raise ValueError(f"scales must have {rows} positive entries, one for each row")
        self.row_names = None if row_names is None else list(row_names)
        if self.row_names is not None and len(self.row_names) != rows:
            raise ValueError(f"row_names has {len(self.row_names)} names for {rows} rows")

    @property
    def dim(self) -> int:
        """The number of coupling rows, and so of multipliers."""
        return len(self.lb)

    def activity(self, primal: Sequence[ArrayLike]) -> Floats:
        """Σ coupling_k·x_k, for a primal solution as `solve_dual` returns it."""
        return self.coupling @ np.concatenate([np.asarray(x, dtype=np.float64) for x in primal])

    def violation(self, primal: Sequence[ArrayLike]) -> float:
        """The largest violation of a coupling row, relative to the row's scale."""
        activity = self.activity(primal)
        excess = np.maximum(self.lb - activity, activity - self.ub) / self.scales
        return max(float(excess.max()), 0.0)

    def with_rows(self, rows: Rows) -> "Lagrangian":
        """This problem with more rows, which come last."""
        coupling = self._spanning(rows.coupling)
        lb, ub = as_sides(rows.lb, rows.ub, coupling.shape[0], "new row")
        problem = copy.copy(self)
        problem.coupling = sparse.csc_array(sparse.vstack([self.coupling, coupling]))
        problem.lb, problem.ub = np.append(self.lb, lb), np.append(self.ub, ub)
        problem.scales = np.append(self.scales, _default_scales(coupling, lb, ub))
        if self.row_names is not None:
            problem.row_names = self.row_names + ["added"] * len(lb)
        return problem

    def only_rows(self, rows: Ints) -> "Lagrangian":
        """This problem with just these rows."""
        problem = copy.copy(self)
        problem.coupling = sparse.csc_array(self.coupling.tocsr()[rows])
        problem.lb, problem.ub, problem.scales = self.lb[rows], self.ub[rows], self.scales[rows]
        if self.row_names is not None:
            problem.row_names = [self.row_names[row] for row in rows]
        return problem

    def _spanning(self, coupling: Any) -> sparse.csc_array:
        """New rows' coefficients as one matrix over all variables."""
        widths = [block.coupling.shape[1] for block in self.blocks]
        if isinstance(coupling, list | tuple) and any(np.ndim(part) != 1 for part in coupling):
            given = [None if part is None else as_matrix(part, "coupling") for part in coupling]
            height = max((part.shape[0] for part in given if part is not None), default=0)
            pieces = [
                sparse.csc_array((height, width)) if part is None else part
                for part, width in zip(given, widths, strict=False)
            ]
            if len(given) != len(widths) or [p.shape for p in pieces] != [
                (height, w) for w in widths
            ]:
                raise ValueError("new rows need one matrix for each block, as wide as that block")
            coupling = sparse.hstack(pieces)
        matrix = as_matrix(coupling, "coupling")
        if matrix.shape[1] != sum(widths):
            raise ValueError(f"new rows have {matrix.shape[1]} columns for {sum(widths)} variables")
        return matrix


def _joined(blocks: list[AnyBlock]) -> sparse.csc_array:
    if not blocks:
        raise ValueError("a Lagrangian needs at least one block")
    for number, block in enumerate(blocks):
        if not isinstance(block, AnyBlock):
            raise TypeError(f"block {number} must be a Block, but is a {type(block).__name__}")
        if block.coupling.shape[0] != blocks[0].coupling.shape[0]:
            raise ValueError(
                f"block {number} has {block.coupling.shape[0]} coupling rows, "
                f"but block 0 has {blocks[0].coupling.shape[0]}"
            )
    if blocks[0].coupling.shape[0] == 0:
        raise ValueError("a Lagrangian needs at least one coupling row")
    return sparse.csc_array(sparse.hstack([block.coupling for block in blocks], format="csc"))


def _default_scales(coupling: sparse.csc_array, lb: Floats, ub: Floats) -> Floats:
    largest = np.zeros(len(lb))
    np.maximum.at(largest, coupling.indices, np.abs(coupling.data))
    sides = np.abs([lb, ub])
    sides[np.isinf(sides)] = np.nan
    # Of a range's two ends the nearer one sets the scale, since the other may stand for infinity.
    scales = np.fmax(np.fmin(*sides), np.minimum(largest, 1.0))
    return np.where(scales > 0.0, scales, 1.0)
