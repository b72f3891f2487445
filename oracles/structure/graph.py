"""A model's matrix as a hypergraph, in which each row joins its columns.

A partition of the columns is given by a label for each. A row lies inside a block if all of its
columns have one label, and otherwise it couples. Each operation here is a few passes over the
entries.
"""

import copy

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from oracles.batch import Ints
from oracles.mip.model import Mip
from oracles.mip.partition import COUPLING, is_idle

Mask = NDArray[np.bool_]


class Graph:
    """The rows that can join columns: those with a limit and at least two entries.

    Attributes:
        rows: Their places in the model. All other arrays over rows count only these.
        entry_rows, columns, values: The entries, row by row.
        linking: The columns that blocks may share.
        nodes: Each entry's column, or for a linking one, another column of its row.
    """

    def __init__(self, model: Mip) -> None:
        whole = model.matrix.tocsr()
        self.model = model
        self.rows = np.flatnonzero((np.diff(whole.indptr) > 1) & ~is_idle(model))
        matrix = whole[self.rows]
        self.height, self.width = matrix.shape
        self.starts, self.lengths = matrix.indptr[:-1], np.diff(matrix.indptr)
        self.entry_rows = np.repeat(np.arange(self.height), self.lengths)
        self.columns, self.values = matrix.indices.astype(np.int64), matrix.data
        self.degrees = np.bincount(self.columns, minlength=self.width)
        self.linking, self.nodes = np.zeros(self.width, bool), self.columns

    def sharing(self, linking: Mask) -> "Graph":
        """The graph in which these columns join nothing. Rows that have no others stay together."""
        is_linking = linking[self.columns]
        stand_ins = self.per_row(np.maximum, np.where(is_linking, -1, self.columns))
        stand_ins[stand_ins < 0] = np.argmax(linking)
        shared = copy.copy(self)
        shared.linking = linking
        shared.nodes = np.where(is_linking, stand_ins[self.entry_rows], self.columns)
        return shared

    def per_row(self, operation: np.ufunc, entries: np.ndarray) -> np.ndarray:
        return np.asarray(operation.reduceat(entries, self.starts))

    def join(self, rows: Mask, labels: Ints | None = None) -> Ints:
        """The labels after these rows have joined their columns, which by default start apart."""
        labels = np.arange(self.width) if labels is None else labels
        lengths = self.lengths[rows]
        tails = labels[self.nodes[np.repeat(rows, self.lengths)]]
        heads = np.repeat(labels[self.nodes[self.starts[rows]]], lengths)
        apart = tails != heads
        return merge(self.width, tails[apart], heads[apart])[labels]

    def blocks(self, labels: Ints) -> Ints:
        """Each row's label, or COUPLING if it has several."""
        found = labels[self.nodes]
        least = self.per_row(np.minimum, found)
        return np.where(least == self.per_row(np.maximum, found), least, COUPLING)

    def model_blocks(self, blocks: Ints) -> Ints:
        """The blocks of all the model's rows, counted from 1 in the order of their first rows.

        A row with one entry goes with its column. Those of the columns in no block, or in several,
        share one more block.
        """
        inner = (blocks[self.entry_rows] != COUPLING) & ~self.linking[self.columns]
        homes = np.full(self.width, self.width)
        homes[self.columns[inner]] = blocks[self.entry_rows[inner]]
        entries, idle = self.model.matrix.tocoo(), is_idle(self.model)
        labels = np.full(len(idle), COUPLING)
        labels[entries.row] = homes[entries.col]
        labels[self.rows] = blocks
        inside = (labels != COUPLING) & ~idle
        _, firsts, places = np.unique(labels[inside], return_index=True, return_inverse=True)
        labels[inside] = 1 + np.argsort(np.argsort(firsts))[places]
        labels[idle] = 1  # a decomposition drops an idle row from its block
        return labels


def merge(size: int, tails: Ints, heads: Ints) -> Ints:
    """The connected component of each of `size` nodes."""
    edges = sparse.coo_matrix((np.ones(len(tails)), (tails, heads)), shape=(size, size))
    return np.asarray(connected_components(edges, directed=False)[1], np.int64)
