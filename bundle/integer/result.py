"""What `solve_integer` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from bundle._types import Floats
from bundle.dual.result import DualResult
from bundle.status import Status


class Improvement(NamedTuple):
    """A better solution: when it came, its cost, and the part of the search that found it."""

    seconds: float
    cost: float
    source: str


@dataclass
class IntegerResult:
    """The best solution found, and a proof of how good it is.

    Attributes:
        status: `OPTIMAL` if the solution is proven optimal, and `TARGET_REACHED` if it is within
            `gap_tol`. `INFEASIBLE` is proven too. With any other there may still be a solution.
        message: The same in words.
        bound: A proven bound on the optimum: a lower one under sense="min".
        incumbent: The solution's cost, or None if there is none.
        gap: The distance between `incumbent` and `bound`, relative to the incumbent.
        seconds: The time taken, on the clock.
        solution: An array for each block, with a row for each of several copies, or None.
        history: A triple (seconds, cost, source) for each better solution.
        dual: The result of `solve_dual`, with the Lagrangian bound and the prices.
    """

    status: Status
    message: str
    bound: float
    incumbent: float | None
    gap: float
    seconds: float
    solution: list[Floats] | None = field(repr=False)
    history: list[Improvement] = field(repr=False)
    dual: DualResult = field(repr=False)
    _naming: Callable[[], dict[str, float]] | None = field(default=None, repr=False)

    @property
    def success(self) -> bool:
        """Whether there is a solution within `gap_tol`."""
        return self.status.success

    @cached_property
    def values(self) -> dict[str, float] | None:
        """The solution by the names of `oracles.whole_model`'s columns, or None."""
        return None if self._naming is None else self._naming()
