"""From a guess of the active items to an exact solution, by a primal-dual active-set method.

Each round holds the active items as equations, by the proximal method of multipliers. So dependent
items do no harm, and their weights stay near the guess. Then all items with a negative weight
leave, and all violated ones enter.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from qp._arrays import Floats
from qp.backends.sum_ip.normal import Normal
from qp.backends.sum_ip.problem import Problem

# θ‖g‖² for an active item. A solve gains this factor, and its matrix loses as many digits.
_STIFFNESS = 1e10
# Slacks and the stationarity count as zero below these shares of their terms.
_SLACK, _STATIONARY = 1e-12, 1e-14
# Where e is all rounding, it counts as this share of the terms that have cancelled in it.
_CANCELLED = 1e-8
# Where refinement stalls, the tolerances grow by up to this factor.
_LEEWAY = 100.0
# A cut's weight this far below zero comes from equations that are far from having a solution.
_HOPELESS = -1e4
_ROUNDS, _REFINEMENTS = 8, 6


def polish(
    p: Problem,
    normal: Normal,
    e: Floats,
    x: Floats,
    is_active: Any,
    fewest: float,
    pause: Callable[[], None],
) -> tuple[Floats, Floats] | None:
    """Return the optimal e and x, or None once the rounds stop gaining.

    A round gains if it finds fewer than `fewest` wrong items, and fewer than any round before.
    """
    norms = p.norms.copy()
    norms[: p.cuts] = p.maxima(p.norms * is_active)[: p.cuts]
    stiffness = _STIFFNESS / np.where(norms > 0.0, norms, p.norms.max() or 1.0) ** 2
    setbacks = 0
    for _ in range(_ROUNDS):
        pause()
        if not normal.factor(stiffness * is_active):
            return None
        x = p.normalized(np.maximum(x, 0.0) * is_active)
        e, x, slacks, holds = _refine(p, normal, e, x, is_active)
        if not x[: p.cuts].min(initial=0.0) > _HOPELESS:
            return None
        is_wrong = np.where(is_active, x < 0.0, slacks < -1.0)
        if not (wrong := int(np.count_nonzero(is_wrong))):
            if holds and np.isfinite(slacks).all():
                return e, x
            # The equations contradict each other, so some of them must have room.
            is_wrong = is_active & (slacks > 1.0) & (x < p.maxima(x, np.inf))
            wrong = int(np.count_nonzero(is_wrong))
        setbacks += wrong >= fewest
        if not wrong or setbacks > 1 or wrong > 4 * fewest or not np.isfinite(x).all():
            return None
        is_active, fewest = is_active ^ is_wrong, min(wrong, fewest)
    return None


def _refine(
    p: Problem, normal: Normal, e: Floats, x: Floats, is_active: Any
) -> tuple[Floats, Floats, Floats, bool]:
    """Return e, x, the slacks in units of their tolerance, and whether the equations hold."""
    # The first weights may be far too large, so only the cuts' count, and only as a floor.
    first = p.mass(x * (np.arange(len(x)) < p.cuts)) + np.abs(e)
    floor, error = _CANCELLED * first.mean() + np.finfo(float).tiny, np.inf
    residual, slacks = e + p.c + p.Gt @ x, p.alpha - p.G @ e
    for count in range(_REFINEMENTS):
        step, pushes, _ = normal.solve(residual, -slacks)
        e, x = e + step, p.normalized(x + pushes)
        residual, slacks = e + p.c + p.Gt @ x, p.alpha - p.G @ e
        slacks -= p.sums(x * slacks)
        if not count:
            continue
        mass = p.mass(np.abs(x)) + np.abs(e)
        mass += mass.mean() + floor
        terms = p.sizes @ (np.abs(e) + np.abs(e).mean() + _CANCELLED * mass) + np.abs(p.alpha)
        terms += p.sums(np.abs(x) * terms)
        scaled = slacks / (_SLACK * terms + np.finfo(float).tiny)
        drift = np.abs(residual / mass).max() / _STATIONARY
        last, error = error, max(np.abs(scaled[is_active]).max(initial=0.0), drift)
        if error <= 1.0 or not error < 0.5 * last:
            break
    # A weight that is zero but for rounding may have either sign. A bound's is kept, to hold it.
    is_rounding = np.abs(x) * p.norms <= _STATIONARY * mass.mean()
    is_rounding[: p.cuts] &= np.abs(x[: p.cuts]) < _STATIONARY
    is_rounding[p.first_bound :] &= x[p.first_bound :] < 0.0
    x[is_rounding] = 0.0
    if p.mass(np.abs(x)).max() <= _CANCELLED * floor:
        e = -(p.c + p.Gt @ x)  # the active slopes are all zero, and e was only rounding
    leeway = min(max(2.0 * error, 1.0), _LEEWAY)
    return e, x, scaled / leeway, bool(error <= leeway)
