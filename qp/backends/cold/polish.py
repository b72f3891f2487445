"""Newton's method on the constraints that a nearly optimal point shows to be active.

A general solver stops at a tolerance relative to t‖g‖². Near a minimum the master's value is far
smaller than that, so the solver's answer tells which constraints are active, but little more.
A wrong guess is corrected one constraint at a time, by steps that keep the multipliers ≥ 0.

`active` and `duals` run over the cuts and rows, then the lower bounds, then the upper bounds.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qp._arrays import Floats
from qp.backends.cold.scaled_master import Point, ScaledMaster
from qp.linalg.tolerances import DOT_NOISE

# A fair guess needs a few corrections. A bad one is the solver's to mend, not this module's.
_GUESSES = 60

# The weighted mean of the slacks shows how blurred the answer is. An active constraint's own slack
# may be this many times larger, and a guess that is too wide is the easier one to correct.
_BLUR = 100.0

# One Newton step, and two that refine it against the vectors and not their Gram matrix.
_STEPS = 3


def polished(master: ScaledMaster, point: Point) -> Iterator[Point]:
    """Yield the optimum for a guess of the active constraints, and for its corrections."""
    u, v, items = point.u, master.level(point.u), len(point.weights)
    active = _first_guess(master, point)
    duals = np.maximum(_with_bounds(point.weights, master.pull(*point)), 0.0) * active
    tried: set[bytes] = set()
    while len(tried) < _GUESSES and active.tobytes() not in tried:
        tried.add(active.tobytes())
        low, high = active[items:].reshape(2, -1)
        u = np.where(low, master.lower, np.where(high, master.upper, u))
        u, v, weights = _newton(master, active[:items], ~(low | high), u, v, duals[:items].copy())
        if (candidate := master.point(u, weights)) is None:
            return
        yield candidate
        target = _with_bounds(weights, master.pull(u, weights)) * active
        if (target < 0).any():
            duals, active = _until_one_vanishes(duals, target - duals, active)
        else:
            duals, active = _corrected(master, active, u, v, target)


def _first_guess(master: ScaledMaster, point: Point) -> Any:
    u, weights = point
    length, value = master.units(point)
    slacks, pull = master.slacks(u, master.level(u)), master.pull(u, weights)
    blur = _BLUR * (weights @ np.abs(slacks))
    items = (weights > 0) & (slacks < np.maximum(weights * value, blur))
    items[np.argmax(weights * master.is_cut)] = True
    near = np.minimum(np.abs(pull) * length**2 / value, np.abs(u).max() / _BLUR)
    low, high = (pull <= 0) & (u - master.lower <= near), (pull > 0) & (master.upper - u <= near)
    return np.concatenate([items, low, high])


def _with_bounds(weights: Floats, pull: Floats) -> Floats:
    return np.concatenate([weights, -pull, pull])


def _corrected(
    master: ScaledMaster, active: Any, u: Floats, v: float, duals: Floats
) -> tuple[Floats, Any]:
    """Drop a constraint that cannot be active with the others, or add the most violated one."""
    slacks, norms = master.slacks(u, v), master.norms + master.least_length
    noise = DOT_NOISE * (master.norms * master.norm(u) + np.abs(master.alphas) + abs(v))
    working = active[: len(slacks)]
    if (working & (np.abs(slacks) > noise)).any():
        # The slacks that dependent constraints leave give a trade of weights that keeps u.
        trade = -slacks * working / norms**2
        return _until_one_vanishes(duals, _with_bounds(trade, -trade @ master.A) * active, active)
    distances = np.concatenate([(slacks + noise) / norms, u - master.lower, master.upper - u])
    worst = int(np.argmin(np.where(active, 0.0, distances)))
    active = active.copy()
    active[worst] |= distances[worst] < 0
    return duals, active


def _until_one_vanishes(weights: Floats, change: Floats, active: Any) -> tuple[Floats, Any]:
    """Move the multipliers until the first one reaches zero, and drop its constraint."""
    falling = np.flatnonzero(change < 0)
    if not falling.size:
        return weights, active
    steps = weights[falling] / -change[falling]
    kept = active & (np.arange(len(active)) != falling[np.argmin(steps)])
    return np.maximum(weights + steps.min() * change, 0.0) * kept, kept


def _newton(
    master: ScaledMaster, active: Any, free: Any, u: Floats, v: float, weights: Floats
) -> tuple[Floats, float, Floats]:
    """Solve the KKT equations by the least change, which keeps dependent weights near their own."""
    H, e = master.H.block(free), master.is_cut[active]
    B = H.power(-0.5, master.A[np.ix_(active, free)])
    norms = np.linalg.norm(B, axis=1)
    norms[norms == 0] = norms[norms > 0].min() if norms.any() else 1.0
    scales = np.append(1 / norms, norms[e].min() if e.any() else 1.0)
    system = np.block([[B @ B.T, e[:, None]], [e, np.zeros(1)]]) * scales * scales[:, None]
    values, vectors = np.linalg.eigh(system)
    kept = np.abs(values) > DOT_NOISE
    values, vectors = values[kept], vectors[:, kept] * scales[:, None]
    for _ in range(_STEPS):
        pull = H.power(-0.5, master.pull(u, weights)[free])
        side = np.append(B @ pull - master.slacks(u, v)[active], 1 - weights[active] @ e)
        change = vectors @ (side @ vectors / values)
        weights[active] += change[:-1]
        u[free] += H.power(-0.5, pull - change[:-1] @ B)
        v += change[-1]
    return u, v, weights
