"""The search that finishes a nonconvex run, and alone may call a point stationary.

It takes over when the bundle method claims success, stalls or crawls. Each round finds the shortest
mean z of the near subgradients, in a BFGS metric, and searches the ray against it. A lower point
becomes the centre. A near point at which the slope has levelled off adds its subgradient, which
shortens z. While steps gain much, only the centre's own subgradient is near, and this is BFGS with
a weak Wolfe search. Once they gain little, it samples the neighbourhood until z vanishes.

BFGS gets caught in the cusps of a function that is not Lipschitz, and long steps often get it out.
So a stint that has gained is followed by another with a wide metric, before any verdict.
"""

import math
from typing import ClassVar

import numpy as np

from bundle._types import Floats, norm
from bundle.checkpoint.saved import Saved
from bundle.core import steps
from bundle.core.state import RunState
from bundle.core.steps import Direction, Linearization, Purpose, Query, Step, Verdict
from bundle.evaluate.evaluator import Evaluation
from bundle.model.model import Model
from bundle.nonconvex.descent import Descent, Surroundings
from bundle.nonconvex.factor import Factor
from bundle.nonconvex.line_search import LineSearch
from bundle.nonconvex.metric import SearchMetric
from bundle.nonconvex.neighbourhood import RISE, Neighbourhood
from bundle.nonconvex.patience import Patience
from bundle.rules.rule import Rule
from bundle.status import Status

# z has vanished once each entry is below this share of its variable's steepest near slope. The
# second share is enough once thorough sampling has gained nothing.
_VANISHED, _FAINT = 1e-13, 1e-5
# The test costs as much as a round, so it skips a round for each so many cuts.
_CUTS_PER_SKIP = 25
# A step that promises less than this share of the reach may lose its gain to rounding.
_HIDDEN = 0.1
# An f that ignores a promised gain, and is within this factor of it, is zero but for rounding.
_ALL_ROUNDING = 100.0
# The share of the reach that an inexact oracle is allowed.
_ACCURACY = 0.1
# What each further failed ray multiplies the reach by, up to the run's tolerance.
_ROUGHER = 100.0
_OVERRULED = (Status.STATIONARY, Status.STALLED)
_STUCK = "No step gains, but the subgradients near x do not cancel: f may be rough or jump there."

Decision = Query | Verdict | None


