"""A rough solution of a `Problem`, by sweeps of block coordinate descent until its gap is small."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qp._arrays import Floats
from qp.backends.sum_cd.sweeps import Sweeps
from qp.backends.sum_ip.method import ROW_SLIP
from qp.backends.sum_ip.problem import Problem

# A test of the gap prices all items, which costs about two sweeps. This many sweeps come between
# two tests, or the root of their number so far.
_BETWEEN_TESTS = 4
# A descent is worth beginning if it can pay for its set-up and this many sweeps.
_FEWEST_SWEEPS = 50


class Descent(NamedTuple):
    e: Floats
    x: Floats
    sweeps: int
    has_arrived: bool


def least_cost(items: int, nonzeros: int, dim: int) -> float:
    """In about nanoseconds."""
    set_up = 1e6 + 150.0 * items + 15.0 * nonzeros + 50.0 * dim
    return set_up + _FEWEST_SWEEPS * (30.0 * items + 0.5 * nonzeros + 3.0 * dim)


def descend(
    p: Problem, x: Floats, wanted: float, budget: float, pause: Callable[[], None]
) -> Descent | None:
    """Go on from x until the relative gap is `wanted`, or the budget is spent.

    Return None if the budget is too small to begin, or if x overflows.
    """
    sweeps = Sweeps(p, x)
    if not sweeps.effort < budget:
        return None
    heights, test_cost = p.heights(sweeps.e), 5e4 + 1.5 * p.G.nnz + 20.0 * len(x)
    while True:
        pause()
        sweeps.run(max(_BETWEEN_TESTS, math.isqrt(sweeps.count)), heights)
        e, x = p.within_bounds(sweeps.mean, sweeps.x), p.normalized(sweeps.x)
        heights, budget = p.heights(e), budget - test_cost
        gap = p.gap(e, heights, x, -sweeps.e)
        if gap <= wanted and p.meets_rows(e, ROW_SLIP):
            # The sweeps' own e has gathered rounding.
            return Descent(e, x, sweeps.count, p.gap(e, heights, x, p.c + p.Gt @ x) <= wanted)
        if not (sweeps.effort < budget and gap < math.inf):
            return Descent(e, x, sweeps.count, False) if np.isfinite(e.sum() + x.sum()) else None
