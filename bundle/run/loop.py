"""The one loop: it takes the method's queries to the evaluator, and tells the observers."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from bundle._types import Floats
from bundle.assembly import Assembly
from bundle.checkpoint.keeper import Keeper
from bundle.checkpoint.snapshot import Snapshot
from bundle.core import kernels
from bundle.core.steps import Verdict
from bundle.display.progress import Progress
from bundle.evaluate.evaluator import Evaluation
from bundle.interrupts import Interrupted, OutOfTime
from bundle.options import Options
from bundle.result import State
from bundle.run import limits
from bundle.run.history import History
from bundle.run.observer import Observer
from bundle.status import UNCERTIFIED, Status
from oracles.replies import OracleError

Answer = Callable[[Floats, float], Evaluation]
_logger = logging.getLogger("proxbundle")


class Loop:
    """Runs a method so that neither an exception nor Ctrl-C loses what it has learnt."""

    def __init__(
        self, parts: Assembly, options: Options, history: History, snapshot: Snapshot, began: float
    ) -> None:
        self.method, self.evaluator, self._backends = parts.method, parts.evaluator, parts.backends
        self.state, self._master = parts.method.state, parts.method.model.master
        self.options, self.history, self._guard = options, history, self._master.guard
        self.observers: list[Observer] = [Progress()] if options.progress else []
        self.keeper, self._logs_steps = None, False
        if options.checkpoint:
            self.keeper = Keeper(options.checkpoint, options.resume, snapshot)
            self.observers.append(self.keeper)
        history.seconds = time.perf_counter() - began
        began = self._start_clock()
        try:
            self.state.decide(self.method.plan())  # which projects x0
        except OutOfTime:
            self.state.decide(Verdict(Status.TIME_LIMIT, "x0 was still being projected."))
        self._stop_clock(began)

    def take_over(self, earlier: "Loop", snapshot: Snapshot) -> None:
        """Go on with another loop's counts, records and checkpoint file, under its limits."""
        history, before = self.history, earlier.history
        history.records, history.earlier_seconds = before.records, before.earlier_seconds
        history.seconds += before.seconds
        self.evaluator.calls = earlier.evaluator.calls
        self.evaluator.seconds = earlier.evaluator.seconds
        self._master.pool.link.seconds += earlier._master.pool.link.seconds
        if earlier.keeper:
            self.keeper, earlier.keeper.snapshot = earlier.keeper, snapshot
            self.observers.append(self.keeper)
        if history.records:
            self._start_clock()
            self._check_limits(is_stopped=False)

    def run(self, owner: Any) -> None:
        with self.losing_nothing(owner):
            while self.state.verdict is None:
                self.step()

    def step_once(self, owner: Any, answer: Answer | None = None) -> State:
        """One step for a caller who drives the loop."""
        self.require_running()
        if records := self.history.records:
            vars(records[-1]).pop("x", None)  # so that this copy does not raise the peak
        with self.losing_nothing(owner):
            record = self.step(answer)
        record.x  # noqa: B018 (the caller may read `vars(state)`)
        return record

    def step(self, answer: Answer | None = None) -> State:
        """Have the next query answered, by the oracle unless `answer` is given."""
        kernels.let_others_in()
        state, method, began = self.state, self.method, self._start_clock()
        try:
            if self.keeper and self.keeper.is_pending and (probe := self.keeper.resume(asks=True)):
                self._advance(probe, began, is_news=False)
            else:
                if state.query is None:
                    self._advance(None, began, is_news=False)
                if state.verdict is None:
                    query = method.ask()
                    x, accuracy = query.point, query.accuracy
                    reply = (
                        answer(x, accuracy)
                        if answer
                        else self.evaluator(x, accuracy, method.is_null)
                    )
                    self._advance(method.complete(reply), began, is_news=True)
            record = self.history.records[-1]
            self._check_limits(limits.call_back(self.options, record))
        except OutOfTime as cause:  # no reply will come
            state.decide(Verdict(Status.TIME_LIMIT, str(cause)))
            self.history.record(state.best, began)
            record = self.history.records[-1]
        finally:
            self._stop_clock(began)
        if self._logs_steps:
            _logger.debug("%s", record)
        for observer in self.observers:
            observer.after_step(state, record)
        if state.verdict is not None:
            _logger.info("%s after %d calls, at %.12g", state.status.name, record.nfev, record.fun)
            self.evaluator.close()
            self._backends.save_trace()
        return record

    def catch_up(self, owner: Any) -> None:
        """Without a call of the oracle, take over the checkpoint and make any plan that is due."""
        with self.losing_nothing(owner):
            began = self._start_clock()
            try:
                if self.keeper and self.keeper.is_pending:
                    self.keeper.resume(asks=False)
                if self.state.query is None:
                    self._advance(None, began, is_news=False)
                if self.history.records:
                    self._check_limits(is_stopped=False)
            finally:
                self._stop_clock(began)

    def require_running(self) -> None:
        if self.state.verdict is not None:
            raise RuntimeError(f"the run has ended as {self.state.status.name}: call result()")

    @contextmanager
    def losing_nothing(self, owner: Any) -> Iterator[None]:
        """Whatever ends the steps, save what there is, and have the error carry the result.

        Our own errors also carry the `owner`.
        """
        if self._guard.was_broken:
            raise RuntimeError("this solver was stopped within an update: start a new one")
        self._logs_steps = _logger.isEnabledFor(logging.DEBUG)
        with self._guard.installed():
            try:
                yield
            except BaseException as error:
                is_whole = not self._guard.was_broken
                if not is_whole:
                    self.state.direction = None
                for observer in self.observers:
                    observer.after_error(is_whole)
                if is_whole and self.history.records:
                    with suppress(Warning, KeyboardInterrupt):  # neither may hide the error
                        self._backends.save_trace()
                if not isinstance(error, OracleError | KeyboardInterrupt):
                    if self.history.records and "result" not in dir(error):
                        with suppress(Exception):  # a broken update may leave no result
                            vars(error)["result"] = owner.result()
                    raise
                ours = error if isinstance(error, OracleError) else Interrupted()
                ours.result, ours.solver = owner.result(), owner if is_whole else None
                if ours is error:
                    raise
                raise ours.with_traceback(error.__traceback__) from None

    def _advance(self, reply: Evaluation | None, began: float, is_news: bool) -> None:
        """Tell the method any news and have it plan, so that Ctrl-C cannot split an update."""
        state, guard = self.state, self._guard
        asked = state.query if is_news else None
        guard.is_held = True
        try:
            is_due = state.query is None and state.verdict is None
            if is_news and reply is not None:
                self.method.tell(reply)
            elif is_due:
                state.decide(self.method.plan())
            for observer in self.observers:
                if (is_news or is_due) and state.has_started and state.status not in UNCERTIFIED:
                    observer.after_plan()
        except BaseException as error:
            if asked is not None and state.query is asked:
                # A reply is refused before anything has changed.
                guard.was_broken |= not isinstance(error, OracleError)
                reply = None
                raise
            guard.was_broken |= guard.is_held and isinstance(error, Exception)
            self.method.abandon_plan()
            if not isinstance(error, OutOfTime):
                raise
            state.decide(Verdict(Status.TIME_LIMIT))
        finally:
            if reply is not None:
                self.history.record(reply, began)
        guard.release()

    def _check_limits(self, is_stopped: bool) -> None:
        sign, calls, deadline = self.evaluator.sign, self.evaluator.calls, self._master.deadline
        if verdict := limits.reached(self.options, sign, self.state, calls, deadline, is_stopped):
            self.state.decide(verdict)

    def _start_clock(self) -> float:
        began, limit = time.perf_counter(), self.options.time_limit
        self._master.deadline = math.inf if limit is None else began + limit - self.history.seconds
        self.evaluator.deadline = self._master.deadline
        return began

    def _stop_clock(self, began: float) -> None:
        self._guard.is_held = False
        self.history.seconds += time.perf_counter() - began
