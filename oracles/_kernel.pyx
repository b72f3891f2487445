"""What lets this package's compiled classes be pickled, and shared between threads."""

from libc.stdlib cimport free, malloc


cdef class Immutable:
    """Is defined by its arguments, which it keeps alive, and is pickled as those."""

    def __cinit__(self, *arguments):
        self.arguments = arguments

    def __reduce__(self):
        return type(self), self.arguments


cdef class Scratch:
    """Memory that lasts as long as this object. Each call takes its own work space."""

    def __dealloc__(self):
        free(self.memory)


cdef Scratch scratch(size_t size):
    cdef Scratch made = Scratch.__new__(Scratch)
    made.memory = malloc(size or 1)
    if made.memory == NULL:
        raise MemoryError(f"a kernel needs {size} bytes of work space")
    return made
