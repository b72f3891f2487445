"""Bounds on d, above a solver that knows none (§5 of Frangioni's report).

Each round holds some variables at their bounds, and lets that solver find the others. An exact line
search towards its answer then fixes and frees any number of variables at once: a semismooth Newton
method on the dual objective φ, which decreases it in every round.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qp._arrays import Floats, Ints, as_box
from qp._btt_kernels import FREE, LOWER, Box, search_line
from qp._tt_kernels import DEPENDENT, LOOSE, TIGHT
from qp.protocol import BackendError, InfeasibleError

# Rounds after which the sides may be following rounding, so that their tolerance grows.
_PATIENCE = 12
# A solve with more rounds than this counts as long.
_QUICK_ROUNDS = 5

Point = tuple[Floats, Floats]  # the multipliers x, and z = Gᵀx


class UpperLevel(ABC):
    """The rounds. `_state` has the inner solver's x, z, slack, a and a_size."""

    _state: Any
    _store: Any
    on_pause: Callable[[], None] | None

    @abstractmethod
    def _take_sides(self, live: Ints) -> None:
        """Give each variable its wanted side, and put the held part of d into a = α − Gd."""

    @abstractmethod
    def _solve_free(self, t: float) -> bool:
        """Solve for the free variables. Return False if they cannot meet the rows."""

    @abstractmethod
    def _sides_hold(self, t: float, tolerance: float) -> bool:
        """Complete d, and say whether every variable is on its right side."""

    @abstractmethod
    def _ray(self) -> tuple[Ints, Floats, Floats]:
        """The rows that could not be met, their multipliers, and Σ multiplier·|normal|."""

    def _start_box(self, dim: int) -> None:
        sides = np.zeros(dim, np.int8), np.zeros(dim, np.int8)
        self._box = Box(*as_box(None, None, dim), np.ones(dim), *sides, np.zeros(dim))

    def _set_box(self, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
        box = self._box
        box.lower[:], box.upper[:] = as_box(lower, upper, len(box.d))

    def _extend_box(self) -> None:
        defaults = (-np.inf, np.inf, 1.0, FREE, FREE, 0.0)
        arrays: Any = zip(self._box, defaults, strict=True)
        self._box = Box._make(np.insert(array, len(array), value) for array, value in arrays)

    def _shrink_box(self, index: int) -> None:
        self._box = Box._make(np.delete(array, index) for array in self._box)

    def _settle_bounds(self, t: float, live: Ints) -> Floats:
        """Return d, starting from the last solve's sides, as far as the bounds now allow."""
        s, box = self._state, self._box
        box.wanted[:] = box.side
        box.wanted[np.isinf(np.where(box.side == LOWER, box.lower, box.upper))] = FREE
        box.wanted[box.lower == box.upper] = LOWER
        point: Point | None = None  # at the lowest φ so far
        tolerance = TIGHT
        for round in range(1, 100 + 10 * (len(box.d) + len(live))):
            if round > _QUICK_ROUNDS and self.on_pause is not None:
                self.on_pause()
            self._take_sides(live)
            if not self._solve_free(t):
                point = self._follow_ray(point, t)
                continue
            if self._sides_hold(t, tolerance):
                return np.minimum(np.maximum(box.d, box.lower), box.upper)
            stalled = point is not None and not self._approach(point, t)
            if stalled or point is None:
                point = s.x.copy(), s.z.copy()
            if stalled or round % _PATIENCE == 0:
                tolerance = min(10.0 * tolerance, LOOSE)
        raise BackendError("the bounds of the master did not settle; try rescaling the variables")

    def _approach(self, point: Point, t: float) -> bool:
        """Move `point` towards the last answer. Return False if rounding leaves nothing to gain."""
        s, box = self._state, self._box
        x, z = point
        fallback, idle = box.wanted.copy(), s.x == 0.0
        # Where φ is flat, the second search is tilted, so that it goes on to the next kink.
        for tilt in (0.0, LOOSE * t):
            dz = s.z - z
            offset = -float(np.maximum(s.slack[idle], 0.0) @ x[idle] + tilt * (box.metric @ dz**2))
            x += search_line(box, z, dz, t, offset, 1.0) * (s.x - x)
            if (box.wanted != box.side).any():
                return True
        box.wanted[:] = fallback
        return False

    def _follow_ray(self, point: Point | None, t: float) -> Point:
        """The held variables break the rows: raise the rows' multipliers to free some."""
        s, box, combine = self._state, self._box, self._store.combine
        rows, ray, terms = self._ray()
        dz = combine(rows, ray)
        dz[(box.side == FREE) | (np.abs(dz) <= DEPENDENT * terms)] = 0.0
        offset = float(ray @ s.a[rows])
        pushed = (box.side * dz > 0.0) & (box.lower < box.upper)
        relief = float(np.abs(dz[pushed]) @ (box.upper - box.lower)[pushed])
        if offset + relief < -LOOSE * (ray @ s.a_size[rows] + relief):
            raise InfeasibleError("no direction satisfies the rows and the bounds")
        basic = np.flatnonzero(s.x)
        x, z = point or (s.x.copy(), combine(basic, s.x[basic]))
        # A row that is met only in a corner has a flat end, which rounding must not tilt.
        offset = max(offset, -relief * (1.0 - TIGHT))
        x[rows] += ray * search_line(box, z, dz, t, offset, np.inf)
        if not (box.wanted != box.side)[pushed].any():
            box.wanted[pushed] = FREE
        return x, z
