from bundle._types import Floats, Ints
from oracles.batch import Slopes

def total(
    parts: Ints,
    values: Floats,
    slopes: Slopes,
    bounds: Floats,
    labels: Ints,
    best: Ints,
    totals: Floats,
    g: Floats,
) -> None: ...
def multiply(slopes: Slopes, d: Floats, products: Floats, sizes: Floats) -> None: ...
def add_up(values: Floats, limits: Floats) -> tuple[float, float]: ...
