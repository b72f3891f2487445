cdef class Guard:
    cdef public bint is_held, was_broken
    cdef bint _pending

    cpdef release(self)
