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
from scipy import sparse

from oracles.batch import Ints
from oracles.contract import Floats, Infeasible
from oracles.replies import OracleError
from oracles.stochastic.benders.bases import Bases, Batch
from oracles.stochastic.benders.lp import Lp, Solved
from oracles.stochastic.core import Core, shifted
from oracles.stochastic.outcomes import Outcomes

# A violation below this share of the rows' terms is the rounding of the first stage.
_ROUNDING = 1e-9
# HiGHS's tolerances are absolute, so the largest cost is scaled into this range of exponents.
_EXPONENTS = 7, 24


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
    """The part of the matrix in some rows and columns, with its random entries apart."""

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
        self.W = _Matrix(core, scenarios, rows, columns)
        self.q, self.lb, self.ub, self._lower, self._upper, self._rhs = (
            _Section(core, scenarios, places)
            for places in (
                *(places[columns] for places in (core.cost, core.lb, core.ub)),
                *(places[rows] for places in (core.row_lb, core.row_ub, core.rhs)),
            )
        )
        costs = self.q.usual, scenarios.values[:, self.q.columns]
        exponent = math.frexp(max(np.abs(cost).max(initial=0.0) for cost in costs))[1]
        self.scale = math.ldexp(1.0, int(np.clip(exponent, *_EXPONENTS)) - exponent)
        self.sign, self._deadline, self._local = core.sign, deadline, threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_local": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _local=threading.local())

    def costs(self, x: Floats, scenarios: Outcomes, starts: dict[int, Any]) -> Costs | Infeasible:
        """`starts` has the basis that each scenario ended with last time, and is kept up."""
        if not hasattr(self._local, "solver"):
            self._local.solver = _Solver(self)
        solver, batch = self._local.solver, Batch(*self._limits(x, scenarios.values))
        if solver.bases:
            solver.bases.sift(batch)
        while len(batch.open):
            if time.time() > self._deadline:
                raise OutOfTimeError
            k, batch.open = int(batch.open[0]), batch.open[1:]
            own, limits = scenarios.values[k], (batch.lower[k], batch.upper[k])
            found = solver.solve(own, *limits, starts.get(k))
            if found.status == "kInfeasible":
                found = solver.least_violation(own, *limits)
                cut = self._feasibility_cut(x, own, found, *limits)
                if cut is not None:
                    return cut
                found = solver.solve_eased(*limits)
            if found.status == "kUnbounded":
                batch.values[k] = -math.inf if scenarios.probabilities[k] else 0.0
                continue
            batch.values[k], batch.prices[k], starts[k] = *found[1:], solver.lp.basis()
            if solver.bases:
                solver.bases.learn(solver.lp, batch)
        prices = batch.prices * (scenarios.probabilities / self.scale)[:, None]
        return Costs(batch.values / self.scale, self._slope(prices, scenarios.values))

    def _limits(self, x: Floats, values: Floats) -> tuple[Floats, Floats]:
        T = self.T
        rhs = self._rhs.of(values) - T.fixed @ x
        if T.varies:
            np.subtract.at(rhs.T, T.i, (values[:, T.columns] * x[T.j]).T)
        return shifted(self._lower.of(values), rhs), shifted(self._upper.of(values), rhs)

    def _slope(self, prices: Floats, values: Floats) -> Floats:
        """−Σ Tᵀπ over some scenarios."""
        T = self.T
        slope = -(T.fixed.T @ prices.sum(axis=0))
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
        sizes = abs(self.T.fixed).T @ np.abs(prices)
        np.add.at(sizes, self.T.j, np.abs(prices[self.T.i] * values[self.T.columns]))
        # What is left where terms cancel would be blown up when the row is scaled.
        normal[np.abs(normal) <= 1e-3 * _ROUNDING * sizes] = 0.0
        sides = np.where(prices > 0.0, lower, upper)
        terms = sizes @ np.abs(x) + np.abs(prices) @ np.where(np.isinf(sides), 0.0, np.abs(sides))
        if violation.value <= _ROUNDING * (terms + 1.0):
            return None
        return Infeasible(normal, float(normal @ x) - violation.value)


class _Solver:
    """A thread's HiGHS models and known bases."""

    def __init__(self, data: Recourse) -> None:
        self._data, self._factor = data, data.sign * data.scale
        model = self._factor * data.q.usual, data.W.fixed, data.lb.usual, data.ub.usual
        is_fixed = not any(part.varies for part in (data.q, data.W, data.lb, data.ub))
        self.lp, self.bases = Lp(*model), Bases(*model) if is_fixed else None
        self._width = len(data.q.usual)

    def solve(self, values: Floats, lower: Floats, upper: Floats, basis: Any) -> Solved:
        """Any failure counts as infeasibility, which `least_violation` then decides."""
        data = self._data
        if data.q.varies:
            self.lp.set_cost(self._factor * data.q.of(values))
        self._load(self.lp, values)
        found = self.lp.solve(lower, upper, basis)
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


def _required(found: Solved) -> Solved:
    if found.status != "kOptimal":
        raise OracleError(
            f"HiGHS could not solve a scenario's second stage: it ended with {found.status[1:]}. "
            "Give its rows and variables units of like size."
        )
    return found
