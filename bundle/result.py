"""What a run reports: a record of each step, and the result."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from scipy.optimize import OptimizeResult

from bundle._types import Floats


class _Borrower:
    """Holds the solver's own best point, which is copied only for a caller who looks."""

    __slots__ = ("_point",)
    _point: Floats | None


@dataclass
class State(_Borrower):
    """One step, in the user's sign.

    `fun` is the best value so far, and `value` the one just returned. `predicted` is the
    improvement that the model expects of the next trial point, and `t` the proximal parameter
    that chose it. `serious` says whether the centre moved.

    `x` is the best point, but only until the next step begins: a history of points would outgrow
    the bundle itself. Keep `state.x` yourself if you need it later.
    """

    nit: int
    nfev: int
    fun: float
    value: float
    predicted: float
    t: float
    cuts: int
    serious: bool
    seconds: float

    @cached_property
    def x(self) -> Floats | None:
        point = getattr(self, "_point", None)
        return None if point is None else point.copy()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) if getattr(self, "_point", None) is None else vars(self) | {"x": self.x}


class Timings(dict[str, float]):
    """Seconds in the `oracle`, in the `master` and in `total`, as keys and as attributes."""

    def __getattr__(self, name: str) -> float:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


class Result(OptimizeResult):
    """SciPy's `OptimizeResult`, printed as a short summary. docs/results.md lists its fields."""

    _SHOWN = ("message", "status", "fun", "optimum_bound", "x", "nfev")

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the run, save it to `path` if that is given, and return the matplotlib figure."""
        from bundle.display.plotting import plot

        return plot(self.history, path)

    def __repr__(self) -> str:
        shown: dict[str, Any] = {key: self[key] for key in self._SHOWN if key in self}
        if "status" in shown:
            shown["status"] = shown["status"].name
        return repr(OptimizeResult(shown))
