"""No claim of an optimum stands until the oracle has had a fair chance to refute it.

The stop test looks within a radius, and no radius is safe: f may fall for ever along a valley whose
walls are 1e7 times as steep as its floor. What knows no units is the cancellation in the aggregate:
its length, over that of the cuts that it is a mean of. If that is zero, the model has a minimum
within the tolerance, which is a proof. In a valley it cannot fall below the floor's slope over the
walls'. So a claim is put off while the method goes on with its steps, which are now long ones in
the directions where the model is flattest. They find the floor, or the cuts that cancel.
"""

import math
from typing import ClassVar

import numpy as np

from bundle._types import Floats, norm
from bundle.core.state import RunState
from bundle.core.steps import Step, Verdict
from bundle.core.stop_test import StopTest
from bundle.model.model import Model
from bundle.model.slopes import Slopes
from bundle.rules.rule import Rule
from bundle.stabilize.proximal.parameter import Stabilizer
from bundle.status import Status

# The cancellation that is asked for at first, and once the steps have had their chance.
_EXACT, _NEARLY_EXACT = 1e-12, 1e-8
_USUAL_TOL = 1e-6
# A valley's walls are known after a cut for each variable. The demand eases over that many calls,
# within these limits.
_FEWEST_CALLS, _MOST_CALLS = 20, 220
# If the cuts cannot cancel, a claim stands after this many calls for each cut that may be needed.
_CALLS_PER_CUT, _FURTHER_CALLS = 3, 50
# If those calls prove little, the run stalls after this many times as many.
_LAST_CHANCE = 4
# Cuts whose mean keeps this share of their length have hardly begun to cancel.
_HARDLY = 0.5
# Limits that are this many radii away were typed to mean "free".
_FAR = 1e6
# An aggregate has not cancelled if it is this share of the usual slope in some direction. That is
# tested in a bundle of up to this many numbers, and down to this share of the steepest direction.
_FLOOR, _MOST_NUMBERS, _NOISE = 1e-3, 2**18, 1e-14


