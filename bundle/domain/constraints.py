"""Reads `bounds` and `constraints` in the forms that SciPy's users write."""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

from bundle._types import Floats
from bundle.domain.curved import Curved


def read_bounds(bounds: Any, dim: int) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds, from `Bounds` or from a pair for each variable."""
    lower, upper = np.full(dim, -np.inf), np.full(dim, np.inf)
    if bounds is None:
        return lower, upper
    lows: Any
    highs: Any
    try:
        if isinstance(bounds, Bounds):
            lows, highs = np.ravel(bounds.lb), np.ravel(bounds.ub)
        else:
            lows, highs = zip(*bounds, strict=True)
        lower[:], upper[:] = _limits(lows, -np.inf), _limits(highs, np.inf)
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds must be scipy.optimize.Bounds or {dim} pairs (lower, upper), "
            "one for each entry of x0"
        ) from None
    if np.isnan(lower).any() or np.isnan(upper).any():
        raise ValueError("a bound is NaN; use None in a pair, or an infinity, for no bound")
    return lower, upper


def _limits(given: Any, missing: float) -> Floats:
    """Each limit may be a number, an array of one number, or None for no limit."""
    if isinstance(given, np.ndarray) and given.dtype != object:
        return given.astype(np.float64)
    limits: Any = (limit if np.isscalar(limit) else np.asarray(limit).item() for limit in given)
    return np.array([missing if limit is None else float(limit) for limit in limits])


def read_constraints(constraints: Any, dim: int) -> tuple[sparse.csr_array, Floats, list[Curved]]:
    """Return the linear constraints as rows Ax ≤ b, and the others."""
    if constraints is None:
        constraints = []
    elif isinstance(constraints, dict | str) or not isinstance(constraints, Iterable):
        constraints = [constraints]
    blocks, sides, curved = [sparse.csr_array((0, dim))], [np.empty(0)], []
    for index, constraint in enumerate(constraints):
        name = f"constraint {index}"
        if isinstance(constraint, LinearConstraint):
            A = _matrix(constraint.A, dim, name)
            lower, upper = (np.broadcast_to(side, A.shape[0]) for side in _sides(constraint, name))
            blocks += [A[upper < np.inf], -A[lower > -np.inf]]
            sides += [upper[upper < np.inf], -lower[lower > -np.inf]]
        elif isinstance(constraint, NonlinearConstraint):
            if np.any(constraint.keep_feasible):
                warnings.warn(
                    f"keep_feasible is ignored for {name}: f is also called where a nonlinear "
                    "constraint is violated. It may return oracles.Infeasible there.",
                    OptimizeWarning,
                    stacklevel=2,
                )
            jac = constraint.jac if callable(constraint.jac) else None
            curved.append(Curved(constraint.fun, jac, *_sides(constraint, name)))
        elif isinstance(constraint, dict):
            curved.append(_from_dict(constraint, name))
        else:
            raise ValueError(
                f"{name} must be a LinearConstraint, a NonlinearConstraint or a dict, "
                f"not a {type(constraint).__name__}"
            )
    rows = sparse.csr_array(sparse.vstack(blocks)) if len(blocks) > 1 else blocks[0]
    return rows, np.concatenate(sides), curved


def _matrix(A: Any, dim: int, name: str) -> sparse.csr_array:
    matrix = sparse.csr_array(A, dtype=np.float64)
    if matrix.shape[1] != dim:
        raise ValueError(f"{name} has {matrix.shape[1]} columns, but x0 has {dim} entries")
    matrix = matrix.copy()
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        raise ValueError(f"{name} has a coefficient that is NaN or infinite")
    return matrix


def _sides(constraint: Any, name: str) -> tuple[Floats, Floats]:
    lower, upper = (np.asarray(side, dtype=np.float64) for side in (constraint.lb, constraint.ub))
    lower, upper = (side.ravel() if side.ndim > 1 else side for side in (lower, upper))
    if np.isnan(lower).any() or np.isnan(upper).any():
        raise ValueError(f"{name} has a side that is NaN; use an infinity for no limit")
    return lower, upper


def _from_dict(constraint: dict[str, Any], name: str) -> Curved:
    kind = str(constraint.get("type", "")).lower()
    if kind not in ("eq", "ineq") or not callable(constraint.get("fun")):
        raise ValueError(f'{name} needs a "type" of "eq" or "ineq", and a callable "fun"')
    args, jac = tuple(constraint.get("args", ())), constraint.get("jac")
    return Curved(
        partial(call_with, constraint["fun"], args),
        partial(call_with, jac, args) if callable(jac) else None,
        np.array(0.0),
        np.array(0.0 if kind == "eq" else np.inf),
    )


def call_with(function: Callable[..., Any], args: tuple[Any, ...], x: Floats) -> Any:
    """Call in SciPy's way, with the extra arguments after x."""
    return function(x, *args)
