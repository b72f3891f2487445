"""Backends by name: the built-in ones, then plug-ins, then the solvers behind qpsolvers."""

import difflib
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

from qp.protocol import Backend, capabilities
from qp.protocol import metric_forms as metric_forms

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

__all__ = ["capabilities", "load", "names"]

_BUILT_IN = {
    "tt": ("qp.backends.tt.tt", "TT"),
    "btt": ("qp.backends.tt.btt", "BTT"),
    "box-dual": ("qp.backends.box_dual.box_dual", "BoxDual"),
    "sum-tt": ("qp.backends.sum_tt.sum_tt", "SumTT"),
    "sum-ip": ("qp.backends.sum_ip.sum_ip", "SumIP"),
    "sum-auto": ("qp.backends.sum_ip.sum_ip", "SumAuto"),
    "sum-cd": ("qp.backends.sum_cd.sum_cd", "SumCD"),
    "active-set": ("qp.backends.cold.active_set", "ActiveSetBackend"),
    "path-following": ("qp.backends.cold.path", "PathFollowingBackend"),
    "frank-wolfe": ("qp.backends.frank_wolfe.frank_wolfe", "FrankWolfe"),
}
_ENTRY_POINT_GROUP = "proxbundle.backends"
_IN_THE_EXTRA = ("clarabel", "daqp", "highs", "osqp", "piqp")


def load(name: str) -> Callable[[int], Backend]:
    """Find a backend by its name.

    Args:
        name: One of `names()`.

    Returns:
        The factory `dim -> backend`.

    Raises:
        ValueError: If the name is unknown, or its package is missing or fails to import.
    """
    if name in _BUILT_IN:
        module, attribute = _BUILT_IN[name]
        return getattr(import_module(module), attribute)
    if (plug_in := _plug_ins().get(name)) is not None:
        return _load_plug_in(plug_in)
    if name in _installed_solvers():
        from qp.backends.cold.external import ExternalBackend

        return partial(ExternalBackend, solver=name)
    if name in _IN_THE_EXTRA:
        raise ValueError(
            f'the backend {name!r} is not installed; get it with: pip install ".[solvers]"'
        )
    known = names()
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
    hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
    raise ValueError(f"unknown backend {name!r}{hint}; the backends are {', '.join(known)}")


def names() -> tuple[str, ...]:
    """List the backends. No plug-in is imported, so a broken one is listed too.

    Returns:
        Each name that `load` knows.
    """
    return tuple(dict.fromkeys([*_BUILT_IN, *sorted(_plug_ins()), *_installed_solvers()]))


def _plug_ins() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=_ENTRY_POINT_GROUP)}


def _load_plug_in(point: "EntryPoint") -> Callable[[int], Backend]:
    subject = f"the backend {point.name!r} (entry point {point.value})"
    try:
        factory = point.load()
    except Exception as error:
        raise ValueError(f"{subject} failed to load: {type(error).__name__}: {error}") from error
    if not callable(factory):
        raise ValueError(f"{subject} must be a class or a function of the dimension")
    return factory


def _installed_solvers() -> list[str]:
    try:
        with warnings.catch_warnings():
            # qpsolvers warns when it finds no solver, which `load` says better.
            warnings.simplefilter("ignore")
            import qpsolvers
    except ImportError:
        return []
    return sorted(qpsolvers.available_solvers)
