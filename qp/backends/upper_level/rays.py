"""The round in which the held variables leave the free ones no way to meet the rows."""

from typing import TYPE_CHECKING

import numpy as np

from qp._arrays import Floats
from qp.backends import checks
from qp.backends.tt.state import DEPENDENT, LOOSE, TIGHT
from qp.backends.upper_level.arrays import FREE
from qp.protocol import InfeasibleError

if TYPE_CHECKING:
    from qp.backends.upper_level.box import Box, InnerSolver

Point = tuple[Floats, Floats]  # the multipliers x, and z = Gᵀx


def follow_ray(box: "Box", inner: "InnerSolver", best: Point | None, t: float) -> Point:
    """Raise the rows' multipliers from `best`, until some variables come free.

    `inner.ray()` gives the rows, their multipliers, and their a and its terms.
    `inner.combine(ids, weights, absolute)` sums vectors or their magnitudes.
    """
    arrays, (rows, ray, a, a_size) = box.arrays, inner.ray()
    dz = inner.combine(rows, ray, False)
    dz[(arrays.side == FREE) | (np.abs(dz) <= DEPENDENT * inner.combine(rows, ray, True))] = 0.0
    offset = float(ray @ a)
    pushed = (arrays.side * dz > 0.0) & (arrays.lower < arrays.upper)
    relief = float(np.abs(dz[pushed]) @ (arrays.upper - arrays.lower)[pushed])
    if offset + relief < -LOOSE * (ray @ a_size + relief):
        raise InfeasibleError(checks.NO_DIRECTION)
    if best is None:
        x = inner.point()[0].copy()
        best = x, inner.combine(np.flatnonzero(x), x[x != 0.0], False)
    x, z = best
    # A row that is met only in a corner has a flat end, which rounding must not tilt.
    offset = max(offset, -relief * (1.0 - TIGHT))
    arrays.dz[:] = dz
    x[rows] += ray * box.search_line(z, t, offset)
    arrays.wanted[:] = arrays.found
    if not (arrays.wanted != arrays.side)[pushed].any():
        arrays.wanted[pushed] = FREE
    return best
