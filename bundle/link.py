"""The driver's side of the backend protocol: ids, capabilities, and no trust in the answers."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import qp
from bundle._types import Floats, Ints
from qp.store import CutStore

# Weights that are further than this from the simplex are a fault, not a rounding.
_WEIGHT_ERROR = 1e-3


class Link:
    """One backend, addressed by the slots of the driver's store.

    An exception in any event is kept, and raised by the next solve as a `BackendError`, so that
    the caller recovers in one place.
    """

    def __init__(self, factory: Callable[..., Any], store: CutStore) -> None:
        self.store = store
        # Not inherited: a subclass may override `add`, and must then see each cut.
        self.shared = isinstance(factory, type) and bool(vars(factory).get("shares_store"))
        self.backend = factory(store.dim, store=store) if self.shared else factory(store.dim)
        self.seconds = 0.0
        self._ids: dict[int, int] = {}
        self._slots: dict[int, int] = {}
        self._failure: Exception | None = None

    def require(self, method: str, purpose: str) -> None:
        if not callable(getattr(self.backend, method, None)):
            raise ValueError(
                f"the backend {type(self.backend).__name__} has no method {method}, which is "
                f'needed {purpose}; add it, or use backend="auto"'
            )

    def add(self, slot: int, alpha: float, is_row: bool) -> None:
        if self.shared:
            self.send("add_stored_row" if is_row else "add_stored", slot, alpha)
        else:
            id = self.send("add_row" if is_row else "add", self.store.dense(slot), alpha)
            if not isinstance(id, int | np.integer) or id in self._slots:
                self._failure = self._failure or qp.BackendError(f"add gave the bad id {id!r}")
                return
            self._ids[slot], self._slots[int(id)] = int(id), slot

    def remove(self, slot: int) -> None:
        if self.shared:
            self.send("remove", slot)
        elif slot in self._ids:
            id = self._ids.pop(slot)
            del self._slots[id]
            self.send("remove", id)

    def set_alphas(self, slots: Ints, alphas: Floats) -> None:
        if self._failure:
            return
        ids = slots if self.shared else np.array([self._ids[s] for s in slots.tolist()], np.int64)
        if hasattr(self.backend, "set_alphas"):
            self.send("set_alphas", ids, alphas)
        else:
            for id, alpha in zip(ids.tolist(), alphas.tolist(), strict=True):
                self.send("set_alpha", id, alpha)

    def send(self, method: str, *args: Any) -> Any:
        if self._failure:
            return None
        started = time.perf_counter()
        try:
            return getattr(self.backend, method)(*args)
        except Exception as error:
            self._failure = error
            return None
        finally:
            self.seconds += time.perf_counter() - started

    def solve(self, t: float) -> qp.Solution:
        """Return a well-formed solution, with slots for ids."""
        answer = self.send("solve", t)
        if self._failure is None:
            try:
                return answer if self.shared else self._checked(answer)
            except (AttributeError, TypeError, ValueError) as error:
                self._failure = qp.BackendError(f"solve gave no valid solution: {error}")
        failure = self._failure
        if isinstance(failure, qp.BackendError):
            raise failure
        raise qp.BackendError(f"{type(failure).__name__}: {failure}") from failure

    def _checked(self, answer: Any) -> qp.Solution:
        d, v = np.array(answer.d, dtype=np.float64), float(answer.v)
        if d.shape != (self.store.dim,):
            raise ValueError(f"d has shape {d.shape}")
        slots, weights = self._multipliers(answer.ids, answer.weights)
        if not abs(weights.sum() - 1.0) <= _WEIGHT_ERROR:
            raise ValueError(f"the weights sum to {weights.sum():g}")
        rows = (getattr(answer, name, None) for name in ("row_ids", "row_weights"))
        return qp.Solution(d, v, slots, weights, *self._multipliers(*rows))

    def _multipliers(self, ids: Any, weights: Any) -> tuple[Ints, Floats]:
        if ids is None:
            return np.empty(0, np.int64), np.empty(0)
        values = np.array(weights, dtype=np.float64)
        slots = np.array([self._slots.get(id, -1) for id in ids], np.int64)
        if values.shape != slots.shape or len(set(slots.tolist())) < len(slots):
            raise ValueError("ids and weights are not parallel, or an id is repeated")
        if (slots < 0).any():
            raise ValueError("it names an id that is not in the master")
        if not (np.isfinite(values) & (values >= -_WEIGHT_ERROR * values.max(initial=0.0))).all():
            raise ValueError("a weight is negative or not finite")
        return slots[values > 0.0], values[values > 0.0]
