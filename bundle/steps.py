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


@dataclass(slots=True)
class Outcome:
    """What came of a trial point. `centre` is where the step began, `alpha` the new cut's α."""

    centre: Evaluation
    trial: Evaluation
    direction: Direction
    alpha: float
    serious: bool

    @property
    def is_of_sum(self) -> bool:
        """Whether the model has several components, besides that of the exact terms."""
        return self.trial.values is not None and len(self.trial.values) > 2

    @property
    def cuts_off(self) -> bool:
        """Whether the new cut lifts the model at the trial point, as a convex f's always does."""
        lifted = float(self.trial.g @ (self.trial.x - self.centre.x)) - self.alpha
        return lifted >= -0.5 * self.direction.predicted

    @property
    def ratio(self) -> float:
        """The actual decrease over the predicted one."""
        predicted = self.direction.predicted
        return (self.centre.value - self.trial.value) / predicted if predicted > 0.0 else 0.0
