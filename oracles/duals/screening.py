"""Evaluating a dual on the few variables that can matter near its recent multipliers.

A core is made by pricing every variable, and comes with a proof that the others play no part while
the multipliers stay within a margin. So each reply is that of a full evaluation, to the last bit,
and earlier calls decide only its speed.
"""

from collections.abc import Callable
from typing import Protocol

from oracles.contract import Floats

_FIRST_MARGIN, _LEAST_MARGIN, _MOST_MARGIN = 2.0**-1, 2.0**-10, 2.0**3
# A core is made anew, and tighter, once using it has cost this many times as much as making it.
_LIFE = 4.0


class Core(Protocol):
    @property
    def cost(self) -> float:
        """The work of one evaluation that a tighter core might save, over that of making one."""

    def covers(self, multipliers: Floats) -> bool:
        """Whether the proof holds there. It does where the core was made."""

    def relax(self, multipliers: Floats) -> tuple[float, Floats]:
        """The cost and the residual, as for `Dual._relax`."""


class Screen:
    """Keeps a core, and fits its margin to the steps: a wide one lasts, and a tight one is cheap.

    Threads may share it: a core never changes, and a lost update costs only time.
    """

    def __init__(self, make_core: Callable[[Floats, float], Core]) -> None:
        self._make_core = make_core
        self._core: Core | None = None
        self._margin, self._spent = _FIRST_MARGIN, 0.0

    def relax(self, multipliers: Floats) -> tuple[float, Floats]:
        core = self._core
        if core is not None and not core.covers(multipliers):
            core = None
            if self._spent < 1.0:
                self._margin = min(2 * self._margin, _MOST_MARGIN)
        elif self._spent > _LIFE:
            core, self._margin = None, max(self._margin / 2, _LEAST_MARGIN)
        if core is None:
            core = self._core = self._make_core(multipliers, self._margin)
            self._spent = 0.0
        self._spent += core.cost
        return core.relax(multipliers)
