from lanes cimport wide_double, wide_void
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset


cdef struct Rows:
    # Some rows of a matrix: row k starts at first + ids[k]·stride, for k below count.
    const double* first
    Py_ssize_t stride
    const int64_t* ids
    Py_ssize_t count


cdef inline const double* row_of(const Rows* rows, Py_ssize_t k) noexcept nogil:
    """Row k. The last one stands in for those beyond it, to fill up a pass."""
    return rows.first + rows.ids[min(k, rows.count - 1)] * rows.stride


cdef inline void clear(double* y, Py_ssize_t size) noexcept nogil:
    memset(y, 0, size * sizeof(double))


cdef inline void copy(double* y, const double* u, Py_ssize_t size) noexcept nogil:
    memcpy(y, u, size * sizeof(double))


cdef wide_double dot(const double* u, const double* v, Py_ssize_t size) noexcept nogil
cdef wide_double squares(const double* W, const double* u, Py_ssize_t size) noexcept nogil
cdef wide_void weigh(double* y, const double* W, const double* u, Py_ssize_t size) noexcept nogil
cdef wide_void axpy(double* y, double factor, const double* u, Py_ssize_t size) noexcept nogil
cdef wide_void combine(
    double* y, const Rows* rows, const double* factors, Py_ssize_t size
) noexcept nogil
cdef wide_void dots(double* out, const Rows* rows, const double* u, Py_ssize_t size) noexcept nogil
cdef wide_void paired_dots(
    double* out_u, double* out_v, const Rows* rows, const double* u, const double* v,
    Py_ssize_t size,
) noexcept nogil
