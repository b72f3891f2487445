"""The forms of W that BoxDual works with. Each keeps its own copy of the caller's data.

`root` is √D for a diagonal D that gives the scale of W's entries, and so of the rounding in a
product with W. `gram(products, slots, index)` is the matrix of W-products of the stored vectors
in `slots`, followed by the unit vectors at the rising `index`. Only its lower triangle is set.
`operator` makes the products of each pivot.
"""

from typing import Any

import numpy as np
from scipy.linalg.blas import dsymm, dtrmm

from qp._arrays import Floats, Ints, as_floats, as_vector
from qp.backends.box_dual.operators import LowRank, Triangle, copy_lower, skew_product
from qp.linalg.tolerances import METRIC_ASYMMETRY
from qp.metric import LowRankMetric
from qp.stores.dense import CutStore, padded


class Products:
    """Plain inner products of stored vectors, which outlast a change of metric."""

    def __init__(self, store: CutStore) -> None:
        self.store = store
        self.known: set[int] = set()  # the slots among which the table is complete
        self._table: Floats = np.zeros((0, 0))

    def among(self, slots: Ints, block: Floats) -> Floats:
        """Return block·blockᵀ for the vectors in `slots`, in O(kn) for each new one."""
        if slots.max() >= len(self._table):
            self._table = padded(self._table, self.store.capacity)
        new = np.array([slot not in self.known for slot in slots.tolist()])
        fresh = block[new] @ block.T
        self._table[np.ix_(slots[new], slots)] = fresh
        self._table[np.ix_(slots, slots[new])] = fresh.T
        self.known = set(slots.tolist())
        return self._table.take(slots, 0).take(slots, 1)


class Factored:
    """A diagonal plus a term of low rank, which is 0 for the identity and for a vector."""

    def __init__(self, metric: LowRankMetric) -> None:
        self._factors = np.array(metric.factors, order="C")
        self._core = np.ascontiguousarray((metric.core + metric.core.T) / 2)
        self._diagonal = np.full(self._factors.shape[1], metric.diagonal)
        self._uniform = np.ndim(metric.diagonal) == 0
        # Bounds |f|ᵀ|core||f| for each column f of the factors, in O(nk) rather than O(nk²).
        norms = np.sqrt(np.einsum("ij,ij->i", self._factors, self._factors))
        spread = abs(self._core) @ norms / np.where(norms > 0, norms, 1.0)
        low_rank = np.einsum("i,ij,ij->j", spread, self._factors, self._factors)
        self.root: Floats = np.sqrt(self._diagonal + low_rank)
        self.operator = LowRank(self._diagonal, self._factors, self._core)

    def gram(self, products: Products, slots: Ints, index: Ints) -> Floats:
        block, m = products.store.vectors[slots], len(slots)
        images = np.vstack([block @ self._factors.T, self._factors[:, index].T])
        gram = images @ self._core @ images.T
        gram[m:, :m] += (block[:, index] * self._diagonal[index]).T
        units = np.arange(m, len(gram))
        gram[units, units] += self._diagonal[index]
        if self._uniform:
            gram[:m, :m] += self._diagonal[0] * products.among(slots, block)
        else:
            block *= np.sqrt(self._diagonal)
            gram[:m, :m] += block @ block.T
        return gram


class Dense:
    """A matrix, of which only the lower triangle is kept and read."""

    def __init__(self, matrix: Floats, spare: "Dense | None") -> None:
        # Fresh pages for a large matrix cost more than the copy.
        self._lower: Floats = spare._lower if spare else np.zeros(matrix.shape)
        copy_lower(matrix, self._lower)
        self.root: Floats = np.sqrt(np.maximum(matrix.diagonal(), 0.0))
        self.operator = Triangle(self._lower)

    def gram(self, products: Products, slots: Ints, index: Ints) -> Floats:
        block, m = products.store.vectors[slots], len(slots)
        if not len(index):
            # W = T + Tᵀ for a triangle T, whose product takes half the work.
            images = dtrmm(1.0, self._lower.T, block.T).T
            images -= self._lower.diagonal() / 2 * block
            half = block @ images.T
            return half + half.T
        images = dsymm(1.0, self._lower.T, block.T)
        gram = np.zeros((m + len(index),) * 2)
        gram[:m, :m] = block @ images
        gram[m:, :m] = images[index]
        gram[m:, m:] = self._lower.take(index, 0).take(index, 1)
        return gram


Metric = Factored | Dense


def as_metric(W: Any, dim: int, previous: Metric | None = None) -> Metric:
    """Check W and return its working form. If W is valid, `previous` may be overwritten."""
    if isinstance(W, LowRankMetric):
        if W.factors.shape[1] != dim:
            raise ValueError(f"the metric has {W.factors.shape[1]} variables, not {dim}")
        # Its arrays may have been written to since they were checked.
        return Factored(LowRankMetric(W.diagonal, W.factors, W.core))
    if W is None or np.ndim(W) == 1:
        diagonal = 1.0 if W is None else as_vector(W, dim, "the metric")
        return Factored(LowRankMetric(diagonal, np.empty((0, dim)), np.empty((0, 0))))
    matrix = as_floats(W, "the metric")
    if matrix.shape != (dim, dim):
        raise ValueError(f"the metric has shape {matrix.shape}; give ({dim},) or ({dim}, {dim})")
    matrix = np.ascontiguousarray(matrix.T if matrix.flags.f_contiguous else matrix)
    _check_symmetric(matrix)
    return Dense(matrix, previous if isinstance(previous, Dense) else None)


def _check_symmetric(matrix: Floats) -> None:
    """Compare Wp with Wᵀp for one irregular p, in a single pass that also meets every NaN."""
    root = np.sqrt(abs(matrix.diagonal()))
    root[root == 0] = 1.0
    with np.errstate(all="ignore"):
        gap = skew_product(matrix, (2 + np.sin(np.arange(len(matrix)))) / root) / root
    if not np.isfinite(gap).all():
        raise ValueError("the metric has an entry that is NaN or infinite")
    if abs(gap).max() > METRIC_ASYMMETRY * len(matrix):
        raise ValueError("the metric is not symmetric; pass (W + W.T) / 2")
