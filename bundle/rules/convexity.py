"""The check that no cut passes above a function that is said to be convex."""

from typing import Any, ClassVar

import numpy as np

from bundle._types import Floats
from bundle.checkpoint.saved import Arrays, Saved
from bundle.core import kernels
from bundle.core.state import RunState
from bundle.core.steps import CUT_ONLY, FIRST, Purpose, Step, Verdict
from bundle.evaluate.evaluator import Evaluation
from bundle.model.ledger import CONTRADICTION
from bundle.model.pool import Pool
from bundle.rules.rule import Rule
from bundle.status import Status

# The points that are kept: this many, if they fit in this many numbers, and always the last.
_POINTS, _NUMBERS = 16, 2**14
# An audit contradicts the certificate if it gains this many tolerances.
CONTRADICTING_GAIN = 2.0


class ConvexityCheck(Rule):
    """The pool tests its cuts at the centre. This tests each new one at recent points too."""

    SECTION = "recent"
    SAVED: ClassVar = {"values": "_values", "next": "_next"}

    def __init__(self, pool: Pool, dim: int, keeps_points: bool) -> None:
        self._pool, self._next = pool, 0
        count = min(max(_NUMBERS // dim, 1), _POINTS) if keeps_points else 0
        self._points = [np.zeros(dim)] * count  # the replies' own arrays
        self._values: Floats = np.full(count, np.inf)

    def observe(self, state: RunState, step: Step) -> Verdict | None:
        is_audit = step.kind == CUT_ONLY and step.purpose is Purpose.AUDIT
        if not (step.is_ordinary or step.serious or is_audit):
            return None
        excess, allowed = self._pool.contradiction, state.scales.tolerance
        if self._points and step.trial.is_whole:
            excess = max(excess, self._compare(step.trial))
        if is_audit:
            excess, allowed = max(excess, step.gain), CONTRADICTING_GAIN * allowed
        if step.kind != FIRST and excess > max(allowed, state.scales.rounding):
            return Verdict(Status.NOT_CONVEX, f"A cut passes f by {excess:.3g}.")
        return None

    def save(self) -> dict[str, Any]:
        return super().save() | {"points": np.array(self._points)}

    def restore(self, arrays: Arrays) -> None:
        if "points" in arrays:
            if arrays["points"].shape != np.shape(self._points):
                raise ValueError("the recent points have the wrong shape")
            super().restore(arrays)
            self._points = list(arrays["points"].astype(float, order="C"))

    def saved_parts(self) -> list[Saved]:
        return [self] if len(self._values) else []

    def forget(self) -> None:
        self._values[:] = np.inf

    def _compare(self, trial: Evaluation) -> float:
        """Remember the point, and return how far its cut clearly passes an earlier value."""
        x, k, count = trial.x, self._next, len(self._points)
        worst = kernels.overshoot(
            self._points, self._values, x, trial.value, trial.g, CONTRADICTION
        )
        self._points[k] = x
        self._values[k], self._next = trial.value + trial.error, (k + 1) % count
        return worst
