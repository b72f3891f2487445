cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from qp.linalg.sparse cimport Sparse


@cython.final
cdef class Matrix:
    cdef Py_ssize_t count, nonzeros
    cdef const int64_t* indptr
    cdef const int64_t* indices
    cdef const double* values
    cdef uint64_t* hashes
    cdef tuple arrays  # which the pointers are into

    cdef bint indptr_rises_to(self, Py_ssize_t entries) noexcept
    cdef bint read(self, Py_ssize_t row, Py_ssize_t dim) noexcept


cdef class PackedVectors:
    cdef readonly Py_ssize_t dim, top, capacity
    cdef Py_ssize_t count, nonzeros  # of the live vectors
    cdef Py_ssize_t end  # of the pool's used part
    cdef Py_ssize_t lowest  # no slot below this is free
    cdef Py_ssize_t readers  # solves in progress, during which nothing may change
    # By slot
    cdef int64_t[::1] start, size
    cdef uint64_t[::1] hashes
    cdef uint8_t[::1] live
    # The pool
    cdef uint32_t[::1] indices
    cdef double[::1] values

    @cython.final
    cdef inline Sparse vector(self, Py_ssize_t slot) noexcept nogil:
        """The vector in a slot, until the next change. Slot −1 is the zero vector."""
        if slot < 0:
            return Sparse(0, NULL, NULL)
        cdef Py_ssize_t start = self.start[slot]
        return Sparse(self.size[slot], &self.indices[0] + start, &self.values[0] + start)

    cpdef object check_slots(self, object slots)
    cpdef release_many(self, object slots)
    cdef object in_range(self, object slots)
    cdef int require_unread(self) except -1
    cdef int reserve(self, Py_ssize_t count, Py_ssize_t nonzeros) except -1
    cdef int grow(self, Py_ssize_t capacity) except -1
    cdef int pack(self, Py_ssize_t extra) except -1
    cdef Py_ssize_t free_slot(self) noexcept
    cdef void write(self, Py_ssize_t slot, Matrix rows, Py_ssize_t row) noexcept
    cdef bint holds(self, Py_ssize_t slot, Matrix rows, Py_ssize_t row) noexcept
    cdef object find(self, Matrix rows, const int64_t* components, object owners)


cdef object as_ints(object values, str name)
