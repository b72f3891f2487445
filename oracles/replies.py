"""The checks on what an oracle or a block returns. Each gives copies, in double precision."""

import inspect
import math
import pickle
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from oracles.contract import Floats, Infeasible, Reply

# A master squares subgradients, so larger entries would overflow there.
LARGEST_SLOPE = 1e140
# An oracle may misjudge its own row by this share of the row's terms, as an LP solver would.
ROW_SLIP = 1e-6
# A further cut may pass the reply's value by this share of its terms, as in single precision.
_CUT_SLIP = 1e-6
_DOUBLE = np.dtype(np.float64)


class OracleError(ValueError):
    """The oracle raised, or its reply breaks the contract.

    From a solver, it carries the `result` so far, and the `solver`, which can go on.
    """

    result: Any = None
    solver: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        """An oracle that cannot be pickled must not keep the error from another process."""
        state = {name: value for name, value in vars(self).items() if _can_travel(value)}
        return type(self), self.args, state


class OracleTypeError(OracleError, TypeError):
    """The oracle's reply has the wrong type."""


class PartError(Exception):
    """Carries a part's exception, and the part's name, out of a shard and across processes."""

    def __init__(self, name: str, error: Exception) -> None:
        super().__init__(name, error)
        self.name, self.error = name, error

    def __reduce__(self) -> tuple[Any, ...]:
        """An exception that fails to unpickle would break the whole pool of processes."""
        error = self.error if _can_travel(self.error) else RuntimeError(repr(self.error))
        return type(self), (self.name, error)


def _can_travel(thing: Any) -> bool:
    try:
        pickle.loads(pickle.dumps(thing))
    except Exception:
        return False
    return True


