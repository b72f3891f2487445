"""Proposes decompositions of a model, and chooses the one with the best score.

Rows are sorted into families, by name and by type. A climb starts with one family in the blocks,
and takes in each other family that raises the score. Further proposals let the longest rows
couple, or let the blocks share the longest columns, as scenarios share a first stage. A row whose
columns all lie in one block always joins it. Clustering the matrix is the last resort, since it
cuts across the structure that the modeller had in mind.

The number of proposals has a fixed limit, so the time grows with the entries about linearly.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from oracles.batch import Ints
from oracles.mip.model import Mip
from oracles.mip.partition import COUPLING
from oracles.structure import clusters, families
from oracles.structure.graph import Graph, Mask
from oracles.structure.score import Judge, Score

# For each way of sorting into families.
_MOST_SEEDS, _MOST_TRIALS, _MOST_SINGLES = 5, 40, 10
# Below the first score the matrix is clustered too. The second leaves little to gain.
_FAIR, _EXCELLENT = 0.3, 0.92
# Clusters can be cut from any sparse matrix, so they count only with this few multipliers per row.
_CLUSTER_BORDER = 0.25


class _Source(NamedTuple):
    """A way of proposing. Those with more freedom can gain by chance, and so weigh less."""

    name: str
    weight: float  # of its proposals' scores


_NAMES, _TYPES = _Source("the rows' names", 1.0), _Source("the rows' types", 0.98)
_SUBTYPES, _LENGTHS = _Source("the rows' types", 0.93), _Source("the rows' lengths", 0.93)
_COLUMNS, _BOTH = _Source("shared columns", 1.0), _Source("shared columns and rows", 0.75)
_MATRIX = _Source("the matrix", 1.0)


class Structure(NamedTuple):
    """Each row's block, how they were found, and warnings."""

    blocks: Ints
    origin: str
    warnings: list[str]


class _Proposal(NamedTuple):
    graph: Graph
    labels: Ints
    blocks: Ints
    score: Score
    source: _Source

    @property
    def merit(self) -> float:
        return self.score.value * self.source.weight


