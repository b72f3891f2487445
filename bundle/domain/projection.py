"""The point of a polyhedron that is nearest to x, or a proof that there is no point.

A few rows go to BTT, since a master with one zero cut is a projection. Many rows, and those that
BTT fails on, go to an interior-point method on a sparse factor. Neither is believed: a point is
returned once it meets the rows, and the set is called empty once a sum of rows proves that.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import qp
from bundle._types import Floats
from bundle.domain.interior import Iterate, iterates
from bundle.domain.polyhedron import DISAGREEMENT, FEASIBLE, Polyhedron
from bundle.domain.sides import Sides, SparseFactors

# BTT takes this many rows between two looks at the clock.
_BATCH = 100
# BTT keeps rows dense. It may hold this many entries, or ten times those of A.
_DENSE_ENTRIES = 50_000
# A pass gains about eight digits on the worst row, so these are enough from any distance.
_PASSES = 40
# Passes that may fail to gain a digit before the rows are tried in other units.
_IDLE_PASSES = 3
# The relative gap at which the tight sides show, and the one at which rounding rules.
_IDENTIFIED, _EXHAUSTED = 1e-9, 1e-16
# A point or a proof that fails is tried again once its measure has fallen by this factor.
_RETRY = 1e-2
# Weights that make a side an equation, or leave it out. A room this many times the worst
# violation is as good as infinite, and its square does not overflow.
_HUGE = 1e40
# Rounds that add violated sides to the tight ones, and solves that refine each.
_ROUNDS, _REFINEMENTS = 8, 4
# Multipliers below one of these shares of the largest are left out of a proof.
_NEGLIGIBLE = (1e-3, 1e-6, 1e-10)
# Squares of entries that are this far apart do not show in one sum.
_UNEVEN = 1e8
# The weight of a variable's size in the choice of its unit, beside that of one entry of A.
_PULL = 1e-2


class UndecidedError(ArithmeticError):
    """Rounding kept the projection from finding either a point or a proof that there is none."""


def nearest(rows: Polyhedron, x: Floats, pause: Callable[[], None]) -> Floats | None:
    """Return the nearest point, or None if there is none. `pause` is called often, and may raise.

    Rows that disagree by rounding are eased. Where the variables' units are too far apart for
    Euclid's distance to be computed, each variable is measured in its own.
    """
    with np.errstate(all="ignore"):
        if (point := _by_pivoting(rows, x, pause)) is not None:
            return point
        # A row without variables, or without a limit, holds everywhere or nowhere.
        is_real = (rows.magnitudes @ np.ones(len(x)) > 0.0) & (rows.b < np.inf)
        if (rows.b[~is_real] < 0.0).any():
            return None
        A = rows.A[is_real]
        A.eliminate_zeros()
        rows = replace(rows, A=A, magnitudes=abs(A), b=rows.b[is_real], leeway=rows.leeway[is_real])
        for units in _units(rows, x):
            try:
                return _Passes(rows, units, pause).run(x)
            except UndecidedError:
                continue
    raise UndecidedError(
        "Rounding hides whether any point meets the linear constraints: some are nearly "
        "parallel. Start from a feasible x0."
    )


def _by_pivoting(rows: Polyhedron, x: Floats, pause: Callable[[], None]) -> Floats | None:
    """BTT's point, if it finds one with few rows. A second pass removes a distant x's rounding."""
    try:
        for _ in range(2):
            point = _pivot(rows, x, pause)
            if point is None or rows.holds(point, 0.0):
                return point
            x = point
    except (qp.BackendError, ValueError):
        pass
    return None


def _pivot(rows: Polyhedron, x: Floats, pause: Callable[[], None]) -> Floats | None:
    """Rows join the master as they are violated."""
    A, most = rows.A, max(_DENSE_ENTRIES, 10 * rows.A.nnz) // len(x)
    backend = qp.BTT(len(x))
    backend.add(np.zeros(len(x)), 0.0)
    backend.set_bounds(rows.lower - x, rows.upper - x)
    point, rooms, added = rows.clip(x), rows.b - A @ x, np.zeros(len(rows.b), bool)
    while len(found := np.flatnonzero(((beyond := rows.beyond(point, 0.0)) > 0.0) & ~added)):
        if min(len(found), len(x)) + np.count_nonzero(added) > most:
            return None
        if np.count_nonzero(added) >= _BATCH:
            pause()
        for row in found[np.argsort(-beyond[found])][: min(len(x) + 1, _BATCH)]:
            normal, span = np.zeros(len(x)), slice(*A.indptr[row : row + 2])
            normal[A.indices[span]] = A.data[span]
            backend.add_row(normal, rooms[row])
            added[row] = True
        point = rows.clip(x + backend.solve(1.0).d)
    return point


def _units(rows: Polyhedron, x: Floats) -> Iterator[Floats]:
    """The variables' units to try. Euclid's come first, unless a row's entries are far apart."""
    sizes, starts = rows.magnitudes.data, rows.A.indptr[:-1]
    is_even = np.maximum.reduceat(sizes, starts) < _UNEVEN * np.minimum.reduceat(sizes, starts)
    if is_even.all():
        yield np.ones(len(x))
    hints = np.abs(rows.clip(x))
    yield _balanced(rows.magnitudes, hints)
    if hints.any():
        yield _balanced(rows.magnitudes, np.zeros(len(x)))
    if not is_even.all():
        yield np.ones(len(x))


