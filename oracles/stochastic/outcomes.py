"""Discrete random data: its outcomes, and all or a sample of the combinations of several."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oracles.batch import Ints
from oracles.contract import Floats


class Outcomes(NamedTuple):
    """Outcome k puts `values[k]` at the `places` of a core's numbers, which are sorted.

    Outcomes with the same `nodes[k, t]` cannot be told apart in stage t. The cost of that stage
    counts with `weights[k, t]`: the probability, but for the rounding in later stages.
    """

    places: Ints
    values: Floats
    nodes: Ints
    weights: Floats

    @classmethod
    def of(cls, places: Ints, values: Floats, nodes: Ints, probabilities: Floats) -> "Outcomes":
        """Until the outcomes differ, a cost counts once, whatever the probabilities sum to."""
        is_certain = (nodes == nodes[0]).all(axis=0)
        is_certain[-1] = False
        weights = probabilities[:, None] / np.where(is_certain, probabilities.sum(), 1.0)
        order = np.argsort(places)
        return cls(places[order], values[:, order], _renumbered(nodes), weights)

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def probabilities(self) -> Floats:
        return self.weights[:, -1]

    def only(self, chosen: Ints | slice) -> "Outcomes":
        """Some of the outcomes, with the weights and the nodes that they have here."""
        return Outcomes(self.places, self.values[chosen], self.nodes[chosen], self.weights[chosen])

    def varying(self, places: Ints) -> tuple[Ints, Ints]:
        """Which of these places the outcomes set, and the column of `values` for each."""
        which = np.flatnonzero(np.isin(places, self.places))
        return which, np.searchsorted(self.places, places[which])

    def table(self, numbers: Floats, places: Ints) -> Floats:
        """The numbers at these places, with a row for each outcome."""
        table, (which, columns) = np.tile(numbers[places], (self.size, 1)), self.varying(places)
        table[:, which] = self.values[:, columns]
        return table

    def applied(self, numbers: Floats, outcome: int) -> Floats:
        changed = numbers.copy()
        changed[self.places] = self.values[outcome]
        return changed

    def mean(self, numbers: Floats, stage: int) -> Floats:
        """All the numbers, with the mean of those that vary, by the weights of this stage."""
        weights, changed = self.weights[:, stage], numbers.copy()
        values = self.values[weights > 0.0]
        mean = weights[weights > 0.0] @ values / weights.sum()
        changed[self.places] = np.where((values == values[0]).all(axis=0), values[0], mean)
        return changed


def combinations(factors: Sequence[Outcomes]) -> Outcomes:
    """Every combination of independent factors. The last one varies fastest."""
    picks, repeats = [], math.prod(factor.size for factor in factors)
    numbers, weights = np.arange(repeats), np.ones(1)
    for factor in factors:
        repeats //= factor.size
        picks.append(numbers // repeats % factor.size)
        weights = weights * factor.weights[picks[-1]]
    return _combined(factors, picks, weights)


def draws(factors: Sequence[Outcomes], size: int, random: np.random.Generator) -> Outcomes:
    """Independent draws, each of the same weight."""
    picks = []
    for factor in factors:
        ends = np.cumsum(factor.probabilities)
        picks.append(np.searchsorted(ends / ends[-1], random.random(size), side="right"))
    return _combined(factors, picks, np.full((size, factors[0].nodes.shape[1]), 1.0 / size))


def thinned(outcomes: Outcomes, size: int) -> Outcomes:
    """A sample that is drawn evenly, so that it repeats no outcome without need."""
    order = np.random.default_rng(0).permutation(outcomes.size)
    ends = np.cumsum(outcomes.probabilities[order])
    picks = order[np.searchsorted(ends, (np.arange(size) + 0.5) / size * ends[-1])]
    return _combined([outcomes], [picks], np.full((size, outcomes.nodes.shape[1]), 1.0 / size))


def fresh_draws(factors: Sequence[Outcomes], size: int, seed: int) -> Outcomes:
    """Draws that are independent of those of every plain seed."""
    return draws(factors, size, np.random.default_rng(np.random.SeedSequence(seed).spawn(1)[0]))


def _combined(factors: Sequence[Outcomes], picks: list[Ints], weights: Floats) -> Outcomes:
    places = np.sort(np.concatenate([factor.places for factor in factors]))
    values, nodes = np.empty((len(weights), len(places))), np.zeros(weights.shape, np.int64)
    for factor, pick in zip(factors, picks, strict=True):
        values[:, np.searchsorted(places, factor.places)] = factor.values[pick]
        nodes = _renumbered(nodes * factor.size + factor.nodes[pick])
    return Outcomes(places, values, nodes, weights)


def _renumbered(nodes: Ints) -> Ints:
    """Each stage's nodes count from 0, and in the last stage each outcome has its own."""
    columns = [np.unique(column, return_inverse=True)[1] for column in nodes.T[:-1]]
    return np.column_stack([*columns, np.arange(len(nodes))]).astype(np.int64)
