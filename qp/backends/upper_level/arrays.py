"""The arrays of a box, by variable."""

from typing import Any, NamedTuple

import numpy as np

from qp._arrays import Floats, Ints, as_box

# A variable's side. Sides are floats, so that loops over them and the bounds vectorize.
LOWER, FREE, UPPER = -1, 0, 1


class BoxArrays(NamedTuple):
    lower: Floats
    upper: Floats
    metric: Floats
    weights: Floats  # the metric, with 0 for a held variable
    side: Floats
    wanted: Floats  # the sides for the next round
    found: Floats  # the sides at the end of the line search
    d: Floats  # the minimizer of the current piece, which may be outside the box
    dz: Floats  # the direction of the line search
    listed: Ints  # scratch

    @classmethod
    def open(cls, dim: int) -> "BoxArrays":
        """Free variables without bounds."""
        floats = [*as_box(None, None, dim), *np.ones((2, dim)), *np.zeros((5, dim))]
        return cls._make([*floats, np.zeros(dim, np.int64)])

    def extended(self) -> "BoxArrays":
        """With a last variable that is free and has no bounds."""
        pairs: Any = zip(self, self.open(1), strict=True)
        return BoxArrays._make(np.append(array, entry) for array, entry in pairs)

    def without(self, index: int) -> "BoxArrays":
        return BoxArrays._make(np.delete(np.asarray(array), index) for array in self)
