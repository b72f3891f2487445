"""The second stage of a two-stage program, as an LP for each scenario.

    Q(x) = min qᵀy,  with  lower − Tx ≤ Wy ≤ upper − Tx  and  lb ≤ y ≤ ub

Its row prices π give the subgradient −Tᵀπ. Where it is infeasible, the least total violation of
the rows is a convex function that must be zero, and its subgradient gives a feasibility cut.
"""

import math
import threading
import time
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from oracles.batch import Ints
from oracles.contract import Floats, Infeasible
from oracles.mip.scaling import cost_scale, extremes
from oracles.replies import OracleError
from oracles.stochastic.benders.lp import Lp, Solved
from oracles.stochastic.benders.simplex import DualSimplex
from oracles.stochastic.core import Core, shifted
from oracles.stochastic.outcomes import Outcomes

# A violation below this share of the rows' terms is the rounding of the first stage.
_ROUNDING = 1e-9
# HiGHS's tolerances are absolute, so the largest cost is scaled into this range of exponents.
_EXPONENTS = 7, 20
# The clock and Ctrl-C are heard after scenarios with about this many rows in all.
_ROWS_AT_ONCE = 10_000
Bases = NDArray[np.int8]


class OutOfTimeError(Exception):
    """The deadline has passed with scenarios unsolved."""


class Costs(NamedTuple):
    """Each scenario's Q(x), as a cost to be minimized, and a subgradient of their weighted sum."""

    values: Floats
    slope: Floats


class _Section:
    """Some of the core's numbers, of which a few may be random."""

    def __init__(self, core: Core, scenarios: Outcomes, places: Ints) -> None:
        self.usual = core.numbers[places]
        self.which, self.columns = scenarios.varying(places)
        self.varies = len(self.which) > 0

    def of(self, values: Floats) -> Floats:
        """The numbers in one scenario, or in each of several."""
        numbers = np.empty((*values.shape[:-1], len(self.usual)))
        numbers[:] = self.usual
        numbers[..., self.which] = values[..., self.columns]
        return numbers


class _Matrix:
    """Some rows and columns of the matrix. `fixed` stores a zero for each random entry."""

    def __init__(self, core: Core, scenarios: Outcomes, rows: Ints, columns: Ints) -> None:
        own = np.isin(core.rows, rows) & np.isin(core.columns, columns)
        i, j = np.searchsorted(rows, core.rows[own]), np.searchsorted(columns, core.columns[own])
        entries = _Section(core, scenarios, core.entries[own])
        entries.usual[entries.which] = 0.0
        self.fixed = sparse.csc_array((entries.usual, (i, j)), shape=(len(rows), len(columns)))
        self.i, self.j, self.columns = i[entries.which], j[entries.which], entries.columns
        self.varies = entries.varies


