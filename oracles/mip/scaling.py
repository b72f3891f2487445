"""Scales costs for HiGHS, whose tolerances are absolute."""

import math

import numpy as np

from oracles.contract import Floats

# Under the first exponent the tolerances blur a cost. Over the second its rounding passes them.
_LOWEST, _HIGHEST = -3, 30


def cost_scale(largest: float, least: float, exponents: tuple[int, int]) -> float:
    """A power of two that gives the largest cost an exponent in this range.

    The largest may be a penalty that is never paid, so it goes higher if the `least` needs that.
    """
    top = math.frexp(largest)[1]
    needed = min(_LOWEST + top - math.frexp(min(least, largest))[1], _HIGHEST)
    return math.ldexp(1.0, max(min(max(top, exponents[0]), exponents[1]), needed) - top)


def extremes(costs: Floats) -> tuple[float, float]:
    """The largest size, and the least that is not zero, which is infinite if there is none."""
    sizes = np.abs(costs)
    return float(sizes.max(initial=0.0)), float(sizes.min(initial=math.inf, where=sizes > 0.0))
