"""All that TT keeps between two solves, and its tolerances. `kernels` explains the symbols."""

import math
from typing import Any, NamedTuple

import numpy as np

from qp._arrays import Floats, Ints
from qp._handle import Bytes, Indices, Matrix, opener
from qp._lanes import WIDTH

# An item's `status`.
ABSENT, IDLE, BASIC, REFUSED = 0, 1, 2, 3
# Entries of `counts`. TOP is one past the highest id.
# TURNS and EXACT, like TOLERANCE below, let a paused solve go on.
SIZE, RANK, TOP, DIM, PIVOTS, REFACTORIZATIONS, TURNS, EXACT, WAS_WEAK = range(9)
# The base's cut with the least ‖g‖/c above zero, or −1; and where `chosen` ends its cuts and rows.
SHORTEST, CUTS, ROWS = range(9, 12)
# The items with c > 0.
LIVE_CUTS = 12
# Entries of `reals`: σ, v, Σ x_i‖g_i‖, ‖z‖, and the size of all that was summed into z.
SHIFT, VALUE, MASS, LENGTH, SUMMED, TOLERANCE = range(6)
# Entries of a long vector that stay in the cache while every item is multiplied by them.
CACHED = 1024
# Variables that pass into Q together.
BLOCK = 64
# Operations after which a solve pauses, so that Python can see a signal or the clock.
SLICE = 500_000_000
# Items that a new state has room for. Growing costs as much as ten small solves.
_FIRST_ROOM = 128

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


class TTState(NamedTuple):
    """Arrays by id, by position in the base, or by variable.

    The first two kinds are padded, so that a loop may run on to the end of its last lanes. What it
    finds there, or below the diagonal of R, is arbitrary and never reaches a result.
    """

    G: Matrix  # id × variable; no columns if the caller supplies Q
    Q: Matrix  # id × id
    R: Matrix  # position × position, upper triangular
    alpha: Floats  # by id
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
    status: Bytes
    base: Indices  # by position
    inverse: Floats  # of the diagonal of R, since a division would hold up each step of a solve
    z1: Floats
    z2: Floats
    step: Floats
    chosen: Indices  # the solution's cuts and then its rows; scratch during a solve
    weights: Floats  # of `chosen`
    work: Matrix  # 5 × position: the two rows of the trapezoid, and scratch
    entries: Matrix  # BLOCK × id: variables on their way into Q or out of it
    signs: Floats  # of `entries`: 1 for in, −1 for out
    roots: Floats  # of `entries`: the square root of the change in W
    variables: Indices  # of `entries`
    W: Floats  # by variable; 0 for one that is held at a bound
    z: Floats
    residual: Floats
    pieces: Matrix  # CACHED entries of two vectors, times W; and scratch
    counts: Ints
    reals: Floats


opened = opener(TTState)

_BY_ITEM = TTState._fields[TTState._fields.index("Q") : TTState._fields.index("signs")]
_TYPES = {"status": np.int8, "base": np.int64, "chosen": np.int64}
_MATRICES = {"Q": None, "R": None, "work": 5, "entries": BLOCK}  # their rows, if not square
_PADDING = 3 * WIDTH


def empty_state(G: Floats) -> TTState:
    """The state of a master that has no item yet."""
    counts = np.zeros(LIVE_CUTS + 1, np.int64)
    dim = counts[DIM] = G.shape[1]
    return TTState(
        G=G,
        signs=np.zeros(BLOCK),
        roots=np.zeros(BLOCK),
        variables=np.zeros(BLOCK, np.int64),
        W=np.ones(dim),
        z=np.zeros(dim),
        residual=np.zeros(dim),
        pieces=_aligned((3, CACHED), np.float64),
        counts=counts,
        reals=np.zeros(TOLERANCE + 1),
        **_by_item(_FIRST_ROOM),
    )


def room(s: TTState) -> int:
    """The number of ids that the arrays can hold, before their padding."""
    return len(s.x) - _PADDING


def with_room(s: TTState, items: int) -> TTState:
    """The same state, with room for at least this many items."""
    if items <= room(s):
        return s
    grown = _by_item(max(items, 3 * room(s) // 2))
    for name, array in grown.items():
        old = getattr(s, name)
        array[tuple(map(slice, old.shape))] = old
    return s._replace(**grown)


def _by_item(items: int) -> dict[str, Any]:
    """Zeros. An odd number of cache lines in a row spreads a column over the cache."""
    size = 2 * WIDTH * -(-items // (2 * WIDTH)) + _PADDING
    arrays = {name: _aligned((rows or size, size), np.float64) for name, rows in _MATRICES.items()}
    arrays |= {name: np.zeros(size, dtype) for name, dtype in _TYPES.items()}
    floats = [name for name in _BY_ITEM if name not in arrays]
    return arrays | dict(zip(floats, _aligned((len(floats), size), np.float64), strict=True))


def _aligned(shape: tuple[int, ...], dtype: Any) -> Any:
    """Zeros that start on a cache line, so that no load of lanes straddles two."""
    line = 8 * WIDTH
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.zeros(size + line, np.int8)
    return np.ndarray(shape, dtype, buffer, -buffer.ctypes.data % line)
