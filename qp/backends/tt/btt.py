"""BTT: TT with bounds on d (§5 of Frangioni's report), which change status in blocks."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qp._arrays import Floats, Ints, as_diagonal
from qp.backends.tt import btt_kernels, kernels, state
from qp.backends.tt.btt_kernels import FREE
from qp.backends.tt.sensitivity import Sensitivity, stable_interval
from qp.backends.tt.tt import TT
from qp.backends.tt.upper_level import UpperLevel
from qp.stores.dense import CutStore

# The upper level forms d itself.
_NO_D = np.empty(0)


class BTT(TT, UpperLevel):
    """A backend for cuts, rows, bounds and a diagonal metric, in `dim` variables.

    TT solves for the variables that are not held at a bound, and a line search on the dual decides
    which those are, any number at a time.
    """

    shares_store = True  # the driver does not let a subclass inherit this

    def __init__(self, dim: int, *, store: CutStore | None = None) -> None:
        super().__init__(dim, store=store)
        self._start_box(dim)

    def set_bounds(self, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
        """Require lower ≤ d ≤ upper. Entries may be infinite, and equal ones fix a variable."""
        self._set_box(lower, upper)
        self._solved_t = None

    def set_metric(self, W: Any) -> None:
        """Use the diagonal metric W = H⁻¹, a vector. This keeps the base."""
        box = self._box
        box.metric[:] = as_diagonal(W, self.dim)
        self._reweigh(np.where(box.side == FREE, box.metric, 0.0))

    def add_variable(self, ids: ArrayLike, entries: ArrayLike) -> int:
        """Append a free variable with these entries in these cuts and rows. Return its index."""
        index = super().add_variable(ids, entries)
        self._extend_box()
        return index

    def remove_variable(self, index: int) -> None:
        """Remove a variable. Those after it move down by one."""
        super().remove_variable(index)
        self._shrink_box(index)
        self._state.held_wear[:] = np.inf

    def move(self, step: float, change: float) -> None:
        """Move the centre by step·d while f changes by `change`. The bounds move with it."""
        super().move(step, change)
        box = self._box
        shift = step * np.clip(box.d, box.lower, box.upper)
        box.lower[:] -= shift
        box.upper[:] -= shift

    def sensitivity(self) -> Sensitivity:
        """Say how the last solution changes with t, and for which t its base and sides stay."""
        result, t = super().sensitivity(), self._last_t()
        s, box = self._state, self._box
        target = -t * box.metric * s.z
        x, vectors = s.x[result.ids], s.G[result.ids]
        rate = (result.weight_slopes / t - x) @ vectors
        terms = (np.abs(result.weight_slopes) / t + x) @ np.abs(vectors)
        rate = np.where(np.abs(rate) > state.TIGHT * terms, box.metric * rate, 0.0)
        free, held = box.side == FREE, (box.side != FREE) & (box.lower < box.upper)
        rooms = [
            (target - box.lower)[free],
            (box.upper - target)[free],
            (box.side * (target - box.d))[held],
        ]
        rates = [rate[free], -rate[free], (box.side * rate)[held]]
        t_min, t_max = stable_interval(t, np.concatenate(rooms), np.concatenate(rates))
        return replace(result, t_min=max(t_min, result.t_min), t_max=min(t_max, result.t_max))

    def _by_item(self) -> dict[str, Any]:
        names = ("held", "held_size", "held_wear")
        return super()._by_item() | {name: getattr(self._state, name) for name in names}

    def _by_variable(self) -> dict[str, Any]:
        return super()._by_variable() | {"side": self._box.side, "applied": self._box.applied}

    def _optimize(self, t: float) -> Floats:
        return self._settle_bounds(t)

    def _follow_sides(self, count: int) -> None:
        self._reweigh(self._box.weights)
        btt_kernels.hold(self._box_handle.address, count, self._handle.address)

    def _solve_free(self, t: float) -> bool:
        outcome = self._run_kernels(t, _NO_D)
        if outcome != kernels.RAY:
            self._check_outcome(outcome)
        return outcome != kernels.RAY

    def _sides_hold(self, t: float, tolerance: float) -> bool:
        s, address = self._state, self._box_handle.address
        base = s.base[: s.counts.item(state.SIZE)]
        return not btt_kernels.count_wrong(address, s.G, base, s.x, s.z, t, tolerance)

    def _ray(self) -> tuple[Ints, Floats, Floats]:
        s = self._state
        base = s.base[: s.counts[state.SIZE]]
        ray = np.where(s.c[base] == 0.0, np.maximum(s.step[: len(base)], 0.0), 0.0)
        return base, ray, ray @ np.abs(s.G[base])
