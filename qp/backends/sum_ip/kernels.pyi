from typing import Any

from qp._arrays import Floats, Ints

def balance(starts: Ints, components: int, theta: Floats, u: Floats) -> tuple[Floats, Floats]: ...
def spread(G: Any, starts: Ints, ends: Ints, columns: Ints) -> Floats: ...
def centre(
    starts: Ints, ends: Ints, components: int, blocks: Floats, theta: Floats, out: Floats
) -> None: ...
def add_squares(
    starts: Ints,
    ends: Ints,
    columns: Ints,
    is_skipped: Any,
    blocks: Floats,
    out: Floats,
    stride: int,
) -> None: ...
def column_counts(pattern: Any, most: int) -> Ints | None: ...
