cdef class SlotMatrix:
    cdef readonly object vectors
    cdef readonly Py_ssize_t dim, capacity, top
    cdef bytearray is_filled  # by slot
    cdef double* entries  # of `vectors`

    cpdef Py_ssize_t put(self, vector) except -1
    cpdef bint holds(self, slot) except -1
    cpdef release(self, slot)
