"""A round of a sum's sparse cuts, totalled without SciPy's cost for each call."""

import numpy as np

from bundle._types import Floats, Ints
from oracles.batch import Slopes
from qp._jit import kernel


@kernel
def total(
    parts: Ints,
    values: Floats,
    slopes: Slopes,
    bounds: Floats,
    labels: Ints,
    best: Ints,
    totals: Floats,
    g: Floats,
) -> None:
    """Set `best` to each part's highest cut, or −1, and add the slopes of those cuts to g.

    The rows of `totals` gain each group's value, which is NaN if a part has no cut, and its upper
    limit. A part's bound is NaN if its best cut is exact.
    """
    for part in range(len(best)):
        best[part] = -1
    for cut in range(len(parts)):
        if best[parts[cut]] < 0 or values[cut] >= values[best[parts[cut]]]:
            best[parts[cut]] = cut
    for part in range(len(best)):
        cut, value, limit = best[part], np.nan, bounds[part]
        if cut >= 0:
            value = values[cut]
            limit = limit if limit > value else value
            for k in range(slopes.indptr[cut], slopes.indptr[cut + 1]):
                g[slopes.indices[k]] += slopes.data[k]
        totals[0, labels[part]] += value
        totals[1, labels[part]] += limit


@kernel
def multiply(slopes: Slopes, d: Floats, products: Floats, sizes: Floats) -> None:
    """Set gᵀd and |g|ᵀ|d| for each row."""
    for row in range(len(products)):
        product, size = 0.0, 0.0
        for k in range(slopes.indptr[row], slopes.indptr[row + 1]):
            term = slopes.data[k] * d[slopes.indices[k]]
            product += term
            size += abs(term)
        products[row], sizes[row] = product, size


@kernel
def add_up(values: Floats, limits: Floats) -> tuple[float, float]:
    """The sum of the components' values, and of their errors."""
    value, error = 0.0, 0.0
    for k in range(len(values)):
        value += values[k]
        error += limits[k] - values[k]
    return value, error
