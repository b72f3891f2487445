from libc.stdlib cimport malloc


cdef class Immutable:
    cdef tuple arguments


cdef class Subproblem(Immutable):
    cdef Py_ssize_t size

    cdef bint find(self, const double* prices, double* x) except -1


cdef class Relaxation(Immutable):
    cdef Py_ssize_t dim

    cdef double relax(self, object multipliers, double* residual) except? -1


cdef class Core(Relaxation):
    cdef double work

    cpdef bint covers(self, multipliers) except -1
    cpdef Core core(self, multipliers, double margin)


cdef class Scratch:
    cdef void* memory


cdef inline Scratch scratch(size_t size):
    """This many bytes, which last as long as the result."""
    cdef Scratch made = Scratch.__new__(Scratch)
    made.memory = malloc(size + 1)  # no bytes at all might be NULL
    if made.memory == NULL:
        raise MemoryError(f"a subproblem needs {size} bytes of work space")
    return made
