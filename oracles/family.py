"""Many parts of a sum that one vectorized call evaluates, and the checks on its reply."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from oracles import replies
from oracles._checks import require_count, sparse_copy
from oracles.batch import Ints, Slopes
from oracles.contract import Floats, Reply
from oracles.replies import LARGEST_SLOPE, OracleError, OracleTypeError


class PartFamily:
    """Many parts of a `Sum` that one call evaluates, such as a loss for each sample.

    The oracle returns `(values, subgradients)`, with an entry and a row for each member. It may
    return a `Reply` of such arrays, whose `error` is one for each member or the same for all. Give
    one of `variables` and `count`.

    Args:
        oracle: Called once in each round.
        variables: A matrix of indices, with a row for each member. The oracle is called with
            `x[variables]`, and its subgradients have that shape.
        count: The number of members. The oracle is called with x, and its subgradients are a dense
            or SciPy sparse matrix with a column for each variable.

    Raises:
        ValueError: If neither or both are given, or the indices are no matrix of integers.
        TypeError: If the oracle is not callable.

    Example:
        >>> import numpy as np, oracles
        >>> def jumps(ends):
        ...     differences = ends[:, 0] - ends[:, 1]
        ...     return np.abs(differences), np.outer(np.sign(differences), [1, -1])
        >>> variation = oracles.Sum([oracles.PartFamily(jumps, [[0, 1], [1, 2]])])
        >>> variation([0, 2, 1])
        (3.0, array([-1.,  2., -1.]))
    """

    def __init__(
        self,
        oracle: Callable[..., Any],
        variables: ArrayLike | None = None,
        *,
        count: int | None = None,
    ) -> None:
        if not callable(oracle):
            raise TypeError(f"a family's oracle must be callable, but is a {type(oracle).__name__}")
        if (variables is None) == (count is None):
            raise ValueError("give a family either its members' variables, or their count")
        self.oracle = oracle
        self.variables: Ints | None = None
        if variables is not None:
            indices = np.asarray(variables)
            if indices.ndim != 2 or indices.dtype.kind not in "iu" or indices.size == 0:
                raise ValueError("variables must be a matrix of integers, a row for each member")
            if indices.min() < 0:
                raise ValueError("variables must not be negative")
            self.variables, count = indices.astype(np.int64), len(indices)
        require_count(count, "count")
        self.count = int(count or 0)


def checked_family(
    family: PartFamily, reply: Any, x: Floats, sign: float, with_others: bool
) -> tuple[Floats, list[tuple[Floats, Slopes]]] | float:
    """The members' bounds, as a `Batch` has them, and their cuts. An infinite sum comes alone."""
    if isinstance(reply, tuple | list) and len(reply) == 2:
        reply = Reply(*reply)
    if not isinstance(reply, Reply) or reply.primal is not None:
        raise OracleTypeError(
            "a family must return (values, subgradients), or an oracles.Reply without primal"
        )
    values = _values(reply.value, family.count, "the values")
    if np.isinf(values).any():
        return sign * math.inf if (sign * values == math.inf).any() else -sign * math.inf
    slopes = _slopes(family, reply.subgradient, len(x), "the subgradients")
    if np.abs(slopes.data).max(initial=0.0) > LARGEST_SLOPE:
        # With a huge value, that marks a step that went too far.
        if abs(huge := values[np.abs(values).argmax()]) > LARGEST_SLOPE**0.5:
            return math.copysign(math.inf, huge)
        raise OracleError("an entry of the subgradients is too large")
    errors = replies.real_array(reply.error, "the error")
    if errors.shape not in ((), values.shape) or not ((errors >= 0.0) & (errors < np.inf)).all():
        raise OracleError("the error must be one number or one for each member, finite and ≥ 0")
    limits, cuts = values + sign * errors, [(values, slopes)]
    for k, pair in enumerate(replies.other_pairs(reply) if with_others else ()):
        levels = _values(pair[0], family.count, f"the values in others[{k}]")
        others = _slopes(family, pair[1], len(x), f"the subgradients in others[{k}]")
        if np.abs(others.data).max(initial=0.0) > LARGEST_SLOPE:
            raise OracleError(f"an entry of the subgradients in others[{k}] is too large")
        sizes = abs(others.matrix()) @ np.abs(x)
        cuts.append((replies.capped(levels, limits, sizes, sign, k), others))
    return np.where(errors > 0.0, limits, np.nan), cuts


def _values(given: Any, count: int, name: str) -> Floats:
    values = replies.as_floats(given, count, name)
    if np.isnan(values).any():
        raise OracleError(f"entry {np.isnan(values).argmax()} of {name} is NaN")
    return values


def _slopes(family: PartFamily, given: Any, dim: int, name: str) -> Slopes:
    variables, count = family.variables, family.count
    shape = (count, dim) if variables is None else variables.shape
    is_sparse = variables is None and sparse.issparse(given) and given.dtype.kind in "fiub"
    entries = sparse_copy(given) if is_sparse else replies.real_array(given, name)
    if entries.shape != shape:
        raise OracleError(f"{name} have shape {entries.shape}, but {shape} is needed")
    if variables is not None:
        starts = np.arange(count + 1) * shape[1]
        entries = entries.ravel(), variables.flatten(), starts
    matrix = sparse.csr_array(entries, shape=(count, dim), dtype=np.float64)
    matrix.eliminate_zeros()
    slopes = Slopes.of(matrix)
    if np.isnan(slopes.data).any():
        member = np.searchsorted(slopes.indptr, np.isnan(slopes.data).argmax(), "right") - 1
        raise OracleError(f"row {member} of {name} has a NaN")
    return slopes
