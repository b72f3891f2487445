"""The smallest ellipsoidal cylinder, or ellipsoid, around a set of points."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from qp._arrays import Floats
from qp.standalone.cylinder import solver
from qp.standalone.cylinder.points import as_points, whitened
from qp.standalone.result import Result, Status

# The result holds squares of the coordinates and of their inverses, which must not overflow.
_EXTENT = 1e140


@dataclass(frozen=True, kw_only=True, eq=False)
class CylinderResult(Result):
    """The cylinder of all (z, y) with rᵀ·shape·r ≤ 1, where r = y + axes @ z − centre.

    It holds every point, with or without `success`. An ellipsoid has no z, so r = y − centre.

    Attributes:
        status: How the run ended; `message` says it in words, and `nit` counts the iterations.
        centre: The centre of the base, which is the cylinder's section at z = 0.
        axes: The paper's E, with k rows.
        shape: A positive definite matrix of order k.
        log_volume: The logarithm of the base's volume.
        weights: The dual solution u, one for each point. Those that are positive hold the cylinder.
        information: The paper's K = Σ u_i r_i r_iᵀ, a multiple of the inverse of `shape`.
        gap: The duality gap in ln det. The least `log_volume` is at most gap / 2 lower.
    """

    centre: Floats
    axes: Floats
    shape: Floats
    log_volume: float
    weights: Floats
    information: Floats
    gap: float


def enclosing_cylinder(
    points: Any,
    k: int,
    tol: float = 1e-4,
    start: Any = None,
    *,
    centred: bool = True,
    defer: bool = True,
    pricing: str = "extremes",
    max_iter: int = 1_000_000,
) -> CylinderResult:
    """Find the enclosing cylinder whose base, in the last k coordinates, has the least volume.

    The method is Ahipaşaoğlu and Todd's away-step Frank–Wolfe algorithm (2009).

    Args:
        points: A point a row. They must span the space.
        k: The dimension of the base.
        max_iter: The limit on iterations.
        tol: The ε of the optimality conditions: each rᵀK⁻¹r is at most (1 + ε)k, and at least
            (1 − ε)k where the point has a weight.
        start: None for Kumar and Yıldırım's start, "uniform", or a weight for each point.
        centred: Whether the axis must pass through the origin.
        defer: True for Algorithm 2. False for Algorithm 1, which stops where a drop loses rank.
        pricing: "extremes" steps at the largest or the least variance, and "all" wherever the
            step gains most.

    Returns:
        A `CylinderResult`, which holds every point even without `success`.

    Raises:
        ValueError: For malformed input, and for points that do not span the space.
    """
    options = solver.settings(tol, defer, pricing, max_iter)
    points = as_points(points, "points")
    n = points.shape[1]
    if not isinstance(k, numbers.Integral) or not 1 <= k <= n:
        raise ValueError(f"k must be a whole number from 1 to the dimension {n}, not {k!r}")
    return _enclose(points, int(k), start, centred, options)


def enclosing_ellipsoid(
    points: Any,
    tol: float = 1e-4,
    start: Any = None,
    *,
    centred: bool = False,
    pricing: str = "extremes",
    max_iter: int = 1_000_000,
) -> CylinderResult:
    """Find the least ellipsoid (x − centre)ᵀ·shape·(x − centre) ≤ 1 that holds each row x.

    It is the cylinder whose base is the whole space.

    Args:
        points: A point a row. They must span the space.
        tol, start, pricing, max_iter: As for `enclosing_cylinder`.
        centred: True holds the centre at the origin.

    Returns:
        A `CylinderResult`, with the ellipsoid's `centre` and `shape`.

    Raises:
        ValueError: For malformed input, and for points that do not span the space.

    Example:
        >>> import qp
        >>> qp.enclosing_ellipsoid([[0, 0], [2, 0], [0, 4], [2, 4]]).centre.round(2).tolist()
        [1.0, 2.0]
    """
    options = solver.settings(tol, True, pricing, max_iter)
    points = as_points(points, "points")
    return _enclose(points, points.shape[1], start, centred, options)


def _enclose(
    points: Floats, k: int, start: Any, centred: bool, options: solver.Settings
) -> CylinderResult:
    extents = np.abs(points).max(axis=0)
    if extents.max() > _EXTENT or (extents[extents > 0.0] < 1.0 / _EXTENT).any():
        raise ValueError("points has coordinates too large or too small to square; rescale them")
    # A free centre is one more column of E, for a coordinate of z that is 1 at every point.
    mean = np.zeros(points.shape[1]) if centred else points.mean(axis=0)
    lifted = points if centred else np.column_stack([np.ones(len(points)), points - mean])
    X, basis = whitened(lifted, "points", lifted=not centred)
    outcome = solver.solve(X, k, start, options)

    r, found = len(X) - k, outcome.certificate
    root = basis[r:, r:] @ found.root
    axes = basis[r:, r:] @ found.axes - basis[r:, :r]
    if r:
        axes = linalg.solve_triangular(basis[:r, :r], axes.T, trans="T", lower=True).T
    centre = np.zeros(k)
    if not centred:
        centre, axes = mean[-k:] + axes[:, 1:] @ mean[:-k] - axes[:, 0], axes[:, 1:]

    # The change of coordinates can cost digits, so measure again with what the caller gets.
    inverse = linalg.solve_triangular(root, np.eye(k), lower=True)
    precision = inverse.T @ inverse
    offsets = points[:, -k:] + points[:, :-k] @ axes.T - centre
    variances = np.einsum("ij,ij->i", offsets @ precision, offsets)
    found = found._replace(variances=variances)
    if outcome.status is Status.OPTIMAL and not found.meets(options.tol):
        outcome = outcome.inaccurate()
    reach = max(float(variances.max()), k)
    log_ball = k / 2 * math.log(math.pi * reach) - math.lgamma(k / 2 + 1)
    return CylinderResult(
        status=outcome.status,
        message=outcome.message,
        nit=outcome.nit,
        centre=centre,
        axes=axes,
        shape=precision / reach,
        log_volume=log_ball + float(np.log(np.abs(root.diagonal())).sum()),
        weights=found.weights,
        information=root @ root.T,
        gap=found.gap,
    )
