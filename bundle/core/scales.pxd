cimport cython

from bundle.checkpoint.saved cimport Saved
from bundle.core cimport kernels
from bundle.evaluate.evaluator cimport Evaluation


cdef class Scales(Saved):
    cdef public object origin, units
    cdef public double tol, radius, tolerance, rounding, slope_rounding
    cdef public double _first_size, _first_slope, _slope, _travel
    cdef public bint is_blurred

    @cython.locals(slope=double, length=double, travel=double, products=double)
    cpdef recentre(self, Evaluation centre)
