"""The metric of the proximal term, dᵀHd / (2t), held as W = H⁻¹.

t alone decides the length of a step, so a rule that learns W keeps its overall size fixed. Its
condition number is bounded, and that keeps the method's convergence.
"""

import math
from collections.abc import Callable, Collection
from typing import Any, ClassVar

import numpy as np
import scipy.linalg

import qp
from bundle._types import NOTHING, Floats, norm
from bundle.checkpoint.saved import Arrays, Saved
from bundle.core.kernels import blend, deviation, observe
from bundle.core.steps import Step


class Metric(Saved):
    """The identity, and the base of the other rules."""

    name = "identity"
    form: str | None = None
    needs_slope = False

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.W: Any = None
        self.densify = False  # for a backend that takes matrices only

    def update(self, step: Step, z: Floats | None, t: float) -> bool:
        """Learn from a step, and return whether W changed.

        z is the aggregate subgradient, where a box keeps it from being read off the step.
        """
        return False

    def reset(self) -> None:
        """Forget what was learnt, after the backend has failed on it."""

    def resize(self, dropped: list[int], added: int) -> None:
        """Follow a change of variables, as the backends do: the new ones have a weight of 1."""
        self.dim += added - len(dropped)
        if self.form == "diagonal" and self.W is not None:
            self.W = np.append(np.delete(self.W, dropped), np.ones(added))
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


class Diagonal(Metric):
    """Short steps in variables whose subgradient entries scatter, long ones in those that drift.

    The scatter marks the kinks. A drift is a run of steps of one sign, as along a valley.
    """

    name, form, needs_slope = "diagonal", "diagonal", True
    SAVED: ClassVar = {
        "W": "W",
        "spread": "_spread",
        "drift": "_drift",
        "boost": "_boost",
        "steps": "_steps",
    }
    # H is a running mean of the scatter with this memory, lifted by a share of its average and
    # raised to a power.
    _MEMORY, _LIFT, _POWER = 0.013, 0.1, 0.46
    # The memory of the drift; how strongly it adds to log W at a review, and what that keeps.
    _DRIFT_MEMORY, _BOOST, _KEEP = 0.03, 0.09, 0.9
    # Steps between reviews. A new W costs the backend a new factor, so its logarithm must have
    # changed by this much, in the root mean square.
    _PERIOD, _WORTHWHILE = 10, 0.15

    def __init__(self, dim: int) -> None:
        super().__init__(dim)
        self._spread, self._drift, self._boost = np.zeros(dim), np.zeros(dim), np.zeros(dim)
        self._steps = 0

    def resize(self, dropped: list[int], added: int) -> None:
        super().resize(dropped, added)
        self._spread, self._drift, self._boost = (
            np.append(np.delete(array, dropped), np.full(added, array.mean()))
            for array in (self._spread, self._drift, self._boost)
        )

    def update(self, step: Step, z: Floats | None, t: float) -> bool:
        slope = (
            (step.direction.solution.d, -1.0 / t, self.diagonal) if z is None else (z, 1.0, NOTHING)
        )
        observe(
            self._spread, self._drift, (self._MEMORY, self._DRIFT_MEMORY),
            step.trial.g, *slope, step.move, step.length,
        )  # fmt: skip
        self._steps += 1
        return self._steps % self._PERIOD == 0 and self._review()

    def _review(self) -> bool:
        """Choose a new W, if that is worth its cost. One array serves, as it may be long."""
        total, drift = float(self._spread.sum()), norm(self._drift)
        if not (total and drift):
            return False
        work = self._drift * (math.sqrt(self.dim) / drift)
        np.log1p(np.square(work, out=work), out=work)
        blend(self._boost, self._KEEP, work, self._BOOST)
        np.multiply(self._spread, self.dim / total, out=work)
        np.log(np.add(work, self._LIFT, out=work), out=work)
        work *= -self._POWER
        work += self._boost
        if deviation(work, NOTHING if self.W is None else np.log(self.W)) < self._WORTHWHILE:
            return False
        self.W = np.exp(work, out=work)
        self.W *= total / (work @ self._spread)
        return True


