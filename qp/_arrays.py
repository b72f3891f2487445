"""Array types, and the checks that keep bad input away from the kernels."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def as_vector(values: Any, size: int, name: str) -> Floats:
    """Return dense or SciPy sparse `values` as `size` finite floats, copying only if needed."""
    if hasattr(values, "toarray"):
        values = values.toarray().ravel()
    vector = np.ascontiguousarray(values, dtype=np.float64)
    if vector.shape != (size,):
        raise ValueError(f"{name} has shape {vector.shape}, but ({size},) is needed")
    if np.count_nonzero(np.isfinite(vector)) < size:
        raise ValueError(f"{name} has an entry that is NaN or infinite")
    return vector


def as_integers(values: ArrayLike, name: str) -> Ints:
    """Return a sequence of integers as an array, copying only if needed."""
    array = np.asarray(values)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise ValueError(f"{name} must be a sequence of integers")
    return np.ascontiguousarray(array, dtype=np.int64)


def is_vector(values: Any, dtype: type) -> bool:
    """Whether a kernel can take `values` as it is, without being compiled for another type."""
    is_array = type(values) is np.ndarray and values.dtype.type is dtype
    return is_array and values.ndim == 1 and values.flags.carray and values.dtype.isnative


def as_finite(value: float, name: str) -> float:
    """Return `value` as a finite float."""
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def as_positive(value: float, name: str) -> float:
    """Return `value` as a finite float above zero."""
    if not 0.0 < value < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}")
    return float(value)


def as_box(lower: ArrayLike | None, upper: ArrayLike | None, size: int) -> tuple[Floats, Floats]:
    """Return new arrays of bounds. A scalar holds for every variable, and None is no bound."""
    box = np.empty((2, size))
    try:
        box[0] = -np.inf if lower is None else lower
        box[1] = np.inf if upper is None else upper
    except ValueError:
        raise ValueError(f"bounds must be scalars or have shape ({size},)") from None
    low, high = box
    valid = (low <= high) & (low < np.inf) & (high > -np.inf)
    if np.count_nonzero(valid) < size:
        j = int(np.argmin(valid))
        raise ValueError(f"no value of variable {j} lies in its bounds [{low[j]}, {high[j]}]")
    return low, high


def as_diagonal(W: Any, dim: int) -> Floats:
    """Return a diagonal metric as a vector, without making a sparse matrix dense."""
    if W is None:
        return np.ones(dim)
    matrix = W if hasattr(W, "toarray") else np.asarray(W, dtype=np.float64)
    if matrix.shape == (dim, dim):
        if (matrix != 0).sum() > np.count_nonzero(matrix.diagonal()):
            raise ValueError("this backend takes a diagonal metric only: use BoxDual")
        matrix = matrix.diagonal()
    diagonal = as_vector(matrix, dim, "W")
    if not (diagonal > 0.0).all():
        raise ValueError("the metric's diagonal must be positive")
    return diagonal
