"""When the local search takes over, starts afresh, settles for less, or gives up."""

import math
from typing import ClassVar

from bundle.checkpoint.saved import Saved

# Counts are for each variable and two more. The bundle method's turn ends after this many calls,
# or serious steps: it is good at many kinks, but a long run of serious steps is a crawl.
_TURN, _STEPS, _MOST_STEPS = 40, 4, 1000
# The calls of the first stint. Later ones grow, so that the metric has time enough in the end.
_STINT, _GROWTH = 20, 1.3
# Sampling is thorough after a round for each variable, within these limits.
_FEWEST_ROUNDS, _MOST_ROUNDS = 30, 60
# The search is spent after this many failed rays, or this many stints' worth of rounds.
_FAILURES, _IDLE_STINTS = 8, 2


class Patience(Saved):
    """The `calls` of this stint, and the `rounds` and failed rays since f last fell by ε.

    `mark` is the best value at the stint's beginning. In the bundle method's turn, a round is a
    serious step.
    """

    SECTION = "patience"
    SAVED: ClassVar = {key: key for key in ("calls", "rounds", "failures", "mark")} | {
        "stint": "_stint"
    }

    def __init__(self, dim: int) -> None:
        self._size, self._stint, self.mark = dim + 2, 0.0, math.inf
        self.calls = self.rounds = self.failures = 0

    def begin_turn(self) -> None:
        self.calls = self.rounds = 0

    def begin_stint(self, value: float, is_first: bool) -> None:
        self._stint = float(_STINT * self._size) if is_first else self._stint
        self._stint *= _GROWTH if self.is_stint_over and not is_first else 1.0
        self.mark, self.calls = value, 0
        self.note_gain()

    def note_gain(self) -> None:
        self.rounds = self.failures = 0

    @property
    def is_turn_over(self) -> bool:
        return self.calls > _TURN * self._size or self.rounds > min(
            _STEPS * self._size, _MOST_STEPS
        )

    @property
    def is_stint_over(self) -> bool:
        return self.calls > self._stint

    @property
    def was_thorough(self) -> bool:
        return self.is_spent or self.rounds >= min(max(self._size, _FEWEST_ROUNDS), _MOST_ROUNDS)

    @property
    def is_spent(self) -> bool:
        return self.failures > _FAILURES or self.rounds > _IDLE_STINTS * _STINT * self._size