class Secant(Metric):
    """Self-correcting BFGS (Curtis, Robinson and Zhou, 2020), on the serious steps.

    A kink makes the change y in the subgradient useless as it is. It is therefore mixed with the
    step s, just enough that the curvature it claims is within fixed factors of the first metric's.
    """

    # The least and the greatest curvature that one pair may claim, where the identity has 1.
    _FLATTEST, _STEEPEST = 1e-2, 1e2

    def update(self, step: Step, z: Floats | None, t: float) -> bool:
        if not step.serious:
            return False
        s, y = step.trial.x - step.centre.x, t * (step.trial.g - step.centre.g)
        length = float(np.linalg.norm(s))
        s, y = s / length, y / length
        sy, yy = float(s @ y), float(y @ y)
        shares = np.concatenate([[1.0], 0.8 ** np.arange(1, 200), [0.0]])
        sv = 1.0 - shares + shares * sy
        vv = (1.0 - shares) ** 2 + 2.0 * shares * (1.0 - shares) * sy + shares**2 * yy
        share = shares[np.argmax((sv >= self._FLATTEST) & (vv <= self._STEEPEST * sv))]
        self._learn(s, (1.0 - share) * s + share * y)
        return True

    def _learn(self, s: Floats, v: Floats) -> None:
        raise NotImplementedError


class DenseBFGS(Secant):
    name, form = "bfgs", "dense"
    SAVED: ClassVar = {"W": "W"}

    def reset(self) -> None:
        self.W = np.eye(self.dim)

    def _learn(self, s: Floats, v: Floats) -> None:
        W = np.eye(self.dim) if self.W is None else self.W
        Wv, sv = W @ v, s @ v
        u = (0.5 * (1.0 + (v @ Wv) / sv) * s - Wv) / sv
        self.W = W + np.column_stack([s, u]) @ np.vstack([u, s])


class LimitedBFGS(Secant):
    """The compact form (Byrd, Nocedal and Schnabel, 1994) of the last few pairs."""

    name, form = "lbfgs", "low-rank"
    SAVED: ClassVar = {"pairs": "_pairs"}
    _MEMORY = 10

    def __init__(self, dim: int) -> None:
        super().__init__(dim)
        self._pairs = np.empty((0, 2, dim))

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        if len(self._pairs):
            self._build()

    def reset(self) -> None:
        self._pairs = self._pairs[:0]
        self.W = qp.LowRankMetric(1.0, np.empty((0, self.dim)), np.empty((0, 0)))

    def _learn(self, s: Floats, v: Floats) -> None:
        self._pairs = np.concatenate([self._pairs[1 - self._MEMORY :], [[s, v]]])
        self._build()

    def _build(self) -> None:
        S, V = self._pairs[:, 0], self._pairs[:, 1]
        SV, count = S @ V.T, len(S)
        inverse = scipy.linalg.solve_triangular(SV, np.eye(count))
        corner = inverse.T @ (np.diag(SV.diagonal()) + V @ V.T) @ inverse
        core = np.block([[corner, -inverse.T], [-inverse, np.zeros((count, count))]])
        self.W = qp.LowRankMetric(1.0, np.vstack([S, V]), (core + core.T) / 2)


RULES: dict[str, Callable[[int], Metric]] = {
    "identity": Metric,
    "diagonal": Diagonal,
    "bfgs": DenseBFGS,
    "lbfgs": LimitedBFGS,
}


def choose(metric: Any, dim: int, forms: Collection[str] = ("diagonal",)) -> Metric:
    """The metric for this option. "auto" takes the diagonal rule if the backend has that form."""
    if not isinstance(metric, str):
        return Fixed(dim, metric)
    if metric == "auto":
        metric = "diagonal" if "diagonal" in forms else "identity"
    return RULES[metric](dim)
