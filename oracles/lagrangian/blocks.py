"""The blocks of a Lagrangian: sets of variables that only the coupling rows tie to the others."""

import copy
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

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


class Offers(NamedTuple):
    """A block's `model` and `restrict`, each None if it has none."""

    model: Any = None
    restrict: Callable[[Floats, Floats], Callable[..., Any]] | None = None


class Block:
    """Variables x with the cost costᵀx, and the term coupling·x in the coupling rows.

    Args:
        cost: A vector, or a function of x for a nonlinear cost. `solve` then gets the linear term
            −couplingᵀλ, and optimizes cost(x) plus that term.
        coupling: A dense or sparse matrix, with a row for each coupling row of the problem.
        solve: `solve(reduced_cost)` returns the x in the block's own set that minimizes
            reduced_costᵀx, or maximizes it under sense="max". It may return a `BlockReply`, or
            None for an empty set. If it has a parameter named `accuracy`, that is the absolute
            error which the driver can now accept.
        copies: The number of identical blocks, which are solved once.
        name: For messages.
        model: For `bundle.solve_integer`: the block's set as a `Mip`, or a function that returns
            one, or a list with one for each copy. Its first columns are x, and any others have no
            cost.
        restrict: For the same: `restrict(lb, ub)` returns a `solve` for the x within these limits,
            which are tighter than the block's own only on integer variables.

    Raises:
        ValueError: If the shapes disagree, or a number is not finite.
    """

    offers = Offers()

    def __init__(
        self,
        cost: ArrayLike | Callable[[Floats], float],
        coupling: Any,
        solve: Callable[..., Any],
        copies: int = 1,
        *,
        name: str | None = None,
        model: Any = None,
        restrict: Callable[[Floats, Floats], Callable[..., Any]] | None = None,
    ) -> None:
        self.coupling = as_matrix(coupling, "coupling")
        self.cost = cost if callable(cost) else _cost(cost, self.coupling)
        self.name = name
        _offer(self, model, restrict)
        self._use(solve)
        if not isinstance(copies, int | np.integer) or copies < 1:
            raise ValueError(f"copies must be a positive integer, not {copies!r}")
        self.copies = int(copies)

    def _use(self, solve: Callable[..., Any]) -> None:
        self.solve = _callable(solve)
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

    The family counts as `len(sizes)` blocks, whose variables are laid end to end.

    Args:
        cost: The cost of each variable of all members.
        coupling: A dense or sparse matrix, with a column for each of those variables.
        solve: `solve(reduced_cost)` returns every member's optimal x, laid out the same way.
        sizes: The number of variables of each member.
        model, restrict: As for a `Block`, over all the members at once. A restricted `solve`
            returns None if any member has no answer.

    Raises:
        ValueError: If the shapes disagree, or a number is not finite.
    """

    offers = Offers()

    def __init__(
        self,
        cost: ArrayLike,
        coupling: Any,
        solve: Callable[[Floats], Any],
        sizes: ArrayLike,
        *,
        model: Any = None,
        restrict: Callable[[Floats, Floats], Callable[..., Any]] | None = None,
    ) -> None:
        _offer(self, model, restrict)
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

    Args:
        cost: The cost of each variable.
        coupling: A dense or sparse matrix, with a row for each coupling row of the problem.
        lb, ub: Numbers or vectors. None is no limit.

    Raises:
        ValueError: If the shapes disagree, or a cost or a coefficient is not finite.
    """

    offers = Offers()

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


def restricted(block: Block | BlockFamily, lb: Floats, ub: Floats) -> Block | BlockFamily:
    """A copy of a block that offers `restrict`, whose answers are within these limits."""
    assert block.offers.restrict is not None
    narrow, solve = copy.copy(block), block.offers.restrict(lb.copy(), ub.copy())
    if isinstance(narrow, Block):
        narrow._use(solve)
    else:
        narrow.solve = _callable(solve)
    return narrow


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


def _offer(block: Block | BlockFamily, model: Any, restrict: Any) -> None:
    if restrict is not None and not callable(restrict):
        raise TypeError(f"restrict must be callable, but is a {type(restrict).__name__}")
    if model is not None or restrict is not None:  # or a subclass's own `offers` would be lost
        block.offers = Offers(model, restrict)


def _callable(solve: Any) -> Callable[..., Any]:
    if not callable(solve):
        raise TypeError(f"solve must be callable, but is a {type(solve).__name__}")
    return solve
