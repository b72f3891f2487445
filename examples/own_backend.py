"""A backend of four methods: check it, then minimize MAXQUAD with it."""

import itertools

import numpy as np

import bundle
import qp
from oracles.problems import maxquad


class MyBackend:
    def __init__(self, dim: int) -> None:
        self.cuts: dict[int, tuple[np.ndarray, float]] = {}
        self.ids = itertools.count()

    def add(self, g: np.ndarray, alpha: float) -> int:
        id = next(self.ids)
        self.cuts[id] = g, alpha
        return id

    def remove(self, id: int) -> None:
        del self.cuts[id]

    def set_alpha(self, id: int, alpha: float) -> None:
        self.cuts[id] = self.cuts[id][0], alpha

    def solve(self, t: float) -> qp.Solution:
        """Minimize v + ‖d‖²/2t over x = (d, v), subject to gᵀd − v ≤ α for each cut."""
        rows = np.array([[*g, -1] for g, _ in self.cuts.values()])
        alphas = [alpha for _, alpha in self.cuts.values()]
        is_v = np.eye(rows.shape[1])[-1]
        result = qp.solve_qp(np.diag(1 - is_v) / t, is_v, rows, alphas)  # your solver goes here
        if result.multipliers is None:
            raise qp.BackendError(result.message)
        ids, weights = np.array(list(self.cuts)), result.multipliers.z
        return qp.Solution(result.x[:-1], result.x[-1], ids[weights > 0], weights[weights > 0])


qp.testing.check_backend(MyBackend)

problem = maxquad()
result = bundle.minimize(problem, problem.x0, backend=MyBackend)
print(f"{result.status.name}: f = {result.fun:.6f} after {result.nfev} calls")
print(f"the known optimum is {problem.optimum:.6f}")
