"""The stop test, and the certificate that it rests on.

The aggregate cut says f(y) ≥ f(x) + zᵀ(y − x) − σ, so that nothing within a distance D of x is
lower by more than σ + D‖z‖. The test is on that gap, with a wide D, and so does not depend on t.
Its claim is only the first step: `Verification` decides whether D was wide enough.
"""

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
        cut, centre, exact = self._model.aggregate(state), state.centre, self._exact
        z, error = cut.z.copy(), cut.error
        if point is not centre or exact.has_l1:
            error += point.value - centre.value - exact.follow(z, centre.x, point.x)
        if self._region.has_bounds or exact.has_l1:
            error += self._absorb(state, z, point.x)
        return Certificate(z, error)

    def _absorb(self, state: RunState, z: Floats, x: Floats) -> float:
        """A bound or a kink takes a slope from z if that costs less than its share of D‖z‖."""
        region, exact, cost = self._region, self._exact, 0.0
        units, radius, _ = state.scales.frame(state.centre)
        slopes = np.abs(z)
        room = np.where(z > 0.0, x - region.lower, region.upper - x)
        kinks = exact.kinks(z, x) if exact.has_l1 else room
        while (length := norm(scaled := slopes / units)) > 0.0:
            reach = exact.reach(slopes, radius * (scaled / length) / units)
            if exact.has_l1 and len(near := np.flatnonzero(kinks < np.minimum(reach, room))):
                cost += exact.bend(z, x, near)
                slopes[near], kinks[near] = np.abs(z[near]), np.inf
            elif len(near := np.flatnonzero(room < reach)):
                cost += float(slopes[near] @ room[near])
                z[near] = slopes[near] = 0.0
            else:
                break
        return cost

    def gap(self, state: RunState, point: Evaluation) -> float:
        """How much lower f can be within the radius."""
        certificate = self.certify(state, point)
        return certificate.error + self.fall(state, certificate.subgradient)

    def fall(self, state: RunState, z: Floats) -> float:
        """What this slope can gain within the radius. One that is only rounding counts as zero."""
        scales, exact, fall = state.scales, self._exact, 0.0
        if exact.is_curved:
            rest = exact.uncurbed(z, scales.radius)
            if (length := norm(z - rest)) > scales.slope_rounding:
                fall = exact.fall((z - rest) * (1.0 - scales.slope_rounding / length))
            z = rest
        units, radius, rounding = scales.frame(state.centre)
        return fall + radius * max(norm(z / units) - rounding, 0.0)

    def lowest(self, state: RunState, certificate: Certificate, with_rows: bool = True) -> float:
        """A proven lower bound on f(y) − f(best) over the feasible set. The rows may cost an LP."""
        z, exact = certificate.subgradient, self._exact
        lowest = self._lowest_in_region(state, z, with_rows)
        if exact.is_curved:
            straight = self._lowest_in_region(state, exact.straight(z), with_rows)
            lowest = max(lowest, straight - exact.fall(z))
        return lowest - certificate.error

    def _lowest_in_region(self, state: RunState, z: Floats, with_rows: bool) -> float:
        x, region, units = state.best.x, self._region, state.scales.frame(state.centre)[0]
        return region.lowest(z, x, units) if with_rows else region.lowest_in_box(z, x)


def is_near_the_end(state: RunState) -> bool:
    """A test in O(1) that most masters fail, which spares them the certificate."""
    assert state.direction is not None
    lead = max(state.centre.value - state.best.value, 0.0)
    return state.direction.error - lead <= state.scales.tolerance
