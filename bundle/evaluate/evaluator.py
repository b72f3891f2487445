"""Calls the oracle and checks its reply. A maximization is negated at this door."""

import math
import time
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bundle._types import Floats, Ints
from bundle.checkpoint.saved import Saved
from bundle.core import kernels
from oracles import replies
from oracles.batch import Answer, Origin
from oracles.contract import Infeasible, Reply
from oracles.replies import LARGEST_SLOPE, OracleError, Separation


@dataclass(slots=True)
class Cuts:
    """A sum's cuts at one point, each for one component, or a plain reply's further cuts."""

    components: Ints
    values: Floats
    slopes: Any  # `Slopes`, or a dense matrix for a single component
    origin: Callable[[int], Origin | None] = lambda _: None


class Evaluation:
    """A checked reply at x, in the sign of a minimization.

    `value` and `g` describe the function that the driver minimizes, which includes any penalty.
    `objective` is the oracle's own value. The true value is at most `value + error`. An infinite
    value comes with no usable `g`, and a point outside the domain comes with `separations`.
    """

    def __init__(
        self,
        x: Floats,
        value: float,
        g: Floats,
        error: float = 0.0,
        objective: float = math.inf,
        origin: Origin | None = None,
        separations: Sequence[Separation] = (),
        note: str = "",
        violation: float = 0.0,
        total_violation: float = 0.0,
        cuts: Cuts | None = None,
        values: Any = None,
        limits: Any = None,
        accuracy: float = 0.0,
    ) -> None:
        self.x, self.value, self.g, self.error, self.objective = x, value, g, error, objective
        self.origin, self.separations = origin, separations
        self.note = note  # what made the value infinite
        # Of the nonlinear constraints: the largest, and the sum.
        self.violation, self.total_violation = violation, total_violation
        # For a sum: its cuts, and by component the value (NaN without a cut) and its upper limit.
        self.cuts, self.values, self.limits = cuts, values, limits
        self.accuracy = accuracy  # the error that was allowed
        self.unanswered: Any = None  # a mask of the components whose value is the model's estimate
        self.number = 0  # of the call

    def replaced(self, **changes: Any) -> "Evaluation":
        other = copy(self)
        for name, value in changes.items():
            setattr(other, name, value)
        return other

    @property
    def is_whole(self) -> bool:
        return self.unanswered is None

    @property
    def proven(self) -> float:
        return self.value + self.error

    def is_below(self, other: "Evaluation") -> bool:
        """By the proven values, and if those are equal by the stated ones."""
        ours, theirs = self.value + self.error, other.value + other.error
        return ours < theirs or (ours == theirs and self.value < other.value)


# Says whether the parts that have answered already make the step a null one.
IsNull = Callable[[Evaluation], bool]


class Evaluator(Saved):
    """One oracle, or None if the caller tells the replies, with a count of calls and their time."""

    SAVED: ClassVar = {"calls": "calls", "seconds": "seconds"}

    def __init__(self, oracle: Any, dim: int, sign: float) -> None:
        self.oracle, self.takes_accuracy = oracle, oracle is None or replies.takes_accuracy(oracle)
        self.dim, self.sign = dim, sign
        self.calls, self.seconds = 0, 0.0
        self.deadline = math.inf  # of the run, by `perf_counter`

    def __call__(self, x: Floats, accuracy: float, is_null: IsNull) -> Evaluation:
        started = time.perf_counter()
        try:
            if self.takes_accuracy:
                reply = self.oracle(kernels.copied(x), accuracy=accuracy)
            else:
                reply = self.oracle(kernels.copied(x))
        except Exception as error:
            raise self._failure(error, "the oracle") from error
        finally:
            self.seconds += time.perf_counter() - started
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
        if type(reply) is tuple and len(reply) == 2 and isinstance(reply[0], float):
            # The usual reply needs no conversion.
            value, g = (
                self.sign * reply[0],
                kernels.oriented(reply[1], self.dim, self.sign, LARGEST_SLOPE),
            )
            if g is not None and math.isfinite(value):
                return Evaluation(x, value, g, 0.0, value)
        if isinstance(reply, Infeasible):
            row = replies.checked_separation(reply, x)
            return Evaluation(x, math.inf, np.zeros(self.dim), separations=[row])
        value, subgradient, error = replies.unpacked(reply)
        value *= self.sign
        if math.isfinite(value):
            slope = replies.as_floats(subgradient, self.dim, "the subgradient")
            g = kernels.oriented(np.ascontiguousarray(slope), self.dim, self.sign, LARGEST_SLOPE)
            if g is not None:
                origin = None
                if isinstance(reply, Reply) and reply.primal is not None:
                    origin = [(1.0, Answer.of(0, replies.as_primal(reply.primal)))]
                others = self._others(x, reply) if isinstance(reply, Reply) else None
                return Evaluation(x, value, g, error, value, origin, cuts=others)
            # A slope that overflows marks a step that went too far, as an infinite value does.
            if np.isnan(slope).any() or self.calls == 1:
                replies.require_finite(slope, "the subgradient")
            value = math.inf
        return Evaluation(x, value, np.zeros(self.dim), objective=value)

    def _others(self, x: Floats, reply: Reply) -> Cuts | None:
        if not (others := replies.checked_others(reply, x, self.sign)):
            return None
        values, slopes = (self.sign * np.array(each) for each in zip(*others, strict=True))
        return Cuts(np.zeros(len(values), np.int64), values, slopes)
