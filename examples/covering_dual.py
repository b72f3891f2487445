"""A Lagrangian bound for set covering, min cᵀx with Ax ≥ 1 and x binary, with our own oracle."""

import numpy as np
from scipy.optimize import Bounds, linprog

import bundle

rng = np.random.default_rng(0)
A = (rng.random((60, 400)) < 0.05).astype(float)
costs = rng.integers(1, 100, 400)


def dual(prices: np.ndarray) -> tuple[float, np.ndarray]:
    """With the rows priced out, take each column whose reduced cost is negative."""
    x = costs - prices @ A < 0
    uncovered = 1 - A @ x
    return costs @ x + prices @ uncovered, uncovered


result = bundle.maximize(dual, np.zeros(len(A)), bounds=Bounds(0, np.inf))
print(f"{result.status.name} after {result.nfev} calls: no cover costs less than {result.fun:.4f}")

# The subproblem has integral vertices, so the best bound equals the LP relaxation.
lp = linprog(costs, A_ub=-A, b_ub=-np.ones(len(A)), bounds=(0, 1))
print(f"the LP relaxation is {lp.fun:.4f}")
assert np.isclose(result.fun, lp.fun, rtol=1e-6)
