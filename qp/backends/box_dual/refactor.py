"""A fresh factor for BoxDual's active set, from the Gram matrix of its members."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpstrf

from qp._arrays import Floats, Ints
from qp.backends.box_dual.metric import Metric, Products

# Relative to the summed sizes of its terms, a remainder this long keeps five digits when it comes
# from Gram products. That is enough for a factor that is built afresh.
_USABLE_PIVOT = 3e-6


def refactor(
    table: Any, members: Ints, metric: Metric, products: Products
) -> tuple[Ints, Floats, Ints]:
    """Return the members that the Gram matrix resolves, their R, and the members that are left.

    `table` has a record for each column. The shortest cut becomes the reference.
    """
    n, size, cut = len(metric.root), table["size"], table["cut"]
    stored, bounds = members[members >= 2 * n], members[members < 2 * n]
    stored = stored[np.lexsort((size[stored], -cut[stored]))]
    bounds = bounds[np.argsort(bounds % n)]
    reference, others = stored[0], np.concatenate([stored[1:], bounds])

    # Cuts come first and the reference heads them, so their differences are two slices.
    cuts = int(cut[others].sum())
    whole = metric.gram(products, stored - 2 * n, bounds % n)
    gram = whole[1:, 1:]
    gram[:, :cuts] -= whole[1:, :1]
    gram[:cuts, :cuts] -= whole[1 : cuts + 1, 0] - whole[0, 0]
    sizes = size[others] + cut[others] * size[reference]
    sizes[(n <= others) & (others < 2 * n)] *= -1.0
    gram = gram / sizes
    gram /= sizes[:, None]
    factor, order, rank, _ = dpstrf(gram.T, tol=_USABLE_PIVOT**2, overwrite_a=True)
    # LAPACK takes any positive first pivot.
    rank = rank if factor[0, 0] > _USABLE_PIVOT else 0
    kept, left = order[:rank] - 1, others[order[rank:] - 1]
    return np.append(reference, others[kept]), factor[:rank, :rank] * abs(sizes[kept]), left
