"""`CHECKED` is true in the build of `make test-checked`, where kernels test their invariants."""

cdef extern from *:
    const bint CHECKED "PROXBUNDLE_CHECKED"
