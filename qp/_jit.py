"""The decorator behind every compiled kernel of this package."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops vectorize. The other fast-math flags would assume that no value is
# infinite, and bounds are.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and cache it on disk where a folder is writable."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))


def routine(function: Function) -> Function:
    """Compile a function that only kernels call, and that allocates nothing.

    It gets no entry point for Python and no reference counting. For a function that takes a tuple
    of arrays, those two are most of the compile time.
    """
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Paste a function into its callers.

    Each level of calls optimizes all the code below it again, so the top levels are best merged.
    """
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