def takes_accuracy(oracle: Any, args: tuple[Any, ...] = ()) -> bool:
    """Whether `oracle(x, *args)` leaves a parameter `accuracy` that the caller has not bound."""
    # A signature is slow to make, and a sum may have very many parts.
    is_plain = type(oracle) is FunctionType and not vars(oracle)
    if is_plain and "accuracy" not in oracle.__code__.co_varnames:
        return False
    if isinstance(oracle, partial) and "accuracy" in oracle.keywords:
        return False
    try:
        signature = inspect.signature(oracle)
        signature.bind_partial(None, *args, accuracy=0.0)
        kind = signature.parameters["accuracy"].kind
    except (KeyError, TypeError, ValueError):
        return False
    return kind in (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


def call_part(name: str, function: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
    try:
        return function(*args, **keywords)
    except Exception as error:
        raise PartError(name, error) from error


@dataclass(slots=True)
class Separation:
    """A checked `Infeasible` reply: normalᵀy ≤ rhs, with a unit normal or a zero one.

    `origin` is the ray of a block that the row came from, scaled as the row is. `terms` is
    the size of what has cancelled in `rhs`.
    """

    normal: Floats
    rhs: float
    origin: Any = None
    terms: float = 0.0

    def excess(self, x: Floats) -> float:
        """The row's violation at x, as a share of its terms."""
        terms = self.terms + abs(self.rhs) + float(np.abs(self.normal) @ np.abs(x))
        return (float(self.normal @ x) - self.rhs) / (terms or 1.0)


def unpacked(reply: Any) -> tuple[float, Any, float]:
    """Return a reply's value and error, checked, and between them its subgradient."""
    if isinstance(reply, (tuple, list)) and len(reply) == 2:
        return as_float(reply[0], "the value"), reply[1], 0.0
    if isinstance(reply, Reply):
        error = as_float(reply.error, "the error")
        if not 0.0 <= error < math.inf:
            raise OracleError(f"the error must be finite and not negative, but is {error}")
        return as_float(reply.value, "the value"), reply.subgradient, error
    raise OracleTypeError(
        "the oracle must return (value, subgradient), oracles.Reply or oracles.Infeasible, "
        f"but returned {_describe(reply)}"
    )


def other_pairs(reply: Reply) -> list[Any]:
    """A reply's `others`, each of which is known to be a pair."""
    if not isinstance(reply.others, Iterable) or isinstance(reply.others, str):
        raise OracleTypeError(
            f"others must be a list of pairs (value, subgradient), but is {_describe(reply.others)}"
        )
    pairs = list(reply.others)
    for k, pair in enumerate(pairs):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise OracleTypeError(
                f"others[{k}] must be a pair (value, subgradient), but is {_describe(pair)}"
            )
    return pairs


def checked_others(reply: Reply, x: Floats, sign: float) -> list[tuple[float, Floats]]:
    """The further cuts to use, of a reply whose own value is finite. `sign` is −1 if concave."""
    cuts = []
    for k, (value, subgradient) in enumerate(other_pairs(reply)):
        slope = as_floats(subgradient, len(x), f"the subgradient in others[{k}]")
        require_finite(slope, f"the subgradient in others[{k}]")
        own, _, error = unpacked(reply)
        value, size = as_float(value, f"the value in others[{k}]"), np.abs(slope) @ np.abs(x)
        cuts.append((float(capped(value, own + sign * error, size, sign, k)), slope))
    return cuts if reply.primal is None else []


def capped(values: Any, limits: Any, sizes: Any, sign: float, k: int) -> Any:
    """The values of others[k], which only rounding in terms of these sizes may put beyond f."""
    if not np.isfinite(values).all():
        raise OracleError(f"the value in others[{k}] must be finite")
    excess = sign * (values - limits)
    if np.any(excess > _CUT_SLIP * (np.abs(values) + np.abs(limits) + sizes)):
        raise OracleError(
            f"the value in others[{k}] is {np.max(excess):.3g} {'above' if sign > 0 else 'below'} "
            "the reply's own, so it is no valid cut"
        )
    return np.where(excess > 0.0, limits, values)


def checked_separation(reply: Infeasible, x: Floats) -> Separation:
    normal = as_floats(reply.normal, len(x), "the normal")
    require_finite(normal, "the normal")
    rhs = as_float(reply.rhs, "rhs")
    if not math.isfinite(rhs):
        raise OracleError(f"rhs must be finite, but is {rhs}")
    length = float(np.linalg.norm(normal)) or 1.0
    cut = Separation(normal / length, rhs / length)
    if cut.excess(x) < -ROW_SLIP:
        raise OracleError("the Infeasible reply does not cut off x: normal·x ≤ rhs holds there")
    return cut


def as_float(value: Any, name: str) -> float:
    if not isinstance(value, float):
        array = real_array(value, name)
        if array.size != 1:
            raise OracleError(f"{name} must be one number, but has shape {array.shape}")
        value = array.item()
    if math.isnan(value):
        raise OracleError(f"{name} is NaN")
    return float(value)


def as_floats(values: Any, size: int, name: str) -> Floats:
    """Return a copy, so that the oracle may reuse its array. A row or a column will do."""
    array = real_array(values, name)
    if array.shape != (size,):
        if array.size != size or max(array.shape, default=1) != size:
            raise OracleError(f"{name} has shape {array.shape}, but ({size},) is needed")
        array = array.reshape(size)
    return array


def as_primal(primal: Any) -> Floats:
    """Return a copy of a reply's primal array, in its own shape."""
    array = real_array(primal, "the primal")
    require_finite(array.ravel(), "the primal")
    return array


def require_finite(vector: Floats, name: str) -> None:
    usable = np.abs(vector) <= LARGEST_SLOPE
    if np.count_nonzero(usable) < usable.size:
        j = int(np.argmin(usable))
        entry = "NaN" if np.isnan(vector[j]) else f"{vector[j]:g}, which is too large"
        raise OracleError(f"entry {j} of {name} is {entry}")


def real_array(values: Any, name: str) -> Floats:
    if type(values) is np.ndarray and values.dtype is _DOUBLE:
        return values.copy()
    if hasattr(values, "toarray"):
        values = values.toarray()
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
