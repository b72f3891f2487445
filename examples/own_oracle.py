"""Minimize a function of your own: the distance from a depot to its farthest customer."""

import numpy as np

import bundle

customers = np.array([[0.0, 0.0], [6.0, 0.0], [2.0, 5.0], [3.0, 1.0], [4.0, 3.0]])


def farthest(depot: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the value and a subgradient. For a maximum, that is the largest piece's gradient."""
    distances = np.linalg.norm(depot - customers, axis=1)
    k = distances.argmax()
    return distances[k], (depot - customers[k]) / distances[k]


result = bundle.minimize(farthest, x0=[10.0, 10.0])
print(f"{result.status.name} after {result.nfev} calls")
print(f"depot {result.x.round(4)}, radius {result.fun:.6f}")

# The first three customers form an acute triangle around the others, so its circumcircle is best.
centre = np.linalg.solve(2 * customers[1:3], (customers[1:3] ** 2).sum(axis=1))
print(f"circumcentre {centre.round(4)}, radius {np.linalg.norm(centre):.6f}")
assert np.isclose(result.fun, np.linalg.norm(centre), rtol=1e-6)
