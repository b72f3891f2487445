from typing import Any

from numpy.typing import NDArray

from oracles.contract import Floats
from oracles.duals.relaxation import Core

class AllEdges(Core):
    def __init__(self, rule: str, table: NDArray[Any], /) -> None: ...
    def matrix(self) -> Floats: ...
