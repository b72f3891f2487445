from collections.abc import Callable
from typing import Any

from bundle._types import Floats, Ints
from oracles.batch import Answers, Origin, Slopes

class Totals:
    best: Ints
    values: Floats
    limits: Floats
    g: Floats
    components: Ints
    groups: int
    is_one_to_one: bool
    def __init__(
        self,
        parts: Ints,
        values: Floats,
        slopes: Slopes,
        bounds: Floats,
        labels: Ints,
        constant: float,
        slope: Floats,
        is_apart: bool,
    ) -> None: ...
    def allow_for_rounding(
        self, roundings: Floats, constant: float, linear: Floats, x: Floats
    ) -> float: ...

def negated(values: Floats, slopes: Slopes, bounds: Floats) -> tuple[Floats, Slopes, Floats]: ...
def rise(slope: Floats, x: Floats, centre: Floats) -> float: ...
def along(slopes: Slopes, x: Floats, centre: Floats) -> tuple[Floats, Floats, Floats]: ...
def sorted_out(slots: Ints, is_new: Any) -> tuple[Ints, Ints]: ...
def origin_of(answers: Answers, cut: int) -> Origin | None: ...
def note_origins(
    origins: dict[int, Origin], slots: Ints, origin: Callable[[int], Origin | None]
) -> None: ...
def add_up(values: Floats, limits: Floats) -> tuple[float, float]: ...
