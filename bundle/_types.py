"""Names that the driver's modules share."""

import numpy as np
from numpy.typing import NDArray

from bundle.core.kernels import norm as norm

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

EPSILON = float(np.finfo(np.float64).eps)
# Stands for an array that a kernel is to do without.
NOTHING: Floats = np.empty(0)
