"""BTT: TT with bounds on d (§5 of Frangioni's report), which change status in blocks."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qp import _btt_kernels as upper_level
from qp import _tt_kernels as kernels
from qp._arrays import Floats, as_box
from qp._btt_kernels import FREE, LOWER, Box
from qp.protocol import BackendError, InfeasibleError
from qp.sensitivity import Sensitivity, stable_interval
from qp.store import CutStore
from qp.tt import TT

# Rounds after which the sides may be following rounding, so that their tolerance grows.
_PATIENCE = 12
# A solve with more rounds than this counts as long.
_QUICK_ROUNDS = 5


class BTT(TT):
    """A backend for cuts, rows, bounds and a diagonal metric, in `dim` variables.

    Each round holds some variables at their bounds, and lets TT solve for the others. An exact
    line search towards that answer then fixes and frees any number of variables at once: a
    semismooth Newton method on the dual, which decreases it in every round.
    """

    def __init__(self, dim: int, *, store: CutStore | None = None) -> None:
        super().__init__(dim, store=store)
        sides = np.zeros((2, dim), np.int8)
        self._box = Box(*as_box(None, None, dim), np.ones(dim), sides[0], sides[1], np.zeros(dim))

    def set_bounds(self, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
        """Require lower ≤ d ≤ upper. Entries may be infinite, and equal ones fix a variable."""
        self._box.lower[:], self._box.upper[:] = as_box(lower, upper, self.dim)
        self._solved_t = None

    def set_metric(self, W: Any) -> None:
        """Use the diagonal metric W = H⁻¹, a vector. This keeps the base, but factors it again."""
        box = self._box
        box.metric[:] = self._diagonal(W)
        self._reweigh(np.where(box.side == FREE, box.metric, 0.0))

    def add_variable(self, ids: ArrayLike, entries: ArrayLike) -> int:
        """Append a free variable with these entries in these cuts and rows. Return its index."""
        index = super().add_variable(ids, entries)
        defaults = (-np.inf, np.inf, 1.0, FREE, FREE, 0.0)
        arrays = zip(self._box, defaults, strict=True)
        self._box = Box._make(np.insert(array, index, value) for array, value in arrays)
        return index

    def remove_variable(self, index: int) -> None:
        """Remove a variable. Those after it move down by one."""
        super().remove_variable(index)
        self._box = Box._make(np.delete(array, index) for array in self._box)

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
        rate = np.where(np.abs(rate) > kernels.TIGHT * terms, box.metric * rate, 0.0)
        free, held = box.side == FREE, (box.side != FREE) & (box.lower < box.upper)
        rooms = [
            (target - box.lower)[free],
            (box.upper - target)[free],
            (box.side * (target - box.d))[held],
        ]
        rates = [rate[free], -rate[free], (box.side * rate)[held]]
        t_min, t_max = stable_interval(t, np.concatenate(rooms), np.concatenate(rates))
        return replace(result, t_min=max(t_min, result.t_min), t_max=min(t_max, result.t_max))

    def _by_variable(self) -> dict[str, Any]:
        return super()._by_variable() | {"side": self._box.side}

    def _optimize(self, t: float) -> Floats:
        s, box, live = self._state, self._box, self._live()
        self._want_last_sides()
        point: tuple[Floats, Floats] | None = None  # x and z at the lowest φ so far
        tolerance = kernels.TIGHT
        for round in range(1, 100 + 10 * (self.dim + len(live))):
            if round > _QUICK_ROUNDS:
                self._pause()
            self._take_sides()
            upper_level.hold(box, s.G, live, self._alpha, s.a, s.a_size)
            outcome = self._run_kernels(t)
            if outcome == kernels.RAY:
                point = self._follow_ray(point, t)
                continue
            self._check_outcome(outcome)
            base = s.base[: s.counts[kernels.SIZE]]
            if not upper_level.count_wrong(box, s.G, base, s.x, s.z, t, tolerance):
                return np.minimum(np.maximum(box.d, box.lower), box.upper)
            stalled = point is not None and not self._approach(point, t)
            if stalled or point is None:
                point = s.x.copy(), s.z.copy()
            if stalled or round % _PATIENCE == 0:
                tolerance = min(10.0 * tolerance, kernels.LOOSE)
        raise BackendError("the bounds of the master did not settle; try rescaling the variables")

    def _want_last_sides(self) -> None:
        """Start from the last solve's sides, as far as the bounds now allow."""
        box = self._box
        box.wanted[:] = box.side
        box.wanted[np.isinf(np.where(box.side == LOWER, box.lower, box.upper))] = FREE
        box.wanted[box.lower == box.upper] = LOWER

    def _take_sides(self) -> None:
        """Give each variable its wanted side, and update Q and the factor in one block."""
        s, box = self._state, self._box
        changed = np.flatnonzero(box.side != box.wanted)
        if not len(changed):
            return
        freed, held = changed[box.wanted[changed] == FREE], changed[box.side[changed] == FREE]
        box.side[changed] = box.wanted[changed]
        s.W[freed], s.W[held] = box.metric[freed], 0.0
        moved = np.concatenate([freed, held])
        if 2 * len(moved) > self.dim + 4:
            self._reweigh(s.W)
        else:
            entries = s.G[: s.counts[kernels.TOP]].T[moved]
            self._change_variables(entries * np.sqrt(box.metric[moved, None]), len(freed))

    def _approach(self, point: tuple[Floats, Floats], t: float) -> bool:
        """Move `point` towards TT's answer. Return False if rounding leaves nothing to gain."""
        s, box = self._state, self._box
        x, z = point
        fallback = box.wanted.copy()
        idle = s.x == 0.0
        offset = -float(np.maximum(s.slack[idle], 0.0) @ x[idle])
        eta = upper_level.search_line(box, z, s.z - z, t, offset, 1.0)
        x += eta * (s.x - x)
        if (box.wanted != box.side).any():
            return True
        box.wanted[:] = fallback
        return False

    def _follow_ray(self, point: tuple[Floats, Floats] | None, t: float) -> tuple[Floats, Floats]:
        """The held variables break the rows: raise the rows' multipliers to free some."""
        s, box = self._state, self._box
        base = s.base[: s.counts[kernels.SIZE]]
        ray = np.where(s.c[base] == 0.0, np.maximum(s.step[: len(base)], 0.0), 0.0)
        dz = ray @ s.G[base]
        terms = ray @ np.abs(s.G[base])
        dz[(box.side == FREE) | (np.abs(dz) <= kernels.DEPENDENT * terms)] = 0.0
        offset = float(ray @ s.a[base])
        pushed = (box.side * dz > 0.0) & (box.lower < box.upper)
        relief = np.abs(dz[pushed]) @ (box.upper - box.lower)[pushed]
        if offset + relief < -kernels.LOOSE * (ray @ s.a_size[base] + relief):
            raise InfeasibleError("no direction satisfies the rows and the bounds")
        x, z = point or (s.x.copy(), s.x[base] @ s.G[base])
        # A row that is met only in a corner has a flat end, which rounding must not tilt.
        offset = max(offset, -relief * (1.0 - kernels.TIGHT))
        x[base] += ray * upper_level.search_line(box, z, dz, t, offset, np.inf)
        if not (box.wanted != box.side)[pushed].any():
            box.wanted[pushed] = FREE
        return x, z
