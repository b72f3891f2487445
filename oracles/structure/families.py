"""Sorts rows and columns into families, such as one line of a modelling language would make.

A family is given by a number for each row or column. Apart from those by name, the families and
their numbers do not depend on the order of the rows and columns.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from oracles.batch import Ints
from oracles.structure.graph import Graph, Mask

# Names that fall into more families than this, or than half their number, say nothing.
_MOST_NAMES = 60
# A name without its numbers and its brackets, and else its first word.
_NAME_ENDINGS = re.compile(r"\d+|[\[({][^\])}]*[\])}]*"), re.compile(r"(?<=[^\W\d_])[\W\d_].*")
_MOST_CUTS = 6


def by_name(names: Sequence[str]) -> Ints | None:
    for ending in _NAME_ENDINGS:
        numbers: dict[str, int] = {}
        families = []
        for name in names:
            families.append(numbers.setdefault(ending.sub("", name), len(numbers)))
            if len(numbers) > min(_MOST_NAMES, len(names) // 2):
                break
        else:
            return np.array(families) if len(numbers) > 1 else None
    return None


def row_types(graph: Graph) -> Ints:
    """By the sides, the kinds of variables, and the signs of the entries and whether they are 1."""
    lb, ub = graph.model.row_lb[graph.rows], graph.model.row_ub[graph.rows]
    # The side of an equation is often data, such as a demand, which may be zero by chance.
    is_homogeneous = (np.where(np.isfinite(ub), ub, lb) == 0.0) & (lb < ub)
    kinds = 4 * _column_kinds(graph)[graph.columns] + 2 * (graph.values < 0)
    kinds += np.abs(graph.values) != 1.0
    present = graph.per_row(np.bitwise_or, 1 << kinds)
    is_pair = graph.lengths == 2
    return classes(present, np.isfinite(lb), np.isfinite(ub), lb == ub, is_homogeneous, is_pair)


def column_types(graph: Graph, rows: Ints) -> Ints:
    """By the kind of variable, and by the families of `rows` that it is in, with which sign."""
    present = np.zeros(graph.width, np.int64)
    np.bitwise_or.at(present, graph.columns, _bit(2 * rows[graph.entry_rows] + (graph.values < 0)))
    return classes(present, _column_kinds(graph))


def refined(graph: Graph, rows: Ints, columns: Ints) -> Ints:
    """The families of `rows`, split by the families of `columns` that they have, and by length."""
    present = graph.per_row(np.bitwise_or, _bit(columns)[graph.columns])
    lengths = np.unique(graph.lengths)
    # Lengths that differ by little are one family's, unless there are few of them.
    steps = lengths[1:][(lengths[1:] > 1.3 * lengths[:-1]) | (len(lengths) <= _MOST_CUTS)]
    return classes(rows, present, np.searchsorted(steps, graph.lengths, side="right"))


def largest(counts: Ints) -> Iterator[Mask]:
    """The items whose counts are above a gap, for the widest gaps first."""
    levels = np.unique(counts[counts > 0])
    for gap in np.argsort(levels[:-1] / levels[1:], kind="stable")[:_MOST_CUTS]:
        yield counts > levels[gap]


def _column_kinds(graph: Graph) -> Ints:
    """0 for a continuous variable, 1 for a general integer and 2 for a binary."""
    model = graph.model
    return np.where(model.integrality, 1 + ((model.lb >= 0.0) & (model.ub <= 1.0)), 0)


def _bit(numbers: Ints) -> Ints:
    """Sets are held in a word. Numbers that share a bit only make a family coarser."""
    return np.asarray(1 << (numbers % 61))


def classes(*keys: np.ndarray) -> Ints:
    """A number for each distinct combination of the keys."""
    order = np.lexsort(keys)
    differs = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    numbers = np.zeros(len(order), np.int64)
    numbers[order[1:]] = np.cumsum(differs)
    return numbers
