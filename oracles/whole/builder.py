"""States a `Mip` by arrays of variables and rows."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from oracles.batch import Ints
from oracles.contract import Floats
from oracles.mip.model import Mip


class Builder:
    """Variables and rows are arrays of indices, which broadcast."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._sides: list[Floats] = [np.empty((2, 0))]
        self._entries: list[Floats] = [np.empty((3, 0))]
        self._width = self._height = 0

    def variables(
        self, cost: ArrayLike, lb: ArrayLike = 0.0, ub: ArrayLike = np.inf, integer: Any = False
    ) -> Ints:
        """Variables in the shape of `cost`."""
        self._columns.append(_stacked(cost, lb, ub, integer))
        start, self._width = self._width, self._width + np.size(cost)
        return np.arange(start, self._width).reshape(np.shape(cost))

    def rows(self, lb: ArrayLike, ub: ArrayLike, *terms: tuple[ArrayLike, Any]) -> Ints:
        """Rows in the shape of their sides and of their first term, a coefficient and variables."""
        shape = np.broadcast(lb, ub, terms[0][1] if terms else 0).shape
        self._sides.append(_stacked(lb, ub, np.empty(shape))[:2])
        start, self._height = self._height, self._height + self._sides[-1].shape[1]
        rows = np.arange(start, self._height).reshape(shape)
        for coefficient, variables in terms:
            self.add(rows, coefficient, variables)
        return rows

    def add(self, rows: ArrayLike, coefficient: ArrayLike, variables: ArrayLike) -> None:
        self._entries.append(_stacked(coefficient, rows, variables))

    def model(self, column_names: list[str] | None = None) -> Mip:
        values, *places = np.hstack(self._entries)
        indices = tuple(place.astype(np.int32) for place in places)
        matrix = sparse.csc_array((values, indices), shape=(self._height, self._width))
        (cost, lb, ub, integer), (row_lb, row_ub) = np.hstack(self._columns), np.hstack(self._sides)
        return Mip(cost, matrix, row_lb, row_ub, lb, ub, integer, column_names=column_names)


def numbered(stem: str, *sizes: int) -> list[str]:
    """The names stem[1,1], stem[1,2], … of an array of this shape."""
    axes = [[str(i + 1) for i in range(size)] for size in sizes]
    return [f"{stem}[{','.join(place)}]" for place in itertools.product(*axes)]


def _stacked(*arrays: ArrayLike) -> Floats:
    stack = np.empty((len(arrays), *np.broadcast(*arrays).shape))
    for k, array in enumerate(arrays):
        stack[k] = array
    return stack.reshape(len(arrays), -1)
