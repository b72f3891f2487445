"""Mehrotra's predictor-corrector method on a `Problem`, with a polish at the end.

The items have weights x > 0 and slacks s > 0, and each component's weights sum to 1 throughout.
Source: S. Mehrotra, On the implementation of a primal-dual interior point method, SIAM J. Optim. 2
(1992). The active items are told by Tapia's indicators, which know no units.
"""

import copy
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from qp._arrays import Floats
from qp.backends.sum_ip.normal import Normal
from qp.backends.sum_ip.polish import polish
from qp.backends.sum_ip.problem import Problem

# Iterations in all, and in a row without a new least gap.
_ITERATIONS, _PATIENCE = 100, 6
# A guess that lacks at most this many items is polished at once, as long as few prove wrong.
_FEW_NEW, _FEW_WRONG = 2, 4
# The first slacks grow with this power of the drift that they would otherwise leave.
_ROOM_POWER = 0.25
# A step goes this share of the way to the boundary.
_INSIDE = 0.995
# The relative gap of the first polish, its fall before each further one, and the last.
_FIRST_GAP, _GAP_FALL, _LAST_GAP = 1e-7, 1e-2, 1e-14
# A step that leaves only this share of the gap has told the items apart, so a polish comes early.
_FAST, _EARLY = 0.02, 1e3
# θ is capped, or rounding would hide the proximal term: at this over ‖g‖², but no lower than this
# over the objective's size, since the weights must still move.
_MOST_STIFFNESS, _LEAST_CAP = 1e12, 1e7
# While the objective falls towards zero, gaps are measured against this share of the first one.
_FLOOR = 1e-9
# An unpolished point serves if its gap and its rows' violations are this small.
_USABLE = 1e-7
# A point that is not meant to be exact may violate a row by this share of its terms.
ROW_SLIP = 1e-9


class Point(NamedTuple):
    e: Floats
    x: Floats
    is_final: bool  # whether it is as accurate as was asked


def minimize(
    p: Problem, normal: Normal, e: Floats, x: Floats, pause: Callable[[], None], gap: float
) -> Point | None:
    """Return the optimum, or else a point very near it, or None. e and x are a guess.

    A positive `gap` lets a point with that relative duality gap stand for the optimum.
    """
    if not len(p.alpha):
        return Point(-p.c, np.empty(0), True)
    is_active = (x > 0.0) | (p.slacks(e) <= 0.0)
    is_close = np.count_nonzero(is_active & (x == 0.0)) <= _FEW_NEW
    if is_close and (exact := polish(p, normal, e, x, is_active, _FEW_WRONG, pause)):
        return Point(*exact, True)
    path, near = _Path(p, normal, e, x), None
    for iterate, is_ripe in _closing(path, pause):
        if gap and (rough := iterate.within(gap)):
            return rough
        if not is_ripe:
            continue
        if exact := polish(p, normal, iterate.e, *iterate.active(), np.inf, pause):
            return Point(*exact, True)
        near = iterate.rounded() or near
    return near


def _closing(path: "_Path", pause: Callable[[], None]) -> Iterator[tuple["_Path", bool]]:
    """Follow the path, and yield its iterates, each with whether it is worth a polish."""
    floor, target, best, idle = _FLOOR * path.gap, _FIRST_GAP, copy.copy(path), 0
    polished = best
    for _ in range(_ITERATIONS):
        pause()
        last, last_size = path.gap, path.size()
        if not path.step():
            break
        # Once a polish has been tried, a gap that creeps is following rounding.
        idle = 0 if path.gap < best.gap * (1.0 if target == _FIRST_GAP else 0.5) else idle + 1
        best = copy.copy(path) if path.gap < best.gap else best
        size = path.size()
        gap = path.gap / (size if size > 0.5 * last_size else size + floor or 1.0)
        if gap <= target * (_EARLY if path.gap < _FAST * last else 1.0) and not idle:
            yield (polished := best), True
            target = _GAP_FALL * min(gap, target)
        elif gap < 1.0:
            yield path, False
        if gap <= _LAST_GAP or idle > _PATIENCE:
            break
    if best is not polished:
        yield best, True


