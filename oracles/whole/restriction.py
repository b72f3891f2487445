"""Restricts a block that has no means of its own to do so."""

from collections.abc import Callable

import numpy as np

from oracles.batch import Ints
from oracles.contract import Floats

Solve = Callable[[Floats], Floats | None]


def by_penalty(
    solve: Solve, binaries: Ints, ranges: Floats, lb: Floats, ub: Floats
) -> Callable[[Floats], Floats | None]:
    """Hold 0-1 variables by costs that outweigh all that the others could gain.

    `ranges` is the most by which each variable can differ between two answers.
    """
    held = binaries[lb[binaries] == ub[binaries]]
    values, push = lb[held], np.zeros(len(lb))
    push[held] = 1.0 - 2.0 * values

    def restricted(reduced_cost: Floats) -> Floats | None:
        x = solve(reduced_cost + (2.0 * (np.abs(reduced_cost) @ ranges) or 1.0) * push)
        return x if x is not None and (x[held] == values).all() else None

    return restricted
