"""The time by which the solves under way should stop with what they have.

It is set around a call, so it reaches a block however that is wrapped, and is not left on it.
"""

import math
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

_Result = TypeVar("_Result")
_deadline = ContextVar("deadline", default=math.inf)


def call_until(deadline: float, function: Callable[..., _Result], *arguments: Any) -> _Result:
    """`deadline` is by `time.time()`, which processes share. An earlier one stays in force."""
    token = _deadline.set(min(deadline, _deadline.get()))
    try:
        return function(*arguments)
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    return max(_deadline.get() - time.time(), 0.0)
