"""Calls the oracle and checks its reply. A maximization is negated at this door."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any, ClassVar

import numpy as np

from bundle._types import Floats, Ints
from bundle.checkpoint.saved import Saved
from bundle.core.kernels import orient
from oracles import replies
from oracles.batch import Answer, Origin
from oracles.contract import Infeasible, Reply
from oracles.replies import OracleError, Separation


@dataclass(slots=True)
class Cuts:
    """A sum's cuts at one point, each for one component."""

    components: Ints
    values: Floats
    slopes: Any  # `Slopes`, or a dense matrix for a single component
    origin: Callable[[int], Origin | None]


@dataclass(slots=True)
class Evaluation:
    """A checked reply at x, in the sign of a minimization.

    `value` and `g` describe the function that the driver minimizes, which includes any penalty.
    `objective` is the oracle's own value. The true value is at most `value + error`. An infinite
    value comes with no usable `g`, and a point outside the domain comes with `separations`.
    """

    x: Floats
    value: float
    g: Floats
    error: float = 0.0
    objective: float = math.inf
    origin: Origin | None = None
    separations: Sequence[Separation] = ()
    note: str = ""  # what made the value infinite
    violation: float = 0.0  # the largest, of the nonlinear constraints
    total_violation: float = 0.0
    # For a sum: its cuts, and each component's value (NaN if it has no cut) and proven upper limit.
    cuts: Cuts | None = None
    values: Any = None
    limits: Any = None
    accuracy: float = 0.0  # the error that was allowed
    unanswered: Any = None  # a mask of the components whose value is the model's estimate
    number: int = 0  # of the call

    @property
    def is_whole(self) -> bool:
        return self.unanswered is None

    @property
    def proven(self) -> float:
        return self.value + self.error


# Says whether the parts that have answered already make the step a null one.
IsNull = Callable[[Evaluation], bool]


class Evaluator(Saved):
    """One oracle, or None if the caller tells the replies, with a count of calls and their time."""

    SAVED: ClassVar = {"calls": "calls", "seconds": "seconds"}
    deadline = math.inf  # of the run, by `perf_counter`

    def __init__(self, oracle: Any, dim: int, sign: float) -> None:
        self.oracle, self.takes_accuracy = oracle, oracle is None
        self.dim, self.sign = dim, sign
        self.calls, self.seconds = 0, 0.0

    def __call__(self, x: Floats, accuracy: float, is_null: IsNull) -> Evaluation:
        started = perf_counter()
        try:
            reply = self.oracle(x.copy())
        except Exception as error:
            raise self._failure(error, "the oracle") from error
        finally:
            self.seconds += perf_counter() - started
        return self.accept(reply, x, accuracy)

    def accept(self, reply: Any, x: Floats, accuracy: float) -> Evaluation:
        """Count and check a reply at x."""
        self.calls += 1
        try:
            evaluation = self._check(x, reply)
        except OracleError as error:
            raise type(error)(f"evaluation {self.calls}: {error}") from None
        evaluation.number, evaluation.accuracy = self.calls, accuracy
        return evaluation

    def close(self) -> None:
        """Let go of whatever the run held elsewhere."""

    def _failure(self, error: BaseException, subject: str) -> OracleError:
        return OracleError(f"evaluation {self.calls + 1}: {subject} raised {error!r}")

    def _check(self, x: Floats, reply: Any) -> Evaluation:
        if isinstance(reply, Infeasible):
            row = replies.checked_separation(reply, x)
            return Evaluation(x, math.inf, np.zeros(self.dim), separations=[row])
        value, subgradient, error = replies.unpacked(reply)
        value *= self.sign
        if math.isfinite(value):
            g = replies.as_floats(subgradient, self.dim, "the subgradient")
            if orient(g, self.sign, replies.LARGEST_SLOPE):
                origin = None
                if isinstance(reply, Reply) and reply.primal is not None:
                    origin = [(1.0, Answer.of(0, replies.as_primal(reply.primal)))]
                return Evaluation(x, value, g, error, value, origin)
            # A slope that overflows marks a step that went too far, as an infinite value does.
            if np.isnan(g).any() or self.calls == 1:
                replies.require_finite(self.sign * g, "the subgradient")
            value = math.inf
        return Evaluation(x, value, np.zeros(self.dim), objective=value)
