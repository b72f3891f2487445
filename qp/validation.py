"""The checks at the door of the stand-alone solvers. A failure is a ValueError with its cause."""

import numbers
from typing import Any

import numpy as np
from scipy import sparse

from qp._arrays import Floats

# Asymmetry above this share of the largest entry is a mistake, such as one triangle of the
# matrix, and not rounding, even in single precision.
_ASYMMETRY = 1e-6


def dense(values: Any, name: str) -> Floats:
    """Return a list, an array or a SciPy sparse matrix of real numbers as a new array of floats."""
    try:
        array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
        if np.iscomplexobj(array):
            raise TypeError("it is complex")
        array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if np.isnan(array).any():
        raise ValueError(f"{name} has an entry that is NaN")
    return array


def finite(array: Floats, name: str) -> Floats:
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has an entry that is infinite")
    return array


def vector(values: Any, size: int, name: str) -> Floats:
    """Return `size` floats, which may come as one row or one column, and may be infinite."""
    array = dense(values, name)
    if array.size != size or array.squeeze().ndim > (size != 1) + (size == 0):
        raise ValueError(f"{name} has shape {array.shape}, but ({size},) is needed")
    return array.ravel()


def matrix(values: Any, name: str, keep_sparse: bool = False) -> Any:
    """Return a new finite matrix: an array or, for sparse input that is to stay so, a CSR array."""
    if keep_sparse and sparse.issparse(values) and values.ndim == 2:
        rows = sparse.csr_array(values, copy=True)
        rows.data = finite(dense(rows.data, name), name)
        return rows
    array = finite(np.atleast_2d(dense(values, name)), name)
    if array.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {array.shape}")
    return array


def symmetric(values: Any, name: str, keep_sparse: bool = False) -> Any:
    square = matrix(values, name, keep_sparse)
    if not 0 < square.shape[0] == square.shape[1]:
        raise ValueError(f"{name} must be a square matrix, but has shape {square.shape}")
    if abs(square - square.T).max() > _ASYMMETRY * abs(square).max():
        raise ValueError(f"{name} is not symmetric; give both of its triangles")
    return (square + square.T) / 2


def linear_system(
    matrix: Any, side: Any, size: int, names: tuple[str, str]
) -> tuple[Floats, Floats]:
    """Return constraint rows and their right-hand side, or no rows if both are None."""
    if (matrix is None) != (side is None):
        given, missing = names if side is None else names[::-1]
        raise ValueError(f"{given} is given without {missing}")
    rows = np.empty(0) if matrix is None else finite(dense(matrix, names[0]), names[0])
    rows = np.empty((0, size)) if rows.shape == (0,) else np.atleast_2d(rows)
    if rows.shape != (len(rows), size):
        raise ValueError(f"{names[0]} has shape {rows.shape}, but needs {size} columns")
    return rows, vector(() if side is None else side, len(rows), names[1])


def function(value: Any, name: str) -> Any:
    if not callable(value):
        raise ValueError(f"{name} must be a function of x, not {value!r}")
    return value


def count(value: Any, name: str) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < 0:
        raise ValueError(f"{name} must be a whole number that is not negative, not {value!r}")
    return int(value)
