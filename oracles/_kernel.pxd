cdef class Immutable:
    cdef tuple arguments


cdef class Scratch:
    cdef void* memory


cdef Scratch scratch(size_t size)
