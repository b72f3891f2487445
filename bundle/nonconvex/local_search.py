"""The search that finishes a nonconvex run, and alone may call a point stationary.

It takes over when the bundle method claims success, stalls or crawls. Each round finds the shortest
mean z of the near subgradients, in a BFGS metric, and searches the ray against it. A lower point
becomes the centre. A near point at which the slope has levelled off adds its subgradient, which
shortens z. While steps gain much, only the centre's own subgradient is near, and this is BFGS with
a weak Wolfe search. Once they gain little, it samples the neighbourhood until z vanishes.
"""

import math
from typing import ClassVar

import numpy as np

from bundle._types import Floats, norm
from bundle.checkpoint.checks import require
from bundle.checkpoint.saved import Arrays, Saved
from bundle.core import steps
from bundle.core.rule import Rule
from bundle.core.state import RunState
from bundle.core.steps import Direction, Linearization, Purpose, Query, Step, Verdict
from bundle.evaluate.evaluator import Evaluation
from bundle.model.model import Model
from bundle.nonconvex.descent import Descent, Surroundings
from bundle.nonconvex.factor import Factor
from bundle.nonconvex.line_search import LineSearch
from bundle.nonconvex.neighbourhood import RISE, Neighbourhood
from bundle.status import Status

# The bundle method's turn lasts at most this many calls for each variable, and for two more.
_TURN = 10
# z has vanished once each entry is below this share of its steepest near slope. The second share
# is enough after as many rounds without a gain as there are variables, within these limits.
_VANISHED, _FAINT, _FEWEST_ROUNDS, _MOST_ROUNDS = 1e-10, 1e-5, 20, 60
# The run stalls after this many failed rays without a gain, or rounds for each variable.
_FAILURES, _IDLE_ROUNDS = 8, 50

Decision = Query | Verdict | None


