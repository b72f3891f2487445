"""What all forms of TT share, beyond the compiled events of `solver`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qp._arrays import Floats, Ints, as_finite
from qp.backends import checks
from qp.backends.tt.sensitivity import Sensitivity, analyze
from qp.backends.tt.solver import ItemEvents, State
from qp.backends.tt.state import FIRST_ROOM, ByItem, ByVariable
from qp.stores.dense import CutStore

# Raise this when the state changes its meaning. Older snapshots then start cold.
_LAYOUT = 5


class TTBase(ItemEvents):
    """A `State`, kept in step with a store whose slots are the ids."""

    # Called now and then during a long solve. It may raise, to give the solve up.
    on_pause: Callable[[], None] | None = None
    _has_bounds = False

    def __init__(self, store: CutStore) -> None:
        variables = ByVariable.of(np.ones(store.dim), self._has_bounds)
        self._start(store, State(store.vectors, ByItem.zeros(FIRST_ROOM), variables))

    @property
    def pivots(self) -> int:
        """How often an item has entered or left the base inside a solve."""
        return self._state.pivots

    @property
    def refactorizations(self) -> int:
        """How often the factor was built again, not updated."""
        return self._state.refactorizations

    def products(self, ids: ArrayLike) -> Floats:
        """Return gᵀd for each of `ids`, from the last solve and without a product."""
        checked, items = self._check_ids(ids), self._state.by_item
        self._last_t()
        # A slack below zero is rounding, which must not make an equality's two rows disagree.
        slack = np.maximum(items.slack[checked], 0.0)
        return items.alpha[checked] + items.c[checked] * self._state.v - slack

    def move(self, step: float, change: float) -> None:
        """Move the centre by step·d, the last direction, while f changes by `change`.

        Each α becomes α − step·gᵀd + change, and each β becomes β − step·aᵀd.
        """
        step, change = as_finite(step, "step"), as_finite(change, "change")
        ids, items = self._live(), self._state.by_item
        items.alpha[ids] += change * items.c[ids] - step * self.products(ids)
        self._solved_t = 0.0

    def sensitivity(self) -> Sensitivity:
        """Say how the last solution changes with t, and for which t its base stays optimal."""
        with self._state as s:
            return analyze(s, self._last_t())

    def snapshot(self) -> dict[str, Any]:
        """Return the warm state as plain arrays: all but the items, their α and the bounds."""
        s, live = self._state, self._live()
        return {
            "layout": _LAYOUT,
            "live": live,
            "base": s.by_item.base[: s.size].copy(),
            "R": s.R.triangle(),
            "z1": s.by_item.z1[: s.R.rank].copy(),
            "counts": np.array([s.pivots, s.refactorizations, s.was_weak]),
            "shift": s.shift,
            **{name: array[_block(array, live)] for name, array in self._by_item().items()},
            **{name: array.copy() for name, array in self._by_variable().items()},
        }

    def restore(self, arrays: Mapping[str, Any]) -> None:
        """Go on from a snapshot of a backend with the same items. One that is not is ignored."""
        with self._state as s:
            if arrays["layout"] != _LAYOUT or not self._fits(arrays):
                return
            self._solved_t, live = 0.0, self._live()
            s.adopt_base(arrays["base"], arrays["R"])
            s.by_item.z1[: s.R.rank] = arrays["z1"]
            s.pivots, s.refactorizations, s.was_weak = arrays["counts"]
            s.shift = float(arrays["shift"])
            for name, array in self._by_item().items():
                array[_block(array, live)] = arrays[name]
            for name, array in self._by_variable().items():
                array[:] = arrays[name]

    def _fits(self, arrays: Mapping[str, Any]) -> bool:
        live, base, rank = self._live(), arrays["base"], len(arrays["z1"])
        shapes = {name: (len(live),) * array.ndim for name, array in self._by_item().items()}
        shapes |= {name: array.shape for name, array in self._by_variable().items()}
        shapes |= {"R": (rank, rank), "base": (len(np.intersect1d(base, live)),), "counts": (3,)}
        return (
            np.array_equal(arrays["live"], live)
            and all(np.shape(arrays[name]) == shape for name, shape in shapes.items())
            and base.dtype.kind == "i"
            and rank <= len(base)
        )

    def _by_item(self) -> dict[str, Floats]:
        return {name: getattr(self._state.by_item, name) for name in ("Q", "x", "norm", "wear")}

    def _by_variable(self) -> dict[str, Floats]:
        return {"W": self._state.by_variable.W}

    def _live(self) -> Ints:
        return np.flatnonzero(self._state.by_item.status)

    def _last_t(self) -> float:
        if not self._solved_t:
            raise ValueError("the master has changed since it was last solved: call solve first")
        return self._solved_t

    def _check_ids(self, ids: ArrayLike) -> Ints:
        return checks.live_ids(ids, self._state.by_item.status)


def _block(array: Floats, ids: Ints) -> tuple[Any, ...]:
    """The index of these ids along every axis."""
    return np.ix_(*[ids] * array.ndim)
