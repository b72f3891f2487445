"""The decorator behind every compiled kernel of this package."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# `_load` and `_reduce` lean on numba's internals, so a later numba keeps its own, slower way.
_LATEST_CHECKED = (0, 68)
# No fast-math: a fused multiply-add could round a TSPLIB distance the other way.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and cache it on disk where a folder is writable."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return np.errstate(all="ignore")(function)  # as compiled code does
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    if numba.version_info.short <= _LATEST_CHECKED:
        with suppress(AttributeError):
            cache: Any = compiled._cache
            cache.load_overload, cache._impl.reduce = partial(_load, cache), _reduce
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call, and that allocates nothing.

    It gets no entry point for Python and no reference counting, so it compiles and runs faster.
    """
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


def _load(cache: Any, signature: Any, context: Any) -> Any:
    """Read a kernel from the disk, with numba's runtime but without its compiler.

    Numba would first import and register all that it can compile, which takes several times as
    long as the loading. A miss still does that. Only hashing needs more than the runtime, so
    kernels use no sets and no dicts.
    """
    try:
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        return cache._load_overload(signature, context)
    except Exception:
        return type(cache).load_overload(cache, signature, context)


def _reduce(result: Any) -> tuple[Any, ...]:
    """What is saved of a kernel, without the empty environments of numba's own functions.

    Nothing reads those, and loading one imports the part of the compiler that it came from.
    """
    *rest, environments = result._reduce()
    used = (e for e in environments if e.consts or not e.globals["__name__"].startswith("numba."))
    return (*rest, tuple(used))
