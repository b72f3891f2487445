"""Names that the driver's modules share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

EPSILON = float(np.finfo(np.float64).eps)
# Stands for an array that a kernel is to do without.
NOTHING: Floats = np.empty(0)
# Below this, a norm may have lost terms to underflow, and a slope would pass for zero.
SHORTEST = 1e-140


def norm(vector: Floats) -> float:
    """The Euclidean norm, at a fraction of `np.linalg.norm`'s overhead."""
    squares = float(vector.dot(vector))
    if squares < SHORTEST * SHORTEST and (largest := float(np.abs(vector).max(initial=0.0))) > 0.0:
        return largest * norm(vector / largest)
    return squares**0.5