class _Path:
    """The iterate. `v` has each item's v_k, and zero for a row. `gap` includes the residuals."""

    def __init__(self, p: Problem, normal: Normal, e: Floats, x: Floats) -> None:
        """Start near a guess, with products x·s as large as its errors."""
        self._p, self._normal, self.e = p, normal, e
        is_cut, slacks = np.arange(len(x)) < p.cuts, p.slacks(e)
        typical = float(p.norms[: p.cuts].mean()) if p.cuts else 0.0
        drift, shortfalls = np.abs(e + p.c + p.Gt @ x), np.maximum(-slacks, 0.0)
        # The weight at which a row pushes as hard as the cuts do.
        norms = np.where(p.norms > 0.0, p.norms, 1.0)
        force = (typical or float(np.abs(p.c).max()) or 1.0) + (
            p.sizes @ drift + shortfalls
        ) / norms
        units = np.where(is_cut, 1.0, np.maximum(force / norms, x))
        errors = x * np.abs(slacks) + units * shortfalls
        mu = 2.0 * float(np.sqrt(np.mean(errors**2)) + drift @ drift / len(x))
        mu = max(mu, _FLOOR * float(x @ np.abs(p.alpha) + e @ e) / len(x)) or typical**2 or 1.0
        slacks, room = np.maximum(slacks, 0.0), mu / units
        # That spreads the weight over all tight items. If the aggregate then drifts by more than
        # the products can make up for, the steps are tiny. More room keeps x nearer to the guess.
        drift = e + p.c + p.Gt @ (spread := p.normalized(x + mu / (slacks + room)))
        excess = 0.5 * (drift @ drift) / (spread @ (slacks + room))
        self.s = slacks + room * max(1.0, excess) ** _ROOM_POWER
        self.v = (self.s + p.G @ e - p.alpha) * is_cut
        self.x = p.normalized(x + mu / self.s)
        self._is_growing = x > 0.0
        self._give = p.norms**2 / _MOST_STIFFNESS
        self._measure()

    def size(self) -> float:
        """That of the objective's terms."""
        return float(self.x @ np.abs(self._p.alpha) + 0.5 * (self.e @ self.e))

    def step(self) -> bool:
        """Return False, and stay, if rounding or overflow leaves no step."""
        x, s, normal = self.x, self.s, self._normal
        total, give = float(x @ s), self.size() / _LEAST_CAP / np.maximum(x, 1.0) ** 2
        if not normal.factor(x / (s + x * np.minimum(self._give, give))):
            return False
        growth = normal.solve(self._drift, self._excess - s)[1] / x
        # The slacks' relative change is −1 − growth.
        length = 1.0 / max(1.0, -growth.min(), 1.0 + growth.max())
        second = growth * (1.0 + growth)
        share = 1.0 - length - length**2 * float((x * s) @ second) / total
        aim = max(share, 0.0) ** 3 * total / len(x) / (x * s) - 1.0 + min(1.0, 2 * length) * second
        step, pushes, rises = normal.solve(self._drift, self._excess + s * aim)
        growth = pushes / x
        widening = aim - growth
        length = _INSIDE / max(_INSIDE, -growth.min(), -widening.min())
        if not np.isfinite(length + step.sum() + widening.sum()):
            return False
        self.e, self.v = self.e + length * step, self.v + length * rises
        self.x, self.s = self._p.normalized(x + length * pushes), s + length * s * widening
        self._is_growing = growth > widening
        self._measure()
        return True

    def active(self) -> tuple[Floats, Any]:
        """The weights, and which count: a component's heaviest, and those that outlast s."""
        x = self._p.netted(self.x)
        return x, (self._is_growing | (x == self._p.maxima(x))) & (x > 0.0)

    def rounded(self) -> Point | None:
        """This point without its negligible weights, if it is good enough as it is."""
        p, slacks, (x, is_active) = self._p, self._p.slacks(self.e), self.active()
        is_kept = is_active | (x > _LAST_GAP)
        is_kept[p.first_bound :] = is_active[p.first_bound :]
        x = p.normalized(x * is_kept)
        drift = self.e + p.c + p.Gt @ x
        is_near = x @ np.abs(slacks) + 0.5 * (drift @ drift) <= _USABLE * self.size()
        return Point(self.e, x, False) if is_near and p.meets_rows(self.e, _USABLE) else None

    def within(self, gap: float) -> Point | None:
        """This point without its lightest inactive weights, if it has at most this relative gap.

        Its aggregate must also be about as short as the optimal one, for a certificate's sake.
        """
        p, (x, is_active) = self._p, self.active()
        pushes, allowed = x * p.norms * ~is_active, gap * np.linalg.norm(self.e)
        order, is_kept = pushes.argsort(kind="stable"), is_active.copy()
        is_kept[order[pushes[order].cumsum() > 0.5 * allowed]] = True
        is_kept[p.first_bound :] = is_active[p.first_bound :]
        x = p.normalized(x * is_kept)
        e, z = p.within_bounds(self.e, x), p.c + p.Gt @ x
        if not np.linalg.norm(e + z) <= allowed:
            return None
        is_near = p.gap(e, p.heights(e), x, z) <= gap
        return Point(e, x, True) if is_near and p.meets_rows(e, ROW_SLIP) else None

    def _measure(self) -> None:
        p = self._p
        self._drift = self.e + p.c + p.Gt @ self.x
        self._excess = p.G @ self.e - self.v - p.alpha + self.s
        self.gap = float(self.x @ (self.s + np.abs(self._excess)) + self._drift @ self._drift / 2)
