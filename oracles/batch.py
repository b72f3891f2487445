"""How a function with many parts talks to the driver: one batch of cuts for each round."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from oracles.contract import Floats
from oracles.replies import Separation

Ints = NDArray[np.int64]


class Answer(NamedTuple):
    """The primal array behind one part's cut, or a ray of that part, by its nonzeros."""

    part: int
    indices: Ints
    values: Floats
    shape: tuple[int, ...]
    is_ray: bool = False

    @classmethod
    def of(cls, part: int, array: Floats, is_ray: bool = False) -> "Answer":
        flat = array.ravel()
        indices = np.flatnonzero(flat)
        return cls(part, indices, flat[indices], array.shape, is_ray)

    def dense(self) -> Floats:
        array = np.zeros(self.shape)
        array.put(self.indices, self.values)
        return array


# The answers behind a cut or a row, with their weights.
Origin = list[tuple[float, Answer]]


class Slopes(NamedTuple):
    """The arrays of a CSR matrix with sorted, unique indices.

    Making a SciPy matrix takes longer than a small round's arithmetic.
    """

    indptr: Ints
    indices: Ints
    data: Floats
    width: int

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Slopes":
        matrix.sum_duplicates()
        layout = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        return cls(*layout, matrix.data, matrix.shape[1])

    @classmethod
    def stacked(cls, pieces: Sequence["Slopes"]) -> "Slopes":
        starts = np.cumsum([0, *(len(piece.data) for piece in pieces)])
        ends = [piece.indptr[1:] + start for piece, start in zip(pieces, starts, strict=False)]
        indices = np.concatenate([piece.indices for piece in pieces])
        data = np.concatenate([piece.data for piece in pieces])
        return cls(np.concatenate([starts[:1], *ends]), indices, data, pieces[0].width)

    def matrix(self) -> sparse.csr_array:
        shape = len(self.indptr) - 1, self.width
        return sparse.csr_array((self.data, self.indices, self.indptr), shape=shape)


class Answers(Protocol):
    def __getitem__(self, cut: int, /) -> Answer | None: ...


@dataclass
class Batch:
    """What some consecutive parts said at one point, in the function's own sign.

    A part may give several cuts, or none. `bounds` has the proven limit of each part's value: the
    upper one for a convex function, NaN if the part's best cut is exact, and infinite if nothing
    is proven.
    """

    first: int
    bounds: Floats
    owners: Ints  # the part of each cut
    values: Floats  # of each cut, at the point
    slopes: Slopes
    answers: Answers
    separations: list[Separation] = field(default_factory=list)
    # Set if a part's value is infinite: that value, and the part's name.
    infinite: tuple[float, str] | None = None
    # By how much rounding may have flattered each part's value and bound, if that is known.
    roundings: Floats | None = None


# Evaluates its parts at x. Each may be inexact by the second argument, if it takes an accuracy.
Shard = Callable[[Floats, float], Batch]


class Decomposed(Protocol):
    """constant + linearᵀx + ½ Σ quadratic_j·x_j² + Σ l1_j·|x_j| + a sum of parts.

    Parts come in units, which are called as a whole. `unit_starts` has each unit's first part,
    and then the number of parts.
    """

    constant: float
    linear: Floats | None

    @property
    def quadratic(self) -> Floats | float: ...

    @property
    def l1(self) -> Floats | float: ...

    unit_starts: Ints
    takes_accuracy: bool

    def shard(self, units: Sequence[int], sign: float) -> Shard:
        """Return what a worker needs for these consecutive units. `sign` is −1 if f is concave."""


def compressed(rows: Sequence[tuple[Ints, Floats]], width: int) -> sparse.csr_array:
    """Stack rows that are given by their indices and values."""
    indptr = np.zeros(len(rows) + 1, np.int64)
    np.cumsum([len(indices) for indices, _ in rows], out=indptr[1:])
    indices = np.concatenate([np.empty(0, np.int64), *(row[0] for row in rows)])
    values = np.concatenate([np.empty(0), *(row[1] for row in rows)])
    return sparse.csr_array((values, indices, indptr), shape=(len(rows), width))
