"""The blocks of a Lagrangian: sets of variables that only the coupling rows tie to the others."""

import copy
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from oracles._checks import finite_array, sparse_copy
from oracles.contract import Floats
from oracles.lagrangian.far_limits import Limits


@dataclass(frozen=True, slots=True)
class BlockReply:
    """What a block's `solve` may return in place of a plain, optimal x.

    Attributes:
        x: The best answer found, or None if there is none.
        bound: A proven limit on the best reduced cost, where x may not be optimal. With no x,
            +inf (−inf under sense="max") says that the block is infeasible.
        others: Further feasible answers, each of which gives a cut.
        ray: A direction in which the block is unbounded at this reduced cost.
    """

    x: Any
    bound: float | None = None
    others: Sequence[Any] = ()
    ray: Any = None


class Block:
    """Variables x with the cost costᵀx, and the term coupling·x in the coupling rows.

    `solve(reduced_cost)` returns the x in the block's own set that minimizes reduced_costᵀx, or
    maximizes it under sense="max". It may return a `BlockReply`, or None for an empty set. If it
    has a parameter named `accuracy`, that is the absolute error which the driver can now accept.

    For a nonlinear cost, `cost` is a function of x. `solve` then gets the linear term −Aᵀλ, and
    optimizes cost(x) plus that term.

    `copies` identical blocks are solved once. `name` is for messages.
    """

    def __init__(
        self,
        cost: ArrayLike | Callable[[Floats], float],
        coupling: Any,
        solve: Callable[..., Any],
        copies: int = 1,
        *,
        name: str | None = None,
    ) -> None:
        self.coupling = as_matrix(coupling, "coupling")
        self.cost = cost if callable(cost) else _cost(cost, self.coupling)
        self.solve, self.name = _callable(solve), name
        if not isinstance(copies, int | np.integer) or copies < 1:
            raise ValueError(f"copies must be a positive integer, not {copies!r}")
        self.copies = int(copies)
        try:
            parameters = set(inspect.signature(solve).parameters)
        except (TypeError, ValueError):
            parameters = set()
        self.takes_accuracy = "accuracy" in parameters
        self.takes_cost_terms = "cost_terms" in parameters

    def adopted(self, x: Floats) -> Floats | None:
        """An earlier problem's answer as one of this block, or None if it is known not to be."""
        return x


class BlockFamily:
    """Many small blocks that one call solves exactly, as a compiled loop does.

    Their variables are laid end to end, `sizes[k]` of them for member k, in `cost`, `coupling`,
    and the argument and the result of `solve`. The family counts as `len(sizes)` blocks.
    """

    def __init__(
        self, cost: ArrayLike, coupling: Any, solve: Callable[[Floats], Any], sizes: ArrayLike
    ) -> None:
        self.coupling = as_matrix(coupling, "coupling")
        self.cost, self.solve = _cost(cost, self.coupling), _callable(solve)
        self.sizes = np.asarray(sizes)
        if self.sizes.ndim != 1 or self.sizes.dtype.kind not in "iu" or (self.sizes < 1).any():
            raise ValueError("sizes must be a sequence of positive integers")
        if self.sizes.sum() != len(self.cost):
            raise ValueError(
                f"sizes sum to {self.sizes.sum()}, but cost has {len(self.cost)} entries"
            )


class LinearBlock:
    """Continuous variables with lb ≤ x ≤ ub and nothing else, which the master holds exactly.

    It suits slacks, free linking variables, and columns that are in no block.
    """

    def __init__(
        self,
        cost: ArrayLike,
        coupling: Any,
        lb: ArrayLike | None = 0.0,
        ub: ArrayLike | None = None,
    ) -> None:
        self.coupling = as_matrix(coupling, "coupling")
        self.cost = _cost(cost, self.coupling)
        self.lb, self.ub = as_sides(lb, ub, len(self.cost), "variable")

    @property
    def limits(self) -> Limits:
        """The limits of the variables."""
        no_rows = sparse.csc_array((0, len(self.cost)))
        return Limits(self.lb, self.ub, no_rows, np.empty(0), np.empty(0))

    def within(self, reach: float) -> "LinearBlock":
        """The block without its far limits, which is itself if it has none."""
        if not len(self.limits.left_out(reach)):
            return self
        near = copy.copy(self)
        near.lb, near.ub, *_ = self.limits.within(reach)
        return near


def as_matrix(matrix: Any, name: str) -> sparse.csc_array:
    """Return a dense or sparse matrix as a checked copy."""
    matrix = sparse_copy(matrix) if sparse.issparse(matrix) else finite_array(matrix, name, 2)
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiub":
        raise ValueError(f"{name} must be a matrix of real numbers")
    checked = sparse.csc_array(matrix, dtype=np.float64)
    checked.sum_duplicates()
    if not np.isfinite(checked.data).all():
        raise ValueError(f"{name} has an entry that is NaN or infinite")
    return checked


def as_sides(
    lb: ArrayLike | None, ub: ArrayLike | None, size: int, subject: str
) -> tuple[Floats, Floats]:
    """Return lower and upper limits. A scalar holds for all, and None is no limit."""
    lower, upper = np.empty(size), np.empty(size)
    try:
        lower[:] = -np.inf if lb is None else lb
        upper[:] = np.inf if ub is None else ub
    except (TypeError, ValueError):
        raise ValueError(f"lb and ub must be numbers, or have {size} entries each") from None
    valid = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if not valid.all():
        j = int(np.argmin(valid))
        raise ValueError(
            f"{subject} {j} has the limits [{lower[j]}, {upper[j]}], which nothing meets"
        )
    return lower, upper


def _cost(cost: Any, coupling: sparse.csc_array) -> Floats:
    checked = finite_array(cost, "cost", 1).copy()
    if len(checked) != coupling.shape[1]:
        raise ValueError(
            f"cost has {len(checked)} entries, but coupling has {coupling.shape[1]} columns"
        )
    return checked


def _callable(solve: Any) -> Callable[..., Any]:
    if not callable(solve):
        raise TypeError(f"solve must be callable, but is a {type(solve).__name__}")
    return solve
