cdef class Reader:
    cdef object __weakref__

    cdef bint start(self, vectors) noexcept
    cdef void read(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil
    cdef void finish(self) noexcept


cdef class SlotMatrix:
    cdef readonly object vectors
    cdef readonly Py_ssize_t dim, capacity, top
    cdef readonly set filled
    cdef list free  # a heap of the empty slots below `top`
    cdef double* entries  # of `vectors`
    cdef object reader  # None, or a weak reference to a `Reader`

    cpdef Py_ssize_t put(self, vector) except -1
    cpdef release(self, slot)
