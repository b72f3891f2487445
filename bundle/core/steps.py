"""What one iteration hands from collaborator to collaborator."""

from enum import Enum, auto
from typing import NamedTuple

import qp
from bundle._types import Floats
from bundle.core import kernels
from bundle.evaluate.evaluator import Evaluation
from bundle.status import Status


class Purpose(Enum):
    """Why a point is asked."""

    START = auto()
    TRIAL = auto()  # the master's step, or part of it
    CENTRE = auto()  # the centre again, for a smaller error
    AUDIT = auto()  # a chance to refute a claim of success
    PROBE = auto()  # a point of the local search that ends a nonconvex run


# An enum's members are slow to look up.
START, TRIAL, CENTRE, AUDIT, PROBE = Purpose


class Query:
    """What `Solver.ask` returns.

    Attributes:
        x: The point to evaluate next.
        accuracy: The error that its value may have. Declare any error in `Reply.error`.
    """

    def __init__(self, point: Floats, accuracy: float, purpose: Purpose) -> None:
        self.point, self.accuracy, self.purpose = point, accuracy, purpose

    def __repr__(self) -> str:
        return f"Query(x={self.point!r}, accuracy={self.accuracy!r})"

    @property
    def x(self) -> Floats:
        """A copy of the point, which the caller may overwrite."""
        return self.point.copy()


class Verdict(NamedTuple):
    """How a run ends. `detail` goes before the status's own message."""

    status: Status
    detail: str = ""


class Linearization:
    """f(y) ≥ f(centre) + zᵀ(y − centre) − error."""

    def __init__(self, z: Floats, error: float) -> None:
        self.z, self.error = z, error


class Direction:
    """A solved master. `predicted` is the model's decrease at its end, `error` the weighted α.

    `trial` is that end, until the stabilizer pulls it back. `aggregate` is formed on demand.
    """

    def __init__(
        self, trial: Floats, predicted: float, error: float, solution: qp.Solution
    ) -> None:
        self.trial, self.predicted, self.error, self.solution = trial, predicted, error, solution
        self.aggregate: Linearization | None = None


# What a reply amounts to.
(
    SERIOUS,  # a trial point that gained enough, and is the new centre
    NULL,  # one that did not
    FIRST,  # the first value
    REPEAT,  # the centre, valued again
    CUT_ONLY,  # a cut, which says nothing about t
    REFUSED,  # rows that cut the point off
    TOO_FAR,  # a value of +inf
    BOTTOMLESS,  # a value of −inf
    IGNORED,
    PROBED,  # a value and a subgradient, which only the rule that asked for them takes in
) = range(10)


class Step:
    """A judged reply: its `kind`, the `centre` that it was asked from, and the `best` point now.

    The model adds the new cut's `alpha`, and the `aggregate` subgradient where a metric needs it.
    """

    def __init__(
        self, kind: int, purpose: Purpose, trial: Evaluation, centre: Evaluation, best: Evaluation
    ) -> None:
        self.kind, self.purpose = kind, purpose
        self.is_ordinary = kind <= NULL  # a serious or a null step
        self.serious = kind == SERIOUS if self.is_ordinary else kind in (FIRST, REPEAT)
        self.trial, self.centre, self.best = trial, centre, best
        self.alpha = 0.0
        self.gain = 0.0  # of an audit, over the best value before it
        self.aggregate: Floats | None = None

    def measure(self, direction: Direction, fraction: float, t: float, W: Floats) -> None:
        """Compare a serious or null step with the direction, of which it took this fraction.

        `move` and its `length` are in the units of the diagonal metric W.
        """
        trial, centre = self.trial, self.centre
        self.direction, self.fraction, self.t = direction, fraction, t
        self.move, self.length, self._rise = kernels.measure(trial.x, centre.x, trial.g, W)
        # The decrease that the model promised at the trial point, the actual one's ratio to that,
        # and the proximal term's share in it.
        self.promised = promised = fraction * direction.predicted
        self.ratio = self.share = 0.0
        if promised > 0.0:
            self.ratio = (centre.value - trial.value) / promised
            self.share = min(max(1.0 - direction.error / direction.predicted, 1e-6), 1.0)
        # Whether the model has several components, besides that of the exact terms.
        self.is_of_sum = trial.values is not None and len(trial.values) > 2

    @property
    def cuts_off(self) -> bool:
        """Whether the new cut lifts the model at the step's end, as a convex f's always does."""
        return self._rise / self.fraction - self.alpha >= -0.5 * self.direction.predicted
