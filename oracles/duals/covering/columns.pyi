import numpy as np
from numpy.typing import NDArray

from oracles.batch import Ints
from oracles.contract import Floats
from oracles.duals.relaxation import Core

class AllColumns(Core):
    def __init__(
        self, dim: int, costs: Floats, starts: Ints, rows: NDArray[np.uint32], /
    ) -> None: ...
