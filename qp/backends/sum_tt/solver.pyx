"""The compiled core of SumTT: a dual active-set method over many simplices.

It solves the dual of the master problem,

    min  ½ t zᵀWz + aᵀx    s.t.  z = Gᵀx,  x ≥ 0,  Σ x_i = 1 over each component's cuts,

where d = −tWz. An item is a cut or a row. Its slack t g_iᵀWz + a_i + v_k is its room in the
primal, with v_k = 0 for a row.

Each component has a reference cut, whose weight is one less the others'. That eliminates the
simplex rows. The other items with x > 0 are the members of the base. A member's column is
h = g − g_reference (g itself for a row), and its excess is its slack less the reference's. The
first `rank` members have independent columns H, with RᵀR = HᵀWH and y = R⁻ᵀ·excess. The later ones
wait for their turn to be factored.

Slacks always come from the vectors, so each solve with R is also a step of iterative refinement.

The parts in `parts/` are compiled as one module, which is quicker to build and to run.
"""

import numpy as np

from qp._arrays import as_positive, as_vector
from qp.backends import checks
from qp.backends.tt import state as tt
from qp.backends.upper_level.arrays import BoxArrays
from qp.protocol import BackendError, Solution

cimport cython
from arrays cimport floats, ints, is_floats, new_floats, new_ints, size_of
from checked cimport CHECKED
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport int8_t, int64_t
from libc.stdlib cimport abort

from qp.backends.upper_level.box cimport Box, InnerSolver
from qp.linalg.factor cimport Factor
from qp.linalg.sparse cimport (
    Sparse,
    entry_of,
    product,
    scatter,
    scatter_sizes,
    sized_product,
    squared_distance,
    squared_norm,
)
from qp.linalg.sparse_solve cimport backward_sparse
from qp.linalg.vectors cimport Rows, axpy, clear, copy, dot, weigh
from qp.stores.packed cimport PackedVectors, as_ints

# TT's tolerances, which it explains.
cdef double SLACK_NOISE = tt.SLACK_NOISE, TIGHT = tt.TIGHT, LOOSE = tt.LOOSE
cdef double DEPENDENT = tt.DEPENDENT, WEAK = tt.WEAK, CANCELLATION = tt.CANCELLATION
cdef int REFINEMENTS = tt.REFINEMENTS

include "parts/state.pxi"
include "parts/columns.pxi"
include "parts/base.pxi"
include "parts/pricing.pxi"
include "parts/method.pxi"
include "parts/rounds.pxi"
include "parts/events.pxi"
