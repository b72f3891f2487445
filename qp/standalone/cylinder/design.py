"""D- and D_k-optimal designs of experiments, the duals of enclosing ellipsoids and cylinders."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qp._arrays import Floats, Ints
from qp.standalone.cylinder import solver
from qp.standalone.cylinder.points import as_points, whitened
from qp.standalone.result import Result


@dataclass(frozen=True, kw_only=True, eq=False)
class DesignResult(Result):
    """The answer of `optimal_design`. Its figures hold with or without `success`.

    Attributes:
        status: How the run ended; `message` says it in words, and `nit` counts the iterations.
        weights: The share of the observations for each candidate.
        information: K, the information matrix for the k parameters of interest, in their order.
        gap: No design's ln det K is larger by more than this.
        efficiency: exp(−gap / k), a lower bound on the D-efficiency.
    """

    weights: Floats
    information: Floats
    gap: float
    efficiency: float


def optimal_design(
    candidates: Any,
    parameters: Any = None,
    tol: float = 1e-4,
    start: Any = None,
    *,
    pricing: str = "extremes",
    max_iter: int = 1_000_000,
) -> DesignResult:
    """Share observations among candidate experiments so that det K is largest.

    Args:
        candidates: The regressors of a linear model, an experiment a row.
        parameters: The columns whose coefficients are of interest, for a D_k-optimal design.
            None means all, for a D-optimal one.
        tol, start, pricing, max_iter: As for `enclosing_cylinder`.

    Returns:
        A `DesignResult`, with each candidate's share in `weights`.

    Raises:
        ValueError: For malformed input, and for candidates that do not span the space.
    """
    options = solver.settings(tol, True, pricing, max_iter)
    candidates = as_points(candidates, "candidates")
    columns = np.arange(candidates.shape[1])
    wanted = columns if parameters is None else _as_columns(parameters, len(columns))
    order, k = np.concatenate([np.delete(columns, wanted), wanted]), len(wanted)
    X, basis = whitened(candidates[:, order], "candidates")
    status, message, nit, found = solver.solve(X, k, start, options)
    root = basis[-k:, -k:] @ found.root
    return DesignResult(
        status=status,
        message=message,
        nit=nit,
        weights=found.weights,
        information=root @ root.T,
        gap=found.gap,
        efficiency=math.exp(-found.gap / k),
    )


def _as_columns(parameters: Any, n: int) -> Ints:
    columns = np.asarray(parameters)
    if columns.ndim != 1 or not columns.size or columns.dtype.kind not in "iu":
        raise ValueError(f"parameters must be a list of column numbers, not {parameters!r}")
    if columns.min() < -n or columns.max() >= n:
        raise ValueError(f"parameters names a column that is not among the {n} of candidates")
    columns = columns.astype(np.int64) % n
    if len(np.unique(columns)) < len(columns):
        raise ValueError("parameters names a column twice")
    return columns
