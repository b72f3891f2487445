"""The decorator behind every compiled kernel of this package."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache as memoized
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

# `_Pipeline`, `_load` and `_reduce` lean on numba's internals, so a later numba keeps its own way.
_LATEST_CHECKED = (0, 68)
# Reordered sums let loops vectorize. The other fast-math flags would assume that no value is
# infinite, and bounds are.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and cache it on disk where a folder is writable."""
    is_checked = numba.version_info.short <= _LATEST_CHECKED
    options: dict[str, Any] = _OPTIONS | {"pipeline_class": _Pipeline if is_checked else Compiler}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))
    with suppress(AttributeError, KeyError, OSError):
        index: Any = compiled._cache._cache_file
        index._source_stamp = index._source_stamp, _imported_sources(function.__module__)
    if is_checked:
        with suppress(AttributeError):
            cache: Any = compiled._cache
            cache.load_overload, cache._impl.reduce = partial(_load, cache), _reduce
    return cast(Function, compiled)


class _Pipeline(Compiler):
    """Binds a kernel to its own copies of the routines that it calls.

    Numba lets any copy in the process stand in. Their sums differ in order, so a run would round
    one way after compiling, and another way from the cache.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        library = self.state.library = self.state.targetctx.codegen().create_library("kernel")
        library.enable_object_caching()
        optimize = library._optimize_final_module

        def optimize_and_bind() -> None:
            optimize()
            for function in library._final_module.functions:
                if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                    function.linkage = "internal"

        library._optimize_final_module = optimize_and_bind


@memoized
def _imported_sources(name: str) -> str:
    """A digest of the files, in a module's own package, whose functions or classes it imports.

    Numba watches only a kernel's own file. After an upgrade, it would keep a kernel that has old
    routines compiled in, or that looks for an array where its handle no longer has it.
    """
    package, found = name.partition(".")[0] + ".", [name]
    for module in found:
        values = vars(sys.modules[module]).values()
        homes = {str(getattr(value, "__module__", "")) for value in values}
        found += sorted(home for home in homes.difference(found) if home.startswith(package))
    sources = (Path(str(sys.modules[module].__file__)).read_bytes() for module in found[1:])
    return hashlib.sha256(b"".join(sources)).hexdigest()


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
