"""Newton's method on the constraints that a nearly optimal point shows to be active.

A general solver stops at a tolerance relative to t‖g‖². Near a minimum the master's value is far
smaller than that, so the solver's answer tells which constraints are active, but little more.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qp._arrays import Floats
from qp._master import Master, Point
from qp.program import ROUNDING

# A good guess needs a correction or two. A bad one is the solver's to mend, not this module's.
_GUESSES = 8

# One Newton step, and two that refine it against the vectors and not their Gram matrix.
_STEPS = 3


def polished(master: Master, point: Point) -> Iterator[Point]:
    """Yield the optimum for a guess of the active constraints, and for its corrections."""
    u, weights = point
    v, (length, value) = master.level(u), master.units(point)
    active = weights * value > master.slacks(u, v)
    active[np.argmax(weights * master.is_cut)] = True
    compliance = length**2 / value
    side = _sides(master, u + compliance * master.pull(u, weights))
    for _ in range(_GUESSES):
        u = np.where(side > 0, master.upper, np.where(side < 0, master.lower, u))
        u, v, weights = _newton(master, active, side == 0, u, v, weights * active)
        if (candidate := master.point(u, weights)) is None:
            return
        yield candidate
        next_active = _corrected(master, active, u, v, weights)
        next_side = _sides(master, u + compliance * master.pull(u, weights) * (side != 0))
        if (next_active == active).all() and (next_side == side).all():
            return
        active, side = next_active, next_side


def _sides(master: Master, wish: Floats) -> Any:
    """Return 1 or −1 for each variable that its upper or lower bound holds, and 0 for the rest."""
    return np.where(wish >= master.upper, 1, np.where(wish <= master.lower, -1, 0))


def _corrected(master: Master, active: Any, u: Floats, v: float, weights: Floats) -> Any:
    """Drop the constraints with a negative weight, or else add the most violated one."""
    if (weights < 0).any():
        return weights > 0
    slacks, active = master.slacks(u, v), active.copy()
    noise = ROUNDING * (master.norms * master.norm(u) + np.abs(master.alphas) + abs(v))
    if (loose := np.flatnonzero(active & (slacks > noise))).size:
        # Dependent constraints cannot all be active. This one's weight would reach zero first.
        active[loose[np.argmin((weights * master.norms**2)[loose] / slacks[loose])]] = False
    elif (broken := np.flatnonzero(~active & (slacks < -noise))).size:
        active[broken[np.argmin(slacks[broken] / (master.norms[broken] + master.least_length))]] = (
            True
        )
    return active


def _newton(
    master: Master, active: Any, free: Any, u: Floats, v: float, weights: Floats
) -> tuple[Floats, float, Floats]:
    """Solve the KKT equations by the least change, which keeps dependent weights near their own."""
    H, e = master.H.block(free), master.is_cut[active]
    B = H.power(-0.5, master.A[np.ix_(active, free)])
    norms = np.linalg.norm(B, axis=1)
    norms[norms == 0] = norms[norms > 0].min() if norms.any() else 1.0
    scales = np.append(1 / norms, norms[e].min() if e.any() else 1.0)
    system = np.block([[B @ B.T, e[:, None]], [e, np.zeros(1)]]) * scales * scales[:, None]
    values, vectors = np.linalg.eigh(system)
    kept = np.abs(values) > ROUNDING
    values, vectors = values[kept], vectors[:, kept] * scales[:, None]
    for _ in range(_STEPS):
        pull = H.power(-0.5, master.pull(u, weights)[free])
        side = np.append(B @ pull - master.slacks(u, v)[active], 1 - weights[active] @ e)
        change = vectors @ (side @ vectors / values)
        weights[active] += change[:-1]
        u[free] += H.power(-0.5, pull - change[:-1] @ B)
        v += change[-1]
    return u, v, weights
