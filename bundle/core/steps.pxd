from bundle.core cimport kernels
from bundle.evaluate.evaluator cimport Evaluation


cdef class Query:
    cdef readonly object point, purpose
    cdef readonly double accuracy


cdef class Linearization:
    cdef public object z
    cdef public double error


cdef class Direction:
    cdef public object trial, solution
    cdef public double predicted, error
    cdef public Linearization aggregate


cdef class Step:
    cdef readonly int kind
    cdef readonly object purpose
    cdef readonly bint serious, is_ordinary, is_of_sum
    cdef readonly Evaluation trial, centre, best
    cdef readonly Direction direction
    cdef readonly double fraction, t, promised, ratio, share
    cdef public double alpha, gain, length
    cdef public object move, aggregate
    cdef double _rise

    cpdef measure(self, Direction direction, double fraction, double t, W)
