"""The forms of a metric: a diagonal, a matrix, or a low-rank one that needs no n × n array."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qp._arrays import Floats, as_floats
from qp.linalg.tolerances import METRIC_ASYMMETRY


class LowRankMetric:
    """W = diag(diagonal) + factorsᵀ · core · factors, as in the compact form of L-BFGS.

    A backend needs W as a whole to be positive definite, which is not checked here. Arrays of
    floats are kept without a copy.

    Args:
        diagonal: A positive scalar or n-vector.
        factors: A k × n matrix; k may be 0.
        core: A symmetric k × k matrix, which may be indefinite.

    Raises:
        ValueError: If the shapes disagree, or a number is not finite.
    """

    def __init__(self, diagonal: ArrayLike, factors: ArrayLike, core: ArrayLike) -> None:
        scales = as_floats(diagonal, "diagonal")
        self.diagonal: float | Floats = float(scales) if scales.ndim == 0 else scales
        self.factors: Floats = as_floats(factors, "factors")
        self.core: Floats = as_floats(core, "core")

        if self.factors.ndim != 2:
            raise ValueError(f"factors has shape {self.factors.shape}, but (k, n) is needed")
        rank, dim = self.factors.shape
        if scales.shape not in ((), (dim,)):
            raise ValueError(f"diagonal has shape {scales.shape}, but () or ({dim},) is needed")
        if self.core.shape != (rank, rank):
            raise ValueError(f"core has shape {self.core.shape}, but {(rank, rank)} is needed")
        if not ((scales > 0) & (scales < np.inf)).all():
            raise ValueError("the diagonal of a metric must be positive and finite")
        if not (np.isfinite(self.factors).all() and np.isfinite(self.core).all()):
            raise ValueError("factors or core has an entry that is NaN or infinite")
        if rank and abs(self.core - self.core.T).max() > METRIC_ASYMMETRY * abs(self.core).max():
            raise ValueError("core is not symmetric; pass (core + core.T) / 2")

    def __matmul__(self, other: ArrayLike) -> Floats:
        """Return W times an n-vector or an n × p block, in O(nkp)."""
        block = as_floats(other, "the operand")
        dim = self.factors.shape[1]
        if block.ndim not in (1, 2) or len(block) != dim:
            raise ValueError(f"a {dim} × {dim} metric cannot multiply the shape {block.shape}")
        return (self.diagonal * block.T).T + self.factors.T @ (self.core @ (self.factors @ block))

    def toarray(self) -> Floats:
        """Return W as an n × n array."""
        dense = self.factors.T @ self.core @ self.factors
        dense[np.diag_indices_from(dense)] += self.diagonal
        return (dense + dense.T) / 2


def metric_form(W: Any) -> str:
    """Return the name that a backend's `metrics` has for the form of W."""
    if hasattr(W, "factors"):
        return "low-rank"
    return "diagonal" if np.ndim(W) == 1 else "dense"


def dense_metric(W: Any) -> Any:
    form = metric_form(W)
    if form == "low-rank":
        return W.toarray()
    return np.diag(W) if form == "diagonal" else W
