"""The gradient of a convex function by differences, which need care at a kink and in odd units.

A convex function is differentiable where it is straight along each axis, and second differences
show whether it is. If it is bent at x, the gradient is taken at a point close by, off the kink.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bundle._types import EPSILON, Floats

# The step, as a share of the variables' size. A short one rarely straddles a kink.
_STEP = EPSILON**0.5
# A slope is wanted to this share, and a value's rounding may reach this share of its terms.
_ACCURACY, _ROUNDING = 1e-6, 32 * EPSILON
# Steps by which to move off a kink, tried in turn. Many tied pieces need the longer moves.
_MOVES = (30.0, 3e2, 3e3, 3e4)
# A step whose change drowns in rounding grows by this factor, to this many times the size.
_GROWTH, _LONGEST = 1e4, 1e6


class Tangent(NamedTuple):
    """A function's value and gradient at the point `at`."""

    at: Floats
    value: float
    gradient: Floats

    def loss(self, other: "Tangent") -> float:
        """How far this passes below the function at the other's point."""
        return max(other.value - self.value - float(self.gradient @ (other.at - self.at)), 0.0)


class _Stencil(NamedTuple):
    tangent: Tangent
    steps: Floats
    bends: Floats  # second differences
    rounding: float

    @property
    def is_bent(self) -> Any:
        return self.bends > _ACCURACY * np.abs(self.tangent.gradient) * self.steps + self.rounding

    @property
    def is_faint(self) -> bool:
        return bool((np.abs(self.tangent.gradient) * self.steps).max() * _ACCURACY <= self.blur)

    @property
    def blur(self) -> float:
        """The usual rounding of a value, where `rounding` is the most."""
        return self.rounding * EPSILON / _ROUNDING


def tangent_near(
    function: Callable[[Floats], float], x: Floats, lower: Floats, upper: Floats, size: float
) -> Tangent:
    """A tangent at or close to x, from calls within the bounds. `size` is the variables'."""
    best, wide = _straightest(function, x, lower, upper, size), size
    # Where rounding blurs every slope it hides kinks too, and only central steps can show them.
    with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
        while best.is_faint and _STEP * (wide := _GROWTH**0.5 * wide) < _LONGEST:
            wider = _straightest(function, x, lower, upper, wide)
            is_curved = wider.is_bent.any() and best.tangent.gradient.any()
            if is_curved or not np.isfinite(wider.rounding):
                break
            best = wider if wider.tangent.gradient.any() else best
    for j in np.flatnonzero(best.steps).tolist():
        best.tangent.gradient[j] = _lengthened(function, best, j, lower[j], upper[j], size)
    return best.tangent


def _straightest(
    function: Callable[[Floats], float], x: Floats, lower: Floats, upper: Floats, size: float
) -> _Stencil:
    steps = np.minimum(_STEP * size, 0.5 * upper - 0.5 * lower)
    best = _stencil(function, x, steps, lower, upper)
    if best.is_bent.any():
        # The step may be too long for a small variable, or reach a kink that a shorter one misses.
        with np.errstate(all="ignore"):
            shortest = best.blur / (0.1 * _ACCURACY * np.abs(best.tangent.gradient))
        own = np.minimum(_STEP * np.where(x == 0.0, size, np.abs(x)), steps / _MOVES[0])
        shorter = np.fmax(own, np.fmin(shortest, steps))
        best = _stencil(function, x, np.where(best.is_bent, shorter, steps), lower, upper)
    return _off_the_kink(function, best, lower, upper)


def _off_the_kink(
    function: Callable[[Floats], float], start: _Stencil, lower: Floats, upper: Floats
) -> _Stencil:
    """Move the bent variables, and then all, by uneven amounts that break ties between pieces."""
    best, x, steps, moving = start, start.tangent.at, start.steps, start.is_bent
    rng = np.random.default_rng(0)
    for move in _MOVES:
        if not best.is_bent.any():
            break
        shifts = rng.uniform(0.1, 1.0, len(x)) * move * moving
        point = x + shifts * np.where(upper - x >= x - lower, steps, -steps)
        trial = _stencil(function, point, steps, lower, upper)
        # Curvature is the same everywhere, and a tangent loses by a move along it.
        is_straighter = trial.bends.sum() < 0.5 * best.bends.sum()
        if is_straighter and trial.tangent.loss(start.tangent) <= move * start.bends.sum():
            best = trial
        moving = steps > 0.0
    return best


def _stencil(
    function: Callable[[Floats], float], x: Floats, steps: Floats, lower: Floats, upper: Floats
) -> _Stencil:
    """Central differences, about the nearest point that has room for them."""
    at = np.clip(x, lower + steps, upper - steps)
    low, high = np.maximum(at - steps, lower), np.minimum(at + steps, upper)
    value, gradient, bends = function(at), np.zeros(len(x)), np.zeros(len(x))
    for j in np.flatnonzero(high > low).tolist():
        below, above = function(_with(at, j, low[j])), function(_with(at, j, high[j]))
        gradient[j], bends[j] = (above - below) / (high[j] - low[j]), abs(above + below - 2 * value)
    rounding = _ROUNDING * (abs(value) + float(np.abs(gradient) @ np.abs(at)))
    return _Stencil(Tangent(at, value, gradient), steps, bends, rounding)


def _lengthened(
    function: Callable[[Floats], float], found: _Stencil, j: int, low: float, high: float,
    size: float,
) -> float:  # fmt: skip
    """Slope j, from longer steps for as long as rounding blurs it and the function is straight."""
    (at, value, gradient), step, rounding = found.tangent, found.steps[j], found.rounding
    slope, blur = float(gradient[j]), found.blur
    end = high if high - at[j] >= at[j] - low else low
    room = min(abs(end - at[j]), _LONGEST * max(size, 1.0))
    while abs(slope) * step * _ACCURACY < blur and 4.0 * step < room:
        longer = min(_GROWTH * step, 0.49 * room)
        move = np.copysign(longer, end - at[j])
        try:
            with np.errstate(all="ignore"):
                near, far = (function(_with(at, j, at[j] + k * move)) for k in (1.0, 2.0))
        except (ValueError, ArithmeticError):
            break  # the long step has left the function's domain
        if not abs(far - 2.0 * near + value) <= _ACCURACY * abs(near - value) + rounding < np.inf:
            break
        if abs(near - value - slope * move) * step > rounding * longer:
            break  # it has crossed a kink
        slope, step = (near - value) / move, longer
    return slope


def _with(x: Floats, j: int, entry: float) -> Floats:
    changed = x.copy()
    changed[j] = entry
    return changed
