"""The tolerances that several solvers share. Each is relative."""

import numpy as np

# The rounding in a short sum, beside its terms. They may cancel, so a wide margin costs digits.
SUM_NOISE = 8 * float(np.finfo(float).eps)

# The relative error of a well-scaled dot product or orthogonal factor, with room to accumulate.
DOT_NOISE = 256 * float(np.finfo(float).eps)

# Terms that cancel earn a relative tolerance only up to this multiple of their equation's data.
# Otherwise a point far enough out would meet any constraints at all.
TERM_CREDIT = 1e2

# A normal this close to the span of others counts as dependent. Multipliers grow with the
# inverse of this distance, and beyond it would keep only a few digits.
INDEPENDENCE = 1e-11

# A computed inverse is symmetric only to rounding times its condition number. Beyond half of
# the digits, the asymmetry is a mistake.
METRIC_ASYMMETRY = 1e-8