class Verification(Rule):
    """Lets `OPTIMAL` stand on a proof, on cuts that cancel, or after enough vain attempts."""

    SECTION = "verification"
    SAVED: ClassVar = {"calls": "_calls", "value": "_value"}

    def __init__(self, model: Model, stop_test: StopTest, stabilizer: Stabilizer) -> None:
        self._model, self._stop_test, self._stabilizer = model, stop_test, stabilizer
        self._calls, self._value = 0, math.inf  # since the first claim of about this value
        self._last: tuple[float, float] | None = None  # of the master before, in this plan
        self._has_stalled = False  # in this plan

    def observe(self, state: RunState, step: Step) -> None:
        self._calls, self._last, self._has_stalled = self._calls + 1, None, False

    def review(self, state: RunState, claim: Verdict) -> Verdict | None:
        if claim.status != Status.OPTIMAL or state.direction is None:
            return claim
        best, test, dim = state.best, self._stop_test, len(state.point)
        if not abs(best.value - self._value) < state.scales.tolerance:
            self._calls, self._value = 0, best.value
            self._stabilizer.lift_ceiling()
        certificate, room = test.certify(state, best), state.scales.tolerance - best.error
        if -test.lowest(state, certificate, with_rows=False) <= room:
            return claim
        # Where an exact curvature ends the fall, the claim is proven.
        z = self._model.exact.uncurbed(certificate.subgradient, state.scales.radius)
        cancellation = self._cancellation(state, z)
        is_final = self._is_final(cancellation, state.direction.predicted - state.direction.error)
        if is_final and not self._is_floor(state, z, cancellation):
            return claim
        eased = min(self._calls / min(dim + _FEWEST_CALLS, _MOST_CALLS), 1.0)
        if cancellation <= _EXACT * (_NEARLY_EXACT / _EXACT) ** eased:
            # Where the feasible set is enclosed, its own lower bound must close the gap.
            shortfall = -test.lowest(state, certificate)
            farthest = certificate.error + _FAR * test.fall(state, certificate.subgradient)
            is_open = room < shortfall < farthest
            if not (is_open or self._is_clear_floor(state, z, cancellation)):
                return claim
        return self._by_trial(state, z, cancellation)

    def rescue(self, state: RunState, stall: Verdict) -> Verdict | None:
        """If no longer step is left to try, a claim on a level f need not wait for more calls."""
        was_heard, self._has_stalled = self._has_stalled, True
        is_level = self._is_level(state, self._stop_test.certify(state, state.best).subgradient)
        return None if is_level and not was_heard else stall

    def _is_level(self, state: RunState, z: Floats) -> bool:
        """Where f levels off, as 1/x does, nothing cancels: the slope itself vanishes."""
        best, test = state.best, self._stop_test
        fall = min(test.fall(state, z), test.fall(state, best.g) if best.is_whole else math.inf)
        # A loose tol must not let a valley's floor pass for level.
        tolerance = state.scales.tolerance * min(1.0, _USUAL_TOL / state.scales.tol)
        return fall <= max(_EXACT * abs(best.value), _NEARLY_EXACT * tolerance)

    def _by_trial(self, state: RunState, z: Floats, cancellation: float) -> Verdict | None:
        """The verdict on cuts that do not cancel, once enough calls have been in vain."""
        enough = _CALLS_PER_CUT * min(len(z), self._model.pool.max_cuts) + _FURTHER_CALLS
        is_level = self._is_level(state, z)
        if self._calls < enough and not (
            is_level and (self._calls >= _FEWEST_CALLS or self._has_stalled)
        ):
            return None
        is_hampered = not is_level and self._is_hampered(state, cancellation)
        if not (is_hampered or self._is_clear_floor(state, z, cancellation)):
            detail = f"This is a test, not a proof: {self._calls} more calls did not refute it."
            return Verdict(Status.OPTIMAL, detail)
        if self._calls < _LAST_CHANCE * enough:
            return None
        return Verdict(Status.STALLED, "Nothing near x is better, but a narrow valley may lead on.")

    def _is_hampered(self, state: RunState, cancellation: float) -> bool:
        """Whether the steps could not have followed a valley, so that their failure says little."""
        metric, is_full = self._model.master.metric, self._model.pool.is_full
        if len(state.scales.units) or metric.is_imposed:
            return cancellation > _NEARLY_EXACT and (is_full or not metric.is_imposed)
        return is_full and cancellation > _HARDLY

    def _is_clear_floor(self, state: RunState, z: Floats, cancellation: float) -> bool:
        """Fewer cuts than variables may just have missed a direction, which steps then rule out."""
        has_enough = self._model.pool.size > int(np.count_nonzero(z))
        return has_enough and self._is_floor(state, z, cancellation)

    def _is_floor(self, state: RunState, z: Floats, cancellation: float) -> bool:
        """Whether z is short only because all slopes are, in its direction.

        A full metric would show that in the cancellation.
        """
        # A slope that a bound has absorbed is out. One that cancels exactly is not.
        count, is_left = self._model.pool.size, (z != 0.0) | (self._model.aggregate(state).z == 0.0)
        if self._model.master.metric.basis or not _EXACT < cancellation <= _NEARLY_EXACT:
            return False
        if count * len(z) > _MOST_NUMBERS:
            return False
        slopes = Slopes(self._model, state)
        vectors = np.vstack([slopes.rows(), slopes.cuts()])[:, is_left]
        units = np.abs(vectors).max(axis=0)
        units[units == 0.0] = 1.0
        # The shortest weights that give z are tiny, unless some direction has only tiny slopes.
        weights = np.linalg.lstsq((vectors / units).T, z[is_left] / units, rcond=_NOISE)[0]
        return norm(weights) * math.sqrt(count) > _FLOOR

    def _is_final(self, cancellation: float, growth: float) -> bool:
        """Whether a larger t has brought neither a shorter aggregate nor more to gain."""
        last, self._last = self._last, (cancellation, growth)
        is_stuck = last is not None and cancellation > 0.9 * last[0] and growth <= last[1]
        return is_stuck and cancellation <= _NEARLY_EXACT

    def _cancellation(self, state: RunState, z: Floats) -> float:
        """In the variables' present units, and in the full metric as far as rounding allows."""
        assert state.direction is not None
        pool, solution = self._model.pool, state.direction.solution
        units, weights = Slopes(self._model, state).sizes(), pool.normalized(solution)
        units[units == 0.0] = 1.0
        length = norm(pool.store.magnitudes(solution.ids, weights)[0] / units)
        plain = norm(z / units) / (length or 1.0)
        if (basis := self._model.master.metric.basis) is None:
            return plain
        cuts = pool.store.dense_rows(solution.ids) @ basis.T
        turned = norm(z @ basis.T) / (float(weights @ np.linalg.norm(cuts, axis=1)) or 1.0)
        return min(max(turned, plain), plain * _NEARLY_EXACT / _EXACT)
