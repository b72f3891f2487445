"""Minimize a largest eigenvalue: Lovász's number ϑ of a graph.

ϑ is the least λmax of a symmetric matrix whose entries are 1, but for the edges', which are free.
"""

import numpy as np

import bundle
import oracles

NODES, LEADING = 11, 5
tails = np.arange(NODES)
heads = (tails + 1) % NODES  # a cycle


def largest_eigenvalue(x: np.ndarray) -> oracles.Reply:
    """For any unit vector u, uᵀMu is a cut. A top eigenvector's touches λmax.

    The next eigenvectors' cuts cost nothing more, and foresee where eigenvalues will meet.
    """
    matrix = np.ones((NODES, NODES))
    matrix[tails, heads] = matrix[heads, tails] = x
    values, vectors = np.linalg.eigh(matrix)
    slopes = (2 * vectors[tails] * vectors[heads]).T
    top, *others = list(zip(values[::-1], slopes[::-1], strict=True))[:LEADING]
    return oracles.Reply(*top, others=others)


result = bundle.minimize(largest_eigenvalue, np.random.default_rng(0).normal(size=NODES))
print(f"{result.status.name} after {result.nfev} calls: theta = {result.fun:.6f}")

cosine = np.cos(np.pi / NODES)
known = NODES * cosine / (1 + cosine)
print(f"the formula for odd cycles gives {known:.6f}")
assert np.isclose(result.fun, known, rtol=1e-6)
