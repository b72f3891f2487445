"""Vector instructions for hot loops.

A `cdef` function whose result is a `wide_` type is compiled for AVX-512, for AVX2 and for any
processor, and the loader picks one. The compiler vectorizes its loops for each. A function that it
calls gets the same only if it is a tiny inline one, or is wide itself.

`lanes` are four floats as one value, for loops that are too short for the compiler's own
vectorizing to pay. They are never an argument or a result.
"""

cdef extern from "lanes.h" nogil:
    ctypedef void wide_void "WIDE void"
    ctypedef double wide_double "WIDE double"
    ctypedef Py_ssize_t wide_index "WIDE Py_ssize_t"

    ctypedef struct lanes:
        pass

    lanes lanes_of(double a, double b, double c, double d)
    lanes repeated "lanes_all"(double value)
    lanes load "lanes_load"(const double* first)
    void store "lanes_store"(double* first, lanes values)
    double lane "lanes_at"(lanes values, Py_ssize_t index)
    double summed "lanes_sum"(lanes values)
    lanes plus "lanes_add"(lanes a, lanes b)
    lanes minus "lanes_sub"(lanes a, lanes b)
    lanes times "lanes_mul"(lanes a, lanes b)
    lanes times_plus "lanes_fma"(lanes a, lanes b, lanes c)
