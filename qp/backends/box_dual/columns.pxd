cimport cython
from lanes cimport wide_double
from libc.stdint cimport int64_t


cdef struct Column:
    double cut  # 1 for a cut, else 0
    double rhs
    double norm  # ‖c‖
    double size  # √(cᵀDc), the scale of rounding in products with W
    double weight  # the multiplier, while active
    double change  # the part of the multiplier that d does not reflect yet
    double excess  # the reduced cᵀd − b, positive where violated
    double scale  # what the excess is relative to
    double tolerance  # the relative excess at which the column enters
    double margin  # the relative amount by which b is eased, nearly always 0
    int is_live  # a present cut or row, or a finite bound
    int is_active


cdef struct Prices:
    Py_ssize_t entering  # the column that is violated by the longest distance, or −1
    double violation  # its relative excess
    double looseness  # the largest relative excess of an active column; infinite after an overflow


@cython.final
cdef class Columns:
    cdef Py_ssize_t dim
    cdef Py_ssize_t first  # slot 0's column, after those of the bounds
    cdef Py_ssize_t top  # no slot from here on has ever been a column
    cdef object table  # of every `Column`
    cdef Column* at  # its entries
    cdef object store, vectors
    cdef const double* entries  # of `vectors`

    # The `bounds` finite bounds, and after `gather` the stored columns too, in rising order.
    cdef int64_t[::1] live
    cdef Py_ssize_t bounds, count
    cdef int64_t[::1] slots  # for one pass over the store
    cdef double[::1] factors  # by entry of `slots`

    cdef int attach(self) except -1
    cdef int reserve(self, Py_ssize_t slot) except -1
    cdef void gather(self) noexcept nogil
    cdef void measure(self, const double* root) noexcept nogil
    cdef void add(self, double* total, double amount, Py_ssize_t column) noexcept nogil
    cdef void weighted_sum(
        self, double* total, const int64_t* members, const double* amounts, Py_ssize_t count
    ) noexcept nogil
    cdef void products(
        self, double* out, const int64_t* members, Py_ssize_t count, const double* x
    ) noexcept nogil
    cdef double evaluate(
        self, Py_ssize_t reference, const double* d, const double* root
    ) noexcept nogil
    cdef Prices price(self, Py_ssize_t reference) noexcept nogil

    cdef inline const double* vector(self, Py_ssize_t column) noexcept nogil:
        return self.entries + (column - self.first) * self.dim


cdef wide_double size_of_vector(const double* root, const double* x, Py_ssize_t dim) noexcept nogil
