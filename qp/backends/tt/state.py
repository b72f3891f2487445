"""TT's tolerances, and the arrays that it keeps. `solver` explains the symbols."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qp._arrays import Floats, Ints
from qp.stores.matrix import aligned_zeros

# Operations after which a solve pauses, so that Python can see a signal or the clock.
SLICE = 500_000_000
# Items that a new state has room for. Growing costs as much as ten small solves.
FIRST_ROOM = 128
_PADDING = 24

# A basic slack below this share of its terms is pure noise, which refinement must not chase.
SLACK_NOISE = 1e-15
# Slacks count as zero below this share of their terms: a few hundred roundings.
TIGHT = 1e-13
# The tolerance adapts upwards to this, and beyond it the solve fails.
LOOSE = 1e-10
# A distance from the span of the base, relative to its terms, that rounding could explain: when
# measured on the vectors, and when measured on Q.
DEPENDENT, DEPENDENT_IN_GRAM = 1e-11, 2e-7
# A relative pivot below this has lost half its digits in Q.
WEAK = 1e-4
# Cancellation by this factor is repaired: in z, in σ's effect on Q, or in a downdate.
CANCELLATION = 1e3
# Steps of refinement on one base before the factor is suspected.
REFINEMENTS = 4


class ByItem(NamedTuple):
    """Arrays by id, or by position in the base.

    They are padded, so that a loop may run on to the end of its last lanes. What it finds there,
    or at an absent id, is arbitrary and never reaches a result.
    """

    Q: Floats  # id × id
    status: NDArray[np.int8]  # zero for an absent id
    base: Ints  # by position
    chosen: Ints  # scratch: a list of ids
    alpha: Floats
    held: Floats  # what the variables that are held at a bound add to gᵀd
    held_size: Floats
    held_wear: Floats  # all that has passed through `held`; infinite while that is out of date
    a: Floats  # α − held
    a_size: Floats  # the magnitude of the terms in a, which sets its rounding
    c: Floats
    x: Floats
    moved: Floats  # the change in x that z has yet to follow
    slack: Floats
    norm: Floats  # √Q_ii, or −1 while the item's row of Q is out of date
    wear: Floats  # all that has passed through Q_ii since it was computed
    z1: Floats  # by position, as are the rest
    z2: Floats
    step: Floats
    weights: Floats  # scratch

    @classmethod
    def zeros(cls, room: int) -> "ByItem":
        # An odd number of cache lines in a row spreads a column over the cache.
        size = 16 * -(-room // 16) + _PADDING
        lists = np.zeros((2, size), np.int64)
        floats = aligned_zeros(len(cls._fields) - 4, size)
        return cls._make([aligned_zeros(size, size), np.zeros(size, np.int8), *lists, *floats])

    @property
    def room(self) -> int:
        """The number of ids that the arrays can hold, before their padding."""
        return len(self.x) - _PADDING

    def grown(self, room: int) -> "ByItem":
        """A copy with at least this much room."""
        grown = self.zeros(max(room, 3 * self.room // 2))
        pairs: Any = zip(grown, self, strict=True)
        for new, old in pairs:
            new[tuple(map(slice, old.shape))] = old
        return grown


class ByVariable(NamedTuple):
    """Arrays by variable. Each has a spare last entry, so that none is ever empty."""

    W: Floats  # 0 for a variable that is held at a bound
    z: Floats
    residual: Floats  # scratch
    applied: Floats  # the held part of d that `held` was made with
    changed: Ints  # scratch for `applied`

    @classmethod
    def of(cls, W: Floats, has_bounds: bool) -> "ByVariable":
        size = len(W) + 1
        held = size if has_bounds else 1
        floats = np.append(W, 0.0), np.zeros(size), np.zeros(size), np.zeros(held)
        return cls(*floats, np.zeros(held, np.int64))
