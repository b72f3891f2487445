from numpy.typing import ArrayLike

from oracles.contract import Floats

class Subproblem:
    def solve(self, reduced_cost: ArrayLike) -> Floats | None: ...

class Relaxation:
    def __call__(self, multipliers: ArrayLike) -> tuple[float, Floats]: ...

class Core(Relaxation): ...

class Screen(Relaxation):
    def __init__(self, whole: Core, /) -> None: ...
