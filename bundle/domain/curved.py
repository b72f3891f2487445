"""A nonlinear constraint: how far a point violates it, and a cut on that violation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from bundle._types import Floats
from bundle.domain.differences import Tangent, tangent_near
from oracles.replies import LARGEST_SLOPE, OracleError, as_floats, require_finite

# Where the slope on a bound is infinite, the tangent is taken inside, by one of these shares of
# the variables' size: the first whose cut misses at most the share `_LOSS` of the violation.
# A nearer tangent is so steep that the master cannot follow it.
_INSETS = 10.0 ** -np.arange(4, 60, 2)
_LOSS = 0.1


class Violation(NamedTuple):
    """Each broken value's `excess`, and a cut: their sum at y is ≥ floor + gradientᵀ(y − x)."""

    excess: Floats
    floor: float
    gradient: Floats


@dataclass(frozen=True)
class Curved:
    """lower ≤ fun(x) ≤ upper. `jac` is None where it must be estimated."""

    fun: Callable[[Floats], Any]
    jac: Callable[[Floats], Any] | None
    lower: Floats
    upper: Floats

    def violation(self, x: Floats, lower: Floats, upper: Floats, size: float) -> Violation:
        """`fun` is called within the bounds given, at distances that follow the variables' size."""
        values = self._values(x)
        try:
            signs = np.greater(values, self.upper) * 1.0 - np.less(values, self.lower)
            limits = np.where(signs > 0, self.upper, self.lower).reshape(values.shape)
        except ValueError:
            raise OracleError(f"its {len(values)} values do not match its limits") from None
        broken = signs != 0.0
        excess = np.abs(values[broken] - limits[broken])
        total = float(excess.sum())
        if not 0.0 < total < np.inf:
            return Violation(excess, total, np.zeros(len(x)))
        here = Tangent(x, float(signs[broken] @ values[broken]), np.zeros(len(x)))
        if self.jac is None:
            tangent = tangent_near(partial(self._signed_sum, signs), x, lower, upper, size)
        else:
            tangent = here._replace(gradient=self._gradient(signs, x))
            if not _is_usable(tangent.gradient):
                inward = np.minimum(size, upper - lower) * (1.0 * (x == lower) - (x == upper))
                tangent = self._inside(signs, tangent, inward, _LOSS * total)
        if np.isnan(tangent.gradient).any():
            require_finite(tangent.gradient, "the gradient")
        loss = tangent.loss(here) if _is_usable(tangent.gradient) else 0.0
        if loss >= total:
            return Violation(excess, 0.0, here.gradient)
        return Violation(excess, total - loss, tangent.gradient)

    def _inside(self, signs: Floats, steep: Tangent, inward: Floats, allowed: float) -> Tangent:
        """A tangent from just within the bounds, on which a root or an entropy has no gradient."""
        found = steep
        for inset in _INSETS if inward.any() else ():
            at = steep.at + inset * inward
            tangent = Tangent(at, self._signed_sum(signs, at), self._gradient(signs, at))
            if not _is_usable(tangent.gradient):
                break
            found = tangent
            if tangent.loss(steep) <= allowed:
                break
        return found

    def _values(self, x: Floats) -> Floats:
        raw = self.fun(x.copy())
        values = as_floats(raw, np.size(raw), "its value")
        if np.isnan(values).any():
            raise OracleError("its value is NaN")
        return values

    def _signed_sum(self, signs: Floats, x: Floats) -> float:
        return float(signs[signs != 0.0] @ self._values(x)[signs != 0.0])

    def _gradient(self, signs: Floats, x: Floats) -> Floats:
        assert self.jac is not None
        jacobian, needed = self.jac(x.copy()), (len(signs), len(x))
        if not (sparse.issparse(jacobian) or isinstance(jacobian, LinearOperator)):
            jacobian = np.atleast_2d(jacobian)
        elif jacobian.ndim == 1:
            jacobian = jacobian.reshape(1, -1)
        if jacobian.shape != needed:
            raise OracleError(f"the Jacobian has shape {jacobian.shape}, not {needed}")
        if not isinstance(jacobian, LinearOperator):
            # A value that holds may have an infinite slope, which a zero sign would turn into NaN.
            broken = np.flatnonzero(signs)
            rows = sparse.csr_array(jacobian) if sparse.issparse(jacobian) else jacobian
            jacobian, signs = rows[broken], signs[broken]
        return as_floats(jacobian.T @ signs, len(x), "the Jacobian")


def _is_usable(gradient: Floats) -> bool:
    return bool(np.abs(gradient).max() <= LARGEST_SLOPE)
