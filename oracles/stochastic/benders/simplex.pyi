from typing import Any

from oracles.batch import Ints
from oracles.contract import Floats

class DualSimplex:
    def __init__(self, pattern: Any, numbers: Floats, places: Ints, columns: Ints) -> None: ...
    def solve(
        self, first: int, end: int, values: Floats, lower: Floats, upper: Floats, bases: Any,
        spare: Any, costs: Floats, prices: Floats, y: Floats,
    ) -> int: ...  # fmt: skip
