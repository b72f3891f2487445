"""Learns the variables' units and correlations from the bundle, and makes them the metric.

Nothing is remembered but the metric in force: each review starts from the cuts that the master has
now, since those are what it must solve accurately. A well-scaled problem keeps the fitted metric.
Reviews that change nothing come ever more rarely, and a cut that is far too long calls one at once.
"""

from typing import Any, ClassVar

import numpy as np

from bundle._types import Floats, norm
from bundle.checkpoint.saved import Arrays
from bundle.core import kernels
from bundle.core.state import RunState
from bundle.core.steps import CUT_ONLY, Step, Verdict
from bundle.model.model import Model
from bundle.model.slopes import Slopes
from bundle.rules.rule import Rule
from bundle.stabilize import units
from bundle.stabilize.metrics.base import Basis
from bundle.stabilize.proximal.parameter import Stabilizer
from bundle.stabilize.whitening import is_well_conditioned, whiten

# A full metric costs O(n²) a cut and O(n³) a review. It pays up to this many variables, in a
# bundle of up to this many numbers.
MOST_VARIABLES, _MOST_NUMBERS = 500, 2**20
# It begins once the slopes' condition number passes the first of these, and ends below the second.
_ILL_CONDITIONED, _WELL_CONDITIONED = 300.0, 30.0
# It is replaced once it is wrong by this factor.
_STALE = 1e3
# Between two reviews of the full metric, there are this many new cuts for each variable, and three.
_PERIOD, _SHORTEST_PERIOD = 0.25, 3


class Rescaling(Rule):
    """Sets the stop test's units, and the metric if it `may_weigh` or `may_turn` the variables."""

    SECTION = "rescaling"
    SAVED: ClassVar = {
        key: f"_{key}" for key in ("steps", "changed", "units_due", "basis_due", "longest")
    }

    def __init__(
        self, model: Model, stabilizer: Stabilizer, may_weigh: bool, may_turn: bool
    ) -> None:
        self._model, self._stabilizer, self._metric = model, stabilizer, model.master.metric
        self._may_weigh, self._may_turn = may_weigh, may_turn
        self._steps = self._changed = self._units_due = 0
        self._basis_due, self._longest = _SHORTEST_PERIOD + 1, 0.0

    def observe(self, state: RunState, step: Step) -> None:
        if step.kind > CUT_ONLY or not self._model.pool.size:
            return
        self._steps += 1
        metric = self._metric
        if metric.is_imposed and metric.length(step.trial.g) > units.LARGEST_CHANGE * self._longest:
            self._units_due = 0
        turns = self._may_turn and self._steps >= self._basis_due
        if turns or self._steps >= self._units_due:
            self._review(state, turns or metric.basis is not None)

    def rescue(self, state: RunState, stall: Verdict) -> Verdict | None:
        is_mended = self._changed < self._steps and self._review(state, self._may_turn)
        return None if is_mended else stall

    def save(self) -> dict[str, Any]:
        metric = self._metric
        if not metric.is_imposed:
            return super().save()
        return super().save() | (
            {"scale": metric.scale, "W": metric.W}
            if metric.basis is None
            else metric.basis._asdict()
        )

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        if "T" in arrays and self._may_turn:
            self._impose(None, Basis(arrays["T"].astype(float), arrays["inverse"].astype(float)))
        elif "W" in arrays and self._may_weigh:
            self._metric.scale, self._metric.W = arrays["scale"].copy(), arrays["W"].copy()
            self._metric.form, self._metric.is_imposed = "diagonal", True

    def _review(self, state: RunState, turns: bool) -> bool:
        """Renew what is out of date, and return whether anything was."""
        slopes, old, dim = Slopes(self._model, state), state.scales.units, len(state.point)
        new, has_caught_up = units.renewed(old, slopes)
        is_stale = new is not old
        scale, basis = 1.0 / new if len(new) else kernels.repeated(1.0, dim), None
        wait = max((self._steps - self._changed) // 2, self._steps // 8, 1)
        period = max(int(_PERIOD * dim), _SHORTEST_PERIOD)
        self._units_due = self._steps + (wait if has_caught_up else 1)
        if turns:
            self._basis_due = self._steps + max(period, wait)
            basis, present = self._basis(slopes, scale), self._metric.basis
            if basis is None or present is None:
                is_stale |= basis is not present
            else:
                is_stale = bool(np.linalg.cond(basis.inverse @ present.T) > _STALE)
            if basis is not None and is_stale:
                self._basis_due = self._steps + period
            if basis is not None and has_caught_up:
                self._units_due = self._basis_due
        state.scales.units = new  # the stop test needs them under a basis that stays, too
        if is_stale:
            self._changed = self._steps
            if self._may_weigh:
                self._change(state, slopes, scale, basis)
        return is_stale

    def _basis(self, slopes: Slopes, scale: Floats) -> Basis | None:
        """The change of variables that the slopes call for, if they are ill conditioned."""
        present = self._metric.basis
        if self._model.pool.size * len(scale) > _MOST_NUMBERS:
            return present
        cuts, pushes = slopes.cuts() * scale, slopes.pushes() * scale
        least = _ILL_CONDITIONED if present is None else _WELL_CONDITIONED
        # Near a smooth optimum, the near cuts alone would always seem ill conditioned.
        differences, which = slopes.differences(cuts)
        free = differences[:, pushes == 0.0] if pushes.any() else differences
        if present is None and is_well_conditioned(free, cuts, least):
            return None
        size = float(np.linalg.norm(cuts * slopes.weights[:, None], axis=1).max())
        normals = np.diag(pushes)[pushes != 0.0], slopes.rows() * scale
        found = whiten(np.vstack([*normals, differences * slopes.weights[which, None]]), size)
        if found is None or found.condition < least:
            return None
        T, inverse = found.basis()
        return Basis(scale[:, None] * T, inverse / scale)

    def _change(self, state: RunState, slopes: Slopes, scale: Floats, basis: Basis | None) -> None:
        """Put a metric in force, with a t under which the steps promise about as much as before."""
        metric, master, g = self._metric, self._model.master, state.centre.g
        d = None if slopes.solution is None or not slopes.solution.d.any() else slopes.solution.d
        d = None if d is None else d / np.abs(d).max()
        z = g if d is None else metric.slope(d)
        slope, length = metric.length(z), 0.0 if d is None else float(d @ z)
        needs_backend = basis is not None or metric.basis is not None or not len(state.scales.units)
        # The centre's subgradient keeps its length, so that t means the same in the next run.
        size = norm(g) / norm(g * scale if basis is None else g @ basis.T) if g.any() else 1.0
        if basis is not None:
            self._impose(None, Basis(size * basis.T, basis.inverse / size))
            self._longest = (
                size * (np.linalg.norm(slopes.cuts() @ basis.T, axis=1) * slopes.weights).max()
            )
        else:
            self._impose(size * scale if len(state.scales.units) else None, None)
            self._longest = metric.length(slopes.sizes()) if metric.is_imposed else 0.0
        master.reload() if needs_backend else master.publish_metric()
        # Keeping the old aggregate's promise gives too small a t, and keeping the old step's cost
        # too large a one.
        factor = (slope / metric.length(z)) ** 2 if slope else 1.0
        if basis is not None and d is not None and length > 0.0:
            factor = (factor * float(d @ metric.slope(d)) / length) ** 0.5
        self._stabilizer.search_again(factor)

    def _impose(self, scale: Floats | None, basis: Basis | None) -> None:
        self._metric.impose(scale, basis)
        # A review needs more cuts than there are variables.
        self._model.pool.keep_idle(0 if basis is None else 2 * len(basis.T))
