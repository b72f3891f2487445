from libc.stdint cimport int64_t

from bundle.checkpoint.saved cimport Saved


# The addresses of one slot's numbers.
cdef struct Entry:
    double* alpha
    double* terms
    double* distance
    int64_t* kind
    int64_t* used
    int64_t* born
    Py_ssize_t following  # slots, with this one


cdef class Ledger(Saved):
    cdef public object alpha, terms, distance, kind, used, born, source
    cdef public Py_ssize_t capacity, clock
    cdef public double curvature

    cdef Entry _first(self) except *
    cpdef errors(self, slots)
    cpdef double mean_error(self, slots, weights) except? -1
    cpdef touch(self, slots)
    cpdef of_kind(self, Py_ssize_t least, Py_ssize_t most)
    cpdef tuple enter(
        self, Py_ssize_t slot, slope, point, double value, centre, double level, double allowance
    )
    cpdef double shift(self, slots, products, sizes, double length, old, new, allowed) except? -1
    cpdef free_idlest(self, Py_ssize_t count)
    cpdef tuple merge_lightest(self, slots, weights, Py_ssize_t count)
