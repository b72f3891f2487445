from oracles.contract import Floats
from oracles.duals.relaxation import Relaxation, Subproblem

class Agent(Subproblem):
    def __init__(self, weights: Floats, capacity: float, sign: float, /) -> None: ...

class Agents(Relaxation):
    def __init__(
        self, costs: Floats, weights: Floats, capacities: Floats, sign: float, /
    ) -> None: ...
