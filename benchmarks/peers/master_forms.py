"""The masters of a trace, each as a QP in primal or in dual form for a general solver.

The metric and t are scaled into the variables, u = d / √(tW), so that the Hessian of the primal
is the identity. That is the best-conditioned statement, and it costs the solver nothing.
"""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import qp

Floats = NDArray[np.float64]


class UnitMaster(NamedTuple):
    """min v + ‖u‖²/2 with Gu − v ≤ alpha and lower ≤ u ≤ upper, where d = unit·u."""

    G: Floats
    alpha: Floats
    lower: Floats
    upper: Floats
    unit: Floats

    def objective(self, u: Floats) -> float:
        """The value at the feasible point nearest to u."""
        u = np.clip(u, self.lower, self.upper)
        return float((self.G @ u - self.alpha).max() + u @ u / 2)


class Program(NamedTuple):
    """min ½xᵀPx + qᵀx with low ≤ Ax ≤ high and lower ≤ x ≤ upper. `step(x)` is the master's u."""

    P: Floats
    q: Floats
    A: Floats
    low: Floats
    high: Floats
    lower: Floats
    upper: Floats
    step: Callable[[Floats], Floats]


def masters(trace: qp.Trace, numbers: Collection[int]) -> Iterator[UnitMaster]:
    """Yield the masters of the solves with these numbers, counted from 0."""
    vectors: dict[int, Floats] = {}
    alphas: dict[int, float] = {}
    W, number = np.ones(trace.dim), 0
    lower, upper = np.full(trace.dim, -np.inf), np.full(trace.dim, np.inf)
    for method, args, result in trace:
        if method == "add":
            vectors[result], alphas[result] = args
        elif method == "remove":
            del vectors[args[0]], alphas[args[0]]
        elif method in ("set_alpha", "set_alphas"):
            alphas.update(zip(np.ravel(args[0]).tolist(), np.ravel(args[1]), strict=True))
        elif method == "set_bounds":
            lower, upper = args
        elif method == "set_metric" and np.ndim(args[0]) == 1:
            W = args[0]
        elif method == "solve":
            if number in numbers:
                unit = np.sqrt(args[0] * W)
                G, alpha = np.array(list(vectors.values())), np.array(list(alphas.values()))
                yield UnitMaster(G * unit, alpha, lower / unit, upper / unit, unit)
            number += 1
        else:
            raise ValueError(f"only cuts, bounds and a diagonal metric are handled, not {method}")


def primal(master: UnitMaster) -> Program:
    """The variables are u and v."""
    m, n = master.G.shape
    is_v = np.append(np.zeros(n), 1.0)
    A, low = np.column_stack([master.G, -np.ones(m)]), np.full(m, -np.inf)
    lower, upper = np.append(master.lower, -np.inf), np.append(master.upper, np.inf)
    return Program(np.diag(1.0 - is_v), is_v, A, low, master.alpha, lower, upper, lambda x: x[:n])


def dual(master: UnitMaster) -> Program:
    """The variables are the cuts' weights, and a multiplier for each finite bound."""
    m, n = master.G.shape
    below, above = np.isfinite(master.lower), np.isfinite(master.upper)
    normals = np.vstack([master.G, -np.eye(n)[below], np.eye(n)[above]])
    q = np.concatenate([master.alpha, -master.lower[below], master.upper[above]])
    simplex, one = (np.arange(len(q)) < m)[None].astype(float), np.ones(1)
    lower, upper = np.zeros(len(q)), np.full(len(q), np.inf)
    return Program(normals @ normals.T, q, simplex, one, one, lower, upper, lambda x: -x @ normals)


FORMS = {"primal": primal, "dual": dual}
