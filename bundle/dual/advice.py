"""The user's heuristic and separation, which see the recovered primal as the run goes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bundle._types import Floats
from bundle.core.method import Method
from bundle.core.steps import Verdict
from bundle.dual.incumbent import Incumbent
from bundle.dual.relaxation import Relaxation
from bundle.dual.row_changes import RowChanges
from bundle.run.history import History
from bundle.run.observer import Observer
from bundle.status import UNCERTIFIED, Status

Advisor = Callable[[list[Floats], Floats], Any]


class Advice(Observer):
    """Asks both after each serious step and at the end."""

    def __init__(
        self, method: Method, relaxation: Relaxation, history: History, feas_tol: float,
        heuristic: Advisor | None, gap_tol: float, separate: Advisor | None,
    ) -> None:  # fmt: skip
        self._method, self._relaxation, self._history = method, relaxation, history
        self._heuristic, self._gap_tol, self._separate = heuristic, gap_tol, separate
        self._guard = method.model.master.guard
        self.incumbent = Incumbent(relaxation.function.sign)
        self.rows = RowChanges(relaxation.function.problem, feas_tol)
        self.is_due = heuristic is not None  # whether the heuristic has missed the last primal

    def after_plan(self) -> None:
        if self._heuristic is None and self._separate is None and self.incumbent.value is None:
            return
        state = self._method.state
        self.is_due = self._heuristic is not None
        if is_time := state.has_moved or state.verdict is not None:
            self.ask_heuristic()
        self._check_incumbent()
        if self.incumbent.is_refuted:
            return
        # While rows may still be missing, an optimal bound is not the last word.
        is_final = state.status == Status.OPTIMAL and not self._separate
        if not is_final and self.incumbent.gap(self._history.value(state.best)) <= self._gap_tol:
            detail = "The bound is within gap_tol of the heuristic's cost."
            state.decide(Verdict(Status.TARGET_REACHED, detail))
        elif self._separate and is_time:
            self._ask_for_rows(self._separate)

    def ask_heuristic(self) -> None:
        state, self.is_due = self._method.state, False
        if self._heuristic and (primal := self._relaxation.primal(state)) is not None:
            with self._guard.lifted():
                self.incumbent.offer(self._heuristic(primal, state.best.x.copy()))
            self._check_incumbent()

    def _check_incumbent(self) -> None:
        """An impossible cost is no success. It is no error either, as it may be another node's."""
        state, incumbent = self._method.state, self.incumbent
        if incumbent.value is None or state.status in UNCERTIFIED:
            return
        if math.isfinite(bound := self._history.value(state.best)):
            terms = float(np.abs(state.best.x) @ self._relaxation.function.problem.scales)
            incumbent.compare(bound, terms)
        if incumbent.is_refuted:
            detail = (
                f"The heuristic's cost {incumbent.value:.9g} is better than the proven bound "
                f"{bound:.9g}. Check that its solution meets all the rows, that its cost has the "
                "offset, and that the blocks are solved exactly. A cutoff from another problem "
                "belongs in target."
            )
            state.decide(Verdict(Status.STOPPED, detail))

    def _ask_for_rows(self, separate: Advisor) -> None:
        state = self._method.state
        may_go_on = state.status in (Status.RUNNING, Status.OPTIMAL, Status.NOISE_LIMITED)
        if not may_go_on or (primal := self._relaxation.primal(state)) is None:
            return
        with self._guard.lifted():
            rows = separate([x.copy() for x in primal], state.best.x.copy())
        points = (state.centre.x, state.best.x, state.point)
        if change := self.rows.propose(rows, primal, points, self._history.evaluator.calls):
            self._relaxation.change_rows(state, *change)
            state.withdraw()
            state.decide(self._method.plan())
            self.is_due = self._heuristic is not None
