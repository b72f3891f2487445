from bundle._types import Floats, Ints
from bundle.checkpoint.saved import Saved

FREE: int
ROW: int
CONTRADICTION: float

class Ledger(Saved):
    alpha: Floats
    terms: Floats
    distance: Floats
    kind: Ints
    used: Ints
    born: Ints
    source: Ints
    capacity: int
    clock: int
    curvature: float

    def __init__(self, curvature: float) -> None: ...
    def grow(self, capacity: int) -> None: ...
    def errors(self, slots: Ints) -> Floats: ...
    def mean_error(self, slots: Ints, weights: Floats) -> float: ...
    def touch(self, slots: Ints) -> None: ...
    def of_kind(self, least: int, most: int) -> Ints: ...
    def enter(
        self,
        slot: int,
        slope: Floats,
        point: Floats,
        value: float,
        centre: Floats,
        level: float,
        allowance: float,
    ) -> tuple[float, float]: ...
    def enter_many(
        self,
        slots: Ints,
        components: Ints,
        values: Floats,
        products: Floats,
        sizes: Floats,
        length: float,
        levels: Floats,
        limits: Floats,
    ) -> float: ...
    def shift(
        self,
        slots: Ints,
        products: Floats,
        sizes: Floats,
        length: float,
        old: Floats,
        new: Floats,
        allowed: Floats,
    ) -> float: ...
    def free_idlest(self, count: int) -> Ints: ...
    def merge_lightest(
        self, slots: Ints, weights: Floats, count: int
    ) -> tuple[Ints, Floats, float]: ...
