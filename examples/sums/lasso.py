"""Pick a few features out of many with a lasso. The l1 term is held exactly, so zeros are exact."""

import numpy as np

import bundle
import oracles

WEIGHT = 0.2
rng = np.random.default_rng(0)
features, truth = rng.normal(size=(100, 300)), np.zeros(300)
truth[[7, 50, 123, 200]] = 3, -2, 1.5, 2
y = features @ truth + 5 + 0.3 * rng.normal(size=100)
A = np.column_stack([features, np.ones(100)])  # the last variable is the intercept


def loss(w: np.ndarray) -> tuple[float, np.ndarray]:
    residuals = A @ w - y
    return residuals @ residuals / (2 * len(y)), residuals @ A / len(y)


l1 = np.append(np.full(300, WEIGHT), 0.0)  # the intercept is free
result = bundle.minimize(oracles.Sum([loss], l1=l1), np.zeros(301))
print(f"{result.status.name} after {result.nfev} calls: objective {result.fun:.6f}")
print(f"features {np.flatnonzero(result.x[:-1])}, and the intercept {result.x[-1]:.2f}")

# At the optimum, the loss's slope balances the l1 term, and is too weak to move any zero.
slope, is_zero = loss(result.x)[1], result.x == 0
assert np.allclose(slope[~is_zero], -(l1 * np.sign(result.x))[~is_zero], atol=1e-2)
assert (np.abs(slope[is_zero]) <= WEIGHT).all()
