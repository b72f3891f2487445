cimport cython

from bundle.checkpoint.saved cimport Saved
from bundle.core cimport kernels
from bundle.evaluate.evaluator cimport Evaluation

cdef double _SHARE_OF_VALUE, _NEAR_ZERO, _LOOSEST_ZERO, _SLOPE_ERROR
cdef double _LEAST_ORACLE_ERROR, _USUAL_ORACLE_ERROR, _MOST_ORACLE_ERROR


cdef class Scales(Saved):
    cdef public object origin, units
    cdef public double tol, radius, tolerance, rounding, slope_rounding
    cdef public double _first_size, _first_slope, _slope, _travel
    cdef public bint is_blurred

    @cython.locals(slope=double, length=double, travel=double, products=double, size=double)
    cpdef recentre(self, Evaluation centre)
