"""Convex nonlinear constraints, by an exact penalty: F = f + weight·Σ violations.

F equals f on the feasible set, so a certificate for F is one for the constrained problem. A larger
weight only raises F, so every cut stays valid when the weight grows.
"""

from typing import ClassVar

import numpy as np

from bundle._types import Floats, norm
from bundle.checkpoint.saved import Saved
from bundle.core.state import RunState
from bundle.core.steps import FIRST, Step, Verdict
from bundle.domain.curved import Curved
from bundle.evaluate.evaluator import Evaluation
from bundle.model.model import Model
from bundle.rules.convexity import ConvexityCheck
from bundle.rules.divergence import Divergence
from bundle.rules.rule import Rule
from bundle.stabilize.proximal.parameter import Stabilizer
from bundle.status import Status
from oracles.replies import LARGEST_SLOPE, OracleError

_GROWTH = 10.0
# Serious steps that may each add to the violation before the weight grows.
_PATIENCE = 3
# Once the penalty outweighs f by this factor, minimizing F is minimizing the violation.
_DOMINANCE = 1e6
# Slopes that are this far apart show variables in different units.
_UNSCALED = 1e3
_DOUBTFUL = (Status.INFEASIBLE, Status.NOT_CONVEX, Status.STALLED, Status.NOISE_LIMITED)


class Penalty(Rule):
    """The constraints, and the weight that grows until they hold."""

    SECTION = "penalty"
    SAVED: ClassVar = {"weight": "weight", "slope": "_slope", "drift": "_drift", "met": "was_met"}

    def __init__(
        self, constraints: list[Curved], feas_tol: float, x0: Floats, model: Model,
        stabilizer: Stabilizer, convexity: ConvexityCheck,
    ) -> None:  # fmt: skip
        self._constraints, self.feas_tol, self._region = constraints, feas_tol, model.region
        self._model, self._stabilizer, self._convexity = model, stabilizer, convexity
        self.divergence = Divergence(model.region)  # which a weight that is too small can mimic
        self.weight = 0.0
        self._slope = 0.0  # the steepest that f has been under this weight
        # A point near the origin says nothing of the variables' size, so differences keep this one.
        self._least_scale = min(float(np.abs(x0).max()) or 1.0, 1.0)
        self._drift = 0
        self.was_met = False  # whether any point so far was feasible

    def amend(self, state: RunState, evaluation: Evaluation) -> Evaluation:
        """Add the penalty to the oracle's reply."""
        if not np.isfinite(evaluation.value):
            return evaluation
        x, box = evaluation.x, (self._region.lower, self._region.upper)
        size = max(np.abs(x).max(), self._least_scale)
        total, floor, worst, gradient = 0.0, 0.0, 0.0, np.zeros(len(x))
        for index, constraint in enumerate(self._constraints):
            try:
                excess, least, slope = constraint.violation(x, *box, size)
            except OracleError as error:
                subject = f"evaluation {evaluation.number}, nonlinear constraint {index}"
                raise type(error)(f"{subject}: {error}") from None
            except Exception as error:
                subject = f"evaluation {evaluation.number}: nonlinear constraint {index}"
                raise OracleError(f"{subject} raised {error!r}") from error
            total, worst = total + float(excess.sum()), max(worst, excess.max(initial=0.0))
            floor, gradient = floor + least, gradient + slope
        # A slope that overflows marks a step that went too far, as an infinite value does.
        if total == np.inf or np.abs(gradient).max() > LARGEST_SLOPE / max(self.weight, 1.0):
            return evaluation.replaced(value=np.inf, violation=np.inf)
        self._slope = max(self._slope, norm(evaluation.g))
        self.was_met |= bool(worst <= self.feas_tol)
        if total == 0.0:
            return evaluation
        if self.weight == 0.0:
            self.weight = 2.0 * _balance(evaluation.g, gradient)
        return evaluation.replaced(
            value=evaluation.value + self.weight * floor,
            error=evaluation.error + self.weight * (total - floor),
            g=evaluation.g + self.weight * gradient,
            violation=float(worst),
            total_violation=float(floor),
        )

    def observe(self, state: RunState, step: Step) -> Verdict | None:
        """Raise the weight if serious steps keep trading feasibility for f, without end."""
        if step.serious and step.kind != FIRST:
            worse = step.trial.violation > max(step.centre.violation, self.feas_tol)
            self._drift = self._drift + 1 if worse else 0
            if self._drift >= _PATIENCE:
                self._grow(state)
                return None
        verdict = self.divergence.observe(state, step)
        if verdict and step.serious and not self.was_met:
            detail = "f falls without limit, but no point has met the nonlinear constraints."
            return Verdict(Status.STALLED, f"{detail} Bound x to learn whether any does.")
        return verdict

    def review(self, state: RunState, claim: Verdict) -> Verdict | None:
        """A claim stands if its point is feasible, and owes at most the tolerance to cheating."""
        best = state.best
        is_feasible, penalty = best.violation <= self.feas_tol, best.value - best.objective
        if is_feasible and penalty <= state.scales.tolerance:
            return claim
        size = abs(best.objective) + self._slope * state.scales.radius
        if not is_feasible and penalty > _DOMINANCE * size:
            if self.was_met:
                return Verdict(
                    Status.STALLED, "The cuts rule out a point that met the constraints."
                )
            return Verdict(Status.INFEASIBLE, f"The least violation is {best.violation:.3g}.")
        self._grow(state)
        return None

    def remark(self, status: Status) -> str:
        if status not in _DOUBTFUL or all(each.jac for each in self._constraints):
            return ""
        return (
            "The likely cause is a nonlinear constraint without jac, since differences can be "
            "wrong at a kink or on a steep slope: give it one."
        )

    def saved_parts(self) -> list[Saved]:
        return [self, self.divergence]

    def _grow(self, state: RunState) -> None:
        """Raise the weight, and with it the values of the centre and of the best point."""
        # A weight that was set high on an exponential is too small by as much as the violation is
        # large. A root of that makes up for it in a few rounds, and overshoots little elsewhere.
        factor = max(_GROWTH, state.centre.violation**0.25)
        self.weight *= factor
        self._drift, self._slope = 0, 0.0
        self._convexity.forget()
        self._stabilizer.reset_repeats()
        old, best = state.centre, self._revalued(state.best, factor)
        state.recentre(self._revalued(old, factor))
        self._model.recentre(state, old)
        state.best, state.direction = (
            best if best.value < state.centre.value else state.centre,
            None,
        )

    def _revalued(self, point: Evaluation, factor: float) -> Evaluation:
        value = point.objective + self.weight * point.total_violation
        # A cut from a point nearby misses a part of the violation, whose price grows too.
        missed = max(point.violation - point.total_violation, 0.0)
        error = point.error + (1.0 - 1.0 / factor) * self.weight * missed
        return point.replaced(value=value, error=error)


def _balance(g: Floats, normal: Floats) -> float:
    """The weight under which the violation is as steep as f.

    Variables that f ignores may have any units, so they must not make it far too small.
    """
    weight = (norm(g) or 1.0) / (norm(normal) or 1.0)
    shared = norm(normal[g != 0.0])
    return norm(g) / shared if 0.0 < _UNSCALED * shared < norm(normal) else weight
