from qp._arrays import Floats, Ints
from qp.linalg.factor import Factor

CONVERGED: int
REFRESH: int
VERTEX: int
STALLED: int
DRIFTED: int
BLOCK: int

class Design:
    X: Floats
    w: Floats
    zeta: Floats
    omega: Floats
    factor: Factor
    k: int
    nit: int
    tol: float
    singular: float
    drift: float
    defer: bool
    price_all: bool
    anchored: bool
    def __init__(self, X: Floats, k: int) -> None: ...
    def iterate(self, deferred: Ints, limit: int) -> tuple[int, Ints]: ...
