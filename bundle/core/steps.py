"""What one step hands from collaborator to collaborator."""

from dataclasses import dataclass

import numpy as np

import qp
from bundle._types import SHORTEST, Floats, norm
from bundle.core.kernels import measure
from bundle.evaluate.evaluator import Evaluation


@dataclass(slots=True)
class Direction:
    """A solved master. `predicted` is the model's decrease at its end, `error` the weighted α.

    `trial` is that end, until the stabilizer pulls it back.
    """

    trial: Floats
    predicted: float
    error: float
    solution: qp.Solution


class Step:
    """What came of a trial point, which lay at `fraction` of the direction's step from `centre`.

    `alpha` is the new cut's α. `move` and its `length` are in the units of the diagonal metric W.
    """

    def __init__(
        self,
        centre: Evaluation,
        trial: Evaluation,
        direction: Direction,
        fraction: float,
        alpha: float,
        serious: bool,
        W: Floats,
    ) -> None:
        self.centre, self.trial, self.direction = centre, trial, direction
        self.fraction, self.alpha, self.serious = fraction, alpha, serious
        self.move = np.empty(len(trial.x))
        length, rise = measure(trial.x, centre.x, trial.g, W, self.move)
        self.length = length if length >= SHORTEST else norm(self.move)
        # The decrease that the model promised at the trial point, the actual one's ratio to that,
        # and the proximal term's share in it.
        self.promised = promised = fraction * direction.predicted
        self.ratio = self.share = 0.0
        if promised > 0.0:
            self.ratio = (centre.value - trial.value) / promised
            self.share = min(max(1.0 - direction.error / direction.predicted, 1e-6), 1.0)
        # Whether the new cut lifts the model at the step's end, as a convex f's always does.
        self.cuts_off = rise / fraction - alpha >= -0.5 * direction.predicted
        # Whether the model has several components, besides that of the exact terms.
        self.is_of_sum = trial.values is not None and len(trial.values) > 2
