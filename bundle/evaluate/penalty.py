"""Convex nonlinear constraints, by an exact penalty: F = f + weight·Σ violations.

F equals f on the feasible set, so a certificate for F is one for the constrained problem. A larger
weight only raises F, so every cut stays valid when the weight grows.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from bundle._types import EPSILON, Floats, norm
from bundle.checkpoint.saved import Saved
from bundle.core.convexity import ConvexityCheck
from bundle.core.divergence import Divergence
from bundle.core.rule import Rule
from bundle.core.state import RunState
from bundle.core.steps import FIRST, Step, Verdict
from bundle.domain.constraints import Curved
from bundle.evaluate.evaluator import Evaluation
from bundle.model.model import Model
from bundle.stabilize.proximal import Stabilizer
from bundle.status import Status
from oracles.replies import LARGEST_SLOPE, OracleError, as_floats, require_finite

_GROWTH = 10.0
# Serious steps that may each add to the violation before the weight grows.
_PATIENCE = 3
# Once the penalty outweighs f by this factor, minimizing F is minimizing the violation.
_DOMINANCE = 1e6
# Differences drown in rounding if a constraint changes by less than this share over their scale.
_FAINT = 1e-2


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
        total, worst, gradient = 0.0, 0.0, np.zeros(len(evaluation.x))
        for index, constraint in enumerate(self._constraints):
            try:
                excess, slope = self._violations(constraint, evaluation.x)
            except OracleError as error:
                subject = f"evaluation {evaluation.number}, nonlinear constraint {index}"
                raise type(error)(f"{subject}: {error}") from None
            except Exception as error:
                subject = f"evaluation {evaluation.number}: nonlinear constraint {index}"
                raise OracleError(f"{subject} raised {error!r}") from error
            total, worst = total + float(excess.sum()), max(worst, excess.max(initial=0.0))
            gradient += slope
        # A slope that overflows marks a step that went too far, as an infinite value does.
        if total == np.inf or np.abs(gradient).max() > LARGEST_SLOPE / max(self.weight, 1.0):
            return replace(evaluation, value=np.inf, violation=np.inf)
        slope_of_f = norm(evaluation.g)
        self._slope = max(self._slope, slope_of_f)
        self.was_met |= bool(worst <= self.feas_tol)
        if total == 0.0:
            return evaluation
        if self.weight == 0.0:
            self.weight = 2.0 * (slope_of_f or 1.0) / (norm(gradient) or 1.0)
        return replace(
            evaluation,
            value=evaluation.value + self.weight * total,
            g=evaluation.g + self.weight * gradient,
            violation=float(worst),
            total_violation=float(total),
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
            return Verdict(Status.INFEASIBLE, f"The least violation is {best.violation:.3g}.")
        self._grow(state)
        return None

    def saved_parts(self) -> list[Saved]:
        return [self, self.divergence]

    def _grow(self, state: RunState) -> None:
        """Raise the weight, and with it the values of the centre and of the best point."""
        self.weight *= _GROWTH
        self._drift, self._slope = 0, 0.0
        self._convexity.forget()
        self._stabilizer.reset_repeats()
        old, best = state.centre, self._revalued(state.best)
        state.recentre(self._revalued(old))
        self._model.recentre(state, old)
        state.best, state.direction = (
            best if best.value < state.centre.value else state.centre,
            None,
        )

    def _revalued(self, point: Evaluation) -> Evaluation:
        return replace(point, value=point.objective + self.weight * point.total_violation)

    def _violations(self, constraint: Curved, x: Floats) -> tuple[Floats, Floats]:
        """Return how far each of the constraint's values is outside, and a gradient of the sum."""
        values = _values(constraint, x)
        try:
            signs = np.greater(values, constraint.upper) * 1.0 - np.less(values, constraint.lower)
            excess = np.where(signs > 0, constraint.upper, constraint.lower).reshape(values.shape)
        except ValueError:
            raise OracleError(f"its {len(values)} values do not match its limits") from None
        broken = signs != 0.0
        excess = np.abs(values[broken] - excess[broken])
        if not broken.any() or np.isinf(excess).any():
            return excess, np.zeros(len(x))
        if constraint.jac is None:
            scale, size = max(np.abs(x).max(), self._least_scale), np.abs(values[broken]).sum()
            gradient = self._differences(constraint, signs, x, scale)
            if scale < 1.0 and (slope := np.abs(gradient).max()) * scale < _FAINT * size:
                gradient = self._differences(constraint, signs, x, size / max(slope, size))
        else:
            jacobian = constraint.jac(x.copy())
            if not hasattr(jacobian, "toarray"):
                jacobian = np.atleast_2d(jacobian)
            elif jacobian.ndim == 1:
                jacobian = jacobian.reshape(1, -1)
            if jacobian.shape != (len(values), len(x)):
                needed = (len(values), len(x))
                raise OracleError(f"the Jacobian has shape {jacobian.shape}, not {needed}")
            gradient = as_floats(jacobian.T @ signs, len(x), "the Jacobian")
        if np.isnan(gradient).any():
            require_finite(gradient, "the gradient")
        return excess, gradient

    def _differences(self, constraint: Curved, signs: Floats, x: Floats, scale: float) -> Floats:
        """Central differences, one-sided at a bound. A short step rarely straddles a kink."""
        gradient, broken = np.zeros(len(x)), signs != 0.0
        step = EPSILON**0.5 * scale
        for j in range(len(x)):
            low, high = x.copy(), x.copy()
            low[j] = max(x[j] - step, self._region.lower[j])
            high[j] = min(x[j] + step, self._region.upper[j])
            if high[j] > low[j]:
                change = _values(constraint, high)[broken] - _values(constraint, low)[broken]
                gradient[j] = signs[broken] @ change / (high[j] - low[j])
        return gradient


def _values(constraint: Curved, x: Floats) -> Floats:
    raw = constraint.fun(x.copy())
    values = as_floats(raw, np.size(raw), "its value")
    if np.isnan(values).any():
        raise OracleError("its value is NaN")
    return values
