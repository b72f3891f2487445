"""The stop test, and the certificate that it rests on.

The aggregate cut says f(y) ≥ f(x) + zᵀ(y − x) − σ, so that nothing within a distance D of x is
lower by more than σ + D‖z‖. The test is on that gap, with a wide D, and so does not depend on t.
Its claim is only the first step: `Verification` decides whether D was wide enough.
"""

import math
from dataclasses import dataclass

import numpy as np

from bundle._types import Floats, norm
from bundle.core.state import RunState
from bundle.core.steps import Verdict
from bundle.evaluate.evaluator import Evaluation
from bundle.model.model import Model
from bundle.status import Status


@dataclass(frozen=True)
class Certificate:
    """f(y) ≥ fun + subgradientᵀ(y − x) − error, for every feasible y of a convex minimization.

    In a maximization, f(y) ≤ fun + subgradientᵀ(y − x) + error. The error is infinite where the
    run proves nothing, as for a function that is not convex.

    Attributes:
        subgradient: The aggregate: a weighted mean of the cuts' subgradients.
        error: How far the aggregate cut lies below `fun` at x.
    """

    subgradient: Floats
    error: float


class StopTest:
    """Judges the gap that the model leaves. It changes nothing."""

    def __init__(self, model: Model, success: Status) -> None:
        self._model, self._region, self._exact = model, model.region, model.exact
        self._success = success

    def claim(self, state: RunState) -> Verdict | None:
        """The verdict that the last master supports, if it closes the gap."""
        if not is_near_the_end(state):
            return None
        tolerance, centre = state.scales.tolerance, state.centre
        if self.gap(state, state.best) + state.best.error <= tolerance:
            status = self._success
        elif centre.error > 0.5 * tolerance and self.gap(state, centre) <= tolerance:
            status = Status.NOISE_LIMITED
        else:
            return None
        if state.scales.is_blurred:
            return Verdict(Status.STALLED, f"Rounding in f hides changes below {tolerance:.3g}.")
        return Verdict(status)

    def stall(self, state: RunState) -> Verdict:
        return Verdict(Status.STALLED, f"The certified gap is {self.gap(state, state.best):.3g}.")

    def certify(self, state: RunState, point: Evaluation) -> Certificate:
        """Move the aggregate cut to this point, and let nearby bounds absorb what they can."""
        cut, centre, region = self._model.aggregate(state), state.centre, self._region
        z, error = cut.z.copy(), cut.error
        if point is not centre:
            error += point.value - centre.value - self._exact.follow(z, point.x - centre.x)
        if region.has_bounds:
            units, radius, _ = state.scales.frame(centre)
            slopes = np.abs(z)
            room = np.where(z > 0.0, point.x - region.lower, region.upper - point.x)
            # A bound absorbs a slope if that costs less than the slope's share of D‖z‖.
            while (length := norm(scaled := slopes / units)) > 0.0:
                reach = self._exact.reach(slopes, radius * (scaled / length) / units)
                near = np.flatnonzero(room < reach)
                if not len(near):
                    break
                error += float(slopes[near] @ room[near])
                z[near] = slopes[near] = 0.0
        return Certificate(z, error)

    def gap(self, state: RunState, point: Evaluation) -> float:
        """How much lower f can be within the radius."""
        certificate = self.certify(state, point)
        return certificate.error + self.fall(state, certificate.subgradient)

    def fall(self, state: RunState, z: Floats) -> float:
        """What this slope can gain within the radius. One that is only rounding counts as zero."""
        scales = state.scales
        fall = self._exact.fall(max(norm(z) - scales.slope_rounding, 0.0), scales.radius)
        if fall < math.inf:
            return fall
        units, radius, rounding = scales.frame(state.centre)
        return radius * max(norm(z / units) - rounding, 0.0)

    def lowest(self, state: RunState, certificate: Certificate, with_rows: bool = True) -> float:
        """A proven lower bound on f(y) − f(best) over the feasible set. The rows may cost an LP."""
        z, x, region = certificate.subgradient, state.best.x, self._region
        units = state.scales.frame(state.centre)[0]
        lowest = region.lowest(z, x, units) if with_rows else region.lowest_in_box(z, x)
        return max(self._exact.lowest(z), lowest) - certificate.error


def is_near_the_end(state: RunState) -> bool:
    """A test in O(1) that most masters fail, which spares them the certificate."""
    assert state.direction is not None
    lead = max(state.centre.value - state.best.value, 0.0)
    return state.direction.error - lead <= state.scales.tolerance
