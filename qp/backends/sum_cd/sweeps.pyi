from qp._arrays import Floats
from qp.backends.sum_ip.problem import Problem

class Sweeps:
    x: Floats
    e: Floats
    mean: Floats
    effort: float
    count: int
    def __init__(self, problem: Problem, x: Floats) -> None: ...
    def run(self, sweeps: int, heights: Floats) -> None: ...
