"""The forms of a Hessian that `path_following` takes, as one type."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qp import validation
from qp._arrays import Floats
from qp.linalg import lost_digits
from qp.linalg.tolerances import DOT_NOISE
from qp.metric import LowRankMetric


class Hessian(NamedTuple):
    """base + factorsᵀ·diag(signs)·factors. `base` is a diagonal, an array or a sparse array."""

    base: Any
    factors: Floats
    signs: Floats

    @classmethod
    def plain(cls, base: Any) -> "Hessian":
        return cls(base, np.empty((0, base.shape[0])), np.empty(0))

    def times(self, x: Floats) -> Floats:
        product = self.base * x if self.base.ndim == 1 else self.base @ x
        return product + (self.signs * (self.factors @ x)) @ self.factors

    def terms(self, x: Floats) -> Floats:
        """Return the size of the terms that make up the product with x."""
        return Hessian(abs(self.base), np.abs(self.factors), np.abs(self.signs)).times(np.abs(x))

    def curves_downwards(self, x: Floats) -> bool:
        """Say whether xᵀHx is negative by more than rounding, here or in the entries, explains."""
        if not x @ self.times(x) < -math.sqrt(DOT_NOISE) * np.abs(x) @ self.terms(x):
            return False
        is_matrix = self.base.ndim == 2 and not len(self.signs)
        return not (is_matrix and lost_digits.explain(self.base, x[None]))

    def base_diagonal(self) -> Floats:
        return self.base if self.base.ndim == 1 else self.base.diagonal()

    def padded(self, extra: int) -> "Hessian":
        """Return the Hessian with further variables, in which the function is linear."""
        n = self.base.shape[0]
        factors = np.zeros((len(self.signs), n + extra))
        factors[:, :n] = self.factors
        if sparse.issparse(self.base):
            base = self.base.copy()
            base.resize((n + extra, n + extra))
        else:
            base = np.zeros((n + extra,) * self.base.ndim)
            base[(slice(n),) * self.base.ndim] = self.base
        return Hessian(base, factors, self.signs)


def checked(value: Any, n: int) -> Hessian:
    """Return what the caller's `hess` gave, or raise a ValueError that says what is wrong."""
    if isinstance(value, LowRankMetric):
        value = value.diagonal, value.factors, value.core
    if isinstance(value, tuple) and len(value) == 3 and np.ndim(value[1]) == 2:
        return _low_rank(*value, n)
    if np.ndim(value) < 2:
        return Hessian.plain(_diagonal(value, n))
    if np.shape(value) != (n, n):
        raise ValueError(f"hess(x) has shape {np.shape(value)}, but ({n},) or {(n, n)} is needed")
    return Hessian.plain(validation.symmetric(value, "hess(x)", keep_sparse=True))


def _diagonal(value: Any, n: int) -> Floats:
    entries = validation.finite(validation.dense(value, "hess(x)"), "hess(x)")
    return validation.vector(entries, n, "hess(x)") if entries.ndim else np.full(n, entries)


def _low_rank(diagonal: Any, factors: Any, core: Any, n: int) -> Hessian:
    name = "the factors of hess(x)"
    factors = validation.finite(validation.dense(factors, name), name)
    rank = len(factors)
    if factors.shape[1] != n or np.shape(core) != (rank, rank):
        raise ValueError(
            f"hess(x) has factors of shape {factors.shape} and a core of shape {np.shape(core)}, "
            f"but (k, {n}) and (k, k) are needed"
        )
    if rank == 0:
        return Hessian.plain(_diagonal(diagonal, n))
    values, vectors = np.linalg.eigh(validation.symmetric(core, "the core of hess(x)"))
    factors = (vectors * np.sqrt(np.abs(values))).T @ factors
    return Hessian(_diagonal(diagonal, n), factors, np.where(values < 0, -1.0, 1.0))
