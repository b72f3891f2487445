"""Clusters of columns, for models in which nothing but the matrix tells the blocks.

This is the coarsening of a multilevel hypergraph partitioner (Karypis and Kumar, 1999). At each
level, clusters merge with the neighbour that they share most rows with, for their size. Each
column then moves to the cluster that most of its rows belong to.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from oracles.batch import Ints
from oracles.contract import Floats
from oracles.structure.graph import Graph, merge

# A cluster is compared with this many others in each row, so that long rows cost no more.
_NEIGHBOURS = 4
_MOST_LEVELS = 40


def levels(graph: Graph) -> Iterator[Ints]:
    """The columns' labels, from many small clusters to a few large ones."""
    labels = np.arange(graph.width)
    for _ in range(_MOST_LEVELS):
        affinity = _affinity(graph, labels)
        if not affinity.nnz:
            return
        clusters, partners, strengths = _best(affinity)
        # The weaker half waits, lest a finished block be merged while others are still growing.
        strong = strengths >= np.median(strengths)
        labels = merge(graph.width, clusters[strong], partners[strong])[labels]
        yield _polished(graph, _polished(graph, labels))


def _counts(graph: Graph, labels: Ints) -> sparse.csr_array:
    """How many entries each row has in each cluster."""
    places = graph.entry_rows, labels[graph.nodes]
    shape = graph.height, graph.width
    return sparse.coo_array((np.ones(len(graph.nodes)), places), shape=shape).tocsr()


def _affinity(graph: Graph, labels: Ints) -> sparse.csr_array:
    counts = _counts(graph, labels)
    spans = np.diff(counts.indptr)
    rows = np.repeat(np.arange(graph.height), spans)
    # Rows see their clusters in different orders, so that all pairs get their turn.
    order = np.argsort(rows + np.random.default_rng(0).random(len(rows)))
    clusters, shares = counts.indices[order], counts.data[order] / graph.lengths[rows]
    first = counts.indptr[rows]
    tails, heads, weights = [], [], []
    for step in range(1, _NEIGHBOURS + 1):
        here = np.flatnonzero(spans[rows] > step)
        span = spans[rows[here]]
        there = first[here] + (here - first[here] + step) % span
        tails.append(clusters[here])
        heads.append(clusters[there])
        weights.append(shares[here] * shares[there] * np.maximum((span - 1) / _NEIGHBOURS, 1.0))
    tail, head = np.concatenate(tails), np.concatenate(heads)
    sizes = np.bincount(labels[graph.nodes], minlength=graph.width).astype(float)
    weight = np.concatenate(weights) / (sizes[tail] * sizes[head])
    affinity = sparse.coo_array((weight, (tail, head)), shape=(graph.width,) * 2).tocsr()
    return sparse.csr_array(affinity + affinity.T)


def _polished(graph: Graph, labels: Ints) -> Ints:
    _, majorities, counts = _best(_counts(graph, labels))
    votes = ((counts / graph.lengths) ** 2)[graph.entry_rows]
    places = graph.nodes, majorities[graph.entry_rows]
    columns, winners, _ = _best(sparse.coo_array((votes, places), (graph.width,) * 2).tocsr())
    moved = labels.copy()
    moved[columns] = winners
    return moved


def _best(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """The rows that have entries, and the place and the value of the largest in each."""
    lengths = np.diff(matrix.indptr)
    rows = np.flatnonzero(lengths)
    starts = matrix.indptr[rows]
    values = np.maximum.reduceat(matrix.data, starts)
    places = np.where(matrix.data == np.repeat(values, lengths[rows]), matrix.indices, -1)
    return rows, np.maximum.reduceat(places, starts), values
