"""Scaling that frees a quadratic program from the units of its variables and constraints."""

import numpy as np

from qp._arrays import Floats, Ints
from qp.linalg.tolerances import DOT_NOISE
from qp.standalone.quadratic.program import Program

# The sweeps converge linearly, and their factors are rounded to powers of two anyway.
_SWEEPS = 8

# Fixes the scale that the data leave free, and is too small to move any other.
_RIDGE = 1e-8


def balanced(program: Program, general: Ints) -> tuple[Program, Floats, Floats]:
    """Return the program in x / columns, with its constraints multiplied by rows, and both.

    The columns balance the objective with the `general` rows, which are those that are not
    bounds. All factors are powers of two, so scaling adds no rounding error.
    """
    sizes = np.abs(np.vstack([program.C[general], np.sqrt(np.abs(np.diag(program.P))), program.q]))
    # An entry lost in the rounding of its row says nothing about units.
    sizes[sizes < DOT_NOISE * sizes.max(axis=1, keepdims=True)] = 0.0
    columns = _geometric_columns(sizes)
    columns = _power_of_two(columns * _quadratic_columns(sizes * columns))
    C = program.C * columns
    rows = 1 / _power_of_two(_or_one(np.abs(C).max(axis=1)))
    P, q = program.P * columns * columns[:, None], program.q * columns
    return Program(P, q, C * rows[:, None], program.c * rows, program.equalities), columns, rows


def _geometric_columns(sizes: Floats) -> Floats:
    """Bring the entries' logarithms nearest to zero (Curtis and Reid), which undoes any units."""
    present = (sizes > 0).astype(float)
    logs = np.log(_or_one(sizes))
    shares = present / _or_one(present.sum(axis=1))[:, None]
    laplacian = np.diag(present.sum(axis=0) + _RIDGE) - shares.T @ present
    return np.exp(np.linalg.solve(laplacian, logs.sum(axis=1) @ shares - logs.sum(axis=0)))


def _quadratic_columns(sizes: Floats) -> Floats:
    """Even out the mean squares (Sinkhorn), in which small entries have little say."""
    table = (sizes / _or_one(sizes.max(axis=1))[:, None]) ** 2
    per_row, per_column = (table > 0).sum(axis=1), (table > 0).sum(axis=0)
    squares = np.ones(table.shape[1])
    for _ in range(_SWEEPS):
        weights = per_row / _or_one(table @ squares)
        squares = _or_one(per_column / _or_one(weights @ table))
    return np.sqrt(squares)


def _or_one(sizes: Floats) -> Floats:
    return np.where(sizes > 0, sizes, 1.0)


def _power_of_two(sizes: Floats) -> Floats:
    return np.exp2(np.round(np.log2(sizes)))
