cimport cython
from lanes cimport wide_void


@cython.final
cdef class Factor:
    cdef readonly Py_ssize_t rank  # only the methods change it
    cdef readonly Py_ssize_t capacity
    cdef double* entries  # R by rows, `stride` apart
    cdef Py_ssize_t stride
    cdef double* inverse  # of the diagonal, since a division would hold up each step of a solve
    cdef double* scratch
    cdef void* memory

    cdef inline double at(self, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
        return self.entries[row * self.stride + column]

    cdef int reserve(self, Py_ssize_t capacity) except -1
    cdef void append(self, const double* above, double pivot) noexcept nogil
    cdef void truncate(self, Py_ssize_t rank) noexcept nogil
    cdef wide_void delete(self, Py_ssize_t position, double* y, double* z) noexcept nogil
    cdef void move_to_front(self, Py_ssize_t position) noexcept nogil
    cdef void subtract_column(self, Py_ssize_t target, Py_ssize_t source) noexcept nogil
    cdef void negate_column(self, Py_ssize_t position) noexcept nogil
    cdef void update(self, const double* u) noexcept nogil
    cdef void downdate(self, const double* p, double remaining) noexcept nogil
    cdef wide_void forward(self, double* y) noexcept nogil
    cdef wide_void backward(self, double* y) noexcept nogil
    cdef void multiply(self, double* out, const double* x) noexcept nogil
