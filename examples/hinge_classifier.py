"""Train a linear support vector machine: the mean hinge loss plus a ridge term."""

import numpy as np
from scipy.optimize import Bounds, minimize

import bundle

RIDGE = 0.01
rng = np.random.default_rng(0)
labels = rng.choice([-1.0, 1.0], 400)
features = rng.normal(size=(400, 10)) + 0.5 * labels[:, None]
# Each row is a sample times its label. The column of ones gives an intercept.
signed = labels[:, None] * np.column_stack([features, np.ones(400)])


def loss(w: np.ndarray) -> tuple[float, np.ndarray]:
    shortfalls = np.maximum(1 - signed @ w, 0)
    slope = -signed[shortfalls > 0].sum(axis=0) / len(signed)
    return shortfalls.mean() + RIDGE / 2 * w @ w, slope + RIDGE * w


result = bundle.minimize(loss, np.zeros(11))
print(f"{result.status.name} after {result.nfev} calls: loss {result.fun:.6f}")
print(f"{(signed @ result.x > 0).mean():.1%} of the samples are classified correctly")


def negated_dual(u: np.ndarray) -> tuple[float, np.ndarray]:
    """The machine's dual is smooth, and each u in [0, 1] gives a lower bound on the loss."""
    w = u @ signed / (RIDGE * len(u))
    return RIDGE / 2 * w @ w - u.mean(), (signed @ w - 1) / len(u)


bound = -minimize(negated_dual, np.zeros(400), jac=True, bounds=Bounds(0, 1), tol=1e-14).fun
print(f"the dual, by L-BFGS-B, gives {bound:.6f}")
assert np.isclose(result.fun, bound, rtol=1e-6)
