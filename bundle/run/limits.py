"""What ends a run from outside: the callback, the target, and the limits on calls and time."""

import time

from bundle.core.state import RunState
from bundle.core.steps import Verdict
from bundle.options import Options
from bundle.result import State
from bundle.status import Status

_OUTRANKED_BY_TARGET = (Status.RUNNING, Status.STALLED, Status.UNBOUNDED)


def call_back(options: Options, record: State) -> bool:
    """Return whether the callback has asked to stop."""
    if options.callback is not None:
        record.x  # noqa: B018 (a callback may read `vars(state)`)
        try:
            options.callback(record)
        except StopIteration:
            return True
    return False


def reached(
    options: Options, sign: float, state: RunState, calls: int, deadline: float, is_stopped: bool
) -> Verdict | None:
    if (target := options.target) is not None and state.has_started:
        best = state.best
        is_low = best.objective + best.error <= sign * float(target)
        if is_low and best.violation <= options.feas_tol and state.status in _OUTRANKED_BY_TARGET:
            return Verdict(Status.TARGET_REACHED)
    if state.verdict is not None:
        return None
    if is_stopped:
        return Verdict(Status.STOPPED)
    if calls >= options.max_evals:
        return Verdict(Status.MAX_EVALS)
    return Verdict(Status.TIME_LIMIT) if time.perf_counter() >= deadline else None
