"""Oracles from automatic differentiation, in double precision."""

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from oracles.contract import Floats, Oracle


def from_torch(function: Callable[[Any], Any]) -> Oracle:
    """The oracle of `function(x)`, which maps a float64 tensor on the CPU to one number."""
    return _Torch(function)


def from_jax(function: Callable[[Any], Any], jit: bool = True) -> Oracle:
    """The oracle of `function(x)`, which maps a JAX array to one number.

    It runs in float64, and leaves JAX's own setting alone. A function with a Python `if` on x
    needs `jit=False`.
    """
    return _Jax(function, jit)


class _Torch:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        _require("torch", function)
        self._function = function

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        torch = importlib.import_module("torch")
        with torch.inference_mode(False), torch.enable_grad():
            point = torch.tensor(np.array(x, dtype=np.float64), requires_grad=True, device="cpu")
            value = self._function(point)
            if not torch.is_tensor(value) or value.numel() != 1:
                raise TypeError(f"the function must return a tensor of one number, not {value!r}")
            _require_double(value.dtype == torch.float64, value.dtype)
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


class _Jax:
    def __init__(self, function: Callable[[Any], Any], jit: bool) -> None:
        jax = _require("jax", function)
        self._function, self._jit = function, jit
        both = jax.value_and_grad(function)
        self._both = jax.jit(both) if jit else both
        self._double = getattr(jax, "enable_x64", None)
        if self._double is None:
            self._double = importlib.import_module("jax.experimental").enable_x64

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        assert self._double is not None
        with self._double(True):
            value, slope = self._both(importlib.import_module("jax.numpy").asarray(x, "float64"))
            _require_double(value.dtype == np.float64, value.dtype)
            return float(value), np.array(slope)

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


def _require_double(is_double: bool, dtype: Any) -> None:
    if not is_double:
        raise TypeError(f"the function's value is {dtype}: keep its data and its steps in float64")
