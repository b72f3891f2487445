"""Benders' own master: the least value of the cuts over the first stage, with no proximal term.

The driver's certificate is one weighted sum of cuts. This LP takes the best of all such sums, so
it proves a bound sooner. With the first stage's integers it is the master of the L-shaped method.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bundle._types import Floats, Ints
from bundle.evaluate.evaluator import Evaluation
from bundle.model.model import Model
from oracles.mip.model import Mip
from oracles.mip.search import Search

# HiGHS's tolerances are absolute, so f is scaled to about this size.
_SIZE = 1e3
# HiGHS refuses huge entries, so a steeper cut has its whole row scaled down to this.
_STEEPEST = 1e12


class Lowest(NamedTuple):
    """No point beats `bound`, which is infinite if there is no point. `x` may be None."""

    bound: float
    x: Floats | None


class CuttingPlanes:
    """A copy of a run's cuts and rows, in a minimization's sign, to which more can be added."""

    def __init__(self, first: Mip, model: Model, centre: Evaluation, components: int) -> None:
        pool, self._first, self._count = model.pool, first, components
        self._levels, self._rows, self._sides = centre.values, [model.region.A], [model.region.b]
        self._scale = _SIZE / (float(np.abs(centre.values).sum()) or 1.0)
        slots = pool.cuts[pool.kind[pool.cuts] < components]
        slopes = pool.store.dense_rows(slots)
        self._cuts: list[sparse.coo_array] = []
        self._constants: list[Floats] = []
        owners = pool.kind[slots]
        self._add(owners, centre.values[owners] - pool.alpha[slots], slopes, centre.x)

    def add(self, reply: Evaluation) -> None:
        for row in reply.separations:
            self._rows.append(sparse.csr_array(row.normal[None]))
            self._sides.append(np.array([row.rhs]))
        if (cuts := reply.cuts) is not None:
            is_dense = isinstance(cuts.slopes, np.ndarray)
            slopes = cuts.slopes if is_dense else cuts.slopes.matrix()
            self._add(cuts.components, cuts.values, slopes, reply.x)

    def lowest(
        self, is_integer: bool = False, gap: float = 0.0, box: tuple[Floats, Floats] | None = None
    ) -> Lowest:
        """Within a `box`, the point is of use but the bound is not."""
        first, count, rows = self._first, self._count, sparse.vstack(self._rows)
        lb, ub = first.lb, first.ub
        if box is not None:
            lb, ub = np.maximum(lb, np.floor(box[0])), np.minimum(ub, np.ceil(box[1]))
        rows = sparse.hstack([rows, sparse.csr_array((rows.shape[0], count))])
        master = Mip(
            np.append(np.zeros(len(lb)), np.ones(count)),
            sparse.vstack([rows, *self._cuts]),
            None,
            np.concatenate([*self._sides, *self._constants]),
            np.append(lb, np.full(count, -np.inf)),
            np.append(ub, np.full(count, np.inf)),
            np.append(first.integrality & is_integer, np.zeros(count, bool)),
        )
        search = Search(master, math.inf, {}, {"mip_rel_gap": 0.0})
        found = search.minimize(master.cost, self._scale * gap)
        if found.has_failed:
            return Lowest(math.inf if found.status == "kInfeasible" else -math.inf, None)
        bound = found.bound / self._scale + float(self._levels[:count].sum())
        return Lowest(bound, None if found.x is None else found.x[: len(lb)])

    def _add(self, owners: Ints, values: Floats, slopes: Floats, x: Floats) -> None:
        """Rows value + slope·(y − x) ≤ θ, with each θ scaled, and measured from the centre."""
        shape, steep = (len(owners), self._count), sparse.coo_array(self._scale * slopes)
        sizes = np.full(len(owners), _STEEPEST)
        np.maximum.at(sizes, steep.row, np.abs(steep.data))
        shares = _STEEPEST / sizes
        steep.data *= shares[steep.row]
        thetas = sparse.csr_array((shares, (np.arange(len(owners)), owners)), shape)
        self._cuts.append(sparse.hstack([steep, -thetas]))
        self._constants.append(shares * self._scale * (self._levels[owners] - values + slopes @ x))
