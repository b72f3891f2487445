"""The Held–Karp dual of the symmetric travelling salesman problem."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oracles._checks import finite_array, real_array, require_finite
from oracles.contract import Floats
from oracles.duals.base import Dual
from oracles.duals.relaxation import Screen
from oracles.duals.tsp.one_tree import AllEdges

# TSPLIB's name -> the kernel's rule, and the coordinates of a city.
METRICS = {
    "EUC_2D": ("EUC", 2),
    "EUC_3D": ("EUC", 3),
    "MAN_2D": ("MAN", 2),
    "MAN_3D": ("MAN", 3),
    "MAX_2D": ("MAX", 2),
    "MAX_3D": ("MAX", 3),
    "CEIL_2D": ("CEIL", 2),
    "ATT": ("ATT", 2),
    "GEO": ("GEO", 2),
    "XRAY1": ("XRAY1", 3),
    "XRAY2": ("XRAY2", 3),
}

# Only GEO costs much more to compute than to look up. This many cities make a 16 MB table.
_MOST_TABULATED = 2048
# TSPLIB's published tour lengths depend on this value.
_TSPLIB_PI = 3.141592


class HeldKarpDual(Dual):
    """The 1-tree bound on the shortest tour, with every city's degree dualized.

    The multipliers are free, and the dual's maximum is the value of the subtour-elimination
    linear program.

    Args:
        distances: A symmetric matrix, whose diagonal is ignored.

    Raises:
        ValueError: If it is not square, symmetric and finite.
    """

    def __init__(self, distances: ArrayLike) -> None:
        matrix = real_array(distances, "distances", 2)
        if matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"distances must be square, but has shape {matrix.shape}")
        np.fill_diagonal(matrix, 0.0)
        require_finite(matrix, "distances")
        if not np.array_equal(matrix, matrix.T):
            i, j = np.argwhere(matrix != matrix.T)[0]
            raise ValueError(
                f"distances must be symmetric, but [{i}, {j}] is {matrix[i, j]} "
                f"and [{j}, {i}] is {matrix[j, i]}"
            )
        table = _compact(matrix)
        self._hold(table.dtype.name, table)

    @classmethod
    def from_coordinates(cls, coordinates: ArrayLike, metric: str = "EUC_2D") -> "HeldKarpDual":
        """The dual for one city a row, in memory that grows only with the number of cities.

        `metric` is a TSPLIB EDGE_WEIGHT_TYPE. All of those round distances to whole numbers.
        """
        if metric not in METRICS:
            raise ValueError(f"metric must be one of {', '.join(METRICS)}, not {metric!r}")
        rule, axes = METRICS[metric]
        given = finite_array(coordinates, "coordinates", 2)
        cities = len(given)
        if given.shape[1] != axes:
            raise ValueError(f"{metric} needs {axes} coordinates a city, not {given.shape[1]}")
        points = np.zeros((3, cities))
        points[:axes] = _radians(given.T) if rule == "GEO" else given.T
        if rule == "GEO" and 0 < cities <= _MOST_TABULATED:
            return cls(AllEdges(rule, points).matrix())
        dual = cls.__new__(cls)
        dual._hold(rule, points)
        return dual

    def __call__(self, multipliers: ArrayLike) -> tuple[float, Floats]:
        return self._screen(multipliers)

    def _hold(self, rule: str, table: NDArray[Any]) -> None:
        cities = table.shape[1]
        if cities < 3:
            raise ValueError(f"a tour needs at least 3 cities, not {cities}")
        self._screen = Screen(AllEdges(rule, table))
        super().__init__(cities, f"travelling salesman, {cities} cities")


def _compact(matrix: Floats) -> NDArray[Any]:
    """`matrix` in single precision if that is exact, since reading it is most of a call's time."""
    with np.errstate(over="ignore"):
        single = matrix.astype(np.float32)
    return single if np.array_equal(single, matrix) else matrix


def _radians(angles: Floats) -> Floats:
    """Convert angles written as degrees.minutes."""
    degrees = np.trunc(angles)
    return _TSPLIB_PI * (degrees + 5.0 * (angles - degrees) / 3.0) / 180.0
