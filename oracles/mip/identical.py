"""Finds identical blocks, whatever the order of their rows and columns.

Colour refinement gives each row and column a hash of its data and of its neighbours' hashes. Blocks
are sorted by these and then compared exactly, so a collision can only cost a missed match.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from oracles.mip.model import Mip

Colours = NDArray[np.uint64]

_ROUNDS = 4


def colours(model: Mip, coupling: sparse.csc_array) -> tuple[Colours, Colours]:
    """Hashes of the rows and the columns, equal for those that match in identical blocks."""
    own, outer = model.matrix.tocoo(), coupling.tocoo()
    rows = _hash(model.row_lb, model.row_ub)
    columns = _hash(model.cost, model.lb, model.ub, model.integrality)
    np.add.at(columns, outer.col, _hash(outer.data, outer.row))
    entries = _hash(own.data)
    for _ in range(_ROUNDS):
        np.add.at(rows, own.row, _mix(entries + columns[own.col]))
        np.add.at(columns, own.col, _mix(entries ^ rows[own.row]))
    return rows, columns


def fingerprint(model: Mip, coupling: sparse.csc_array) -> tuple[bytes, ...]:
    """All of a block's data, as a key that is equal only for identical blocks."""
    arrays = [model.cost, model.lb, model.ub, model.integrality, model.row_lb, model.row_ub]
    for matrix in (model.matrix, coupling):
        matrix.sort_indices()
        arrays += [matrix.indptr, matrix.indices, matrix.data]
    return tuple(_bits(array).tobytes() for array in arrays)


def _bits(values: ArrayLike) -> Colours:
    # Adding zero turns −0.0 into 0.0.
    return (np.asarray(values, dtype=np.float64) + 0.0).view(np.uint64)


def _hash(first: ArrayLike, *more: ArrayLike) -> Colours:
    state = _mix(_bits(first))
    for values in more:
        state = _mix(state + _bits(values))
    return state


def _mix(state: Colours) -> Colours:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state ^ (state >> np.uint64(31))
