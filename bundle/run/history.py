"""The record of a run's steps, and of its time."""

import math
import time

from bundle.core.method import Method
from bundle.evaluate.evaluator import Evaluation, Evaluator
from bundle.result import State, Timings


class History:
    """`shows_bounds` puts each point's proven value in place of the oracle's own."""

    def __init__(self, method: Method, evaluator: Evaluator, shows_bounds: bool = False) -> None:
        self._method, self.evaluator, self._shows_bounds = method, evaluator, shows_bounds
        self.records: list[State] = []
        # The seconds of this solver's steps, and of the runs that it resumes.
        self.seconds = self.earlier_seconds = 0.0

    def value(self, point: Evaluation) -> float:
        """In the user's sign."""
        value = point.proven if self._shows_bounds else point.objective
        return self.evaluator.sign * (math.inf if point.separations else value)

    def record(self, reply: Evaluation, began: float) -> None:
        method, state, records = self._method, self._method.state, self.records
        record = State.__new__(State)  # its `__init__` would be a step's one interpreted call
        record.nit, record.nfev = len(records) + 1, self.evaluator.calls
        record.fun, record.value = self.value(state.best), self.value(reply)
        record.predicted = math.nan if state.direction is None else state.direction.predicted
        record.t, record.cuts = method.stabilizer.t, method.model.pool.size
        record.serious = state.has_moved
        record.seconds = self.earlier_seconds + self.seconds + time.perf_counter() - began
        if records:
            last = records[-1]
            last._point = None
            if getattr(last, "_was_read", True):  # asking for `__dict__` creates one
                last.__dict__.pop("x", None)
        record._point, record._was_read = state.best_point, False
        records.append(record)

    def timings(self) -> Timings:
        oracle, master = self.evaluator.seconds, self._method.model.pool.link.seconds
        return Timings(oracle=oracle, master=master, total=self.earlier_seconds + self.seconds)
