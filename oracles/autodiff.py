"""Oracles from automatic differentiation, in double precision."""

import gc
import importlib
import re
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from oracles.contract import Floats, Oracle

# How JAX prints the type of a value with fewer than 64 bits.
_NARROW_TYPE = re.compile(r"\b(?:f32|b?f16)\[")


def from_torch(function: Callable[[Any], Any]) -> Oracle:
    """The oracle of `function(x)`, which maps a float64 tensor on the CPU to one number.

    Args:
        function: Its data and its steps should be in float64 too.

    Returns:
        An oracle, which refuses a value in a lower precision.

    Raises:
        ImportError: If PyTorch is not installed.
    """
    return _Torch(function)


def from_jax(function: Callable[[Any], Any], jit: bool = True) -> Oracle:
    """The oracle of `function(x)`, which maps a JAX array to one number.

    It runs in float64, and leaves JAX's own setting alone.

    Args:
        function: Keep its data in NumPy arrays, since by default `jnp.array` rounds to float32.
        jit: False for a function with a Python `if` on x.

    Returns:
        An oracle, which refuses a value in a lower precision.

    Raises:
        ImportError: If JAX is not installed.
    """
    return _Jax(function, jit)


class _Torch:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        _require("torch", function)
        self._function, self._is_checked = function, False

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        torch = importlib.import_module("torch")
        with torch.inference_mode(False), torch.enable_grad():
            point = torch.tensor(np.array(x, dtype=np.float64), requires_grad=True, device="cpu")
            narrow: set[Any] = set()
            with nullcontext() if self._is_checked else _noting_narrow_types(torch, narrow):
                value = self._function(point)
            if not torch.is_tensor(value) or value.numel() != 1:
                raise TypeError(f"the function must return a tensor of one number, not {value!r}")
            _require_double(value.dtype == torch.float64, value.dtype)
            self._is_checked = True
            if narrow:
                _warn_of_rounding("give each tensor dtype=torch.float64, and trace in float64")
            if torch.isinf(value):
                return value.item(), np.zeros(len(point))
            slope = None
            if value.requires_grad:
                (slope,) = torch.autograd.grad(value, point, allow_unused=True)
        if slope is None:
            # A zero here would pass for a proof that x is optimal.
            raise ValueError(
                "the value is not connected to x: look for detach(), item() or NumPy in the "
                "function, and write a constant c as c + 0 * x.sum()"
            )
        return value.item(), slope.to_dense().numpy().copy()


def _noting_narrow_types(torch: Any, found: set[Any]) -> Any:
    """A context that sees every operation, even those of a traced or scripted function."""

    def dispatch(_: Any, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = operation(*args, **(kwargs or {}))
        kinds = {x.dtype for x in (*args, result) if torch.is_tensor(x) and x.is_floating_point()}
        found.update(kinds - {torch.float64})
        return result

    mode = importlib.import_module("torch.utils._python_dispatch").TorchDispatchMode
    return type("Watch", (mode,), {"__torch_dispatch__": dispatch})()


class _Jax:
    def __init__(self, function: Callable[[Any], Any], jit: bool) -> None:
        self._jax = jax = _require("jax", function)
        self._function, self._jit = function, jit
        home = jax if hasattr(jax, "enable_x64") else importlib.import_module("jax.experimental")
        self._double = home.enable_x64
        self._by_shape: dict[tuple[int, ...], Callable[[Any], Any]] = {}

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        with self._double(True):
            point = self._jax.numpy.asarray(x, "float64")
            if point.shape not in self._by_shape:
                self._by_shape[point.shape] = self._prepare(point)
            value, slope = self._by_shape[point.shape](point)
            _require_double(value.dtype == np.float64, value.dtype)
            return float(value), np.array(slope)

    def _prepare(self, point: Any) -> Callable[[Any], Any]:
        """JAX's caches hold a NumPy array in the precision of its first use, whatever the next.

        So they are cleared before, for this oracle's sake, and after, for the user's other calls.
        """
        jax = self._jax
        both = jax.value_and_grad(self._function)
        jax.clear_caches()
        gc.collect()
        try:
            traced = jax.make_jaxpr(both)(point)
        except Exception:
            if self._jit:
                raise
            return both  # it needs the value of x, and any other error comes again at the call
        if traced.out_avals[0].dtype == np.float64 and _NARROW_TYPE.search(str(traced)):
            _warn_of_rounding("keep the data in NumPy arrays of float64, not in JAX's")
        prepared = jax.jit(both).lower(point).compile() if self._jit else both
        jax.clear_caches()
        return prepared

    def __reduce__(self) -> tuple[Any, ...]:
        return _Jax, (self._function, self._jit)


def _require(library: str, function: Any) -> Any:
    if not callable(function):
        raise TypeError(f"the function must be callable, but is a {type(function).__name__}")
    try:
        return importlib.import_module(library)
    except ImportError:
        advice = f'In proxbundle\'s folder, run: pip install ".[{library}]"'
        raise ImportError(f"from_{library} needs {library}. {advice}") from None


def _warn_of_rounding(advice: str) -> None:
    cause = "the function has data or steps in less than float64, so about 7 digits may be right"
    warnings.warn(f"{cause}: {advice}", stacklevel=3)


def _require_double(is_double: bool, dtype: Any) -> None:
    if not is_double:
        raise TypeError(f"the function's value is {dtype}: keep its data and its steps in float64")
