"""The best feasible solution that the user's heuristic has found."""

import math
from typing import Any

from oracles.replies import as_float

# A cost may pass the bound by this share of its terms, as that of a solution which meets its rows
# only within a solver's tolerance does.
_SLIP = 1e-5


class Incumbent:
    """`sign` is −1 if lower costs are better, as it is for the concave dual of a minimization."""

    def __init__(self, sign: float) -> None:
        self._sign = sign
        self.value: float | None = None
        self.solution: Any = None
        self.is_refuted = False

    def offer(self, reply: Any) -> None:
        """Take a cost, a pair (cost, solution), or None."""
        is_pair = isinstance(reply, tuple | list) and len(reply) == 2
        value, solution = reply if is_pair else (reply, None)
        if value is None:
            return
        value = as_float(value, "the heuristic's value")
        if self._sign * value == math.inf:
            raise ValueError(f"the heuristic's value is {value}; return None if there is none")
        if self._sign * value > (-math.inf if self.value is None else self._sign * self.value):
            self.value, self.solution = value, solution

    def compare(self, bound: float, terms: float) -> None:
        """Note whether the bound proves that this problem has no solution of such a cost."""
        if self.value is not None:
            self.is_refuted = self._sign * (self.value - bound) > _SLIP * (abs(bound) + terms)

    def gap(self, bound: float) -> float:
        """How far the bound is short of the incumbent, relative to that."""
        if self.value is None:
            return math.inf
        distance = max(self._sign * (bound - self.value), 0.0)
        return distance / abs(self.value) if self.value else distance and math.inf