class LocalSearch(Rule):
    """`limit` is the rule for divergence or for the penalty, which has a say here too.

    Where the penalty grows, f is another function, and the bundle method has a new turn.
    """

    SECTION = "local"
    SAVED: ClassVar = {"first_value": "_first_value"}

    def __init__(self, model: Model, limit: Rule, dim: int, tol: float) -> None:
        self._model, self._limit, self._first_value = model, limit, 0.0
        self._near, self._line = Neighbourhood(dim, tol), LineSearch(dim)
        self._metric, self._patience = SearchMetric(dim), Patience(dim)

    def saved_parts(self) -> list[Saved]:
        return [self, self._near, self._line, self._metric.factor, self._metric, self._patience]

    def observe(self, state: RunState, step: Step) -> Decision:
        self._patience.calls += state.has_started
        if step.purpose is Purpose.PROBE:
            return self._learn(state, step)
        if step.kind == steps.FIRST:
            self._first_value = step.trial.value
        if step.serious:
            self._metric.note(step.trial.g)
            self._patience.rounds += 1
        is_due = self._patience.is_turn_over and not _is_noisy(state)
        return self._take_over(state) if is_due else None

    def review(self, state: RunState, claim: Verdict) -> Decision:
        return self._take_over(state) if claim.status in _OVERRULED else claim

    def rescue(self, state: RunState, stall: Verdict) -> Decision:
        return self._take_over(state)

    def _take_over(self, state: RunState) -> Decision:
        if state.direction is None and (solution := self._model.master.last_solution()):
            state.direction = Direction(state.point, math.nan, math.nan, solution)  # for the primal
        if state.best is not (old := state.centre):
            state.recentre(state.best)
            self._model.recentre(state, old)
        self._begin_stint(state, is_first=True)
        self._metric.note(state.centre.g)
        self._narrow(state, self._metric.slopes)
        return self._next_round(state, is_sampling=True)

    def _begin_stint(self, state: RunState, is_first: bool) -> None:
        scales = state.scales
        first_size = abs(self._first_value) or scales.tolerance / scales.tol
        self._near.start(state.centre, scales.origin, first_size)
        self._patience.begin_stint(state.best.value, is_first)

    def _learn(self, state: RunState, step: Step) -> Decision:
        """End the round, or go on along the ray."""
        line, near, trial, centre = self._line, self._near, step.trial, state.centre
        if near.is_outdated:
            return self._take_over(state)
        if step.kind == steps.REFUSED:
            return self._next_round(state, is_sampling=False)
        descends, has_levelled = (
            line.descends(centre.value - trial.value),
            line.has_levelled(trial.g),
        )
        if descends and (has_levelled or line.is_at_limit):
            self._metric.update(line, centre.g, trial.g)
            return self._move(state, trial)
        promised = line.step * line.gain
        is_unchanged = trial.value == centre.value and not has_levelled
        if is_unchanged and abs(centre.value) < _ALL_ROUNDING * promised:
            near.allow_for(2.0 * promised / _HIDDEN)
        is_near = promised <= RISE * near.reach and near.holds(trial, centre)
        if is_near and has_levelled:
            near.add(trial, centre)
            self._metric.update(line, centre.g, trial.g)
            return self._next_round(state, is_sampling=True)
        is_hidden = is_near and promised <= _HIDDEN * near.reach
        if is_hidden and line.is_at_limit:
            return self._fail(state)
        if descends or is_hidden:
            line.lengthen()
        else:
            line.shorten(trial.value - centre.value)
        return self._probe(state)

    def _move(self, state: RunState, new: Evaluation) -> Decision:
        """End a round with a serious step."""
        old, level = state.centre, self._near.level
        step = Step(steps.SERIOUS, Purpose.PROBE, new, old, state.best)
        state.advance(step)
        self._model.recentre(state, old)
        if (verdict := self._limit.observe(state, step)) or state.centre is not new:
            self._patience.begin_turn()
            return verdict
        self._near.move(old, new, state.scales.origin)
        self._metric.note(new.g)
        if self._near.level < level:
            self._patience.note_gain()
        return self._next_round(state, is_sampling=False)

    def _next_round(self, state: RunState, is_sampling: bool) -> Decision:
        near, patience = self._near, self._patience
        around = Surroundings(self._model.region, state.centre.x)
        if patience.was_thorough:
            near.open_up()
        z = self._certificate(around)
        is_over = z is not None or patience.is_spent
        if is_over and state.best is not state.centre:  # a verdict is on the point that is returned
            return self._move(state, state.best)
        has_gained = patience.mark - state.best.value > RISE * near.tolerance
        if has_gained and (is_over or patience.is_stint_over):
            self._begin_stint(state, is_first=False)
            self._widen(state)
        elif is_over:
            return self._conclude(state, z)
        elif self._metric.factor.is_full:
            self._narrow(state, self._metric.slopes)
        patience.rounds += 1
        descent = around.descent(near.G, self._metric.factor, near.reach)
        if descent.d.any():
            self._aim(around, descent, is_sampling)
        else:  # the slopes promise little on the way to a bound or row, which is yet to be tried
            descent = around.tight().descent(near.G, self._metric.factor, near.reach)
            if not descent.d.any():
                return self._fail(state)
            self._line.start(descent, near.reach, 1.0, around.longest(descent.d))
        near.make_room(descent.weights)
        return self._probe(state)

    def _certificate(self, around: Surroundings) -> Floats | None:
        """The mean of the near subgradients, if it has vanished in each variable's own units."""
        near, patience = self._near, self._patience
        if patience.rounds % (1 + len(near.G) // _CUTS_PER_SKIP) and not patience.is_spent:
            return None
        slopes = around.spread(near.steepest)
        if not (patience.was_thorough or patience.failures):
            around = around.tight()
        z = around.descent(near.G, Factor(1.0 / slopes), near.reach).z
        share = _FAINT if patience.was_thorough else _VANISHED
        return z if (np.abs(z) <= share * slopes).all() else None

    def _conclude(self, state: RunState, z: Floats | None) -> Decision:
        self._patience.begin_turn()
        if z is None:
            return self._limit.rescue(state, Verdict(Status.STALLED, _STUCK))
        if state.direction is not None:
            state.direction.aggregate = Linearization(z, 0.0)
        if _is_noisy(state):
            return Verdict(Status.NOISE_LIMITED)
        if state.scales.is_blurred:
            detail = f"Rounding in f hides changes below {self._near.reach:.3g}."
            return Verdict(Status.STALLED, detail)
        return self._limit.review(state, Verdict(Status.STATIONARY))

    def _aim(self, around: Surroundings, descent: Descent, is_sampling: bool) -> None:
        """Try the quasi-Newton step or, to sample, one that reaches the neighbourhood's edge."""
        gain = tolerance = self._near.reach
        edge = math.sqrt(tolerance) / norm(descent.u)
        step, limit = max(edge * edge, edge * is_sampling), max(around.longest(descent.d), 1.0)
        # A step that bounds or rows would cut short may gain more if it bends along them.
        wanted = step * tolerance
        while math.inf > wanted > 2.0 * limit * tolerance:
            bent = around.descent(self._near.G, self._metric.factor, wanted)
            if bent.d.any() and norm(bent.u) <= math.sqrt(2.0 * wanted):
                descent, gain, step, limit = bent, wanted, 1.0, max(around.longest(bent.d), 1.0)
                break
            wanted *= 0.25
        self._line.start(descent, gain, step, limit)

    def _probe(self, state: RunState) -> Decision:
        point = self._line.point(state.centre.x)
        model = self._model
        if point is None or (point := model.region.project(point, model.master.pause)) is None:
            return self._fail(state)
        state.accuracy = _ACCURACY * min(self._near.reach, state.scales.tolerance)
        return state.query_at(point, Purpose.PROBE)

    def _fail(self, state: RunState) -> Decision:
        """The ray gave nothing: the metric has worn out, or f is rougher than was assumed."""
        near, patience = self._near, self._patience
        patience.failures += 1
        if patience.failures > 1:
            near.allow_for(min(_ROUGHER * near.reach, state.scales.tolerance))
        if patience.failures % 2:
            self._narrow(state, near.steepest)
        else:
            self._widen(state)
        if state.best is state.centre:
            return self._next_round(state, is_sampling=True)
        return self._move(state, state.best)

    def _narrow(self, state: RunState, slopes: Floats) -> None:
        slopes = Surroundings(self._model.region, state.centre.x).spread(slopes)
        self._metric.narrow(slopes, self._near.steepest, self._near.reach)

    def _widen(self, state: RunState) -> None:
        x, value = state.centre.x, state.centre.value
        slopes = Surroundings(self._model.region, x).spread(self._metric.slopes)
        travel, fall = x - state.scales.origin, self._first_value - value
        if fall <= RISE * self._near.tolerance:
            travel, fall = 0.0 * x, max(abs(value), self._near.reach)
        self._metric.widen(slopes, travel, fall)


def _is_noisy(state: RunState) -> bool:
    return state.best.error > state.scales.tolerance
