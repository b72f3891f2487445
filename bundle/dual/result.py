"""What `solve_dual` returns."""

import os
from dataclasses import dataclass, field
from typing import Any

from bundle._types import Floats
from bundle.display.plotting import plot
from bundle.result import State, Timings
from bundle.status import Status
from oracles.lagrangian.problem import Lagrangian


@dataclass
class DualResult:
    """A Lagrangian bound, its prices, and the primal solution that goes with them.

    Attributes:
        status: How the run ended; `message` says the same in words, and what to try.
        bound: A proven bound on the problem's optimum: a lower one under sense="min".
        multipliers: The prices that prove it. Each is the bound's derivative in a right-hand side.
        primal: For each block, the convex combination of its answers, summed over its copies. It
            is None if recovery was off, or the run ended before a master was solved.
        violation: The largest violation of a coupling row by `primal`, relative to its scale.
        answers: For each block, its stored answers as pairs (weight, x), the heaviest first. The
            weights sum to the block's copies. A `LinearBlock` has none.
        rays: The same for the rays of unbounded blocks, which `primal` includes too.
        incumbent: The heuristic's best value, or None; `solution` is what came with it.
        gap: The distance between `incumbent` and `bound`, relative to the incumbent.
        problem: The problem as the run left it, with the rows from `separate` last.
        nfev: The rounds, in each of which every block is solved once.
        history: A `State` for each round.
        timings: The seconds in the `oracle`, in the `master` and in `total`.
    """

    status: Status
    message: str
    bound: float
    violation: float
    nfev: int
    multipliers: Floats = field(repr=False)
    primal: list[Floats] | None = field(repr=False)
    answers: list[list[tuple[float, Floats]]] = field(repr=False)
    rays: list[list[tuple[float, Floats]]] = field(repr=False)
    incumbent: float | None = field(repr=False)
    solution: Any = field(repr=False)
    gap: float = field(repr=False)
    problem: Lagrangian = field(repr=False)
    history: list[State] = field(repr=False)
    timings: Timings = field(repr=False)
    _cuts: Any = field(default=None, repr=False)  # for a restart

    @property
    def success(self) -> bool:
        """Whether the status is `OPTIMAL` or `TARGET_REACHED`."""
        return self.status.success

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the run, save it to `path` if that is given, and return the matplotlib figure."""
        return plot(self.history, path)
