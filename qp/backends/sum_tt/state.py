"""All that SumTT keeps between two solves. `kernels` explains the symbols."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qp._arrays import Floats, Ints
from qp.backends.tt import state as tt
from qp.stores.sparse import Packed

# An item's `status`. The last two are basic.
ABSENT, IDLE, REFUSED, MEMBER, REFERENCE = range(5)
# Entries of `counts`. TOP is one past the highest id, LISTED is the number of candidates, and
# CURSOR is the place where their scan goes on.
SIZE, RANK, TOP, LISTED, CURSOR, REFUSALS, PIVOTS, REFACTORIZATIONS = range(8)
# Entries of `reals`: Σ x_i‖g_i‖, the size of all that was summed into z, ‖z‖, and the length of d
# by which slacks are judged.
MASS, SUMMED, LENGTH, REACH = range(4)
# The `owner` of a row. Component k is k + 1.
ROWS = 0


class Tolerances(NamedTuple):
    """TT's tolerances, which `tt.state` defines and explains."""

    rounding: float = tt.SLACK_NOISE
    tight: float = tt.TIGHT
    loose: float = tt.LOOSE
    dependent: float = tt.DEPENDENT
    weak: float = tt.WEAK
    cancellation: float = tt.CANCELLATION
    refinements: int = tt.REFINEMENTS


class SumState(NamedTuple):
    """All that SumTT keeps."""

    pool: Packed
    tol: Tolerances
    R: Floats  # position × position, upper triangular
    # By id
    a: Floats
    a_size: Floats  # the magnitude of the terms in a, which sets its rounding
    x: Floats
    moved: Floats  # the change in x that z has yet to follow
    slack: Floats
    excess: Floats
    norm: Floats  # ‖g‖ under W, or −1 while it is out of date
    owner: Ints
    status: NDArray[np.int8]
    # By position
    base: Ints
    candidates: Ints  # idle items that were violated when last priced
    y: Floats
    step: Floats
    work: Floats  # 2 × position
    # By owner
    reference: Ints  # −1 for the rows, and for a component without one
    members: Ints  # their number
    v: Floats
    v_size: Floats
    shared: Floats  # scratch, for what an owner's members have in common
    # By variable
    W: Floats  # 0 for one that is held at a bound
    z: Floats
    Wz: Floats
    scratch: Floats  # 2 × variable
    counts: Ints
    reals: Floats
