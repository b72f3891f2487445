"""A backend's calls as data, and the player that makes them on any backend."""

import copy
import time
from typing import Any, NamedTuple

import numpy as np

from qp.metric import dense_metric, metric_form
from qp.protocol import BackendError, Solution, capabilities

ADDITIONS = ("add", "add_row", "add_to")


class Event(NamedTuple):
    """One call of a backend's method.

    Cuts and rows are numbered 0, 1, 2, ... as they are added, whatever ids the backend gave them.
    `result` is that number for the `ADDITIONS`, a `Solution` or a `BackendError` for `solve`,
    and None for the rest.
    """

    method: str
    args: tuple[Any, ...]
    result: Any = None


def copied(answer: Any) -> Solution:
    """Copy any object with a solution's attributes, which may be lists, into a `Solution`."""

    def optional(name: str) -> Any:
        values = getattr(answer, name, None)
        return () if values is None else values

    return Solution(
        np.array(answer.d, np.float64),
        float(answer.v),
        np.array(answer.ids, np.int64),
        np.array(answer.weights, np.float64),
        np.array(optional("row_ids"), np.int64),
        np.array(optional("row_weights"), np.float64),
    )


def renumbered(answer: Any, numbers: dict[int, int]) -> Solution:
    """Copy a solution with events' numbers for its ids, and −1 for an id that is not in use."""
    solution = copied(answer)
    for ids in (solution.ids, solution.row_ids):
        ids[:] = [numbers.get(id, -1) for id in ids.tolist()]
    return solution


def with_ids(event: Event, table: dict[int, int]) -> tuple[Any, ...]:
    """Return a copy of the event's arguments, with each id looked up in `table`."""
    args = list(copy.deepcopy(event.args))
    if event.method in ("remove", "set_alpha"):
        args[0] = table[args[0]]
    elif event.method in ("set_alphas", "add_variable"):
        args[0] = np.array([table[id] for id in args[0]], np.int64)
    return tuple(args)


class Player:
    """Makes events' calls on a backend, and counts the `seconds` spent inside it."""

    def __init__(self, backend: Any) -> None:
        self.backend = backend
        self.seconds = 0.0
        self.ids: dict[int, int] = {}
        self.numbers: dict[int, int] = {}
        self._capabilities = capabilities(backend)

    def lacks(self, event: Event) -> str | None:
        """Name what the backend would need for this event, if it has no way to play it."""
        if event.method == "set_alphas":
            return None
        if not hasattr(self.backend, event.method):
            return f"the method {event.method}"
        if event.method == "set_metric":
            form = metric_form(event.args[0])
            if not self._takes(form) and not self._takes("dense"):
                return f"a {form} metric"
        return None

    def play(self, event: Event) -> Any:
        """Make the call, and return what the backend returned."""
        method, args = event.method, with_ids(event, self.ids)
        if method == "set_alphas" and "shift" not in self._capabilities:
            for id, alpha in zip(args[0].tolist(), args[1].tolist(), strict=True):
                self._call("set_alpha", id, alpha)
            return None
        if method == "set_metric" and not self._takes(metric_form(args[0])):
            args = (dense_metric(args[0]),)
        returned = self._call(method, *args)
        if method in ADDITIONS:
            self.ids[event.result], self.numbers[returned] = returned, event.result
        elif method == "remove":
            self.numbers.pop(self.ids.pop(event.args[0]), None)
        return returned

    def outcome(self, event: Event) -> Solution | BackendError:
        """Play a solve, and return its renumbered solution or its failure."""
        try:
            return renumbered(self.play(event), self.numbers)
        except BackendError as error:
            return error

    def _takes(self, form: str) -> bool:
        return f"{form} metric" in self._capabilities

    def _call(self, method: str, *args: Any) -> Any:
        function = getattr(self.backend, method)
        start = time.perf_counter()
        try:
            return function(*args)
        finally:
            self.seconds += time.perf_counter() - start
