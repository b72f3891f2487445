"""The compiled core of TT (Frangioni, Pisa report TR-95-10, 1995).

It solves the dual of the master problem,

    min  ½ t xᵀQx + aᵀx    s.t.  cᵀx = 1,  x ≥ 0,

where Q = G W Gᵀ holds the products of the items (c > 0 for a cut, c = 0 for a row), and
d = −t W z with z = Gᵀx. An item's slack t(Qx)_i + a_i + c_i v is its room in the primal.

The base holds the items with x > 0. Its first `rank` items are linearly independent, and RᵀR is
their block of Q; R is the paper's Lᵀ. Each later item h has a vector l = R⁻ᵀQ_h, a row of the
trapezoid, and the number of these decides between the paper's three cases. Three things differ
from the paper, each for accuracy:

- z1 = R⁻ᵀc as there, but z2 is R⁻ᵀ of the slacks, not of a. That moves the origin to the current
  x, so each solve with the factor is also a step of iterative refinement.
- Near an optimum the base is almost, but not quite, dependent, which suits none of the cases. The
  factor then takes Q + σccᵀ, which has the same minimizer and is singular only for affinely
  dependent items. Raising σ is a warm rank-one update.
- Q squares the conditioning. Where that matters, the "exact" mode takes slacks and columns of R
  from the vectors themselves.

The parts in `parts/` are compiled as one module, which is quicker to build and to run.
"""

import numpy as np

from qp._arrays import as_diagonal, as_finite, as_positive, as_vector
from qp.backends import checks
from qp.backends.tt import state
from qp.protocol import BackendError, InfeasibleError, Solution
from qp.stores.matrix import aligned_zeros

cimport cython
from arrays cimport floats, ints, is_floats, is_ints, new_floats, new_ints, size_of
from checked cimport CHECKED
from cpython.exc cimport PyErr_CheckSignals
from lanes cimport (
    lanes,
    load,
    minus,
    plus,
    repeated,
    store,
    summed,
    times,
    times_plus,
    wide_double,
    wide_index,
    wide_void,
)
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int8_t, int64_t
from libc.stdlib cimport abort

from qp.backends.upper_level.box cimport Box, InnerSolver
from qp.linalg.factor cimport Factor
from qp.linalg.vectors cimport (
    Rows,
    axpy,
    clear,
    combine,
    copy,
    dot,
    dots,
    paired_dots,
    row_of,
    squares,
    weigh,
)
from qp.stores.matrix cimport SlotMatrix

cdef double SLACK_NOISE = state.SLACK_NOISE, TIGHT = state.TIGHT, LOOSE = state.LOOSE
cdef double DEPENDENT = state.DEPENDENT, DEPENDENT_IN_GRAM = state.DEPENDENT_IN_GRAM
cdef double WEAK = state.WEAK, CANCELLATION = state.CANCELLATION
cdef int REFINEMENTS = state.REFINEMENTS

include "parts/state.pxi"
include "parts/products.pxi"
include "parts/gram.pxi"
include "parts/metric.pxi"
include "parts/held.pxi"
include "parts/base.pxi"
include "parts/pricing.pxi"
include "parts/directions.pxi"
include "parts/method.pxi"
include "parts/events.pxi"
