"""Names that the driver's modules share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

EPSILON = float(np.finfo(np.float64).eps)


def norm(vector: Floats) -> float:
    """The Euclidean norm, at a fraction of `np.linalg.norm`'s overhead."""
    return float(vector @ vector) ** 0.5
