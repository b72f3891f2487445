cdef class SlotMatrix:
    cdef readonly object vectors
    cdef readonly Py_ssize_t dim, capacity, top
    cdef readonly set filled
    cdef list free  # a heap of the empty slots below `top`
    cdef double* entries  # of `vectors`

    cpdef Py_ssize_t put(self, vector) except -1
    cpdef release(self, slot)
