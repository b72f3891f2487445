"""The one place that talks to highspy, which is imported only when it is needed."""

import math
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oracles.contract import Floats
from oracles.highs_threads import end_threads
from oracles.mip.model import Mip
from oracles.mip.options import check_option

# By default HiGHS drops entries up to 1e-9, which changes the model. This is its least setting.
_ALWAYS = {"output_flag": False, "small_matrix_value": 1e-12}
_COLUMNWISE, _MINIMIZE, _FEASIBLE = 1, 1, 2
_SIGNALS = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGALRM")]
# A dive along a flat direction takes a step for each value of an integer, and escapes the node
# limit. It is ended after this many steps, and this many more for each column.
_DIVE_STEPS, _DIVE_STEPS_PER_COLUMN = 500, 20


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

    def __init__(
        self, model: Mip, options: Mapping[str, Any], defaults: Mapping[str, Any] | None = None
    ) -> None:
        self._highs = require_highspy().Highs()
        for name, value in {**_ALWAYS, **(defaults or {})}.items():
            self.set(name, value)  # older versions lack some, and do without
        for name, value in options.items():
            if not self.set(name, value):
                raise ValueError(f"HiGHS has no option {name!r} that takes {value!r}")
            check_option(name, self.option(name))
        if model.integrality.any():
            self.set("solver", "choose")  # with any other, older versions drop the integrality
        matrix, (rows, columns) = model.matrix, model.matrix.shape
        self._columns, self.is_mip = np.arange(columns, dtype=np.int32), model.integrality.any()
        header = columns, rows, matrix.nnz, _COLUMNWISE, _MINIMIZE, 0.0
        vectors = np.zeros(columns), model.lb, model.ub, model.row_lb, model.row_ub
        entries = matrix.indptr, matrix.indices, matrix.data
        if self._highs.passModel(*header, *vectors, *entries, model.integrality).name == "kError":
            raise ValueError(f"HiGHS refuses the model ({model.description})")
        can_dive = ((model.ub - model.lb)[model.integrality] > _DIVE_STEPS).any()
        self._watch = _Watch(
            _DIVE_STEPS + _DIVE_STEPS_PER_COLUMN * columns if can_dive else math.inf
        )
        self._highs.cbMipInterrupt.subscribe(self._watch)
        self._start: Any = None
        self._is_watched = False

    def set(self, name: str, value: Any) -> bool:
        """Set an option, and say whether this version of HiGHS took it."""
        try:
            return bool(self._highs.setOptionValue(name, value).name != "kError")
        except TypeError:
            return False

    @contextmanager
    def using(self, options: Mapping[str, Any]) -> Iterator[None]:
        """Set these options for a while."""
        usual = {name: self.option(name) for name in options}
        for name, value in options.items():
            self.set(name, value)
        yield
        for name, value in usual.items():
            self.set(name, value)

    def set_limits(self, lb: Floats, ub: Floats) -> None:
        self._highs.changeColsBounds(len(lb), self._columns, lb, ub)

    def set_integrality(self, integrality: NDArray[np.bool_]) -> None:
        flags, self.is_mip = integrality.astype(np.uint8), integrality.any()
        self._highs.changeColsIntegrality(len(flags), self._columns, flags)

    def start_from(self, x: Floats) -> None:
        """Give the next search a feasible point to improve on."""
        self._start = require_highspy().HighsSolution()
        self._start.col_value = x

    def report_to(self, listener: Callable[[Floats], bool]) -> None:
        """Show each better point to a listener, which says whether to stop."""

        def show(event: Any) -> None:
            try:
                self._watch.is_done |= listener(np.array(event.data_out.mip_solution))
            except BaseException as error:
                self._watch.raised.append(error)

        self._highs.cbMipImprovingSolution.subscribe(show)
        self.heed_ctrl_c()

    def heed_ctrl_c(self) -> None:
        """Let Ctrl-C end an LP's run as it does a MIP's, at the price of a call in each pivot."""
        self._is_watched = True
        if not self.is_mip:
            self._highs.cbSimplexInterrupt.subscribe(self._watch)
            self._highs.cbIpmInterrupt.subscribe(self._watch)

    def minimize(self, cost: Floats, seconds: float = np.inf) -> str:
        """Solve from the last basis, and return the name of the status, such as "kOptimal"."""
        # An LP's time limit counts the earlier runs too, and a MIP's does not.
        self.set("time_limit", seconds + (0.0 if self.is_mip else self._highs.getRunTime()))
        self._highs.changeColsCost(len(cost), self._columns, cost)
        if self._start is not None:
            self._highs.setSolution(self._start)
        self._watch.steps, self._start = 0, None
        is_watched = self.is_mip or self._is_watched
        with _holding_signals(self._watch.raised) if is_watched else nullcontext():
            if self._highs.run().name == "kError" and self.option("threads"):
                end_threads()  # an earlier run has started another number of them
                self._highs.run()
        status = str(self._highs.getModelStatus().name)
        if status == "kUnknown" and not self.is_mip:
            # HiGHS says so of an optimal basis whose primal and dual values differ by rounding.
            info = self._highs.getInfo()
            if info.primal_solution_status == info.dual_solution_status == _FEASIBLE:
                return "kOptimal"
        return status

    def forget(self) -> None:
        """Drop the basis and the solution, so that the next run starts cold."""
        self._highs.clearSolver()

    def point(self) -> Floats | None:
        """The last run's best feasible point, if it has one."""
        if self._highs.getInfo().primal_solution_status != _FEASIBLE:
            return None
        return self.values()

    def values(self) -> Floats:
        """Where the last run ended, feasible or not."""
        values = np.array(self._highs.getSolution().col_value)
        return values if len(values) else np.zeros(len(self._columns))

    def prices(self) -> Floats:
        """The derivatives of an LP's optimum in its rows' limits."""
        return np.array(self._highs.getSolution().row_dual)

    def regret(self, lb: Floats, ub: Floats, row_lb: Floats, row_ub: Floats) -> float:
        """What an LP's optimum may have missed, since HiGHS ignores tiny gains of a wrong sign."""
        if not self._highs.getInfo().max_dual_infeasibility > 0.0:
            return 0.0
        solution = self._highs.getSolution()
        prices = np.append(solution.col_dual, solution.row_dual)
        ends = np.where(prices > 0.0, np.append(lb, row_lb), np.append(ub, row_ub))
        room = np.append(solution.col_value, solution.row_value) - ends
        # A direction without an end is a ray, which the caller has ruled out.
        return float(np.maximum(prices * np.where(np.isfinite(room), room, 0.0), 0.0).sum())

    def incumbents(self) -> list[Floats]:
        """The improving solutions of the last search, the best last."""
        return [np.array(saved.col_value) for saved in self._highs.getSavedMipSolutions()]

    def search_bound(self) -> float:
        """What the last search proved. HiGHS leaves this at zero for an LP."""
        return float(self._highs.getInfo().mip_dual_bound)

    def option(self, name: str) -> Any:
        return self._highs.getOptionValue(name)[1]


class _Watch:
    """Called at each step of a search. Python sees Ctrl-C only while it runs, which is in here."""

    def __init__(self, most_steps: float) -> None:
        self.raised: list[BaseException] = []
        self.steps, self._most_steps, self._nodes = 0, most_steps, 0
        self.is_done = False

    def __call__(self, event: Any) -> None:
        if self._most_steps < math.inf:
            nodes = event.data_out.mip_node_count
            self.steps, self._nodes = (self.steps + 1 if nodes == self._nodes else 0), nodes
        is_lost = self.steps > self._most_steps
        event.data_in.user_interrupt = bool(self.raised) or self.is_done or is_lost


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
