"""A full metric for the built-in backends, as a change of variables.

A backend that multiplied by W = TTᵀ would square T's condition number, and lose the flat directions
in rounding. Here it sees the step e with d = Te, and each cut as Tᵀg, so that its own problem is
well scaled. A bound on d is then a row, which joins the master once a step would cross it.
"""

from typing import Any

import numpy as np

import qp
from bundle._types import Floats, Ints, norm


class InBasis:
    """A backend for d, on top of one for e."""

    def __init__(self, inner: Any, T: Floats) -> None:
        self._inner, self._T, dim = inner, T, len(T)
        self._lengths: dict[int, float] = {}  # of each row's normal, which the backend sees as 1
        # Bound j is d_j ≤ limit, and bound dim + j is −d_j ≤ limit.
        self._limits, self._bounds = np.full(2 * dim, np.inf), dict[int, int]()

    def add(self, g: Floats, alpha: float) -> int:
        return self._inner.add(g @ self._T, alpha)

    def add_to(self, component: int, g: Floats, alpha: float) -> int:
        return self._inner.add_to(component, g @ self._T, alpha)

    def add_row(self, a: Floats, beta: float) -> int:
        length = norm(normal := a @ self._T) or 1.0
        id: int = self._inner.add_row(normal / length, beta / length)
        self._lengths[id] = length
        return id

    def remove(self, id: int) -> None:
        self._inner.remove(id)
        self._lengths.pop(id, None)

    def set_alphas(self, ids: Ints, alphas: Floats) -> None:
        if self._lengths:
            alphas = alphas / np.array([self._lengths.get(id, 1.0) for id in ids.tolist()])
        self._inner.set_alphas(ids, alphas)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._limits = np.concatenate([upper, -lower])
        ids, bounds = np.array(list(self._bounds.items()), np.int64).reshape(-1, 2).T
        if len(ids):
            self.set_alphas(ids, self._limits[bounds])

    def solve(self, t: float) -> qp.Solution:
        dim = len(self._T)
        while True:
            answer = self._inner.solve(t)
            d = self._T @ answer.d
            is_crossed = np.concatenate([d, -d]) > self._limits
            is_crossed[list(self._bounds.values())] = False
            if not is_crossed.any():
                break
            for bound in np.flatnonzero(is_crossed).tolist():
                normal = np.eye(1, dim, bound % dim)[0] * (1.0 if bound < dim else -1.0)
                self._bounds[self.add_row(normal, float(self._limits[bound]))] = bound
        is_row = np.array([id not in self._bounds for id in answer.row_ids.tolist()], bool)
        ids = answer.row_ids[is_row]
        weights = answer.row_weights[is_row] / [self._lengths[id] for id in ids.tolist()]
        return qp.Solution(d, answer.v, answer.ids, answer.weights, ids, weights)
