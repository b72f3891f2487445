"""Bunching (Wets, 1988), for scenarios that differ only in their rows' limits.

A basis that is optimal for one of them is dual feasible for all, and so is optimal for each one
for which it is primal feasible. One sparse solve tests many scenarios.
"""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from oracles.batch import Ints
from oracles.contract import Floats
from oracles.stochastic.benders.lp import Lp

_BASIC, _AT_UPPER = 1, 2
# Well within HiGHS's own tolerance.
_FEASIBLE = 1e-9
_MOST_BASES = 64
# Work is counted in LP solves. Bunching goes on while it has saved more than it has cost, and may
# spend a small share of the solves on finding out whether it would do so again.
_FACTORING, _TESTING, _SHARE = 6.0, 0.4, 0.02
_FIRST_CREDIT, _MOST_CREDIT = 100.0, 2000.0


class Basis:
    """The last basis of an LP. It raises RuntimeError if that is singular."""

    def __init__(self, lp: Lp, cost: Floats, matrix: sparse.csc_array, box: Floats) -> None:
        columns, rows = lp.statuses()
        basic, self._tight = np.flatnonzero(columns == _BASIC), np.flatnonzero(rows != _BASIC)
        if len(basic) != len(self._tight) or not len(basic):
            raise RuntimeError("there is nothing to factor")
        held = np.where(columns == _BASIC, 0.0, lp.values())
        self._activity, self._constant = matrix @ held, float(cost @ held)
        self._columns, self._cost, self._box = matrix[:, basic], cost[basic], box[:, basic]
        self._factor = splu(sparse.csc_array(self._columns[self._tight]))
        self.prices, self.hits = np.zeros(len(rows)), 0.0
        self.prices[self._tight] = own = self._factor.solve(self._cost, "T")
        # An equality may be a range in another scenario, where only its price tells the side.
        is_priced = np.abs(own) > _FEASIBLE * np.abs(own).max()
        self._at_upper = np.where(is_priced, own < 0.0, rows[self._tight] == _AT_UPPER)

    def test(self, lower: Floats, upper: Floats) -> tuple[NDArray[np.bool_], Floats]:
        """For which of these scenarios the basis is feasible, and its cost in each."""
        sides = np.where(self._at_upper, upper[:, self._tight], lower[:, self._tight])
        sides[np.isinf(sides)] = np.nan
        y = self._factor.solve((sides - self._activity[self._tight]).T)
        activity = (self._columns @ y).T + self._activity
        slack = _FEASIBLE * (1.0 + np.abs(activity))
        fits = ((lower <= activity + slack) & (activity - slack <= upper)).all(axis=1)
        fits &= ((self._box[0] - _FEASIBLE <= y.T) & (y.T <= self._box[1] + _FEASIBLE)).all(axis=1)
        return fits, self._cost @ y + self._constant


class Batch:
    """Some scenarios' limits, and their values and prices as they become known."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper, self.open = lower, upper, np.arange(len(lower))
        self.values, self.prices = np.zeros(len(lower)), np.zeros(lower.shape)

    def settle(self, basis: Basis) -> int:
        fits, values = basis.test(self.lower[self.open], self.upper[self.open])
        settled: Ints = self.open[fits]
        self.values[settled], self.prices[settled] = values[fits], basis.prices
        self.open = self.open[~fits]
        return len(settled)


class Bases:
    """The bases that have lately been of most use."""

    def __init__(self, cost: Floats, matrix: sparse.csc_array, lb: Floats, ub: Floats) -> None:
        self._data, self._credit = (cost, matrix, np.array([lb, ub])), _FIRST_CREDIT
        self._known: list[Basis] = []

    def sift(self, batch: Batch) -> None:
        """Settle the scenarios for which a known basis is optimal."""
        self._known.sort(key=lambda basis: -basis.hits)
        del self._known[_MOST_BASES:]
        for basis in self._known:
            basis.hits *= 0.9
            if len(batch.open) and self._credit > 0.0:
                self._try(basis, batch)

    def learn(self, lp: Lp, batch: Batch) -> None:
        """Keep the basis that HiGHS has just found, if that is likely to pay."""
        self._credit += _SHARE
        if self._credit > _FACTORING + _TESTING * len(self._known):
            self._credit -= _FACTORING
            with suppress(RuntimeError):
                self._known.append(basis := Basis(lp, *self._data))
                basis.hits = 1.0
                if len(batch.open):
                    self._try(basis, batch)

    def _try(self, basis: Basis, batch: Batch) -> None:
        hits = batch.settle(basis)
        basis.hits += hits
        self._credit = min(self._credit + hits - _TESTING, _MOST_CREDIT)