class LocalSearch(Rule):
    """`limit` is the rule for divergence or for the penalty, which has a say here too."""

    SECTION = "local"
    SAVED: ClassVar = {
        key: f"_{key}" for key in ("turn", "first_size", "slopes", "rounds", "failures", "is_fresh")
    }

    def __init__(self, model: Model, limit: Rule, dim: int, tol: float) -> None:
        self._model, self._limit, self._dim = model, limit, dim
        self._near, self._line = Neighbourhood(dim, tol), LineSearch(dim)
        self._factor, self._is_fresh = Factor(np.ones(dim)), True
        self._turn = 0  # the calls of the bundle method since it last took over
        self._first_size = 0.0
        self._slopes = np.zeros(dim)  # the steepest at any centre, which tell the variables' units
        self._rounds = self._failures = 0  # since f last fell by the tolerance

    def saved_parts(self) -> list[Saved]:
        return [self, self._near, self._line, self._factor]

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        require(self._slopes.shape == (self._dim,), "local.slopes")

    def observe(self, state: RunState, step: Step) -> Decision:
        if step.purpose is Purpose.PROBE:
            return self._learn(state, step)
        if step.kind == steps.FIRST:
            self._first_size = abs(step.trial.value)
        if step.serious:
            self._slopes = np.maximum(self._slopes, np.abs(step.trial.g))
        self._turn += state.has_started
        is_due = self._turn > _TURN * (self._dim + 2) and not _is_noisy(state)
        return self._take_over(state) if is_due else None

    def review(self, state: RunState, claim: Verdict) -> Decision:
        return claim if claim.status == Status.NOISE_LIMITED else self._take_over(state)

    def rescue(self, state: RunState, stall: Verdict) -> Decision:
        return stall if _is_noisy(state) else self._take_over(state)

    def _take_over(self, state: RunState) -> Decision:
        self._turn = self._rounds = self._failures = 0
        if state.direction is None and (solution := self._model.master.last_solution()):
            state.direction = Direction(state.point, math.nan, math.nan, solution)  # for the primal
        if state.best is not state.centre:
            old = state.centre
            state.recentre(state.best)
            self._model.recentre(state, old)
        self._near.start(state.centre, self._first_size or state.scales.tolerance / state.scales.tol)
        self._slopes = np.maximum(self._slopes, self._near.steepest)
        self._reset_metric(state, self._slopes)
        return self._next_round(state, is_sampling=True)

    def _learn(self, state: RunState, step: Step) -> Decision:
        """Go on along the ray, or end the round."""
        line, trial, centre = self._line, step.trial, state.centre
        if step.kind == steps.REFUSED:
            return self._next_round(state, is_sampling=False)
        is_lower, has_levelled = step.best is trial, line.has_levelled(trial.g)
        is_near = (
            step.kind == steps.PROBED
            and line.step * line.gain <= RISE * self._near.tolerance
            and self._near.holds(trial, centre)
        )
        if is_lower and (has_levelled or line.is_at_limit):
            self._update_metric(state, trial)
            return self._move(state)
        if is_near and has_levelled:
            self._near.add(trial, centre)
            self._update_metric(state, trial)
            return self._move(state)
        # Rounding in f can hide the gain of a short step.
        is_hidden = line.step * line.gain < 0.1 * self._near.tolerance and not line.is_at_limit
        if is_lower or (is_near and is_hidden):
            line.lengthen()
        else:
            line.shorten(trial.value - centre.value)
        return self._probe(state)

    def _move(self, state: RunState) -> Decision:
        """End a round at the best point."""
        old, new, level = state.centre, state.best, self._near.level
        if new is old:
            return self._next_round(state, is_sampling=True)
        step = Step(steps.SERIOUS, Purpose.PROBE, new, old, new)
        state.advance(step)
        self._model.recentre(state, old)
        verdict = self._limit.observe(state, step)
        if verdict or state.centre is not new:  # a penalty has grown, so f is another function
            return verdict
        self._near.move(old, new)
        self._slopes = np.maximum(self._slopes, np.abs(new.g))
        if self._near.level < level:
            self._rounds = self._failures = 0
        return self._next_round(state, is_sampling=False)

    def _next_round(self, state: RunState, is_sampling: bool) -> Decision:
        near, around = self._near, Surroundings(self._model.region, state.centre.x)
        if (z := self._certificate(around)) is not None:
            return self._conclude(state, z)
        self._rounds += 1
        if self._failures > _FAILURES or self._rounds > _IDLE_ROUNDS * (self._dim + 2):
            detail = "No step gains, but the subgradients near x do not cancel."
            return self._limit.rescue(state, Verdict(Status.STALLED, detail))
        descent = around.descent(near.G, self._factor, near.tolerance)
        if not descent.d.any():
            return self._fail(state)
        self._aim(around, descent, is_sampling)
        near.make_room(descent.weights)
        return self._probe(state)

    def _certificate(self, around: Surroundings) -> Floats | None:
        """The mean of the near subgradients, if it has vanished in each variable's own units."""
        near, slopes = self._near, around.spread(self._near.steepest)
        z = around.descent(near.G, Factor(1.0 / slopes), near.tolerance).z
        is_patient = self._rounds < min(max(self._dim, _FEWEST_ROUNDS), _MOST_ROUNDS)
        share = _VANISHED if is_patient and self._failures <= _FAILURES else _FAINT
        return z if (np.abs(z) <= share * slopes).all() else None

    def _conclude(self, state: RunState, z: Floats) -> Decision:
        if state.direction is not None:
            state.direction.aggregate = Linearization(z, 0.0)
        if _is_noisy(state):
            return Verdict(Status.NOISE_LIMITED)
        if state.scales.is_blurred:
            detail = f"Rounding in f hides changes below {self._near.tolerance:.3g}."
            return Verdict(Status.STALLED, detail)
        return self._limit.review(state, Verdict(Status.STATIONARY))

    def _aim(self, around: Surroundings, descent: Descent, is_sampling: bool) -> None:
        """Try the quasi-Newton step, for which ‖u‖² is the gain, or the neighbourhood's edge."""
        gain = tolerance = self._near.tolerance
        edge = math.sqrt(tolerance) / norm(descent.u)
        step, limit = max(edge * edge, edge * is_sampling), max(around.longest(descent.d), 1.0)
        # A step that bounds or rows would cut short may gain more if it bends along them.
        wanted = step * tolerance
        while wanted > 2.0 * limit * tolerance:
            bent = around.descent(self._near.G, self._factor, wanted)
            if bent.d.any() and float(bent.u @ bent.u) <= 2.0 * wanted:
                descent, gain, step, limit = bent, wanted, 1.0, max(around.longest(bent.d), 1.0)
                break
            wanted *= 0.25
        self._line.start(descent.d, descent.u, descent.is_free, gain, step, limit)

    def _probe(self, state: RunState) -> Decision:
        line, x = self._line, state.centre.x
        point = x + line.step * line.d
        if line.is_spent or not np.isfinite(point).all():
            return self._fail(state)
        if (feasible := self._model.region.project(point)) is None:
            return self._fail(state)
        state.accuracy = 0.1 * self._near.tolerance
        return state.query_at(feasible, Purpose.PROBE)

    def _fail(self, state: RunState) -> Decision:
        """The ray gave nothing: the metric has worn out, or f is rougher than was assumed."""
        near = self._near
        self._failures += 1
        if self._failures > 1:
            near.allow_for(min(RISE**2 * near.tolerance, state.scales.tolerance))
        self._reset_metric(state, near.steepest)
        return self._move(state)

    def _reset_metric(self, state: RunState, slopes: Floats) -> None:
        """Measure each variable by its slope, so that a step to the edge gains the tolerance."""
        units = 1.0 / Surroundings(self._model.region, state.centre.x).spread(slopes)
        length = norm(units * self._near.steepest) or 1.0
        self._factor.reset(units * (math.sqrt(self._near.tolerance) / length))
        self._is_fresh = True

    def _update_metric(self, state: RunState, trial: Evaluation) -> None:
        line, factor = self._line, self._factor
        s, y = line.step * line.d, (trial.g - state.centre.g) * line.is_free
        if not line.has_levelled(trial.g) or not (curvature := float(s @ y)) > 0.0:
            factor.scale(2.0)  # the step met a bound while f still fell
        elif factor.is_full:
            self._reset_metric(state, self._slopes)
        else:
            if self._is_fresh:  # the first step tells the metric's size
                factor.scale(line.step * norm(line.u) / math.sqrt(curvature))
            factor.update(line.u, s, y)
            self._is_fresh = False


def _is_noisy(state: RunState) -> bool:
    return state.best.error > state.scales.tolerance
