"""BTT: TT with bounds on d (§5 of Frangioni's report), which change status in blocks."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qp._arrays import Floats
from qp.backends.tt.sensitivity import Sensitivity, stable_interval
from qp.backends.tt.solver import BoundEvents
from qp.backends.tt.state import TIGHT
from qp.backends.tt.tt import TT
from qp.backends.upper_level.arrays import FREE, BoxArrays
from qp.backends.upper_level.box import Box
from qp.stores.dense import CutStore


class BTT(TT, BoundEvents):
    """A backend for cuts, rows, bounds and a diagonal metric, in `dim` variables.

    TT solves for the variables that are not held at a bound, and a line search on the dual decides
    which those are, any number at a time.

    Args:
        dim: The number of variables.
        store: For a caller that keeps the vectors itself, and adds them with `add_stored`.

    Raises:
        ValueError: For bad input to any method, which then changes nothing.
    """

    shares_store = True  # the driver does not let a subclass inherit this
    _has_bounds = True

    def __init__(self, dim: int, *, store: CutStore | None = None) -> None:
        super().__init__(dim, store=store)
        self._box = Box(BoxArrays.open(dim))

    def add_variable(self, ids: ArrayLike, entries: ArrayLike) -> int:
        """Append a free variable with these entries in these cuts and rows. Return its index."""
        index = super().add_variable(ids, entries)
        self._box = Box(self._box.arrays.extended())
        return index

    def remove_variable(self, index: int) -> None:
        """Remove a variable. Those after it move down by one."""
        super().remove_variable(index)
        self._box = Box(self._box.arrays.without(index))

    def move(self, step: float, change: float) -> None:
        """Move the centre by step·d while f changes by `change`. The bounds move with it."""
        super().move(step, change)
        box = self._box.arrays
        shift = step * np.clip(box.d, box.lower, box.upper)
        box.lower[:] -= shift
        box.upper[:] -= shift

    def sensitivity(self) -> Sensitivity:
        """Say how the last solution changes with t, and for which t its base and sides stay."""
        result, t = super().sensitivity(), self._last_t()
        s, box = self._state, self._box.arrays
        target = -t * box.metric * s.by_variable.z[:-1]
        x, vectors = s.by_item.x[result.ids], s.vectors[result.ids]
        rate = (result.weight_slopes / t - x) @ vectors
        terms = (np.abs(result.weight_slopes) / t + x) @ np.abs(vectors)
        rate = np.where(np.abs(rate) > TIGHT * terms, box.metric * rate, 0.0)
        free, held = box.side == FREE, (box.side != FREE) & (box.lower < box.upper)
        rooms = [
            (target - box.lower)[free],
            (box.upper - target)[free],
            (box.side * (target - box.d))[held],
        ]
        rates = [rate[free], -rate[free], (box.side * rate)[held]]
        t_min, t_max = stable_interval(t, np.concatenate(rooms), np.concatenate(rates))
        return replace(result, t_min=max(t_min, result.t_min), t_max=min(t_max, result.t_max))

    def snapshot(self) -> dict[str, Any]:
        """As TT's, with the variables' sides, which a checkpoint holds as integers."""
        return super().snapshot() | {"side": self._box.arrays.side.astype(np.int8)}

    def _by_item(self) -> dict[str, Floats]:
        names = ("held", "held_size", "held_wear")
        return super()._by_item() | {name: getattr(self._state.by_item, name) for name in names}

    def _by_variable(self) -> dict[str, Floats]:
        more = {"side": self._box.arrays.side, "applied": self._state.by_variable.applied}
        return super()._by_variable() | more
