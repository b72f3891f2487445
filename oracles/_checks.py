"""Checks on what callers pass in."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oracles.contract import Floats

# Products of two such numbers, and long sums of those, stay finite.
LARGEST = 1e150


def real_array(values: ArrayLike, name: str, ndim: int) -> Floats:
    """`values` as a new C-ordered float64 array with `ndim` axes."""
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "biufO":
            raise TypeError(f"got {given.dtype.name}")
        array = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if array.ndim != ndim:
        raise ValueError(f"{name} must be {ndim}-dimensional, but has shape {array.shape}")
    return array


def require_finite(array: Floats, name: str) -> None:
    """Refuse NaN, infinity, and numbers so large that arithmetic on them would overflow."""
    if array.ndim == 1 and np.vdot(array, array) < LARGEST:  # one pass clears most vectors
        return
    fine = np.abs(array) <= LARGEST
    if np.count_nonzero(fine) < fine.size:
        place = np.argwhere(~fine)[0].tolist()
        raise ValueError(
            f"{name}{place} is {array[tuple(place)]}, "
            f"but must be finite and at most {LARGEST:g} in magnitude"
        )


def finite_array(values: ArrayLike, name: str, ndim: int) -> Floats:
    """Like `real_array`, with every entry finite."""
    array = real_array(values, name, ndim)
    require_finite(array, name)
    return array


def checked_multipliers(multipliers: ArrayLike, dim: int) -> Floats:
    """A finite copy of a dual's argument."""
    checked = finite_array(multipliers, "multipliers", 1)
    if checked.size != dim:
        raise ValueError(f"expected {dim} multipliers, but got {checked.size}")
    return checked


def index_array(values: ArrayLike, name: str, ndim: int, size: int) -> NDArray[np.int64]:
    """Like `real_array`, with every entry a whole number from 0 to `size` − 1."""
    array = real_array(values, name, ndim)
    fine = (array >= 0) & (array < size) & (array == np.floor(array))
    if not fine.all():
        place = np.argwhere(~fine)[0].tolist()
        raise ValueError(
            f"{name}{place} is {array[tuple(place)]:g}, "
            f"but must be a whole number from 0 to {size - 1}"
        )
    return array.astype(np.int64)


def sparse_copy(matrix: Any) -> Any:
    """A copy with sound indices. SciPy takes hand-made index arrays on trust."""
    copy = matrix.copy()
    if copy.format in ("csr", "csc", "bsr"):
        copy.check_format(full_check=True)
    return copy


def joined_primal(primal: Sequence[ArrayLike], size: int) -> Floats:
    """The blocks' variables end to end, which must be `size` in all."""
    x = np.concatenate([np.empty(0), *(real_array(part, "primal", 1) for part in primal)])
    if len(x) != size:
        raise ValueError(f"primal has {len(x)} variables, but this problem has {size}")
    return x


def require_count(value: object, name: str, least: int = 1) -> None:
    """Refuse anything but an integer from `least` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}")


def require_sense(sense: object) -> None:
    """Refuse anything but the two senses of optimization."""
    if sense not in ("min", "max"):
        raise ValueError(f"sense must be 'min' or 'max', not {sense!r}")
