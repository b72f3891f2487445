"""The shortest feasible step along which every near subgradient promises a given gain.

    min ‖u‖   s.t.   gᵀJu ≤ −gain for each g,   x + Ju feasible

Its dual is a nonnegative least-squares problem, for the shortest z = Σ λg + Σ μa over the
subgradients g and the normals a of bounds and rows, with Σ λ = 1 + Σ μ·room / gain. Where z is
zero there is no such step, and the weights are a certificate of stationarity.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from bundle._types import EPSILON, Floats, norm
from bundle.domain.region import Region
from bundle.nonconvex.factor import Factor

# A row is tight if its room is below this share of its terms.
_TIGHT = 1e-12
# A residual this short has lost the digits that its direction depends on.
_CANCELLED = 1e-4
# The pivots allowed for each column.
_PIVOTS = 30


class Descent(NamedTuple):
    """The step d = Ju, the subgradients' `weights`, and z without what bounds absorb.

    `is_free` marks the variables that may move. The step is zero if there is none.
    """

    d: Floats
    u: Floats
    z: Floats
    weights: Floats
    is_free: np.ndarray


class Surroundings:
    """The feasible set as seen from x: lower bounds, upper bounds and rows, in that order."""

    def __init__(self, region: Region, x: Floats) -> None:
        self._region, self._dim = region, len(x)
        rows = np.zeros(0)
        if region.has_rows:
            rows = region.rooms(x) - region.margins
            rows[rows <= _TIGHT * (abs(region.A) @ np.abs(x))] = 0.0
        self._rooms = np.concatenate([x - region.lower, region.upper - x, rows])

    def tight(self) -> "Surroundings":
        """Only the bounds and rows that x lies on."""
        other = copy(self)
        other._rooms = np.where(self._rooms > 0.0, np.inf, 0.0)
        return other

    def longest(self, d: Floats) -> float:
        """The multiple of d that meets the first bound or row that is not yet tight."""
        rates = self._rates(d)
        blocks = (rates > 0.0) & (self._rooms > 0.0)
        with np.errstate(over="ignore"):
            return float((self._rooms[blocks] / rates[blocks]).min(initial=np.inf))

    def spread(self, slopes: Floats) -> Floats:
        """Positive slopes: a variable that has shown none takes one from the rows that it is in."""
        slopes, rows = slopes.copy(), abs(self._region.A) if self._region.has_rows else None
        while rows is not None and not (is_known := slopes > 0.0).all():
            entries = rows @ np.divide(1.0, slopes, out=np.zeros(self._dim), where=is_known)
            implied = rows.T @ np.divide(1.0, entries, out=0.0 * entries, where=entries > 0.0)
            if not implied[~is_known].any():
                break
            slopes[~is_known] = implied[~is_known]
        return np.where(slopes > 0.0, slopes, slopes.max() or 1.0)

    def descent(self, G: Floats, factor: Factor, gain: float) -> Descent:
        """Variables on a bound stay there until z pulls them off. Rows join as they are crossed."""
        dim, rooms = self._dim, self._rooms
        at_lower, at_upper = rooms[:dim] == 0.0, rooms[dim : 2 * dim] == 0.0
        is_free, is_held = ~(at_lower | at_upper), np.zeros(len(rooms), bool)
        is_held[2 * dim :] = rooms[2 * dim :] == 0.0
        while True:
            held = np.flatnonzero(is_held).tolist()
            vectors = np.vstack([G, *map(self._normal, held)])
            sides = np.concatenate([np.ones(len(G)), -rooms[held] / gain])
            weights, w = _shortest(factor.slopes(vectors * is_free), sides, len(G))
            z, length = weights @ vectors, norm(w)
            u = -(gain / length) * (w / length) if length else w
            d = factor.step(u) * is_free
            is_pulled = ~is_free & np.where(z > 0.0, ~at_lower, (z < 0.0) & ~at_upper)
            is_crossed = ~is_held & (self._rates(d) > rooms)
            if not (is_pulled.any() or is_crossed.any()):
                break
            is_free, is_held = is_free | is_pulled, is_held | is_crossed
        total = weights[: len(G)].sum()
        return Descent(d, u, z * is_free / total, weights[: len(G)] / total, is_free)

    def _rates(self, d: Floats) -> Floats:
        return np.concatenate([-d, d, self._region.A @ d if self._region.has_rows else []])

    def _normal(self, index: int) -> Floats:
        if index >= 2 * self._dim:
            return self._region.normal(index - 2 * self._dim)
        normal = np.zeros(self._dim)
        normal[index % self._dim] = -1.0 if index < self._dim else 1.0
        return normal


def _shortest(vectors: Floats, sides: Floats, cuts: int) -> tuple[Floats, Floats]:
    """Weights ≥ 0 with sidesᵀweights = 1 that make the rows' sum shortest, and that sum."""
    sizes = np.abs(vectors[:cuts]).max(axis=1)
    flattest = np.zeros(len(sides))
    flattest[sizes.argmin()] = 1.0
    if len(sides) == 1 or not sizes.min():
        return flattest, flattest @ vectors
    unit = max(sizes.min(), EPSILON**2 * sizes.max())
    columns = np.vstack([vectors.T / unit, sides])
    lengths = np.abs(columns).max(axis=0)
    lengths[lengths == 0.0] = 1.0
    columns /= lengths
    target = np.zeros(len(columns))
    target[-1] = 1.0
    square = np.column_stack([columns, target])
    if len(square) > 2 * len(sides):
        square = np.asarray(np.linalg.qr(square, mode="r"))
    try:
        weights = nnls(square[:, :-1], square[:, -1], maxiter=_PIVOTS * len(sides))[0]
    except (RuntimeError, np.linalg.LinAlgError):  # any weights give a valid z
        return flattest, flattest @ vectors
    residual, total = columns @ weights - target, float(columns[-1] @ weights)
    if not total > 0.0:
        return flattest, flattest @ vectors
    if norm(residual) < _CANCELLED:
        basis = np.linalg.qr(columns[:, weights > 0.0])[0]
        residual -= basis @ (residual @ basis)
    if norm(residual) <= EPSILON:
        residual[:] = 0.0
    return weights / (lengths * total), residual[:-1] * (unit / total)
