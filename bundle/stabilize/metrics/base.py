"""The metrics that learn nothing: the identity, and the user's own."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from bundle._types import NOTHING, Floats, norm
from bundle.checkpoint.saved import Saved
from bundle.core.steps import Step


class Basis(NamedTuple):
    """A full metric by its factors: W = TTᵀ, and H = inverseᵀ·inverse."""

    T: Floats
    inverse: Floats


class Metric(Saved):
    """The identity, and the base of the other rules."""

    name = "identity"
    needs_slope = False

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.form: str | None = None
        self.W: Any = None
        self.densify = False  # for a backend that takes matrices only
        # An imposed `scale` comes before what the rule learns, and a `basis` takes its place.
        self.is_imposed = False
        self.scale: Floats | None = None
        self.basis: Basis | None = None

    def impose(self, scale: Floats | None, basis: Basis | None) -> None:
        """Start again from W = scale², from the basis, or with neither from the identity."""
        self.form, self.scale, self.basis = "diagonal", scale, basis
        self.W = None if scale is None else scale**2
        self.is_imposed = scale is not None or basis is not None

    def length(self, g: Floats) -> float:
        """The norm of a slope, under a diagonal or an imposed metric."""
        if self.basis is not None:
            return norm(g @ self.basis.T)
        return norm(g if self.W is None else g * np.sqrt(self.W))

    def slope(self, d: Floats) -> Floats:
        """Hd, under a diagonal or an imposed metric."""
        if self.basis is not None:
            return (self.basis.inverse @ d) @ self.basis.inverse
        return d if self.W is None else d / self.W

    def update(self, step: Step) -> bool:
        """Learn from a serious or a null step, and return whether W changed."""
        if self.basis is not None and step.is_ordinary:
            step.move = self.basis.inverse @ step.move
            step.length = norm(step.move)
        return False

    def reset(self) -> None:
        """Forget what was learnt, after the backend has failed on it."""

    def resize(self, dropped: list[int], added: int) -> None:
        """Follow a change of variables. A new one has the weight 1, as in the backends."""
        usual = 1.0
        if self.scale is not None:
            usual = float(np.median(self.scale))
            self.scale = np.append(np.delete(self.scale, dropped), np.full(added, usual))
        self.dim += added - len(dropped)
        if self.form == "diagonal" and self.W is not None:
            self.W = np.append(np.delete(self.W, dropped), np.full(added, usual**2))
        elif self.form is not None and self.form != "diagonal":
            raise ValueError("rows can only be added under the identity or a diagonal metric")

    def times(self, g: Floats) -> Floats:
        if self.W is None:
            return g
        return self.W * g if self.form == "diagonal" else self.W @ g

    @property
    def diagonal(self) -> Floats:
        """W if that is a vector, and otherwise an empty one."""
        return self.W if self.form == "diagonal" and self.W is not None else NOTHING

    def for_backend(self) -> Any:
        if not self.densify or self.form == "dense":
            return self.W
        return np.diag(self.W) if self.form == "diagonal" else self.W.toarray()


class Fixed(Metric):
    """The user's H: a matrix, or a vector for a diagonal one."""

    name = "fixed"

    def __init__(self, dim: int, H: Any) -> None:
        super().__init__(dim)
        try:
            H = np.array(H.toarray() if hasattr(H, "toarray") else H, dtype=np.float64)
        except (TypeError, ValueError):
            raise ValueError("metric must be a rule's name, a vector or a matrix") from None
        if H.shape not in ((dim,), (dim, dim)) or not np.isfinite(H).all():
            raise ValueError(f"metric must be finite, with the shape ({dim},) or ({dim}, {dim})")
        if H.ndim == 2 and np.count_nonzero(H) == np.count_nonzero(H.diagonal()):
            H = H.diagonal()
        if H.ndim == 1:
            if not (H > 0.0).all():
                raise ValueError("metric must be positive definite, so its diagonal is positive")
            self.form, self.W = "diagonal", 1.0 / H
            return
        try:
            if not np.allclose(H, H.T, rtol=1e-8, atol=1e-8 * np.abs(H).max()):
                raise np.linalg.LinAlgError
            W = scipy.linalg.cho_solve(scipy.linalg.cho_factor(H), np.eye(dim))
        except np.linalg.LinAlgError:
            raise ValueError("metric must be symmetric and positive definite") from None
        self.form, self.W = "dense", (W + W.T) / 2
