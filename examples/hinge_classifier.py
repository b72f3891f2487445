"""Train a linear support vector machine: a hinge loss for each sample, plus a ridge term."""

import numpy as np

import bundle
import oracles
import qp

RIDGE = 0.01
rng = np.random.default_rng(0)
labels = rng.choice([-1.0, 1.0], 200)
features = rng.normal(size=(200, 10)) + 0.5 * labels[:, None]
# Each row is a sample times its label. The column of ones gives an intercept.
signed = labels[:, None] * np.column_stack([features, np.ones(200)])


def losses(w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A value and a row of subgradients for each sample."""
    shortfalls = np.maximum(1 - signed @ w, 0)
    return shortfalls / len(signed), -signed * (shortfalls > 0)[:, None] / len(signed)


ridge = np.append(np.full(10, RIDGE), 0.0)  # the intercept is free
function = oracles.Sum([oracles.PartFamily(losses, count=200)], quadratic=ridge)
result = bundle.minimize(function, np.zeros(11))
print(f"{result.status.name} after {result.nfev} calls: loss {result.fun:.6f}")
print(f"{(signed @ result.x > 0).mean():.1%} of the samples are classified correctly")

# The machine's dual is a QP, with a variable in [0, 1/200] for each sample.
kernel = signed[:, :-1] @ signed[:, :-1].T / RIDGE
bound = -qp.solve_qp(kernel, -np.ones(200), A=[labels], b=[0], lb=0, ub=1 / 200).fun
print(f"the dual gives {bound:.6f}")
assert np.isclose(result.fun, bound, rtol=1e-6)