def _balanced(magnitudes: sparse.csr_array, hints: Floats) -> Floats:
    """Units that bring the entries nearest to one size, by least squares on their logarithms.

    This is Curtis and Reid's scaling (1972). Positive `hints` keep it from drifting along a chain.
    """
    pattern, logs = magnitudes.copy(), magnitudes.copy()
    pattern.data[:], logs.data[:] = 1.0, np.log(logs.data)
    pull = np.where(hints > 0.0, _PULL, DISAGREEMENT)
    solve = SparseFactors(pattern)(pattern.sum(axis=0) + pull, -pattern.sum(axis=1))
    wanted = pull * np.log(np.where(hints > 0.0, hints, 1.0))
    exponents = solve(wanted - logs.sum(axis=0), -logs.sum(axis=1))[0]
    return np.clip(np.exp(exponents - np.median(exponents)), 1.0 / _HUGE, _HUGE)


class _Passes:
    """Runs of the interior-point method, each from the last one's point and on its finer scale."""

    def __init__(self, rows: Polyhedron, units: Floats, pause: Callable[[], None]) -> None:
        self._rows, self._units, self._pause = rows, units, pause
        scaled = sparse.csr_array(rows.A.multiply(units))
        self._lengths = np.sqrt((scaled * scaled) @ np.ones(len(units)))
        scaled.data /= np.repeat(self._lengths, np.diff(scaled.indptr))
        self._capped = np.flatnonzero(rows.upper < np.inf)
        self._floored = np.flatnonzero(rows.lower > -np.inf)
        self._limits = np.concatenate([rows.upper[self._capped], rows.lower[self._floored]])
        pause()
        self._G = Sides(scaled, self._capped, self._floored)
        self._slack = 0.0  # the share of their terms by which the rows are eased

    def run(self, x: Floats) -> Floats | None:
        rows, least, idle = self._rows, np.inf, 0
        for count in range(_PASSES):
            point, disagreement = self._pass(x, eases=count > 0)
            if disagreement > DISAGREEMENT:
                return None
            if disagreement > max(self._slack, 0.1 * FEASIBLE):
                self._slack = min(4.0 * disagreement, 2.0 * DISAGREEMENT)
                continue
            x = rows.clip(point)
            worst = (rows.beyond(x, self._slack) / self._lengths).max()
            if worst <= 0.0:
                return x
            idle, least = (0, worst) if worst < 0.1 * least else (idle + 1, least)
            if idle > _IDLE_PASSES or not np.isfinite(worst):
                break
        raise UndecidedError

    def _rooms(self, y: Floats, eased: Floats | float = 0.0) -> Floats:
        """h, for steps from y in the variables' units."""
        rows, bounded = self._rows, self._G.bounded
        to_bounds = (self._limits - y[bounded]) / self._units[bounded]
        to_bounds[len(self._capped) :] *= -1.0
        return np.concatenate([(rows.b + eased - rows.A @ y) / self._lengths, to_bounds])

    def _pass(self, x: Floats, eases: bool) -> tuple[Floats, float]:
        """Return a better point, and the disagreement of the rows if any has been proved."""
        rows, eased = self._rows, np.zeros(len(self._lengths))
        if eases:
            # Dependent rows agree only to rounding, which is large on a later pass's scale.
            allowed, excess = rows.allowed(x, self._slack), rows.A @ x - rows.b
            eased = np.maximum(0.5 * allowed, np.where(excess <= allowed, excess, 0.0))
        h = self._rooms(x, eased)
        scale = -h.min()
        if not scale > 0.0:
            return x, 0.0
        best, next_point, next_proof, last = x, _IDENTIFIED, _RETRY, None
        for iterate in iterates(self._G, np.minimum(h / scale, _HUGE)):
            self._pause()
            d, tau = iterate.d, iterate.tau
            gap, emptiness = iterate.gap / (tau**2 + d @ d / len(d)), tau / iterate.s[-1]
            if emptiness < next_proof:
                next_proof = _RETRY * float(emptiness)
                if (disagreement := self._disagreement(iterate, x)) > self._slack:
                    return best, disagreement
            if emptiness > 1.0:
                best = x + scale / tau * self._units * d
            if gap < next_point and last is not None:
                next_point = _RETRY * float(gap)
                # A tight side's slack falls faster than its multiplier.
                is_tight = (iterate.s / last.s < iterate.z / last.z)[:-1]
                if (point := self._on_face(x, is_tight, eased)) is not None:
                    return point, 0.0
            if gap < _EXHAUSTED or emptiness < 1.0 / _HUGE:
                break
            last = iterate
        return best, 0.0

    def _on_face(self, x: Floats, is_tight: NDArray[np.bool_], eased: Floats) -> Floats | None:
        """The nearest point on the tight sides and any that it violates, if it is feasible."""
        rows, G, y = self._rows, self._G, x.copy()
        for _ in range(_ROUNDS):
            self._pause()
            try:
                solve = G.factor(np.where(is_tight, _HUGE, 1.0 / _HUGE))
            except np.linalg.LinAlgError:
                return None
            fixed, limits = G.bounded[is_tight[G.rows :]], self._limits[is_tight[G.rows :]]
            y[fixed] = limits
            for _ in range(_REFINEMENTS):
                y += self._units * solve(np.zeros(len(y)), self._rooms(y, eased) * is_tight)[0]
                y[fixed] = limits
            # A row whose terms should all vanish is met by exact zeros alone.
            is_noise = np.abs(y) < FEASIBLE * self._units * np.abs((y - x) / self._units).max()
            cleaned = rows.clip(np.where(is_noise & (y != x), 0.0, y))
            for point in (cleaned, rows.clip(y)):
                if rows.holds(point, self._slack):
                    return point
            is_violated = self._rooms(y, rows.allowed(y, self._slack)) < 0.0
            if not (is_violated & ~is_tight).any():
                break
            is_tight = is_tight | is_violated
        return None

    def _disagreement(self, iterate: Iterate, x: Floats) -> float:
        """What the multipliers prove, as they are or once their columns cancel exactly."""
        G, z = self._G, iterate.z[:-1]
        proved = self._rows.disagreement(z[: G.rows] / self._lengths, x)
        for share in _NEGLIGIBLE:
            if proved > DISAGREEMENT:
                break
            self._pause()
            weights = np.where(z > share * z.max(), z, 0.0)
            try:
                solve = G.factor(np.where(weights > 0.0, _HUGE, 1.0 / _HUGE))
            except np.linalg.LinAlgError:
                continue
            for _ in range(_REFINEMENTS):
                weights += solve(-G.combine(weights), np.zeros(len(z)))[1]
            weights[weights < FEASIBLE * weights.max()] = 0.0
            proved = max(proved, self._rows.disagreement(weights[: G.rows] / self._lengths, x))
        return proved
