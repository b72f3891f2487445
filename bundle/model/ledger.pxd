from libc.stdint cimport int64_t

from bundle.checkpoint.saved cimport Saved


cdef struct Entry:
    double* alpha
    double* terms
    double* distance
    int64_t* kind
    int64_t* used
    int64_t* born


cdef class Ledger(Saved):
    cdef public object alpha, terms, distance, kind, used, born, source
    cdef public Py_ssize_t capacity, clock
    cdef public double curvature

    cdef Entry _first(self) except *
    cdef Entry _at(self, Entry first, Py_ssize_t slot) except *
    cdef double _error(self, Entry cut) noexcept
    cdef double _concavity_of(self, Entry cut, double allowance) noexcept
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
