"""SumTT: the master problem of a sum, with one cutting-plane model for each component."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qp import _btt_kernels as upper_level
from qp import _sum_kernels as kernels
from qp._arrays import Floats, Ints, as_box, as_positive, as_vector
from qp._btt_kernels import FREE, LOWER, Box
from qp._sum_base import SumBase
from qp._tt_kernels import SLICE
from qp.btt import _PATIENCE
from qp.protocol import BackendError, InfeasibleError, Solution
from qp.sparse_store import SparseCutStore
from qp.store import padded

Point = tuple[Floats, Floats]  # x and z


class SumTT(SumBase):
    """A backend for components, rows, bounds and a diagonal metric, in `dim` variables.

    It minimizes Σ v_k + dᵀHd / (2t), with v_k ≥ g_iᵀd − α_i for the cuts i of component k. Every
    event between two solves keeps the base. Bounds change status in blocks, as in BTT. `store` is
    for a caller that keeps the vectors itself, and adds them with `add_stored`.
    """

    metrics = ("diagonal",)
    shares_store = True
    on_pause: Callable[[], None] | None = None  # as TT's

    def __init__(self, dim: int, *, store: SparseCutStore | None = None) -> None:
        if not isinstance(dim, int | np.integer) or dim < 1:
            raise ValueError(f"dim must be a positive integer, not {dim!r}")
        if store is not None and not isinstance(store, SparseCutStore):
            raise ValueError(f"the store must be a SparseCutStore, not a {type(store).__name__}")
        if store is not None and store.dim != dim:
            raise ValueError(f"the store holds vectors of length {store.dim}, not {dim}")
        super().__init__(store or SparseCutStore(int(dim)))
        sides = np.zeros((2, dim), np.int8)
        self._box = Box(*as_box(None, None, dim), np.ones(dim), sides[0], sides[1], np.zeros(dim))

    def set_bounds(self, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
        """Require lower ≤ d ≤ upper. Entries may be infinite, and equal ones fix a variable."""
        self._box.lower[:], self._box.upper[:] = as_box(lower, upper, self.dim)

    def set_metric(self, W: Any) -> None:
        """Use the diagonal metric W = H⁻¹, a vector. This keeps the base, but factors it again."""
        s, box = self._state, self._box
        box.metric[:] = _diagonal(W, self.dim)
        s.W[:], s.norm[:] = np.where(box.side == FREE, box.metric, 0.0), -1.0
        self._discard_factor()

    def add_variable(self, ids: ArrayLike, entries: ArrayLike) -> int:
        """Append a free variable with these entries in these cuts and rows. Return its index."""
        checked, index = self._check_ids(ids), self.dim
        column = np.zeros(self._store.capacity)
        column[checked] = as_vector(entries, len(checked), "entries")
        self._store.append_column(column)
        defaults = (-np.inf, np.inf, 1.0, FREE, FREE, 0.0)
        arrays: Any = zip(self._box, defaults, strict=True)
        self._box = Box._make(np.insert(array, index, value) for array, value in arrays)
        self._state = self._state._replace(W=np.append(self._state.W, 0.0), **self._workspace())
        self._reweigh(np.full(1, index), np.ones(1))
        return index

    def remove_variable(self, index: int) -> None:
        """Remove a variable. Those after it move down by one."""
        if not (isinstance(index, int | np.integer) and 0 <= index < self.dim):
            raise ValueError(f"no variable has the index {index!r}")
        if self.dim == 1:
            raise ValueError("the last variable cannot be removed")
        self._reweigh(np.full(1, int(index)), np.zeros(1))
        self._store.delete_column(index)
        self._box = Box._make(np.delete(array, index) for array in self._box)
        self._state = self._state._replace(W=np.delete(self._state.W, index), **self._workspace())

    def solve(self, t: float) -> Solution:
        """Solve the master for the proximal parameter t, starting from the last base."""
        t, s = as_positive(t, "t"), self._current()
        live = np.flatnonzero(s.status)
        if not s.owner[live].any():
            raise BackendError("the master has no cut, so it is unbounded: add one first")
        d = self._settle_bounds(t, live)
        basic = live[s.x[live] > 0.0]
        is_row = s.owner[basic] == kernels.ROWS
        cuts, rows = basic[~is_row], basic[is_row]
        return Solution(d, float(s.v.sum()), cuts, s.x[cuts], rows, s.x[rows])

    def _settle_bounds(self, t: float, live: Ints) -> Floats:
        """BTT's upper level: hold some variables, solve for the rest, search the line. Return d."""
        s, box = self._state, self._box
        self._want_last_sides()
        point: Point | None = None  # the lowest so far
        tolerance = s.tol.tight
        for round in range(1, 100 + 10 * (self.dim + len(live))):
            self._take_sides(live)
            if not self._optimize(t):
                point = self._follow_ray(point, t)
                continue
            if self._sides_hold(t, tolerance):
                return np.minimum(np.maximum(box.d, box.lower), box.upper)
            stalled = point is not None and not self._approach(point, t)
            if stalled or point is None:
                point = s.x.copy(), s.z.copy()
            if stalled or round % _PATIENCE == 0:
                tolerance = min(10.0 * tolerance, s.tol.loose)
        raise BackendError("the bounds of the master did not settle; try rescaling the variables")

    def _optimize(self, t: float) -> bool:
        """Solve for the free variables. Return False if they cannot meet the rows.

        Each time that the kernels get stuck, the tolerance grows, and later the factor is renewed.
        """
        tol = self._state.tol
        tolerance = tol.tight
        while True:
            outcome = self._run_kernels(t, tolerance)
            if outcome == kernels.FULL:
                self._grow_factor()
            elif outcome != kernels.STUCK:
                return outcome == kernels.SOLVED
            elif tolerance > 0.5 * tol.loose:
                raise BackendError(
                    "the master could not be solved to working accuracy; "
                    "rescale the problem if its subgradients or t are extreme"
                )
            else:
                if tolerance > tol.tight:
                    self._discard_factor()
                tolerance *= 10.0

    def _run_kernels(self, t: float, tolerance: float) -> int:
        """Run in slices, until the budget of turns, which ends any cycle, is spent."""
        s = self._state
        budget = kernels.BUDGET * (1 + int(s.counts[kernels.TOP]))
        turns = min(max(2 * SLICE // (len(s.R) ** 2 + len(s.z) + len(s.x)), 20), budget)
        for _ in range(budget // turns):
            if (outcome := kernels.optimize(s, t, tolerance, turns)) != kernels.PAUSED:
                return outcome
            if self.on_pause is not None:
                self.on_pause()
        return kernels.STUCK

    def _grow_factor(self) -> None:
        R = self._state.R
        # An odd number of cache lines in a row spreads a column over the cache.
        lines = (3 * len(R) // 16 + 2) | 1
        self._state = self._state._replace(R=padded(R, 8 * lines))

    def _discard_factor(self) -> None:
        counts = self._state.counts
        counts[kernels.REFACTORIZATIONS] += counts[kernels.RANK] > 0
        counts[kernels.RANK] = 0

    def _reweigh(self, variables: Ints, weights: Floats) -> None:
        """Free variables (from weight 0) or hold them (to weight 0), and update the factor."""
        s = self._current()
        kernels.reweigh(s, variables, weights - s.W[variables])
        s.W[variables], s.norm[:] = weights, -1.0

    def _want_last_sides(self) -> None:
        """Start from the last solve's sides, as far as the bounds now allow."""
        box = self._box
        box.wanted[:] = box.side
        box.wanted[np.isinf(np.where(box.side == LOWER, box.lower, box.upper))] = FREE
        box.wanted[box.lower == box.upper] = LOWER

    def _take_sides(self, live: Ints) -> None:
        """Give each variable its wanted side, and put the held part of d into a = α − Gd."""
        s, box = self._state, self._box
        changed = np.flatnonzero((box.side == FREE) != (box.wanted == FREE))
        box.side[:] = box.wanted
        if len(changed):
            self._reweigh(changed, np.where(box.side[changed] == FREE, box.metric[changed], 0.0))
        s.a[:], s.a_size[:], box.d[:] = self._alpha, np.abs(self._alpha), 0.0
        held = np.flatnonzero(box.side)
        box.d[held] = np.where(box.side[held] == LOWER, box.lower[held], box.upper[held])
        if box.d[held].any():
            products, magnitudes = self._store.products(live, box.d)
            s.a[live] -= products
            s.a_size[live] += magnitudes

    def _sides_hold(self, t: float, tolerance: float) -> bool:
        """Complete d, and say whether every variable is on its right side."""
        s, box = self._state, self._box

        def count_wrong(terms: Floats) -> int:
            # The kernel sums |g| over a dense base, so it gets that sum as a base of one.
            base, x = np.zeros(1, np.int64), np.ones(1)
            return upper_level.count_wrong(box, terms[None], base, x, s.z, t, tolerance)

        basic, held = np.flatnonzero(s.x), box.side != FREE
        if held.any():
            # The kernels watch z's rounding in the free variables only.
            s.z[held] = self._store.combine(basic, s.x[basic])[held]
        if not count_wrong(np.zeros(self.dim)):
            return True
        terms = self._store.combine(basic, s.x[basic], absolute=True)
        # Where d is all rounding, a free variable is only as accurate as the slacks that set it.
        floor = np.where(held, 0.0, s.tol.weak * s.reals[kernels.MASS] / np.sqrt(box.metric))
        return not count_wrong(np.maximum(terms, floor))

    def _approach(self, point: Point, t: float) -> bool:
        """Move `point` towards the last answer. Return False if rounding leaves nothing to gain."""
        s, box = self._state, self._box
        x, z = point
        fallback, idle = box.wanted.copy(), s.x == 0.0
        offset = -float(np.maximum(s.slack[idle], 0.0) @ x[idle])
        x += _search_line(box, z, s.z - z, t, offset, 1.0) * (s.x - x)
        if (box.wanted != box.side).any():
            return True
        box.wanted[:] = fallback
        return False

    def _follow_ray(self, point: Point | None, t: float) -> Point:
        """The held variables break the rows: raise the rows' multipliers to free some."""
        s, box, combine = self._state, self._box, self._store.combine
        base = s.base[: s.counts[kernels.RANK] + 1]
        ray = np.where(s.owner[base] == kernels.ROWS, np.maximum(s.step[: len(base)], 0.0), 0.0)
        dz, terms = combine(base, ray), combine(base, ray, absolute=True)
        dz[(box.side == FREE) | (np.abs(dz) <= s.tol.dependent * terms)] = 0.0
        offset = float(ray @ s.a[base])
        pushed = (box.side * dz > 0.0) & (box.lower < box.upper)
        relief = float(np.abs(dz[pushed]) @ (box.upper - box.lower)[pushed])
        if offset + relief < -s.tol.loose * (ray @ s.a_size[base] + relief):
            raise InfeasibleError("no direction satisfies the rows and the bounds")
        basic = np.flatnonzero(s.x)
        x, z = point or (s.x.copy(), combine(basic, s.x[basic]))
        # A row that is met only in a corner has a flat end, which rounding must not tilt.
        offset = max(offset, -relief * (1.0 - s.tol.tight))
        x[base] += ray * _search_line(box, z, dz, t, offset, np.inf)
        if not (box.wanted != box.side)[pushed].any():
            box.wanted[pushed] = FREE
        return x, z


def _search_line(box: Box, z: Floats, dz: Floats, t: float, offset: float, limit: float) -> float:
    # A flat piece gives an infinite Newton step, of which NumPy warns when compilation is off.
    with np.errstate(divide="ignore", invalid="ignore"):
        return upper_level.search_line(box, z, dz, t, offset, limit)


def _diagonal(W: Any, dim: int) -> Floats:
    """Return a diagonal metric as a vector, without making a sparse matrix dense."""
    if W is None:
        return np.ones(dim)
    matrix = W if hasattr(W, "toarray") else np.asarray(W, dtype=np.float64)
    if matrix.shape == (dim, dim):
        if (matrix != 0).sum() > np.count_nonzero(matrix.diagonal()):
            raise ValueError("this backend takes a diagonal metric only")
        matrix = matrix.diagonal()
    diagonal = as_vector(matrix, dim, "W")
    if not (diagonal > 0.0).all():
        raise ValueError("the metric's diagonal must be positive")
    return diagonal
