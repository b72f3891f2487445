"""A run of the method: its steps, limits, records, checkpoints and result."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np

from bundle.checkpoint.file import CheckpointError, CheckpointFile
from bundle.checkpoint.packing import HistoryColumns
from bundle.checkpoint.resuming import Resumable
from bundle.checkpoint.saved import named, section
from bundle.core.steps import Direction
from bundle.core.stopping import Certificate
from bundle.display.progress import Progress
from bundle.evaluate.evaluator import Evaluation
from bundle.interrupts import Interrupted, OutOfTime
from bundle.model import origins
from bundle.options import read_options, read_start
from bundle.result import Result, State, Timings
from bundle.status import MESSAGES, Status
from oracles.batch import Origin
from oracles.replies import OracleError
from oracles.sums import Sum

_UNCERTIFIED = (Status.UNBOUNDED, Status.NOT_CONVEX)
_OUTRANKED_BY_TARGET = (Status.RUNNING, Status.STALLED, Status.UNBOUNDED)
_logger = logging.getLogger("proxbundle")


class Solver(Resumable):
    """`minimize`, one oracle call at a time: `step()` until `done`, then `result()`.

    It takes the arguments of `minimize`, and `maximize=True` for a concave function. A solver can
    be pickled if its oracle and its options can.
    """

    def __init__(
        self, oracle: Any, x0: Any, *args: Any, maximize: bool = False, **options: Any
    ) -> None:
        if not (callable(oracle) or hasattr(oracle, "shard")):
            raise TypeError(f"the oracle must be callable, but is a {type(oracle).__name__}")
        began, o = perf_counter(), read_options(args, options)
        super().__init__(oracle, read_start(x0), -1.0 if maximize else 1.0, o)
        self.history: list[State] = []
        self._progress = Progress() if o.progress else None
        self._file = o.checkpoint and CheckpointFile(o.checkpoint, o.resume)
        self._columns = HistoryColumns()
        if self._file and self._file.found:
            self._check_identity(self._file.found, self._file.path)
        # The seconds of this solver's steps, and of the runs that it resumes.
        self._seconds, self._earlier_seconds = perf_counter() - began, 0.0

    def run(self) -> Any:
        """Step until the run ends, and return the result."""
        self._run()
        return self.result()

    def _run(self) -> None:
        with self._losing_nothing():
            while not self.done:
                self._step()

    def step(self) -> State:
        """Call the oracle once, and prepare the next trial point.

        If the oracle raises, or its reply is refused, that gives an `OracleError`. Nothing has
        then changed, and the step can be tried again. The same holds for Ctrl-C.
        """
        if self.done:
            raise RuntimeError(f"the run has ended as {self._status.name}: call result()")
        if self.history:
            vars(self.history[-1]).pop("x", None)  # so that this copy does not raise the peak
        with self._losing_nothing():
            state = self._step()
        state.x  # noqa: B018 (the caller may read `vars(state)`)
        return state

    def result(self) -> Any:
        """The `Result` so far. It may be asked for at any time."""
        best = self._best if self._started else None
        certificate, bound = self._final_certificate()
        return Result(
            x=(best.x if best else self._trial).copy(),
            fun=self._sign * (best.objective if best else math.inf),
            success=self._status.success,
            status=self._status,
            message=self._detail + MESSAGES[self._status],
            nit=len(self.history),
            nfev=self._evaluator.calls,
            maxcv=best.violation if best else math.nan,
            primal=self._primal(),
            certificate=certificate,
            optimum_bound=self._sign * bound,
            history=list(self.history),
            timings=self._timings(),
        )

    def _step(self) -> State:
        self._began = perf_counter()
        limit = self.options.time_limit
        self._master.deadline = math.inf if limit is None else self._began + limit - self._seconds
        try:
            if self._file and self._file.found and (probe := self._resume(self._file)):
                state = self._advance(probe, learns=False)
            elif not self._is_planned and not self._try_to_plan() and self.history:
                state = self.history[-1]
            else:
                state = self._advance(self._evaluate(self._trial), learns=True)
            self._check_limits(state)
        finally:
            self._guard.is_held = False
            self._seconds += perf_counter() - self._began
        self._report(state)
        return state

    def _advance(self, reply: Evaluation, learns: bool) -> State:
        """Learn from the reply and plan the next step, so that Ctrl-C cannot split either."""
        self._guard.is_held = True
        try:
            serious = learns and self._learn(reply)
        except BaseException as error:
            # A reply is refused before anything has changed.
            self._guard.was_broken |= not isinstance(error, OracleError)
            raise
        self._is_planned = not self._started or self.done or (self._is_planned and not learns)
        try:
            if not self._is_planned:
                self._try_to_plan()
        finally:
            state = self._record(reply, serious)
        self._guard.release()
        return state

    def _try_to_plan(self) -> bool:
        """Return whether the run goes on."""
        self._guard.is_held = True
        try:
            self._plan()
            self._is_planned = True
        except OutOfTime:
            self._end(Status.TIME_LIMIT)
        except BaseException as error:
            self._end(Status.RUNNING)  # a verdict that the plan had reached is not yet final
            self._guard.was_broken |= self._guard.is_held and isinstance(error, Exception)
            raise
        finally:
            if not self._is_planned and self._direction is None:
                self._fall_back()
        self._guard.release()
        return not self.done

    def _fall_back(self) -> None:
        """For want of this master's weights, the last ones give the certificate and the primal."""
        if (solution := self._master.last_solution()) is not None:
            self._direction = Direction(self._trial, math.nan, math.nan, solution)

    def _resume(self, file: CheckpointFile) -> Evaluation | None:
        """Take over the file's run, once one evaluation has shown that the function is the same."""
        arrays = file.found
        assert arrays is not None
        try:
            self._prepare(arrays)
            reply = self._check_function(arrays, file.path)
            self._guard.is_held = self._guard.was_broken = True
            self._restore(arrays)
            self.history = HistoryColumns.unpack(section(arrays, "history"))
            self._earlier_seconds = arrays["seconds.total"].item()
            self._pool.link.seconds = arrays["seconds.master"].item()
        except (CheckpointError, OracleError):
            raise
        except (LookupError, TypeError, ValueError, ArithmeticError) as error:
            raise CheckpointError(f"{file.path} is damaged: {error!r}") from error
        file.found, self._guard.was_broken = None, False
        _logger.info("resumed from %s, after %d steps", file.path, len(self.history))
        return reply

    def _gather(self) -> dict[str, Any]:
        seconds = {
            "total": self._earlier_seconds + self._seconds,
            "master": self._pool.link.seconds,
        }
        history = named("history", self._columns.pack(self.history))
        return super()._gather() | history | named("seconds", seconds)

    @contextmanager
    def _losing_nothing(self) -> Iterator[None]:
        """Whatever ends the steps, save what there is. Our own errors hand it to the caller."""
        if self._guard.was_broken:
            raise RuntimeError("this solver was stopped within an update: start a new one")
        with self._guard.installed():
            try:
                yield
            except BaseException as error:
                is_whole = not self._guard.was_broken
                if self._progress:
                    self._progress.close()
                if is_whole:
                    self._save(force=True)
                else:
                    self._direction = self._aggregate = None
                if not isinstance(error, OracleError | KeyboardInterrupt):
                    raise
                ours = error if isinstance(error, OracleError) else Interrupted()
                ours.result, ours.solver = self.result(), self if is_whole else None
                if ours is error:
                    raise
                raise ours.with_traceback(error.__traceback__) from None

    def _save(self, force: bool) -> None:
        if (
            self._file
            and not self._file.found
            and self.history
            and self._status not in _UNCERTIFIED
        ):
            self._file.save_if_due(self._gather, force)

    def _report(self, state: State) -> None:
        _logger.debug("%s", state)
        if self._progress:
            self._progress.show(state, self.done)
        if self._file:
            self._save(force=self.done)
        if self.done:
            _logger.info("%s after %d calls, at %.12g", self._status.name, state.nfev, state.fun)
            if self._progress:
                self._progress.close()
            self._evaluator.close()
            self._backends.save_trace()

    def _final_certificate(self) -> tuple[Certificate, float]:
        """The certificate in the user's sign, and the bound that it proves in the driver's."""
        if not self._started or self._status in _UNCERTIFIED:
            return Certificate(np.zeros(len(self._trial)), math.inf), -math.inf
        best, inner = self._best, self._certify()
        if not self.options.convex:
            return Certificate(self._sign * inner.subgradient, math.inf), -math.inf
        error = max(inner.error + best.objective - best.value, 0.0)
        bound = best.objective + self._stop.lowest(Certificate(inner.subgradient, error), best.x)
        return Certificate(self._sign * inner.subgradient, error), bound

    def _recovered(self) -> Origin:
        return [] if self._direction is None else self._pool.recover(self._direction.solution)

    def _primal(self) -> Any:
        """The weighted mean of the replies' primal arrays: one for each part, for a sum."""
        means, oracle = origins.means(self._recovered()), self._evaluator.oracle
        if means and isinstance(oracle, Sum):
            return [means.get(part) for part in range(len(oracle.parts))]
        return means.get(0)

    def _reported(self, point: Evaluation) -> float:
        """The value that the history shows for this point."""
        return self._sign * (math.inf if point.separations else point.objective)

    def _timings(self) -> Timings:
        oracle, master = self._evaluator.seconds, self._pool.link.seconds
        return Timings(oracle=oracle, master=master, total=self._earlier_seconds + self._seconds)

    def _record(self, reply: Evaluation, serious: bool) -> State:
        history, direction = self.history, self._direction
        best = self._best if self._started else None
        state = State(
            len(history) + 1,
            self._evaluator.calls,
            self._reported(best) if best else self._sign * math.inf,
            self._reported(reply),
            direction.predicted if direction else math.nan,
            self._stabilizer.t,
            self._pool.size,
            serious,
            self._earlier_seconds + self._seconds + perf_counter() - self._began,
        )
        if history:
            history[-1]._point = None
            history[-1].__dict__.pop("x", None)
        state._point = best.x if best else self._trial
        history.append(state)
        return state

    def _check_limits(self, state: State) -> None:
        o, stopped = self.options, False
        if o.callback is not None:
            state.x  # noqa: B018 (a callback may read `vars(state)`)
            try:
                o.callback(state)
            except StopIteration:
                stopped = True
        if o.target is not None and self._on_target(o.target):
            self._end(Status.TARGET_REACHED)
        elif self.done:
            return
        elif stopped:
            self._status = Status.STOPPED
        elif state.nfev >= o.max_evals:
            self._status = Status.MAX_EVALS
        elif perf_counter() >= self._master.deadline:
            self._status = Status.TIME_LIMIT

    def _on_target(self, target: float) -> bool:
        if not self._started or self._status not in _OUTRANKED_BY_TARGET:
            return False
        best, target = self._best, self._sign * target
        return best.violation <= self.options.feas_tol and best.objective + best.error <= target
