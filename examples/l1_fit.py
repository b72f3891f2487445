"""Fit a linear model by least absolute deviations, which outliers hardly disturb."""

import numpy as np
from scipy.optimize import linprog

import bundle

rng = np.random.default_rng(0)
A, truth = rng.normal(size=(300, 8)), rng.normal(size=8)
y = A @ truth + 0.05 * rng.normal(size=300)
y[:30] += 20 * rng.normal(size=30)


def deviations(w: np.ndarray) -> tuple[float, np.ndarray]:
    residuals = A @ w - y
    return np.abs(residuals).sum(), np.sign(residuals) @ A


result = bundle.minimize(deviations, np.zeros(8))
print(f"{result.status.name} after {result.nfev} calls: total deviation {result.fun:.4f}")

# The fit's dual is an LP: max yᵀu with Aᵀu = 0 and |u| ≤ 1.
optimum = -linprog(-y, A_eq=A.T, b_eq=np.zeros(8), bounds=(-1, 1)).fun
print(f"linear programming gives {optimum:.4f}")
assert np.isclose(result.fun, optimum, rtol=1e-6)

for name, w in [("L1", result.x), ("least squares", np.linalg.lstsq(A, y, rcond=None)[0])]:
    print(f"distance from the true coefficients, {name}: {np.linalg.norm(w - truth):.3f}")
