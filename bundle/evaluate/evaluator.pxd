cimport cython
cimport math
from cpython cimport time

from bundle.checkpoint.saved cimport Saved
from bundle.core cimport kernels

cdef double LARGEST_SLOPE


cdef class Evaluation:
    cdef public object x, g, origin, separations, note, cuts, values, limits, unanswered
    cdef public double value, error, objective, violation, total_violation, accuracy
    cdef public Py_ssize_t number

    cpdef bint is_below(self, Evaluation other) except -1


cdef class Evaluator(Saved):
    cdef public object oracle
    cdef public bint takes_accuracy
    cdef public Py_ssize_t dim, calls
    cdef public double sign, seconds, deadline

    cpdef Evaluation accept(self, reply, x, double accuracy)

    @cython.locals(value=double)
    cdef Evaluation _check(self, x, reply)
