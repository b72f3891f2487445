"""What one step hands from collaborator to collaborator."""

from dataclasses import dataclass

import qp
from bundle._types import Floats
from bundle.evaluator import Evaluation


@dataclass(slots=True)
class Direction:
    """A solved master. `predicted` is the model's decrease at `trial`, `error` the weighted α."""

    trial: Floats
    predicted: float
    error: float
    solution: qp.Solution

    @property
    def share(self) -> float:
        """The proximal term's share of a positive prediction."""
        return min(max(1.0 - self.error / self.predicted, 1e-6), 1.0)


@dataclass(slots=True)
class Outcome:
    """What came of a trial point, which lay at `fraction` of the direction's step from `centre`.

    `alpha` is the new cut's α.
    """

    centre: Evaluation
    trial: Evaluation
    direction: Direction
    fraction: float
    alpha: float
    serious: bool

    @property
    def is_of_sum(self) -> bool:
        """Whether the model has several components, besides that of the exact terms."""
        return self.trial.values is not None and len(self.trial.values) > 2

    @property
    def cuts_off(self) -> bool:
        """Whether the new cut lifts the model at the step's end, as a convex f's always does."""
        lifted = float(self.trial.g @ (self.trial.x - self.centre.x)) / self.fraction - self.alpha
        return lifted >= -0.5 * self.direction.predicted

    @property
    def promised(self) -> float:
        """The decrease that the model promised at the trial point, at least."""
        return self.fraction * self.direction.predicted

    @property
    def ratio(self) -> float:
        """The actual decrease over the promised one."""
        promised = self.promised
        return (self.centre.value - self.trial.value) / promised if promised > 0.0 else 0.0
