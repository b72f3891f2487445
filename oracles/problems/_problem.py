"""A test problem: an oracle that carries its start and its optimum."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from oracles._checks import real_array
from oracles.contract import Floats

Answer = tuple[float, Floats]


@dataclass(frozen=True, eq=False)
class Problem:
    """A function to minimize. `problem(x)` gives its value and a subgradient.

    Where the function overflows, the value is +inf and the subgradient is zero.

    Attributes:
        name: For reports.
        x0: The standard start.
        optimum: The least value, or None where it is not known.
        convex: What to pass as `convex`.
        function: The oracle behind the call.
        minimizer: A point that has the least value, or None.
    """

    name: str
    x0: Floats = field(repr=False)
    optimum: float | None
    convex: bool
    function: Callable[[Floats], Answer] = field(repr=False)
    minimizer: Floats | None = field(default=None, repr=False)

    def __call__(self, x: ArrayLike) -> Answer:
        point = real_array(x, "x", 1)
        if point.size != len(self.x0):
            raise ValueError(f"{self.name} has {len(self.x0)} variables, but x has {point.size}")
        if np.isnan(point).any():
            raise ValueError(f"x[{np.isnan(point).argmax()}] is NaN")
        with np.errstate(over="ignore", invalid="ignore"):
            value, subgradient = self.function(point)
        if not (np.isfinite(value) and np.isfinite(subgradient).all()):
            return np.inf, np.zeros(point.size)
        return float(value), np.array(subgradient, dtype=np.float64)


def largest(values: ArrayLike, gradients: ArrayLike) -> Answer:
    """The answer for a maximum of smooth pieces."""
    k = np.argmax(values)
    return np.asarray(values)[k], np.asarray(gradients)[k]
