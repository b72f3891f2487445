"""The driver's side of the backend protocol: ids, capabilities, and no trust in the answers."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import qp
from bundle._types import Floats, Ints
from bundle.checkpoint.saved import Arrays
from bundle.link.basis import InBasis

# Weights that are further than this from the simplex are a fault, not a rounding.
WEIGHT_ERROR = 1e-3


def shares_store(factory: Any) -> bool:
    """This is not inherited: a subclass may override `add`, and must then see each cut."""
    return isinstance(factory, type) and bool(vars(factory).get("shares_store"))


class Link:
    """One backend, addressed by the slots of the driver's store.

    An exception in any event is kept, and raised by the next solve as a `BackendError`, so that
    the caller recovers in one place.
    """

    def __init__(
        self, factory: Callable[..., Any], store: Any, components: bool, basis: Floats | None = None
    ) -> None:
        self.store, self.components = store, components
        self.shared = shares_store(factory) and basis is None
        self.backend = factory(store.dim, store=store) if self.shared else factory(store.dim)
        self._own, self.name = self.backend, type(self.backend).__name__
        # One of our own active-set backends, which are exact and can pause.
        self.is_built_in = shares_store(factory) and hasattr(self.backend, "on_pause")
        if basis is not None:
            self.backend = InBasis(self.backend, basis)
        self._takes_many = self.shared and hasattr(self.backend, "add_stored_many")
        self.seconds = 0.0
        self._ids: dict[int, int] = {}
        self._slots: dict[int, int] = {}
        self._failure: Exception | None = None

    def require(self, method: str, purpose: str) -> None:
        if not callable(getattr(self._own, method, None)):
            raise ValueError(
                f"the backend {self.name} has no method {method}, which is "
                f'needed {purpose}; add it, or use backend="auto"'
            )

    def add_cut(self, slot: int, alpha: float, component: int) -> None:
        if self._takes_many:
            self.send("add_stored", (slot, alpha, component))
        elif self.shared:
            self.send("add_stored", (slot, alpha))
        elif self.components:
            self._note(slot, self.send("add_to", (component, self.store.dense(slot), alpha)))
        else:
            self._note(slot, self.send("add", (self.store.dense(slot), alpha)))

    def add_cuts(self, slots: Ints, alphas: Floats, components: Ints) -> None:
        if self._takes_many:
            self.send("add_stored_many", (slots, alphas, components))
            return
        for cut in zip(slots.tolist(), alphas.tolist(), components.tolist(), strict=True):
            self.add_cut(*cut)

    def add_row(self, slot: int, beta: float) -> None:
        if self.shared:
            self.send("add_stored_row", (slot, beta))
        else:
            self._note(slot, self.send("add_row", (self.store.dense(slot), beta)))

    def release(self, slots: Ints) -> None:
        """Take these out of the backend, and then out of the store."""
        self._remove(slots)
        self.store.release_many(slots)

    def merge(self, slots: Ints, shares: Floats, alpha: float, component: int) -> None:
        """Replace these cuts by their weighted sum, in the first one's slot."""
        self._remove(slots)
        self.add_cut(self.store.merge(slots, shares), alpha, component)

    def add_variable(self, slots: Ints, entries: Floats) -> None:
        """Append a variable to the store, and to the backend if it can change its dimension."""
        dim = self.store.dim
        if not self._failure:
            self.send("add_variable", (self._to_ids(slots), entries))
        if self.store.dim == dim:
            column = np.zeros(self.store.capacity)
            column[slots] = entries
            self.store.append_column(column)

    def remove_variable(self, index: int) -> None:
        dim = self.store.dim
        self.send("remove_variable", (index,))
        if self.store.dim == dim:
            self.store.delete_column(index)

    @property
    def has_failed(self) -> bool:
        return self._failure is not None

    def set_alphas(self, slots: Ints, alphas: Floats) -> None:
        if self._failure or not len(slots):
            return
        ids = self._to_ids(slots)
        if hasattr(self.backend, "set_alphas"):
            self.send("set_alphas", (ids, alphas))
        else:
            for id, alpha in zip(ids.tolist(), alphas.tolist(), strict=True):
                self.send("set_alpha", (id, alpha))

    def set_metric(self, W: Any) -> None:
        self.send("set_metric", (W,))

    def set_box(self, centre: Floats, lower: Floats, upper: Floats) -> None:
        """Limit the step from this centre."""
        self.send("set_bounds", (lower, upper))

    def send(self, method: str, args: tuple[Any, ...]) -> Any:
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

    def snapshot(self) -> dict[str, Any]:
        """A built-in backend's warm state, with which a resumed run repeats an unbroken one."""
        if not (self.shared and hasattr(self.backend, "snapshot")) or self._failure:
            return {}
        return {"backend": type(self.backend).__name__, **self.backend.snapshot()}

    def restore(self, arrays: Arrays) -> None:
        if self.shared and str(arrays.get("backend")) == type(self.backend).__name__:
            self.backend.restore(arrays)

    def solve(self, t: float, on_pause: Callable[[], None]) -> qp.Solution:
        """Return a well-formed solution, with slots for ids.

        A built-in backend calls `on_pause` now and then in a long solve, which may raise.
        """
        if self.is_built_in:
            self._own.on_pause = on_pause
        answer = self.send("solve", (t,))
        if self._failure is None:
            try:
                return answer if self.shared else self._checked(answer)
            except (AttributeError, TypeError, ValueError) as error:
                self._failure = qp.BackendError(f"solve gave no valid solution: {error}")
        failure = self._failure
        if isinstance(failure, qp.BackendError):
            raise failure
        raise qp.BackendError(f"{type(failure).__name__}: {failure}") from failure

    def _remove(self, slots: Ints) -> None:
        if self._takes_many:
            self.send("remove_many", (slots,))
            return
        for slot in slots.tolist():
            if self.shared:
                self.send("remove", (slot,))
            elif slot in self._ids:
                del self._slots[self._ids[slot]]
                self.send("remove", (self._ids.pop(slot),))

    def _note(self, slot: int, id: Any) -> None:
        if isinstance(id, int | np.integer) and id not in self._slots:
            self._ids[slot], self._slots[int(id)] = int(id), slot
        else:
            self._failure = self._failure or qp.BackendError(f"add gave the bad id {id!r}")

    def _to_ids(self, slots: Ints) -> Ints:
        return slots if self.shared else np.array([self._ids[s] for s in slots.tolist()], np.int64)

    def _checked(self, answer: Any) -> qp.Solution:
        d, v = np.array(answer.d, dtype=np.float64), float(answer.v)
        if d.shape != (self.store.dim,):
            raise ValueError(f"d has shape {d.shape}")
        slots, weights = self._multipliers(answer.ids, answer.weights)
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
        if not (np.isfinite(values) & (values >= -WEIGHT_ERROR * values.max(initial=0.0))).all():
            raise ValueError("a weight is negative or not finite")
        return slots[values > 0.0], values[values > 0.0]