class Recourse:
    """What all scenarios' LPs share. Each thread has one HiGHS model, whatever their number."""

    def __init__(self, core: Core, scenarios: Outcomes, deadline: float = math.inf) -> None:
        rows, columns = np.flatnonzero(core.row_stages), np.flatnonzero(core.column_stages)
        self.T = _Matrix(core, scenarios, rows, core.first_stage)
        self.W, self._transposed = _Matrix(core, scenarios, rows, columns), self.T.fixed.T
        self.q, self.lb, self.ub, self._lower, self._upper, self._rhs = (
            _Section(core, scenarios, places)
            for places in (
                *(places[columns] for places in (core.cost, core.lb, core.ub)),
                *(places[rows] for places in (core.row_lb, core.row_ub, core.rhs)),
            )
        )
        costs = np.append(self.q.usual, scenarios.values[:, self.q.columns])
        self.scale = cost_scale(*extremes(costs), _EXPONENTS)
        self.sign, self._deadline, self._local = core.sign, deadline, threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_local": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _local=threading.local())

    def no_bases(self, count: int) -> Bases:
        return np.full((count, sum(self.W.fixed.shape)), -1, np.int8)

    def costs(
        self, x: Floats, scenarios: Outcomes, bases: Bases, y: Floats | None = None
    ) -> Costs | Infeasible:
        """`bases` has the basis that each scenario ended with last time, and is kept up.

        If `y` is given, each scenario's solution is put in a row of it.
        """
        if not hasattr(self._local, "solver"):
            self._local.solver = _Solver(self)
        solver, values, k = self._local.solver, scenarios.values, 0
        lower, upper = self._limits(x, values)
        costs, prices = np.zeros(len(values)), np.zeros(lower.shape)
        y = np.empty((len(values), 0)) if y is None else y
        arrays = solver.scaled(values), lower, upper, bases, solver.spare, costs, prices, y
        while k < len(values):
            if time.time() > self._deadline:
                raise OutOfTimeError
            end = min(k + 1 + _ROWS_AT_ONCE // (1 + lower.shape[1]), len(values))
            if (k := solver.simplex.solve(k, end, *arrays) if lower.size else k) == end:
                continue
            found = solver.solve(values[k], lower[k], upper[k])
            if found.status == "kInfeasible":
                found = solver.least_violation(values[k], lower[k], upper[k])
                if cut := self._feasibility_cut(x, values[k], found, lower[k], upper[k]):
                    return cut
                found = solver.solve_eased(lower[k], upper[k])
            if found.status == "kUnbounded":
                costs[k] = -math.inf if scenarios.probabilities[k] else 0.0
            else:
                costs[k], prices[k] = found.value, found.prices
                bases[k] = solver.spare[:] = solver.lp.basis()
            if y.size:
                y[k] = solver.lp.values()
            k += 1
        prices *= (scenarios.probabilities / self.scale)[:, None]
        return Costs(costs / self.scale, self._slope(prices, values))

    def _limits(self, x: Floats, values: Floats) -> tuple[Floats, Floats]:
        T = self.T
        rhs = self._rhs.of(values) - T.fixed @ x
        if T.varies:
            np.subtract.at(rhs.T, T.i, (values[:, T.columns] * x[T.j]).T)
        return shifted(self._lower.of(values), rhs), shifted(self._upper.of(values), rhs)

    def _slope(self, prices: Floats, values: Floats) -> Floats:
        """−Σ Tᵀπ over some scenarios."""
        T = self.T
        slope = -(self._transposed @ prices.sum(axis=0))
        np.subtract.at(slope, T.j, (prices[:, T.i] * values[:, T.columns]).sum(axis=0))
        return slope

    def _feasibility_cut(
        self, x: Floats, values: Floats, violation: Solved, lower: Floats, upper: Floats
    ) -> Infeasible | None:
        """None if the violation is only rounding."""
        if violation.status != "kOptimal":  # the variables' own limits cross
            return Infeasible(np.zeros(len(x)), -1.0)
        prices = np.array(violation.prices)
        normal = self._slope(prices[None], values[None])
        sizes = abs(self._transposed) @ np.abs(prices)
        np.add.at(sizes, self.T.j, np.abs(prices[self.T.i] * values[self.T.columns]))
        # What is left where terms cancel would be blown up when the row is scaled.
        normal[np.abs(normal) <= 1e-3 * _ROUNDING * sizes] = 0.0
        sides = np.where(prices > 0.0, lower, upper)
        terms = sizes @ np.abs(x) + np.abs(prices) @ np.where(np.isinf(sides), 0.0, np.abs(sides))
        if violation.value <= _ROUNDING * (terms + 1.0):
            return None
        return Infeasible(normal, float(normal @ x) - violation.value)


class _Solver:
    """A thread's own solvers."""

    def __init__(self, data: Recourse) -> None:
        self._data, self._factor = data, data.sign * data.scale
        self.lp = Lp(self._factor * data.q.usual, data.W.fixed, data.lb.usual, data.ub.usual)
        self._width, self.simplex = len(data.q.usual), _simplex(data, self._factor)
        self.spare = data.no_bases(1)[0]

    def scaled(self, values: Floats) -> Floats:
        """Scenarios' values, with their costs as the solvers hold them."""
        if self._data.q.varies:
            values = values.copy()
            values[:, self._data.q.columns] *= self._factor
        return values

    def solve(self, values: Floats, lower: Floats, upper: Floats) -> Solved:
        """Any failure counts as infeasibility, which `least_violation` then decides."""
        data = self._data
        if data.q.varies:
            self.lp.set_cost(self._factor * data.q.of(values))
        self._load(self.lp, values)
        found = self.lp.solve(lower, upper)
        return found if found.status in ("kOptimal", "kUnbounded") else Solved("kInfeasible")

    def least_violation(self, values: Floats, lower: Floats, upper: Floats) -> Solved:
        self._load(self._elastic, values)
        found = self._elastic.solve(lower, upper)
        return found if found.status == "kInfeasible" else _required(found)

    def solve_eased(self, lower: Floats, upper: Floats) -> Solved:
        """Solve with the rows eased by their least violation. That only lowers the cut."""
        raised, lowered = np.abs(self._elastic.values()[self._width :]).reshape(2, -1)
        for growth in (1.0, 10.0):
            sides = np.fmin(np.abs(lower), np.abs(upper))
            room = (growth - 1.0) * _ROUNDING * (1.0 + np.where(np.isinf(sides), 0.0, sides))
            self.lp.forget()
            found = self.lp.solve(lower - raised - room, upper + lowered + room)
            if found.status in ("kUnbounded", "kUnboundedOrInfeasible"):
                return Solved("kUnbounded")
            if found.status == "kOptimal":
                break
        return _required(found)

    @cached_property
    def _elastic(self) -> Lp:
        data, rows = self._data, self._data.W.fixed.shape[0]
        identity = sparse.identity(rows, format="csc")
        matrix = sparse.csc_array(sparse.hstack([data.W.fixed, identity, -identity]))
        cost = np.append(np.zeros(self._width), np.ones(2 * rows))
        lb = np.append(data.lb.usual, np.zeros(2 * rows))
        return Lp(cost, matrix, lb, np.append(data.ub.usual, np.full(2 * rows, np.inf)))

    def _load(self, lp: Lp, values: Floats) -> None:
        data = self._data
        if data.W.varies:
            lp.set_entries(data.W.i, data.W.j, values[data.W.columns])
        if data.lb.varies or data.ub.varies:
            lp.set_limits(data.lb.of(values), data.ub.of(values))


def _simplex(data: Recourse, factor: float) -> DualSimplex:
    fixed, W = data.W.fixed.tocoo(), data.W
    (m, n), own = fixed.shape, np.arange(fixed.shape[0])
    entries = (
        np.append(fixed.data, np.ones(m)),
        (np.append(fixed.row, own), np.r_[fixed.col, n + own]),
    )
    pattern = sparse.csc_array(entries, shape=(m, n + m))
    pattern.sort_indices()
    keys = np.repeat(np.arange(n + m), np.diff(pattern.indptr)) * m + pattern.indices
    vectors = factor * data.q.usual, data.lb.usual, data.ub.usual
    numbers = np.concatenate(
        [*(np.append(vector, np.zeros(m)) for vector in vectors), pattern.data]
    )
    places = data.q.which, data.lb.which, data.ub.which, np.searchsorted(keys, W.j * m + W.i)
    columns = np.concatenate([part.columns for part in (data.q, data.lb, data.ub, W)])
    starts = np.repeat((n + m) * np.arange(4), list(map(len, places)))
    return DualSimplex(pattern, numbers, starts + np.concatenate(places), columns)


def _required(found: Solved) -> Solved:
    if found.status != "kOptimal":
        raise OracleError(
            f"HiGHS could not solve a scenario's second stage: it ended with {found.status[1:]}. "
            "Give its rows and variables units of like size."
        )
    return found
