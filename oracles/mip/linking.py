"""Gives each block its own copy of any variable that it shares with another."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from oracles.batch import Ints
from oracles.mip.model import Mip, complete_names
from oracles.mip.partition import COUPLING


class Separated(NamedTuple):
    """An equivalent model in which no column is in two blocks. Copies and their rows come last."""

    model: Mip
    row_blocks: Ints
    column_blocks: Ints  # COUPLING for a column in no block
    linking: int  # the number of variables that were shared


def separate(model: Mip, row_blocks: Ints) -> Separated:
    """A shared variable stays outside the blocks, with its cost, and rows tie its copies to it."""
    (rows, columns), entries = model.matrix.shape, model.matrix.tocoo()
    inner = np.flatnonzero(row_blocks[entries.row] != COUPLING)
    keys = row_blocks[entries.row[inner]] * columns + entries.col[inner]
    pairs, pair_of = np.unique(keys, return_inverse=True)
    block, column = np.divmod(pairs, columns)
    shared = np.bincount(column, minlength=columns)[column] > 1
    column_blocks = np.full(columns, COUPLING, dtype=np.int64)
    column_blocks[column[~shared]] = block[~shared]
    if not shared.any():
        return Separated(model, row_blocks, column_blocks, 0)

    originals, count = column[shared], int(shared.sum())
    copies, ties = columns + np.arange(count), rows + np.arange(count)
    column[shared] = copies
    moved = entries.col.astype(np.int64)
    moved[inner] = column[pair_of]
    values = np.concatenate([entries.data, np.ones(count), -np.ones(count)])
    places = np.concatenate([entries.row, ties, ties]), np.concatenate([moved, copies, originals])
    labels = [f"{model.column_names[j]}@{k}" for j, k in zip(originals, block[shared], strict=True)]
    sources, zeros = np.append(np.arange(columns), originals), np.zeros(count)
    larger = Mip(
        np.append(model.cost, zeros),
        sparse.coo_array((values, places), shape=(rows + count, columns + count)),
        np.append(model.row_lb, zeros),
        np.append(model.row_ub, zeros),
        model.lb[sources],
        model.ub[sources],
        model.integrality[sources],
        sense=model.sense,
        offset=model.offset,
        row_names=complete_names(model.row_names + labels, rows + count, "r"),
    )
    return Separated(
        larger,
        np.append(row_blocks, np.full(count, COUPLING)),
        np.append(column_blocks, block[shared]),
        len(np.unique(originals)),
    )
