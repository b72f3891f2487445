"""Whether a matrix curves downwards only because its entries have lost digits.

A singular covariance that was kept in single precision, or printed and read again, has small
negative eigenvalues. The entries themselves show how many digits they have kept.
"""

from typing import Any

import numpy as np
from scipy import sparse

from qp._arrays import Floats

# Curvature beyond this share of its terms is real, however few digits the entries have.
MOST_LOST = 1e-2

# A computed Gram matrix is off by a few roundings of the lengths of its vectors.
_ROUNDINGS = 4

# A matrix with fewer significant digits was typed, and is meant as it stands. With more, its errors
# are those of double precision, which the solvers allow anyway.
_FEWEST_DIGITS, _MOST_DIGITS = 3, 12

# Only one rounded entry in 1,000 ends in this many zeros. One that does is taken for exact, like
# the diagonal of a correlation matrix.
_ZEROS = 3


def explain(matrix: Any, rays: Floats, dtype: Any = np.float64) -> bool:
    """Say whether lost digits can account for the negative curvature along each row of `rays`.

    `matrix` is dense or SciPy sparse, and `dtype` is the type that its entries came in.
    """
    if np.dtype(dtype).kind in "biu":
        return False
    errors = sparse.csr_array(matrix, copy=True)
    errors.eliminate_zeros()
    precision = _precision(errors.data, dtype)
    errors.data = _printing_errors(np.abs(errors.data), precision)
    sizes = np.abs(rays)
    lost = _forms(errors, sizes)
    lost += _ROUNDINGS * precision * (sizes @ np.sqrt(np.abs(matrix.diagonal()))) ** 2
    limit = np.minimum(lost, MOST_LOST * _forms(abs(matrix), sizes))
    return bool((-_forms(matrix, rays) <= limit).all())


def _forms(matrix: Any, rays: Floats) -> Floats:
    return np.einsum("ij,ji->i", rays, matrix @ rays.T)


def _precision(entries: Floats, dtype: Any) -> float:
    """Single precision shows in the entries, also after they have been converted to double."""
    if dtype == np.float16:
        return float(np.finfo(np.float16).eps)
    with np.errstate(over="ignore"):
        is_single = np.array_equal(entries.astype(np.float32), entries)
    return float(np.finfo(np.float32 if is_single else np.float64).eps)


def _printing_errors(sizes: Floats, precision: float) -> Floats:
    """Half a unit of the last digit, for a fixed number of decimals or of significant digits."""
    first = np.floor(np.log10(sizes))
    mantissas, digits = sizes / 10.0**first, np.full(len(sizes), np.inf)
    for count in range(_MOST_DIGITS, 0, -1):
        shifted = mantissas * 10.0 ** (count - 1)
        digits[np.abs(shifted - np.round(shifted)) <= _ROUNDINGS * precision * shifted] = count
    if not len(sizes) or not _FEWEST_DIGITS <= digits.max() <= _MOST_DIGITS:
        return np.zeros(len(sizes))
    own = first - digits + 1
    last = np.maximum(own.min(), first - digits.max() + 1)
    return np.where(own - last < _ZEROS, 0.5 * 10.0**last, 0.0)
