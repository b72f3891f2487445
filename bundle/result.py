"""What a run reports: a record of each step, and the result."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from scipy.optimize import OptimizeResult

from bundle._types import Floats


class _Borrower:
    """Holds the solver's own best point, which is copied only for a caller who looks."""

    __slots__ = ("_point", "_was_read")
    _point: Floats | None
    _was_read: bool


@dataclass
class State(_Borrower):
    """One step, in the user's sign.

    Attributes:
        nit: The steps so far.
        nfev: The oracle calls so far.
        fun: The best value so far.
        value: The value that the oracle has just returned.
        predicted: The improvement that the model expects of the next trial point.
        t: The proximal parameter that chose that point.
        cuts: The bundle's size.
        serious: Whether the centre moved.
        seconds: The time so far.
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
        """The best point, but only until the next step begins, and None after that.

        A history of points would outgrow the bundle itself. Keep this yourself if you need it.
        """
        point, self._was_read = getattr(self, "_point", None), True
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
    """SciPy's `OptimizeResult`, printed as a short summary.

    Attributes:
        x: The best point.
        fun: The oracle's own value there.
        success: Whether the status is `OPTIMAL`, `STATIONARY` or `TARGET_REACHED`.
        status: How the run ended; `message` says the same in words, and what to try.
        nfev: The oracle calls, or the rounds for a sum; `nit` counts the steps.
        certificate: The `Certificate` at `x`.
        optimum_bound: A proven bound on the optimum, infinite where there is none.
        maxcv: The largest violation of a nonlinear constraint at `x`.
        primal: The weighted mean of the replies' `primal` arrays, one for each part of a sum.
        history: A `State` for each step.
        timings: The seconds in the `oracle`, in the `master` and in `total`.
    """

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
