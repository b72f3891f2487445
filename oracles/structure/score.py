"""How good a decomposition promises to be, judged without solving anything.

The score is a product of five factors, each at most 1:

- the root of the share of the model that stays in blocks, by entries and by rows;
- the root of the chance that two entries belong to different blocks;
- 1 / (1 + 3·multipliers / columns), since each multiplier slows the master;
- discounts for two kinds of coupling rows that tend to give a weak bound: those whose family is
  otherwise in the blocks, and balances of stock or flow;
- the share of the integer columns that lie in blocks with fractional corners. Only such blocks can
  raise the bound above the LP's (Geoffrion, 1974).
"""

from typing import Any, NamedTuple

import numpy as np

from oracles.batch import Ints
from oracles.mip.partition import COUPLING
from oracles.structure.graph import Graph, Mask

# A block with more than this share of the entries is about as hard as the whole model.
_LARGEST_SHARE = 0.8
# The blocks must keep this share of the entries, or else half of the rows.
_LEAST_KEPT = 0.3
_MULTIPLIER_COST = 3.0
# What a decomposition is worth if it can give only the LP's bound.
_LP_WORTH = 0.15
# A sum of integers, as in set partitioning, loses little by coupling: it counts this much.
_SUM_WEIGHT = 0.5
# Copies of a column in three blocks or more, as of a first stage, count this much.
_STAGE_WEIGHT = 0.4
_CUT_DISCOUNT, _BALANCE_DISCOUNT = 0.45, 0.3


class Score(NamedTuple):
    value: float
    is_usable: bool = False
    is_integral: bool = False  # the model has integers, but no block seems to gain by them


class Judge:
    """Scores the partitions of one model, whose rows belong to `families`."""

    def __init__(self, graph: Graph, families: Ints) -> None:
        self._families, self._family_sizes = families, np.bincount(families)
        model, rows, sizes = graph.model, graph.rows, np.abs(graph.values)
        self._integer = model.integrality & (graph.degrees > 0) & (model.lb < model.ub)
        scale = graph.per_row(np.maximum, sizes)
        is_level = graph.per_row(np.minimum, sizes) == scale
        signs = np.abs(graph.per_row(np.add, np.sign(graph.values)))
        is_sum = is_level & (signs == graph.lengths)
        is_sum &= graph.per_row(np.minimum, model.integrality[graph.columns])
        self._weights = np.where(is_sum, _SUM_WEIGHT, 1.0) * _share(graph, graph.lengths)
        is_equation = model.row_lb[rows] == model.row_ub[rows]
        self._is_balance = is_equation & (signs < graph.lengths) & (graph.lengths > 2)
        self._is_unit = is_level & _whole(model.row_lb[rows] / scale)
        self._is_unit &= _whole(model.row_ub[rows] / scale)
        self._is_difference = self._is_unit & (graph.lengths == 2) & (signs == 0)

    def score(self, graph: Graph, labels: Ints, blocks: Ints) -> Score:
        """For the columns' `labels`, and the rows' `blocks` that follow from them."""
        entries, inside = len(graph.nodes), blocks != COUPLING
        shares = np.bincount(labels[graph.nodes]) / entries
        if shares.max() > _LARGEST_SHARE or not inside.any():
            return Score(0.0)
        entry_blocks = np.repeat(blocks, graph.lengths)
        copies = _copies(graph, entry_blocks)
        if 2 * len(copies) < graph.linking.sum():
            return Score(0.0)  # most of the linking columns link nothing
        ties, coupling = int(copies.sum()), int((~inside).sum())
        columns, multipliers = int(np.count_nonzero(graph.degrees)), coupling + ties
        border = float(np.where(copies > 2, _STAGE_WEIGHT, 1.0) @ copies)
        # A row with two entries ties each copy to its column.
        kept = max(1.0 - self._weights[~inside].sum() - border * _share(graph, 2), 0.0)
        value = np.sqrt(kept * (1.0 - shares @ shares))
        value /= 1.0 + _MULTIPLIER_COST * (coupling + border) / columns
        value *= 1.0 - _CUT_DISCOUNT * self._irregularity(inside)
        value *= 1.0 - _BALANCE_DISCOUNT * self._is_balance[~inside].sum() / max(coupling, 1)
        strength = self._strength(graph, blocks, entry_blocks) if self._integer.any() else 1.0
        value *= _LP_WORTH + (1.0 - _LP_WORTH) * strength

        sizes = np.bincount(blocks[inside], graph.lengths[inside])
        keeps_entries = sizes.sum() - 2 * ties >= _LEAST_KEPT * entries and coupling <= columns
        keeps_rows = 2 * multipliers <= graph.height
        is_usable = (keeps_entries or keeps_rows) and sizes.max() <= _LARGEST_SHARE * sizes.sum()
        return Score(float(value), bool(is_usable), strength == 0.0)

    def _irregularity(self, inside: Mask) -> float:
        """0 if whole families couple, and 1 if no more than half of each does."""
        coupling = np.bincount(self._families[~inside], minlength=len(self._family_sizes))
        cut = np.minimum(2.0 * (1.0 - coupling / self._family_sizes), 1.0)
        return float(cut @ coupling) / max(int(coupling.sum()), 1)

    def _strength(self, graph: Graph, blocks: Ints, entry_blocks: Ints) -> float:
        """The share of the integer columns in blocks that seem to have fractional corners.

        Three kinds of block seem not to: networks, whose entries are ±1 and at most two in a
        column; their transposes; and switches, where one integer limits some other columns.
        """

        def have(rows: Mask) -> Mask:
            # The last place stands for the coupling rows.
            found = np.zeros(graph.width + 1, bool)
            found[blocks[rows]] = True
            return found

        inner, is_linking = entry_blocks != COUPLING, graph.linking[graph.columns]
        # Within a block, x ≤ y with a linking y is little more than a limit on x.
        is_limit = self._is_difference & graph.per_row(np.maximum, is_linking)
        counted = inner & ~is_linking & ~np.repeat(is_limit, graph.lengths)
        crowded = np.bincount(graph.columns[counted], minlength=graph.width) > 2
        no_network = have(~self._is_unit | graph.per_row(np.maximum, crowded[graph.columns]))

        integers = np.flatnonzero(inner & self._integer[graph.columns])
        homes, columns = entry_blocks[integers], graph.columns[integers]
        one_integer = np.zeros(graph.width + 1, np.int64)
        one_integer[homes] = columns
        no_switch = have(graph.lengths > 2)
        no_switch[homes[columns != one_integer[homes]]] = True

        is_fractional = no_network & have(~self._is_difference) & no_switch
        gains = np.zeros(graph.width, bool)
        gains[columns[is_fractional[homes]]] = True
        return float(gains.sum() / self._integer.sum())


def _share(graph: Graph, length: Any) -> Any:
    """How much of the model a row of this length is."""
    return 0.5 / graph.height + 0.5 * length / len(graph.nodes)


def _copies(graph: Graph, entry_blocks: Ints) -> Ints:
    """For each column that is in several blocks, their number."""
    shared = graph.linking[graph.columns] & (entry_blocks != COUPLING)
    pairs = np.unique(entry_blocks[shared] * graph.width + graph.columns[shared])
    copies = np.bincount(pairs % graph.width)
    return copies[copies > 1]


def _whole(values: np.ndarray) -> Mask:
    return np.asarray(values == np.round(values))
