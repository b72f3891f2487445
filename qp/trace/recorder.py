"""A wrapper that writes down every call made on a backend."""

import copy
from functools import partial
from typing import TYPE_CHECKING, Any

from qp._arrays import Floats
from qp.protocol import BackendError, InfeasibleError, Solution
from qp.trace.events import Event, renumbered, with_ids
from qp.trace.trace import Trace

_CAPABILITIES = (
    "add_row",
    "set_bounds",
    "set_metric",
    "set_alphas",
    "add_variable",
    "remove_variable",
)
_DECLARATIONS = ("accuracy", "metrics")


class Recorder:
    """A backend that passes each call on to `backend`, and appends it to `trace`.

    The recorder has exactly the backend's capabilities. A failed solve is recorded; any other call
    that raises has changed nothing, and is not.

    Args:
        backend: A new backend, which holds no cut yet.
        dim: Its number of variables.
    """

    def __init__(self, backend: Any, dim: int) -> None:
        self.backend = backend
        self.trace = Trace(dim)
        self._numbers: dict[int, int] = {}
        self._added = 0
        # Real attributes, because the runtime protocols do not consult __getattr__.
        for name in _CAPABILITIES:
            if hasattr(backend, name):
                setattr(self, name, partial(self._add if name == "add_row" else self._edit, name))
        for name in _DECLARATIONS:
            if hasattr(backend, name):
                setattr(self, name, getattr(backend, name))

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def add(self, g: Floats, alpha: float, /) -> int:
        """Add the cut v ≥ gᵀd − alpha, and return the backend's id for it."""
        return self._add("add", g, alpha)

    def remove(self, id: int, /) -> None:
        """Remove a cut or a row."""
        self._edit("remove", id)
        del self._numbers[id]

    def set_alpha(self, id: int, alpha: float, /) -> None:
        """Change a cut's α, or a row's β."""
        self._edit("set_alpha", id, alpha)

    def solve(self, t: float, /) -> Solution:
        """Return the backend's `Solution` for this t. Its `BackendError` is recorded and raised."""
        try:
            answer = self.backend.solve(t)
        except Exception as error:
            kind = InfeasibleError if isinstance(error, InfeasibleError) else BackendError
            self.trace.events.append(Event("solve", (t,), kind(str(error))))
            raise
        self.trace.events.append(Event("solve", (t,), self._outcome(answer)))
        return answer

    def _outcome(self, answer: Any) -> Solution | BackendError:
        # The caller judges a malformed answer, just as it would with no recorder.
        try:
            return renumbered(answer, self._numbers)
        except (AttributeError, TypeError, ValueError) as error:
            return BackendError(f"the answer was not a solution: {error}")

    def _add(self, method: str, vector: Any, alpha: float) -> int:
        kept = vector.toarray().ravel() if hasattr(vector, "toarray") else copy.copy(vector)
        id = getattr(self.backend, method)(vector, alpha)
        self._numbers[id] = self._added
        self.trace.events.append(Event(method, (kept, alpha), self._added))
        self._added += 1
        return id

    def _edit(self, method: str, *args: Any) -> Any:
        try:
            kept = with_ids(Event(method, args), self._numbers)
        except KeyError as error:
            raise ValueError(f"no cut or row was added with the id {error}") from None
        returned = getattr(self.backend, method)(*args)
        self.trace.events.append(Event(method, kept))
        return returned
