"""The interface by which a concern, such as a penalty or an audit, joins the method."""

from bundle.checkpoint.saved import Saved
from bundle.core.state import RunState
from bundle.core.steps import Query, Step, Verdict
from bundle.evaluate.evaluator import Evaluation
from bundle.status import Status


class Rule(Saved):
    """The points in an iteration at which a rule has a say. By default it has nothing to add."""

    def amend(self, state: RunState, reply: Evaluation) -> Evaluation:
        """The reply as the method is to see it."""
        return reply

    def observe(self, state: RunState, step: Step) -> Verdict | Query | None:
        """Learn from a step that the model has taken in. A decision takes the plan's place."""
        return None

    def review(self, state: RunState, claim: Verdict) -> Verdict | Query | None:
        """Let the stop test's claim stand, replace it, put it off for a query, or reject it."""
        return claim

    def rescue(self, state: RunState, stall: Verdict) -> Verdict | Query | None:
        """Let a stall stand, reword it, or ask a query. None plans again, after a change."""
        return stall

    def remark(self, status: Status) -> str:
        """A sentence for the message of a run that has ended so."""
        return ""

    def saved_parts(self) -> list[Saved]:
        return [self]
