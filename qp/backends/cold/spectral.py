"""One form for every metric: a diagonal scaling, and the identity changed in a few directions."""

from typing import Any, NamedTuple

import numpy as np

from qp import validation
from qp._arrays import Floats, as_vector
from qp.metric import metric_form

_NOT_DEFINITE = "the metric W must be positive definite"


class Spectral(NamedTuple):
    """A symmetric matrix with `values` as eigenvalues along the rows of `axes`, and 1 elsewhere."""

    axes: Floats
    values: Floats

    def power(self, exponent: float, vectors: Floats) -> Floats:
        """Multiply a vector, or each row of a matrix, by a power of the matrix."""
        if not len(self.values):
            return vectors
        along = vectors @ self.axes.T
        if len(self.values) == self.axes.shape[1]:
            return (along * self.values**exponent) @ self.axes
        return vectors + (along * (self.values**exponent - 1)) @ self.axes

    def block(self, kept: Any) -> "Spectral":
        """Return the principal submatrix on the variables in the mask `kept`."""
        if kept.all():
            return self
        axes, values = _identity_plus(self.axes[:, kept], np.diag(self.values - 1))
        # Eigenvalues interlace, so only rounding can take one below the whole matrix's least.
        return Spectral(axes, np.maximum(values, self.values.min(initial=1.0)))


def factored(W: Any, dim: int) -> tuple[Floats, Spectral]:
    """Check a metric in any form, and return `root` and H with W = diag(root)·H⁻¹·diag(root)."""
    form = metric_form(W)
    if form == "diagonal":
        return _root(as_vector(W, dim, "W")), Spectral(np.empty((0, dim)), np.empty(0))
    W = W if form == "low-rank" else validation.symmetric(W, "W")
    size = W.factors.shape[1] if form == "low-rank" else len(W)
    if size != dim:
        raise ValueError(f"the metric W has {size} variables, but {dim} are needed")
    if form == "low-rank":
        root = _root(np.broadcast_to(W.diagonal, dim))
        axes, values = _identity_plus(W.factors / root, W.core)
    else:
        root = _root(np.diag(W))
        values, columns = np.linalg.eigh(W / root / root[:, None])
        axes = columns.T
    if (values <= 0).any():
        raise ValueError(_NOT_DEFINITE)
    return root, Spectral(axes, 1 / values)


def _root(diagonal: Floats) -> Floats:
    if (diagonal <= 0).any():
        raise ValueError(_NOT_DEFINITE)
    return np.sqrt(diagonal)


def _identity_plus(factors: Floats, core: Floats) -> Spectral:
    """Return I + factorsᵀ·core·factors."""
    Q, R = np.linalg.qr(factors.T)
    values, vectors = np.linalg.eigh(R @ core @ R.T)
    return Spectral((Q @ vectors).T, 1 + values)
