"""Denoise a picture by total variation: min ½‖x − noisy‖² + weight·Σ |jumps between neighbours|."""

import numpy as np

import bundle
import oracles

SIDE, WEIGHT = 32, 0.1
u, v = np.meshgrid(np.linspace(-1, 1, SIDE), np.linspace(-1, 1, SIDE))
clean = (u**2 + v**2 < 0.4).astype(float).ravel()
noisy = clean + 0.1 * np.random.default_rng(0).normal(size=SIDE**2)
grid = np.arange(SIDE**2).reshape(SIDE, SIDE)
edges = np.vstack([np.column_stack([g[:-1].ravel(), g[1:].ravel()]) for g in (grid, grid.T)])


def jumps(ends: np.ndarray) -> oracles.Reply:
    """All edges in one call: `ends` is x[edges]. The other plane of |·| is a cut for free."""
    differences = ends[:, 0] - ends[:, 1]
    values = WEIGHT * np.abs(differences)
    slopes = np.outer(np.where(differences < 0, -WEIGHT, WEIGHT), [1, -1])
    return oracles.Reply(values, slopes, others=[(-values, -slopes)])


# But for a constant, ½‖x − noisy‖² is a quadratic and a linear term, which are held exactly.
function = oracles.Sum([oracles.PartFamily(jumps, edges)], linear=-noisy, quadratic=1.0)
result = bundle.minimize(function, noisy)
gap = result.fun - result.optimum_bound
print(f"{result.status.name} after {result.nfev} calls, with a proven gap of {gap:.1e}")

before, after = (np.abs(x - clean).mean() for x in (noisy, result.x))
print(f"the mean error of a pixel falls from {before:.3f} to {after:.3f}")
assert result.success and after < before / 3
