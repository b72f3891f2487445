"""The one place that talks to highspy, which is imported only when it is needed."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np

from oracles.contract import Floats
from oracles.mip.model import Mip

# By default HiGHS drops entries up to 1e-9, which changes the model. This is its least setting.
_ALWAYS = {"output_flag": False, "small_matrix_value": 1e-12}
_COLUMNWISE, _MINIMIZE, _FEASIBLE = 1, 1, 2
_SIGNALS = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGALRM")]


def require_highspy() -> Any:
    try:
        import highspy
    except ImportError:
        raise ImportError(
            'LP and MIP blocks need highspy. In proxbundle\'s folder, run: pip install ".[mip]"'
        ) from None
    return highspy


class Highs:
    """A model's rows and limits inside HiGHS, to be minimized under one cost after another."""

    def __init__(self, model: Mip, options: Mapping[str, Any]) -> None:
        self._highs = require_highspy().Highs()
        for name, value in {**_ALWAYS, **options}.items():
            if not self.set(name, value):
                raise ValueError(f"HiGHS has no option {name!r} that takes {value!r}")
        matrix, (rows, columns) = model.matrix, model.matrix.shape
        self._columns, self._is_mip = np.arange(columns, dtype=np.int32), model.integrality.any()
        header = columns, rows, matrix.nnz, _COLUMNWISE, _MINIMIZE, 0.0
        vectors = np.zeros(columns), model.lb, model.ub, model.row_lb, model.row_ub
        entries = matrix.indptr, matrix.indices, matrix.data
        if self._highs.passModel(*header, *vectors, *entries, model.integrality).name == "kError":
            raise ValueError(f"HiGHS refuses the model ({model.description})")
        # Python sees Ctrl-C only while it runs, which during a search is in this callback.
        self._raised: list[BaseException] = []
        self._highs.cbMipInterrupt.subscribe(partial(_stop_if, self._raised))

    def set(self, name: str, value: Any) -> bool:
        """Set an option, and say whether this version of HiGHS took it."""
        try:
            return bool(self._highs.setOptionValue(name, value).name != "kError")
        except TypeError:
            return False

    def minimize(self, cost: Floats, seconds: float = np.inf) -> str:
        """Solve from the last basis, and return the name of the status, such as "kOptimal"."""
        # An LP's time limit counts the earlier runs too, and a MIP's does not.
        self.set("time_limit", seconds + (0.0 if self._is_mip else self._highs.getRunTime()))
        self._highs.changeColsCost(len(cost), self._columns, cost)
        with _holding_signals(self._raised) if self._is_mip else nullcontext():
            self._highs.run()
        return str(self._highs.getModelStatus().name)

    def forget(self) -> None:
        """Drop the basis and the solution, so that the next run starts cold."""
        self._highs.clearSolver()

    def point(self) -> Floats | None:
        """The last run's best feasible point, if it has one."""
        if self._highs.getInfo().primal_solution_status != _FEASIBLE:
            return None
        return np.array(self._highs.getSolution().col_value)

    def incumbents(self) -> list[Floats]:
        """The improving solutions of the last search, the best last."""
        return [np.array(saved.col_value) for saved in self._highs.getSavedMipSolutions()]

    def search_bound(self) -> float:
        """What the last search proved. HiGHS leaves this at zero for an LP."""
        return float(self._highs.getInfo().mip_dual_bound)


def _stop_if(raised: list[BaseException], event: Any) -> None:
    event.data_in.user_interrupt = bool(raised)


@contextmanager
def _holding_signals(raised: list[BaseException]) -> Iterator[None]:
    """Put off what a signal's handler raises, since HiGHS swallows an error in a callback."""

    def note(handler: Callable[..., Any], *arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            raised.append(error)

    is_main = threading.current_thread() is threading.main_thread()
    handlers = {s: h for s in _SIGNALS if is_main and callable(h := signal.getsignal(s))}
    try:
        for number, handler in handlers.items():
            signal.signal(number, partial(note, handler))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if raised:
        raise raised.pop()