def find_structure(model: Mip) -> Structure:
    """The best decomposition that is found. Raises ValueError if none is worth using."""
    graph = Graph(model)
    best = _Search(graph).run() if graph.height > 1 else None
    if best is None:
        raise ValueError(
            f"found no decomposition worth using in this model ({model.description}): in each "
            "one tried, most of the model is in one block or in the coupling rows. Give the whole "
            "model to a MIP solver, or name its blocks with a .dec file or the coupling option"
        )
    origin = f"from {best.source.name}, with score {best.score.value:.2f}"
    if len(coupling := graph.rows[best.blocks == COUPLING]):
        names = [model.row_names[row] for row in np.unique(coupling[[0, len(coupling) // 2, -1]])]
        origin += f"; coupling: {', '.join(names)}{', ...' if len(coupling) > len(names) else ''}"
    warnings = []
    if best.score.is_integral:
        warnings.append("the blocks seem to have whole corners, so expect only the LP's bound")
    return Structure(best.graph.model_blocks(best.blocks), origin, warnings)


class _Search:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.types = graph, families.row_types(graph)
        self.named = families.by_name([graph.model.row_names[row] for row in graph.rows])
        both = self.types if self.named is None else families.classes(self.named, self.types)
        self.judge = Judge(graph, both)
        self.best: _Proposal | None = None
        self.column_types = families.column_types(graph, self.types)

    def run(self) -> _Proposal | None:
        for stage in self._stages():
            stage()
            if self._has(_EXCELLENT):
                break
        if not self._has(_FAIR):
            self._cluster()
        if self.best is not None:
            self._propose(self.best.graph, _extended(self.best), self.best.source)
        return self.best

    def _has(self, score: float) -> bool:
        return self.best is not None and self.best.score.value >= score

    def _stages(self) -> Iterator[Callable[[], None]]:
        graph = self.graph
        yield partial(self._couple, np.zeros(graph.height, bool), _MATRIX)
        for source, rows in self._row_families():
            yield partial(self._climb, graph, rows, source)
            for family in islice(_by_size(rows, graph.lengths), _MOST_SINGLES):
                yield partial(self._couple, family, source)
        for longest in families.largest(graph.lengths):
            yield partial(self._couple, longest, _LENGTHS)
        yield self._share_columns

    def _couple(self, rows: Mask, source: _Source) -> None:
        self._propose(self.graph, self.graph.join(~rows), source)

    def _row_families(self) -> Iterator[tuple[_Source, Ints]]:
        if self.named is not None:
            yield _NAMES, self.named
        yield _TYPES, self.types
        refined = families.refined(self.graph, self.types, self.column_types)
        if refined.max() > self.types.max():
            yield _SUBTYPES, refined

    def _climb(self, graph: Graph, rows: Ints, source: _Source) -> None:
        """Climb from each family that no earlier climb has taken into its blocks."""
        ordered = list(islice(_by_size(rows, graph.lengths), _MOST_TRIALS))
        taken, trials = np.zeros(graph.height, bool), 0
        for seed in islice((family for family in ordered if not taken[family].all()), _MOST_SEEDS):
            top = self._propose(graph, graph.join(seed), source)
            if not top.score.value:
                continue
            for family in ordered:
                if (left := family & (top.blocks == COUPLING)).any():
                    step = self._propose(graph, graph.join(left, top.labels), source)
                    top, trials = (step if step.score.value > top.score.value else top), trials + 1
            taken |= top.blocks != COUPLING
            if trials >= _MOST_TRIALS or self._has(_EXCELLENT):
                return

    def _share_columns(self) -> None:
        """Try linking columns, alone and with the best coupling rows so far."""
        graph, everything = self.graph, np.ones(self.graph.height, bool)
        inside = None if self.best is None else self.best.blocks != COUPLING
        for place, linking in enumerate(self._linking_columns()):
            shared = graph.sharing(linking)
            alone = self._propose(shared, shared.join(everything), _COLUMNS)
            if inside is not None:
                self._propose(shared, shared.join(inside), _BOTH)
            if place == 0 and not alone.score.is_usable:
                self._climb(shared, self.types, _BOTH)

    def _linking_columns(self) -> Iterator[Mask]:
        graph, used = self.graph, self.graph.degrees > 0
        choices = list(families.largest(graph.degrees))
        for columns in (families.by_name(graph.model.column_names), self.column_types):
            if columns is not None:
                # The families with the longest columns come first, alone and together.
                means = graph.degrees / np.bincount(columns)[columns]
                longest = list(islice(_by_size(columns, means), _MOST_SEEDS))
                choices += [*longest, *np.logical_or.accumulate(longest)[1:]]
        for linking in {choice.tobytes(): choice & used for choice in choices}.values():
            if 0 < 2 * linking.sum() <= used.sum():
                yield linking

    def _cluster(self) -> None:
        graph = self.graph
        for labels in clusters.levels(graph):
            inside = graph.blocks(labels) != COUPLING
            if (~inside).sum() <= _CLUSTER_BORDER * graph.height:
                self._propose(graph, graph.join(inside), _MATRIX)

    def _propose(self, graph: Graph, labels: Ints, source: _Source) -> _Proposal:
        blocks = graph.blocks(labels)
        proposal = _Proposal(graph, labels, blocks, self.judge.score(graph, labels, blocks), source)
        # Of two that differ by rounding alone, the first stays.
        least = 0.0 if self.best is None else self.best.merit * (1.0 + 1e-9)
        if proposal.score.is_usable and proposal.merit > least:
            self.best = proposal
        return proposal


def _by_size(members: Ints, weights: np.ndarray) -> Iterator[Mask]:
    """Each family, from the heaviest down."""
    for family in np.argsort(-np.bincount(members, weights), kind="stable"):
        yield members == family


def _extended(proposal: _Proposal) -> Ints:
    """The labels after each coupling row that meets a single block has joined it."""
    graph, inside = proposal.graph, proposal.blocks != COUPLING
    is_block = np.zeros(graph.width, bool)
    is_block[proposal.blocks[inside]] = True
    labels = proposal.labels[graph.nodes]
    least = graph.per_row(np.minimum, np.where(is_block[labels], labels, graph.width))
    most = graph.per_row(np.maximum, np.where(is_block[labels], labels, -1))
    return graph.join(~inside & (least == most), proposal.labels)
