"""A linear or mixed-integer program, as plain arrays."""

import copy
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from oracles._checks import finite_array, require_sense
from oracles.contract import Floats
from oracles.lagrangian.blocks import as_matrix, as_sides
from oracles.lagrangian.far_limits import Limits

# HiGHS takes limits from the first size up as infinite, and refuses entries from the second up.
INFINITE = 1e20
LARGEST_ENTRY = 1e15
# A limit this close to a whole number is taken as that number.
_WHOLE = 1e-6
# A point may miss a row by HiGHS's own tolerance, or by that share of the row's terms if they are
# small. On top of that come shares of the terms: for solving for the continuous variables, and
# for adding up the integers.
_ROW_TOLERANCE, _CONTINUOUS_NOISE, _INTEGER_NOISE = 1e-6, 1e-9, 1e-14


class Mip:
    """min (or max) costᵀx + offset, with row_lb ≤ matrix·x ≤ row_ub and lb ≤ x ≤ ub.

    Each limit is a vector, a number for all rows or variables, or None for no limit.

    Args:
        cost: A vector with an entry for each variable.
        matrix: The rows, dense or SciPy sparse.
        row_lb, row_ub: The rows' limits. They are equal for an equation.
        lb, ub: The variables' limits. By default the variables are nonnegative.
        integrality: True for each integer variable, or for all. Without any, the model is an LP.
        sense: "min" or "max".
        offset: The objective's constant.
        row_names, column_names: By default r0, r1, … and x0, x1, ….

    Raises:
        ValueError: If the sizes disagree, a cost or an entry is not finite, or an entry is 1e15
            or more.
    """

    def __init__(
        self,
        cost: ArrayLike,
        matrix: Any,
        row_lb: ArrayLike | None = None,
        row_ub: ArrayLike | None = None,
        lb: ArrayLike | None = 0.0,
        ub: ArrayLike | None = None,
        integrality: ArrayLike = False,
        *,
        sense: str = "min",
        offset: float = 0.0,
        row_names: Sequence[str] | None = None,
        column_names: Sequence[str] | None = None,
    ) -> None:
        require_sense(sense)
        self.sense, self.offset = sense, float(finite_array([offset], "offset", 1)[0])
        self.cost, self.matrix = finite_array(cost, "cost", 1), as_matrix(matrix, "matrix")
        self.matrix.eliminate_zeros()
        rows, columns = self.matrix.shape
        if len(self.cost) != columns or columns == 0:
            raise ValueError(
                f"cost has {len(self.cost)} entries and matrix has {columns} columns, "
                "but they need the same number, and at least one"
            )
        if np.abs(self.matrix.data).max(initial=0.0) >= LARGEST_ENTRY:
            raise ValueError(f"matrix has an entry of {LARGEST_ENTRY:g} or more; rescale its row")
        self.row_lb, self.row_ub = _sides(row_lb, row_ub, rows, "row")
        self.lb, self.ub = _sides(lb, ub, columns, "variable")
        self.integrality = _flags(integrality, columns)
        self.row_names = _names(row_names, rows, "r", "row_names")
        self.column_names = _names(column_names, columns, "x", "column_names")
        self._round_limits()

    @classmethod
    def from_highs(cls, highs: Any) -> "Mip":
        """A copy of the model in a `highspy.Highs`."""
        if not hasattr(highs, "getLp"):
            raise TypeError(f"expected a highspy.Highs, not a {type(highs).__name__}")
        if highs.getHessianNumNz():
            raise ValueError("the model has a quadratic objective, but must be linear")
        lp = highs.getLp()
        kinds = [kind.name for kind in lp.integrality_]
        if any(kind.startswith("kSemi") for kind in kinds):
            raise ValueError("the model has semi-continuous variables; state them with binaries")
        stored = lp.a_matrix_
        layout = sparse.csc_array if stored.format_.name == "kColwise" else sparse.csr_array
        arrays = np.array(stored.value_), np.array(stored.index_, int), np.array(stored.start_)
        return cls(
            lp.col_cost_,
            layout(arrays, shape=(lp.num_row_, lp.num_col_)),
            lp.row_lower_,
            lp.row_upper_,
            lp.col_lower_,
            lp.col_upper_,
            [kind == "kInteger" for kind in kinds] or False,
            sense="max" if lp.sense_.name == "kMaximize" else "min",
            offset=lp.offset_,
            row_names=complete_names(lp.row_names_, lp.num_row_, "r"),
            column_names=complete_names(lp.col_names_, lp.num_col_, "x"),
        )

    def __repr__(self) -> str:
        return f"<Mip: {self.description}>"

    @property
    def description(self) -> str:
        """The model's kind and size, in a line."""
        (rows, columns), integers = self.matrix.shape, int(self.integrality.sum())
        size = f"{counted(rows, 'row')}, {counted(columns, 'column')}"
        goal = ", maximizing" if self.sense == "max" else ""
        return f"MIP, {size} ({integers} integer){goal}" if integers else f"LP, {size}{goal}"

    @property
    def limits(self) -> Limits:
        """The limits of the variables and the rows."""
        return Limits(self.lb, self.ub, self.matrix, self.row_lb, self.row_ub)

    def within(self, reach: float) -> "Mip":
        """The model without its far limits, which is itself if it has none."""
        if not len(self.limits.left_out(reach)):
            return self
        near = copy.copy(self)
        near.lb, near.ub, _, near.row_lb, near.row_ub = self.limits.within(reach)
        return near

    def admits(self, x: Floats) -> bool:
        """Whether x is feasible. Integers must be whole, and only rows have a tolerance."""
        if ((x < self.lb) | (x > self.ub) | (self.integrality & (x != np.round(x)))).any():
            return False
        activity = self.matrix @ x
        excess = np.maximum(self.row_lb - activity, activity - self.row_ub)
        if excess.max(initial=0.0) <= 0.0:
            return True
        sizes, smallest = self._entry_sizes
        allowed = _ROW_TOLERANCE * np.minimum(sizes @ np.abs(x) + smallest, 1.0)
        noise = np.where(self.integrality, _INTEGER_NOISE, _CONTINUOUS_NOISE) * (np.abs(x) + 1.0)
        allowed += sizes @ noise
        return bool((excess <= allowed).all())

    @cached_property
    def _entry_sizes(self) -> tuple[sparse.csc_array, Floats]:
        """|matrix|, and each row's least entry up to 1."""
        sizes, smallest = abs(self.matrix), np.ones(len(self.row_lb))
        np.minimum.at(smallest, sizes.indices, sizes.data)
        return sizes, smallest

    def _round_limits(self) -> None:
        lb = np.where(self.integrality, np.ceil(self.lb - _WHOLE), self.lb) + 0.0
        ub = np.where(self.integrality, np.floor(self.ub + _WHOLE), self.ub)
        if (lb > ub).any():
            j = int(np.argmax(lb > ub))
            raise ValueError(
                f"the integer variable {self.column_names[j]!r} has the limits "
                f"[{self.lb[j]}, {self.ub[j]}], which no whole number meets"
            )
        self.lb, self.ub = lb, ub


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def complete_names(given: Sequence[str], size: int, prefix: str, first: int = 0) -> list[str]:
    """These names, with a new one in place of each that is missing or repeated."""
    names, reserved, seen = [*given, *[""] * (size - len(given))], set(given), {""}
    for place, name in enumerate(names):
        if name in seen:
            name = f"{name or prefix}{place + first}"
            while name in reserved or name in seen:
                name += "_"
        seen.add(name)
        names[place] = name
    return names


def _sides(lb: Any, ub: Any, size: int, subject: str) -> tuple[Floats, Floats]:
    lower, upper = as_sides(lb, ub, size, subject)
    lower[lower <= -INFINITE], upper[upper >= INFINITE] = -np.inf, np.inf
    if (lower >= INFINITE).any() or (upper <= -INFINITE).any():
        raise ValueError(f"a {subject} must reach {INFINITE:g} in size, which counts as infinite")
    return lower, upper


def _flags(integrality: ArrayLike, size: int) -> NDArray[np.bool_]:
    flags = np.asarray(integrality)
    if flags.shape not in ((), (size,)) or not ((flags == 0) | (flags == 1)).all():
        raise ValueError(f"integrality must be true or false, for all or for each of {size}")
    return np.full(size, flags, dtype=bool)


def _names(names: Sequence[str] | None, size: int, prefix: str, what: str) -> list[str]:
    if names is None:
        return [f"{prefix}{place}" for place in range(size)]
    texts = [str(name) for name in names]
    if len(texts) != size:
        raise ValueError(f"{what} has {len(texts)} names, but must have {size}")
    if len(set(texts)) < size:
        raise ValueError(f"{what} has {Counter(texts).most_common(1)[0][0]!r} more than once")
    return texts
