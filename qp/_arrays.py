"""Array types, and the checks that keep bad input away from the kernels."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_DIAGONAL_ONLY = "this backend takes a diagonal metric only: use BoxDual"


def as_floats(values: Any, name: str) -> Floats:
    """Return real numbers, dense or SciPy sparse, as an array of floats, copied only if needed."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    try:
        array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
        if array.dtype.kind not in "biufO":
            raise TypeError("it is complex" if array.dtype.kind == "c" else f"got {array.dtype}")
        if np.ma.is_masked(values):
            raise TypeError("it has masked entries")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None


def as_vector(values: Any, size: int, name: str) -> Floats:
    """Return `values`, or a sparse row or column, as `size` finite floats. It may not be a copy."""
    if hasattr(values, "toarray") and getattr(values, "shape", None) in ((1, size), (size, 1)):
        values = values.toarray().ravel()
    vector = np.ascontiguousarray(as_floats(values, name))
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


def is_integer(value: object) -> bool:
    """True and False do not count, though Python takes them for 1 and 0."""
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def as_finite(value: float, name: str) -> float:
    """Return `value` as a finite float."""
    if not math.isfinite(number := _as_float(value, name)):
        raise ValueError(f"{name} must be finite, not {value}")
    return number


def as_positive(value: float, name: str) -> float:
    """Return `value` as a finite float above zero."""
    if not 0.0 < (number := _as_float(value, name)) < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}")
    return number


def _as_float(value: Any, name: str) -> float:
    if isinstance(value, float):
        return float(value)
    if (array := as_floats(value, name)).size != 1:
        raise ValueError(f"{name} must be one number, but has shape {array.shape}")
    return array.item()


def as_box(lower: ArrayLike | None, upper: ArrayLike | None, size: int) -> tuple[Floats, Floats]:
    """Return new arrays of bounds. A scalar holds for every variable, and None is no bound."""
    box = np.empty((2, size))
    low: Any = -np.inf if lower is None else as_floats(lower, "lower")
    high: Any = np.inf if upper is None else as_floats(upper, "upper")
    try:
        box[0], box[1] = low, high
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
    if hasattr(W, "factors"):
        raise ValueError(_DIAGONAL_ONLY)
    matrix = W if hasattr(W, "toarray") else as_floats(W, "W")
    if matrix.shape == (dim, dim):
        if (matrix != 0).sum() > np.count_nonzero(matrix.diagonal()):
            raise ValueError(_DIAGONAL_ONLY)
        matrix = matrix.diagonal()
    diagonal = as_vector(matrix, dim, "W")
    if not (diagonal > 0.0).all():
        raise ValueError("the metric's diagonal must be positive")
    return diagonal
