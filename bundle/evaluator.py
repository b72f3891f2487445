"""Calls the oracle and checks its reply. A maximization is negated here, and nowhere else."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from bundle._types import Floats, norm
from oracles.contract import Infeasible, Oracle, Reply

# The master squares subgradients, so larger entries would overflow there.
_LARGEST_SLOPE = 1e140
# An oracle may misjudge its own row by this share of the row's terms, as an LP solver would.
ROW_SLIP = 1e-6


class OracleError(ValueError):
    """The oracle's reply breaks its contract."""


class OracleTypeError(OracleError, TypeError):
    """The oracle's reply has the wrong type."""


@dataclass(slots=True)
class Evaluation:
    """A checked reply at x, in the sign of a minimization.

    `value` and `g` describe the function that the driver minimizes, which includes any penalty.
    `objective` is the oracle's own value. An infinite value comes with no usable `g`.
    """

    x: Floats
    value: float
    g: Floats
    error: float
    objective: float
    violation: float = 0.0  # the largest, of the nonlinear constraints
    total_violation: float = 0.0


@dataclass(slots=True)
class Separation:
    """A checked `Infeasible` reply: normalᵀy ≤ rhs, with a unit normal or a zero one."""

    normal: Floats
    rhs: float

    def excess(self, x: Floats) -> float:
        """The row's violation at x, as a share of its terms."""
        terms = abs(self.rhs) + float(np.abs(self.normal) @ np.abs(x))
        return (float(self.normal @ x) - self.rhs) / (terms or 1.0)


class Evaluator:
    """The oracle, with a count of its calls and their time."""

    def __init__(self, oracle: Oracle, dim: int, sign: float) -> None:
        self.oracle, self.dim, self.sign = oracle, dim, sign
        self.calls, self.seconds = 0, 0.0

    def __call__(self, x: Floats) -> Evaluation | Separation:
        started = time.perf_counter()
        try:
            reply = self.oracle(x.copy())
        finally:
            self.seconds += time.perf_counter() - started
        self.calls += 1
        try:
            return self._check(x, reply)
        except OracleError as error:
            raise type(error)(f"evaluation {self.calls}: {error}") from None

    def _check(self, x: Floats, reply: Any) -> Evaluation | Separation:
        if isinstance(reply, Infeasible):
            return checked_separation(reply, x)
        value, subgradient, error = unpacked(reply)
        value *= self.sign
        if math.isfinite(value):
            g = as_floats(subgradient, self.dim, "the subgradient")
            if np.abs(g).max() <= _LARGEST_SLOPE:
                return Evaluation(x, value, g if self.sign > 0 else -g, error, value)
            # A slope that overflows marks a step that went too far, as an infinite value does.
            if np.isnan(g).any() or self.calls == 1:
                require_finite(g, "the subgradient")
            value = math.inf
        return Evaluation(x, value, np.zeros(self.dim), 0.0, value)


def unpacked(reply: Any) -> tuple[float, Any, float]:
    """Return a reply's value and error, checked, and between them its subgradient."""
    if isinstance(reply, Reply):
        error = as_float(reply.error, "the error")
        if not 0.0 <= error < math.inf:
            raise OracleError(f"the error must be finite and not negative, but is {error}")
        return as_float(reply.value, "the value"), reply.subgradient, error
    if isinstance(reply, tuple | list) and len(reply) == 2:
        return as_float(reply[0], "the value"), reply[1], 0.0
    raise OracleTypeError(
        "the oracle must return (value, subgradient), oracles.Reply or oracles.Infeasible, "
        f"but returned {_describe(reply)}"
    )


def checked_separation(reply: Infeasible, x: Floats) -> Separation:
    normal = as_floats(reply.normal, len(x), "the normal")
    require_finite(normal, "the normal")
    rhs = as_float(reply.rhs, "rhs")
    if not math.isfinite(rhs):
        raise OracleError(f"rhs must be finite, but is {rhs}")
    length = norm(normal) or 1.0
    cut = Separation(normal / length, rhs / length)
    if cut.excess(x) < -ROW_SLIP:
        raise OracleError("the Infeasible reply does not cut off x: normal·x ≤ rhs holds there")
    return cut


def as_float(value: Any, name: str) -> float:
    if not isinstance(value, float):
        array = _real_array(value, name)
        if array.size != 1:
            raise OracleError(f"{name} must be one number, but has shape {array.shape}")
        value = array.item()
    if math.isnan(value):
        raise OracleError(f"{name} is NaN")
    return float(value)


def as_floats(values: Any, size: int, name: str) -> Floats:
    """Return a copy, so that the oracle may reuse its array. A row or a column will do."""
    array = _real_array(values.toarray() if hasattr(values, "toarray") else values, name)
    if array.shape != (size,):
        if array.size != size or max(array.shape, default=1) != size:
            raise OracleError(f"{name} has shape {array.shape}, but x has shape ({size},)")
        array = array.reshape(size)
    return array


def require_finite(vector: Floats, name: str) -> None:
    usable = np.abs(vector) <= _LARGEST_SLOPE
    if not usable.all():
        j = int(np.argmin(usable))
        entry = "NaN" if np.isnan(vector[j]) else f"{vector[j]:g}, which is too large"
        raise OracleError(f"entry {j} of {name} is {entry}")


def _real_array(values: Any, name: str) -> Floats:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "fiub":
            return array.astype(np.float64)
        if array.dtype.kind == "O":
            # Fractions and huge integers. NumPy's own cast would read None as NaN.
            return np.array([float(item + 0) for item in array.flat]).reshape(array.shape)
    except (TypeError, ValueError, OverflowError):
        pass
    raise OracleTypeError(f"{name} must be real and numeric, but is {_describe(values)}")


def _describe(thing: Any) -> str:
    if thing is None:
        return "None"
    size = f" of length {len(thing)}" if isinstance(thing, tuple | list) else ""
    kind = f" of {thing.dtype}" if isinstance(thing, np.ndarray) else ""
    return f"a {type(thing).__name__}{size}{kind}"
