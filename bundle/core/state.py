"""Where a run stands."""

from bundle._types import Floats
from bundle.core.scales import Scales
from bundle.core.steps import AUDIT, BOTTOMLESS, FIRST, Direction, Purpose, Query, Step, Verdict
from bundle.evaluate.evaluator import Evaluation
from bundle.status import Status


class RunState:
    """The one record that the collaborators share.

    A run waits for the reply to `query`, or has ended with `verdict`. With neither, a plan is due.
    With both, a limit has paused it. Until it `has_started`, `centre` and `best` are stand-ins.
    """

    def __init__(self, point: Floats, stand_in: Evaluation, scales: Scales) -> None:
        self.point = point  # of the latest query
        self.centre = self.best = stand_in
        self.scales, self.has_started, self.accuracy = scales, False, 0.0
        self.query: Query | None = None
        self.verdict: Verdict | None = None
        self.direction: Direction | None = None  # the last master, while the model is as it was
        self.probe: Evaluation | None = None  # the last whole reply, by which f can be known again
        self.has_moved = False  # whether the last step was serious
        self.is_audited = False  # whether this centre has been

    @property
    def status(self) -> Status:
        return Status.RUNNING if self.verdict is None else self.verdict.status

    @property
    def detail(self) -> str:
        return "" if self.verdict is None else self.verdict.detail

    @property
    def best_point(self) -> Floats:
        return self.best.x if self.has_started else self.point

    def query_at(self, point: Floats, purpose: Purpose) -> Query:
        return Query(point, self.accuracy, purpose)

    def decide(self, decision: Query | Verdict) -> None:
        """Open a query, or end the run. Nothing else sets the status."""
        if isinstance(decision, Query):
            self.query, self.point, self.verdict = decision, decision.point, None
        else:
            self.verdict = decision

    def withdraw(self) -> None:
        """Take back the last decision, so that a plan is due."""
        self.query = self.verdict = None

    def advance(self, step: Step) -> None:
        self.best, self.has_moved = step.best, step.serious
        self.is_audited |= step.purpose is AUDIT
        if step.kind in (FIRST, BOTTOMLESS):
            self.centre, self.has_started = step.trial, True
            if step.kind == FIRST:
                self.scales.start(step.trial)
        elif step.serious:
            self.recentre(step.trial)

    def recentre(self, centre: Evaluation) -> None:
        self.centre, self.is_audited = centre, False
        self.scales.recentre(centre)
