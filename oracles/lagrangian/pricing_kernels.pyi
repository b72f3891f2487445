from scipy import sparse

from oracles.batch import Ints
from oracles.contract import Floats

def is_within(x: Floats, largest: float) -> bool: ...

class Parts:
    def __init__(
        self, columns: Ints, copies: Floats, cost: Floats, transposed: sparse.csr_array, /
    ) -> None: ...
    def reduced_costs(self, multipliers: Floats) -> Floats: ...

class Cuts:
    nonzeros: tuple[Ints, Ints, Floats]
    slopes: tuple[Ints, Ints, Floats]
    values: Floats
    def __init__(self, parts: Parts, owners: Ints, x: Floats, multipliers: Floats) -> None: ...
    def roundings(self, cost_terms: Floats, sign: float, share: float) -> Floats: ...
