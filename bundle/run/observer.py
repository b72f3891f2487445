"""The interface of whatever watches a run from outside the method."""

from bundle.core.state import RunState
from bundle.result import State


class Observer:
    """By default, it does nothing."""

    def after_plan(self) -> None:
        """Called before a step is recorded. It may change the problem, and decide anew."""

    def after_step(self, state: RunState, record: State) -> None:
        """Called after each step, the last one too."""

    def after_error(self, is_whole: bool) -> None:
        """An exception leaves the loop. Unless `is_whole`, it struck within an update."""
