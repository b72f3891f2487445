"""NumPy vectors as C arrays, for calls that are made at every step.

Taking a typed memoryview of an array costs as much as a small kernel. These cost next to nothing,
and still refuse an array that a kernel could not safely read.
"""

cimport numpy as cnp
from libc.stdint cimport int64_t


cdef extern from *:
    # Cython binds a module to NumPy only if that module itself cimports it. This does so once.
    int bind_numpy "PyArray_ImportNumPyAPI"() except -1


cdef inline bint is_kind(int given, int kind) noexcept:
    return given == kind or cnp.PyArray_EquivTypenums(given, kind)


cdef inline bint is_vector(object values, int kind) except -1:
    """Whether this is a contiguous, aligned vector of a NumPy type, in the machine's byte order."""
    bind_numpy()
    return (
        cnp.PyArray_CheckExact(values)
        and cnp.PyArray_NDIM(<cnp.ndarray>values) == 1
        and is_kind(cnp.PyArray_TYPE(<cnp.ndarray>values), kind)
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>values)
    )


cdef inline bint is_floats(object values) except -1:
    return is_vector(values, cnp.NPY_FLOAT64)


cdef inline bint is_ints(object values) except -1:
    return is_vector(values, cnp.NPY_INT64)


cdef inline Py_ssize_t size_of(object values) except -1:
    bind_numpy()
    if not cnp.PyArray_Check(values):
        raise TypeError("a kernel needs a NumPy array")
    return cnp.PyArray_SIZE(<cnp.ndarray>values)


cdef inline double* floats(object values, Py_ssize_t size) except NULL:
    """The entries of a vector of this many floats. The caller keeps the vector alive."""
    if not is_floats(values) or cnp.PyArray_DIM(<cnp.ndarray>values, 0) != size:
        raise ValueError("a kernel needs a contiguous float64 vector of the right length")
    return <double*>cnp.PyArray_DATA(<cnp.ndarray>values)


cdef inline int64_t* ints(object values, Py_ssize_t size) except NULL:
    """The entries of a vector of this many integers. The caller keeps the vector alive."""
    if not is_ints(values) or cnp.PyArray_DIM(<cnp.ndarray>values, 0) != size:
        raise ValueError("a kernel needs a contiguous int64 vector of the right length")
    return <int64_t*>cnp.PyArray_DATA(<cnp.ndarray>values)


cdef inline object new_floats(cnp.npy_intp size):
    """`np.empty(size)`."""
    bind_numpy()
    return cnp.PyArray_EMPTY(1, &size, cnp.NPY_FLOAT64, 0)


cdef inline object new_ints(cnp.npy_intp size):
    """`np.empty(size, np.int64)`."""
    bind_numpy()
    return cnp.PyArray_EMPTY(1, &size, cnp.NPY_INT64, 0)
