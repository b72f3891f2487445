"""Metrics that learn the curvature from pairs of a step and its change in the subgradient."""

from typing import ClassVar

import numpy as np
import scipy.linalg

import qp
from bundle._types import Floats
from bundle.checkpoint.saved import Arrays
from bundle.core.steps import SERIOUS, Step
from bundle.stabilize.metrics.base import Metric


class Secant(Metric):
    """Self-correcting BFGS (Curtis, Robinson and Zhou, 2020), on the serious steps.

    A kink makes the change y in the subgradient useless as it is. It is therefore mixed with the
    step s, just enough that the curvature it claims is within fixed factors of the first metric's.
    """

    # The least and the greatest curvature that one pair may claim, where the identity has 1.
    _FLATTEST, _STEEPEST = 1e-2, 1e2

    def update(self, step: Step) -> bool:
        if step.kind != SERIOUS:
            return False
        s, y = step.trial.x - step.centre.x, step.t * (step.trial.g - step.centre.g)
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
    name = "bfgs"
    SAVED: ClassVar = {"W": "W"}

    def __init__(self, dim: int) -> None:
        super().__init__(dim)
        self.form = "dense"

    def reset(self) -> None:
        self.W = np.eye(self.dim)

    def _learn(self, s: Floats, v: Floats) -> None:
        W = np.eye(self.dim) if self.W is None else self.W
        Wv, sv = W @ v, s @ v
        u = (0.5 * (1.0 + (v @ Wv) / sv) * s - Wv) / sv
        self.W = W + np.column_stack([s, u]) @ np.vstack([u, s])


class LimitedBFGS(Secant):
    """The compact form (Byrd, Nocedal and Schnabel, 1994) of the last few pairs."""

    name = "lbfgs"
    SAVED: ClassVar = {"pairs": "_pairs"}
    _MEMORY = 10

    def __init__(self, dim: int) -> None:
        super().__init__(dim)
        self.form, self._pairs = "low-rank", np.empty((0, 2, dim))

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
