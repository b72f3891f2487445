"""The Newton equations of a `Problem`, with each v_k and the multipliers eliminated.

For weights θ ≥ 0, they are

    Δe + GᵀΔx = −r,    Δx = θ(GΔe + u − Δv),    Σ Δx = 0 over each component.

That leaves I + UᵀU, where a row of U is √θ times a cut less its component's mean under θ. So a
component fills only the square of its own variables. Blocks that would fill too much, such as long
rows, stay out of that matrix as a border, and enter through a dense Schur complement.
"""

import math
from collections.abc import Iterator
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from qp._arrays import Floats, Ints
from qp.backends.sum_ip import factors, kernels
from qp.backends.sum_ip.problem import Problem

# Shares by which a diagonal is raised, until rounding leaves the matrix positive definite.
_SHIFTS = (2e-15, 1e-13, 1e-10)
# The most items in a border, and the most entries in it or in the blocks.
_MOST_BORDER, _MOST_ENTRIES = 2000, 2**27
_COST = attrgetter("cost")


class Plan(NamedTuple):
    """How to factor, and the `cost` of an iteration with that, in about nanoseconds."""

    cost: float
    is_wide: Any  # by block: whether it is in the border
    factor: factors.Band | factors.General


def least_cost(items: int, nonzeros: int, dim: int) -> float:
    """The cost of an iteration, apart from its matrix."""
    return 2e5 + 90.0 * items + 8.0 * nonzeros + 30.0 * dim


def plan(supports: Any, counts: Ints, components: int) -> Plan:
    """The cheapest way for blocks with these supports and these numbers of items."""
    n, sizes = supports.shape[1], np.diff(supports.indptr).astype(float)
    entries = float(counts @ sizes)
    passes = least_cost(int(counts.sum()), int(entries), n) if entries < _MOST_ENTRIES else math.inf

    def priced(is_wide: Any, factor: factors.Band | factors.General) -> Plan:
        squares = float((2.0 + 0.1 * counts[~is_wide]) @ sizes[~is_wide] ** 2)
        border = float(counts[is_wide].sum())
        schur = border * (0.5 * factor.solve_cost + n * (5.0 + 0.03 * border)) if border else 0.0
        return Plan(passes + factor.cost + squares + schur, is_wide, factor)

    best = priced(np.zeros(len(counts), bool), factors.narrowest(supports, passes))
    if best.cost <= 2.0 * passes:
        return best
    borders = [best.is_wide]
    for is_wide in _borders(sizes, components):
        if 0 < counts[is_wide].sum() <= min(_MOST_BORDER, _MOST_ENTRIES / n):
            borders.append(is_wide)
            best = min(
                best, priced(is_wide, factors.narrowest(supports[~is_wide], passes)), key=_COST
            )
    for is_wide in reversed(borders):
        general = factors.General(supports[~is_wide], best.cost - passes)
        best = min(best, priced(is_wide, general), key=_COST)
    return best


def _borders(sizes: Floats, components: int) -> Iterator[Any]:
    """Blocks that are far larger than most, and then those with the long rows."""
    is_large = sizes > 4.0 * np.median(sizes[sizes >= min(sizes.max(), 2)])
    is_long_row = (np.arange(len(sizes)) >= components) & (sizes > 2)
    yield is_large
    if (is_long_row & ~is_large).any():
        yield is_large | is_long_row


def supports_of(G: Any, starts: Ints) -> Any:
    """A matrix of ones, with the columns that each block's items use."""
    layout = np.ones(G.nnz), G.indices.copy(), G.indptr[starts]
    supports = sparse.csr_array(layout, shape=(len(starts) - 1, G.shape[1]))
    supports = sparse.identity(supports.shape[0], format="csr") @ supports  # merges in linear time
    supports.data[:] = 1.0
    supports.sort_indices()
    return sparse.csr_array(supports)


class Normal:
    """Factors the equations for one θ at a time. Its `plan` is ready before any of that work."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._counts = problem, np.diff(problem.starts)
        self._supports = supports_of(problem.G, problem.starts)
        self.plan = plan(self._supports, self._counts, problem.components)
        self.factorizations = 0

    def factor(self, theta: Floats) -> bool:
        """Return whether that succeeded."""
        if not self.factorizations:
            self._lay_out()
        p, self._theta = self._problem, theta
        self.factorizations += 1
        kernels.centre(p.starts, self._ends, p.components, self._blocks, theta, self._centred)
        return any(self._factor_narrow(shift) and self._factor_border(shift) for shift in _SHIFTS)

    def solve(self, r: Floats, u: Floats) -> tuple[Floats, Floats, Floats]:
        """Return Δe, Δx, and each item's Δv."""
        p, theta, factor, wide = self._problem, self._theta, self.plan.factor, self._border
        pushes = kernels.balance(p.starts, p.components, theta, u)[0]
        roots = np.sqrt(theta[wide])
        pulls, pushes[wide] = pushes[wide] / roots, 0.0
        step = factor.solve(-(r + p.Gt @ pushes)[self._order])
        if len(wide):
            pulls = lapack.dpotrs(self._schur, pulls + self._U @ step, lower=1)[0]
            step -= factor.solve(self._U.T @ pulls)
        step = step[factor.ranks]
        pushes, means = kernels.balance(p.starts, p.components, theta, p.G @ step + u)
        if len(wide):
            # From the step, these would have its rounding times θ.
            pushes[wide] = roots * pulls
            totals = p.sums(pushes) / p.sums(theta, 1.0)
            pushes -= theta * totals
        return step, pushes, means

    def _lay_out(self) -> None:
        p, supports, (_, is_wide, factor) = self._problem, self._supports, self.plan
        self._ends, columns = supports.indptr.astype(np.int64), supports.indices.astype(np.int64)
        self._blocks = kernels.spread(p.G, p.starts, self._ends, columns)
        self._centred, self._order = np.empty_like(self._blocks), factor.ranks.argsort()
        self._columns, self._is_wide = factor.ranks[columns], is_wide.repeat(self._counts)
        if is_wide.any() or isinstance(factor, factors.General):
            sizes = np.diff(self._ends).repeat(self._counts)
            indptr = np.append(0, sizes.cumsum())
            places = (self._ends[:-1].repeat(self._counts) - indptr[:-1]).repeat(sizes)
            self._layout = self._columns[places + np.arange(len(places))], indptr

    def _rows_of_u(self, items: Ints) -> Any:
        return sparse.csr_array((self._centred, *self._layout), self._problem.G.shape)[items]

    def _factor_narrow(self, shift: float) -> bool:
        _, is_wide, factor = self.plan
        if isinstance(factor, factors.General):
            items = np.flatnonzero(~self._is_wide & (self._theta > 0.0))
            return factor.factor(self._rows_of_u(items), shift)
        entries = factor.cleared()
        layout = self._problem.starts, self._ends, self._columns, is_wide.view(np.uint8)
        kernels.add_squares(*layout, self._centred, entries, factor.stride)
        return factor.factor(shift)

    def _factor_border(self, shift: float) -> bool:
        self._border = np.flatnonzero(self._is_wide & (self._theta > 0.0))
        if not len(self._border):
            return True
        self._U = self._rows_of_u(self._border)
        schur = self.plan.factor.inverse_form(self._U.toarray(order="F").T)
        schur[np.diag_indices_from(schur)] += 1.0 + shift * schur.diagonal()
        self._schur, failed = lapack.dpotrf(schur, lower=1)
        return not failed
