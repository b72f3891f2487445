cimport cython
cimport math

from bundle.checkpoint.saved cimport Saved
from bundle.core cimport kernels
from bundle.core.steps cimport Direction, Step
from bundle.stabilize.metrics.base cimport Metric
from bundle.stabilize.tuning cimport Tuning

cdef Py_ssize_t _REPEATS
cdef double _LARGEST_T, _LEAST_FACTOR


cdef class Stabilizer(Saved):
    cdef public double t, radius, fraction, _ceiling, _wanted
    cdef public Py_ssize_t _widenings, _repeats, _misses
    cdef public bint _searching
    cdef object _short_path, _long_path
    cdef readonly Tuning _tuning
    cdef double _growing, _last_useful_t

    cpdef double target_share(self, bint is_full) except? -1
    cpdef bint place(self, trial, centre, last) except -1
    cpdef update(self, Step step, Metric metric)
    cpdef _adapt(self, Step step)
    cpdef bint widen(self, Direction direction, double wanted) except -1
    cpdef _scale(self, double factor)
    cpdef double _next_fraction(self, Step step, bint is_last) except? -1
    cdef _search(self, double ratio)

    @cython.locals(change=double, alignment=double, long_alignment=double, distance=double)
    cdef double _nudge(self, Step step) except? -1
