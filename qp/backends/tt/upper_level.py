"""Bounds on d, above a solver that knows none (§5 of Frangioni's report).

Each round holds some variables at their bounds, and lets that solver find the others. An exact line
search towards its answer then fixes and frees any number of variables at once: a semismooth Newton
method on the dual objective φ, which decreases it in every round.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from qp._arrays import Floats, Ints, as_box, is_vector
from qp._handle import Handle
from qp.backends import checks
from qp.backends.tt import btt_kernels
from qp.backends.tt.btt_kernels import FREE, Box
from qp.backends.tt.state import DEPENDENT, LOOSE, TIGHT
from qp.protocol import BackendError, InfeasibleError

# Rounds after which the sides may be following rounding, so that their tolerance grows.
_PATIENCE = 12
# A solve with more rounds than this counts as long.
_QUICK_ROUNDS = 5

Point = tuple[Floats, Floats]  # the multipliers x, and z = Gᵀx


def _open_box(dim: int) -> Box:
    """Free variables without bounds."""
    sides: Any = {name: np.full(dim, FREE, np.int8) for name in ("side", "wanted", "found")}
    return Box(
        *as_box(None, None, dim),
        metric=np.ones(dim),
        weights=np.ones(dim),
        d=np.zeros(dim),
        dz=np.zeros(dim),
        applied=np.zeros(dim),
        listed=np.zeros(dim, np.int64),
        changed=np.zeros(dim, np.int64),
        **sides,
    )


class UpperLevel(ABC):
    """The rounds. `_state` has the inner solver's x, z, slack, a and a_size."""

    _state: Any
    _store: Any
    on_pause: Callable[[], None] | None

    @abstractmethod
    def _follow_sides(self, count: int) -> None:
        """Take the box's weights, and put its d, with `count` listed entries, into a = α − Gd."""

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
        self._adopt_box(_open_box(dim))

    def _adopt_box(self, arrays: Iterable[Any]) -> None:
        self._box = Box._make(arrays)
        self._box_handle = Handle(self._box)

    def _set_box(self, lower: Any, upper: Any) -> None:
        address, n = self._box_handle.address, len(self._box.d)
        is_plain = is_vector(lower, np.float64) and is_vector(upper, np.float64)
        fits = is_plain and len(lower) == len(upper) == n
        if not (fits and btt_kernels.take_bounds(address, lower, upper)):
            btt_kernels.take_bounds(address, *as_box(lower, upper, n))

    def _extend_box(self) -> None:
        pairs: Any = zip(self._box, _open_box(1), strict=True)
        self._adopt_box(np.append(array, entry) for array, entry in pairs)

    def _shrink_box(self, index: int) -> None:
        self._adopt_box(np.delete(array, index) for array in self._box)

    def _settle_bounds(self, t: float) -> Floats:
        """Return d, starting from the last solve's sides, as far as the bounds now allow."""
        s, address, n = self._state, self._box_handle.address, len(self._box.d)
        btt_kernels.want_last_sides(address, n)
        point: Point | None = None  # at the lowest φ so far
        tolerance = TIGHT
        for round in range(1, 100 + 10 * (n + len(s.x))):
            if round > _QUICK_ROUNDS and self.on_pause is not None:
                self.on_pause()
            self._follow_sides(btt_kernels.take_sides(address, n))
            if not self._solve_free(t):
                point = self._follow_ray(point, t)
                continue
            if self._sides_hold(t, tolerance):
                d = np.empty(n)
                btt_kernels.clip(address, d)
                return d
            stalled = point and not btt_kernels.approach(address, *point, s.x, s.z, s.slack, t)
            if stalled or point is None:
                point = s.x.copy(), s.z.copy()
            if stalled or round % _PATIENCE == 0:
                tolerance = min(10.0 * tolerance, LOOSE)
        raise BackendError("the bounds of the master did not settle; try rescaling the variables")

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
            raise InfeasibleError(checks.NO_DIRECTION)
        basic = np.flatnonzero(s.x)
        x, z = point or (s.x.copy(), combine(basic, s.x[basic]))
        # A row that is met only in a corner has a flat end, which rounding must not tilt.
        offset = max(offset, -relief * (1.0 - TIGHT))
        box.dz[:] = dz
        x[rows] += ray * btt_kernels.search_line(self._box_handle.address, z, t, offset, np.inf)
        box.wanted[:] = box.found
        if not (box.wanted != box.side)[pushed].any():
            box.wanted[pushed] = FREE
        return x, z
