"""A recorded sequence of backend calls, to store and to replay."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qp._arrays import Floats
from qp.protocol import BackendError, InfeasibleError, Solution
from qp.trace import file
from qp.trace.events import Event, Player

# Near an optimum d is a sum of terms t·θ·g that cancel. Below this share of them, two right
# answers differ by rounding alone, so differences are measured against no less.
_LEAST_LENGTH = math.sqrt(np.finfo(float).eps)


@dataclass(frozen=True)
class Replay:
    """What a backend made of a trace.

    `solutions` has a `Solution`, with the trace's numbers for ids, or a `BackendError` for each
    solve. `seconds` is the time spent inside the backend's methods. `disagreements` has each
    solve's relative distance from the recorded d. It is infinite where the backend failed, and
    NaN where the recorded backend did, which leaves nothing to compare with.
    """

    solutions: list[Solution | BackendError] = field(repr=False)
    seconds: float
    disagreements: Floats = field(repr=False)

    @property
    def disagreement(self) -> float:
        """The largest of the `disagreements`."""
        return float(np.fmax.reduce(self.disagreements, initial=0.0))


@dataclass(eq=False)
class Trace:
    """The calls made on a backend that began with `dim` variables.

    Iteration gives the events in order, each a named tuple `(method, args, result)`.

    Attributes:
        dim: The number of variables at the start.
        events: The calls, in order.
    """

    dim: int
    events: list[Event] = field(default_factory=list, repr=False)

    def __iter__(self) -> Iterator[Event]:
        return iter(self.events)

    def __len__(self) -> int:
        return len(self.events)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the trace to exactly `path`. A failed write leaves an earlier file as it was."""
        file.write(path, self.dim, self.events)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Trace":
        """Read a trace. A damaged or newer file raises a ValueError with the reason."""
        return cls(*file.read(path))

    def replay(self, factory: Callable[[int], Any]) -> Replay:
        """Make the same calls on `factory(dim)`.

        `set_alpha` stands in for a missing `set_alphas`, and a dense metric for the other forms.
        Any other missing capability raises a ValueError before the first call.
        """
        player = Player(factory(self.dim))
        if missing := sorted({need for event in self if (need := player.lacks(event))}):
            name = type(player.backend).__name__
            raise ValueError(f"the trace needs {' and '.join(missing)}, which {name} lacks")
        solutions, disagreements = [], []
        norms: dict[int, float] = {}
        for event in self:
            if event.method == "solve":
                solutions.append(player.outcome(event))
                disagreements.append(_disagreement(event, solutions[-1], norms))
                continue
            player.play(event)
            if event.method == "add":
                norms[event.result] = float(np.linalg.norm(event.args[0]))
        return Replay(solutions, player.seconds, np.array(disagreements))


def _disagreement(event: Event, outcome: Solution | BackendError, norms: dict[int, float]) -> float:
    (t,), recorded = event.args, event.result
    if isinstance(recorded, InfeasibleError):
        return 0.0 if isinstance(outcome, InfeasibleError) else math.inf
    if isinstance(recorded, BackendError):
        return math.nan
    if isinstance(outcome, BackendError) or outcome.d.shape != recorded.d.shape:
        return math.inf
    distance = float(np.linalg.norm(outcome.d - recorded.d))
    if not 0.0 < distance < math.inf:
        return 0.0 if distance == 0.0 else math.inf
    terms = sum(w * norms.get(i, 0.0) for i, w in zip(recorded.ids, recorded.weights, strict=False))
    lengths = np.linalg.norm([outcome.d, recorded.d], axis=1)
    return distance / float(max(*lengths, _LEAST_LENGTH * t * terms))
