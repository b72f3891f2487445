"""Seeded random polyhedral functions, whose optima are known by construction."""

from functools import partial

import numpy as np

from oracles._checks import require_count
from oracles.contract import Floats
from oracles.problems._problem import Answer, Problem, largest


def _max_affine(slopes: Floats, heights: Floats, centre: Floats, x: Floats) -> Answer:
    return largest(heights + slopes @ (x - centre), slopes)


def max_affine(dim: int, pieces: int, seed: int = 0) -> Problem:
    """The maximum of random affine functions, with an optimum between 1 and 2. The start is 0.

    Up to dim + 1 pieces meet at the minimizer, and a positive combination of their slopes is zero.
    The others pass below it.

    Args:
        dim: The number of variables.
        pieces: The number of affine functions.
        seed: The same seed gives the same function.

    Returns:
        A `Problem` with its optimum and its minimizer.

    Raises:
        ValueError: If a size is out of range.
    """
    require_count(dim, "dim")
    require_count(pieces, "pieces", 2)
    rng = np.random.default_rng(seed)
    active = min(pieces, dim + 1)
    slopes = rng.standard_normal((pieces, dim))
    slopes[:active] -= np.average(slopes[:active], axis=0, weights=rng.uniform(0.5, 1.5, active))
    optimum = rng.uniform(1, 2)
    heights = optimum - np.append(np.zeros(active), rng.uniform(0.1, 1, pieces - active))
    order, minimizer = rng.permutation(pieces), rng.standard_normal(dim)
    function = partial(_max_affine, slopes[order], heights[order], minimizer.copy())
    return Problem("max_affine", np.zeros(dim), optimum, True, function, minimizer)


def _valley(walls: Floats, centre: Floats, x: Floats) -> Answer:
    heights = walls @ (x - centre)
    return 1 + np.abs(heights).sum(), np.sign(heights) @ walls


def valley(
    dim: int, seed: int = 0, *, flattest: float | None = None, distance: float = 10.0
) -> Problem:
    """1 + Σ s_i |q_iᵀ(x − x*)| with random orthonormal q_i: a trap for stopping tests.

    Args:
        dim: The number of variables.
        seed: The same seed gives the same function.
        flattest: The slopes s_i fall geometrically from 1 to this. By default it is drawn
            between 1e-4 and 1e-2.
        distance: How far the start lies from x*, in a random direction.

    Returns:
        A `Problem` with its optimum and its minimizer.

    Raises:
        ValueError: If an argument is out of range.
    """
    require_count(dim, "dim")
    if flattest is not None and not 0 < flattest <= 1:
        raise ValueError(f"flattest must be above 0 and at most 1, not {flattest!r}")
    if not 0 <= distance < np.inf:
        raise ValueError(f"distance must be finite and nonnegative, not {distance!r}")
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.standard_normal((dim, dim)))[0]
    minimizer, direction = rng.standard_normal((2, dim))
    slopes = np.geomspace(1.0, flattest or 10 ** rng.uniform(-4, -2), dim)
    x0 = minimizer + distance * direction / np.linalg.norm(direction)
    function = partial(_valley, slopes[:, None] * axes, minimizer.copy())
    return Problem("valley", x0, 1.0, True, function, minimizer)
