"""The points of a cylinder problem in well-conditioned coordinates, and the starts among them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from qp import validation
from qp._arrays import Floats, Ints

# A singular value below this share of the largest is rounding: at most three digits of the points
# would tell that direction from the others.
FLATNESS = 1e-13

# The same for weighted points, whose factor is updated and so must survive being squared.
THINNESS = 1e-7


class Frame(NamedTuple):
    """Point i is `basis @ X[:, i]`, and XXᵀ = mI.

    `basis` is lower triangular, so it keeps the split into z and y, and with it the best weights.
    """

    X: Floats
    basis: Floats


def as_points(values: Any, name: str) -> Floats:
    points = validation.finite(validation.dense(values, name), name)
    if points.ndim != 2 or not points.size:
        raise ValueError(f"{name} must be a matrix, one to a row, but has shape {points.shape}")
    return points


def whitened(points: Floats, name: str, *, lifted: bool = False) -> Frame:
    """Whiten the rows of `points`, which must span. If `lifted`, the first column is all ones."""
    m, n = points.shape
    units = np.maximum(points.max(axis=0), -points.min(axis=0))
    units[units == 0.0] = 1.0
    scaled = points / units
    R = np.linalg.qr(scaled, mode="r") / np.sqrt(m)
    rank = _rank(np.linalg.svd(R, compute_uv=False), FLATNESS)
    if rank < n:
        kind = "an affine subspace" if lifted else "a subspace"
        raise ValueError(
            f"the {name} do not span the space: they lie in {kind} of dimension {rank - lifted}, "
            f"not {n - lifted}; add {name}, or leave out the coordinates that depend on others"
        )
    X = linalg.solve_triangular(R, scaled.T, trans="T", overwrite_b=True, check_finite=False)
    return Frame(np.ascontiguousarray(X), (R * units).T)


def starting_weights(X: Floats, start: Any) -> Floats:
    """Return the weights that `start` names or gives, with the sum 1."""
    m = X.shape[1]
    if start is None:
        return _kumar_yildirim(X)
    if isinstance(start, str):
        if start != "uniform":
            raise ValueError(f"start must be None, 'uniform' or the weights, not {start!r}")
        return np.full(m, 1.0 / m)
    weights = validation.finite(validation.vector(start, m, "start"), "start")
    if weights.min() < 0.0 or not weights.any():
        raise ValueError("start must have no negative weight, and at least one positive weight")
    weights /= weights.max()
    return weights / weights.sum()


def completion(Z: Floats, weights: Floats) -> Ints:
    """Return as few points as it takes for their z, with those of the weighted ones, to span."""
    if not len(Z):
        return np.empty(0, np.int64)
    triangle = np.linalg.qr(weighted_rows(Z, weights), mode="r")
    _, sizes, directions = np.linalg.svd(triangle)
    # Whitened points have a size near 1, so that is the scale even if every weighted z is tiny.
    missing = directions[np.count_nonzero(sizes > THINNESS) :]
    return _spanning_points(missing @ Z)


def spans(X: Floats, weights: Floats) -> bool:
    """Say whether the weighted points span the space, with room for rounding."""
    return _rank(np.linalg.svd(weighted_rows(X, weights), compute_uv=False), THINNESS) == len(X)


def weighted_rows(X: Floats, weights: Floats) -> Floats:
    """Return √w_i x_iᵀ for each point with a weight."""
    support = np.flatnonzero(weights)
    return (X[:, support] * np.sqrt(weights[support])).T


def _kumar_yildirim(X: Floats) -> Floats:
    weights = np.zeros(X.shape[1])
    weights[_spanning_points(X)] = 1.0 / len(X)
    return weights


def _spanning_points(X: Floats) -> Ints:
    """Choose n points, each the farthest along a direction orthogonal to those before. O(mn²).

    This is Kumar and Yıldırım's start in its centred form, where x stands for both x and −x.
    """
    projector = np.eye(len(X))
    chosen = np.empty(len(X), np.int64)
    for place in range(len(X)):
        direction = projector[projector.diagonal().argmax()]
        chosen[place] = np.abs(direction @ X).argmax()
        part = projector @ X[:, chosen[place]]
        projector -= np.outer(part, part / (part @ part))
    return chosen


def _rank(singular_values: np.ndarray, cutoff: float) -> int:
    return int(np.count_nonzero(singular_values > cutoff * singular_values[0]))
