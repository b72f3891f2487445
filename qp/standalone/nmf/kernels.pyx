"""The loops of HALS. A factor holds one component a row, so that each loop runs along memory.

With the other factor F fixed, X ≥ 0 minimizes ‖Y − FᵀX‖², and all that the loops need of the data
are `products` = FY and `gram` = FFᵀ.
"""

cimport cython
from arrays cimport floats, ints, new_floats, new_ints
from lanes cimport wide_double, wide_void
from libc.math cimport sqrt
from libc.stdint cimport int64_t

from qp.linalg.vectors cimport Rows, clear, combine, copy


cdef wide_double _clip(double* x, Py_ssize_t size) noexcept nogil:
    """Overwrite x with [x]₊, and return its squared norm."""
    cdef double entry, squared = 0.0
    cdef Py_ssize_t i
    for i in range(size):
        x[i] = entry = x[i] if x[i] > 0.0 else 0.0
        squared += entry * entry
    return squared


cdef wide_void _scale(double* out, double factor, const double* x, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        out[i] = factor * x[i]


cdef wide_double _projected_squares(
    const double* x, const double* fitted, const double* products, Py_ssize_t size
) noexcept nogil:
    cdef double slope, total = 0.0
    cdef Py_ssize_t i
    for i in range(size):
        slope = fitted[i] - products[i]
        slope = slope if (x[i] > 0.0) | (slope < 0.0) else 0.0
        total += slope * slope
    return total


@cython.final
@cython.auto_pickle(False)
cdef class HalfSweep:
    """The problem in X, to be minimized over each row in turn. Its arrays are changed in place."""

    cdef double[:, ::1] X, products, gram
    cdef Py_ssize_t rank, size
    cdef object buffers  # what the three pointers below point into
    cdef double* target
    cdef double* factors
    cdef int64_t* others

    def __cinit__(
        self, double[:, ::1] X not None, double[:, ::1] products not None,
        double[:, ::1] gram not None,
    ):
        self.X, self.products, self.gram = X, products, gram
        self.rank, self.size = rank, size = X.shape[0], X.shape[1]
        if not (rank == products.shape[0] == gram.shape[0] == gram.shape[1]):
            raise ValueError("a factor and its products must have one row for each component")
        if not 0 < size == products.shape[1]:
            raise ValueError("a factor and its products must have rows of one length")
        self.buffers = target, factors, others = new_floats(size), new_floats(rank), new_ints(rank)
        self.target, self.factors = floats(target, size), floats(factors, rank)
        self.others = ints(others, rank)

    def update_loadings(self):
        """Minimize over each row, where the other factor has unit rows. O(rank·X.size)."""
        cdef Py_ssize_t j
        with nogil:
            for j in range(self.rank):
                self._aim(j)
                copy(&self.X[j, 0], self.target, self.size)

    def update_atoms(self, double[:, ::1] loadings not None, bint scaled):
        """Minimize over each row: freely if `scaled`, else on the unit sphere. O(rank·X.size).

        No row becomes zero. Where one would, it stays and its loadings are cleared, in `products`
        and `gram` too, which removes the same component.
        """
        cdef Py_ssize_t j, l
        cdef double squared, divisor
        if loadings.shape[0] != self.rank:
            raise ValueError("the loadings must have one row for each component")
        with nogil:
            for j in range(self.rank):
                squared = self._aim(j)
                if squared > 0.0 and self.gram[j, j] > 0.0:
                    divisor = self.gram[j, j] if scaled else sqrt(squared)
                    _scale(&self.X[j, 0], 1.0 / divisor, self.target, self.size)
                    continue
                clear(&loadings[j, 0], loadings.shape[1])
                clear(&self.products[j, 0], self.size)
                for l in range(self.rank):
                    self.gram[j, l] = self.gram[l, j] = 0.0

    cdef double _aim(self, Py_ssize_t j) noexcept nogil:
        """Put [products_j − Σ_{l≠j} gram_jl X_l]₊ in `target`. Return its squared norm."""
        cdef Rows rows = Rows(&self.X[0, 0], self.size, self.others, self.rank - 1)
        cdef Py_ssize_t k
        for k in range(rows.count):
            self.others[k] = k + (k >= j)
            self.factors[k] = -self.gram[j, self.others[k]]
        copy(self.target, &self.products[j, 0], self.size)
        combine(self.target, &rows, self.factors, self.size)
        return _clip(self.target, self.size)


def projected_squares(
    const double[:, ::1] X not None, const double[:, ::1] fitted not None,
    const double[:, ::1] products not None,
):
    """Return each row's squared length in the projected gradient, for `fitted` = gram @ X."""
    cdef Py_ssize_t j, rank = X.shape[0], size = X.shape[1]
    for j in range(2):
        if not X.shape[j] == fitted.shape[j] == products.shape[j]:
            raise ValueError("a factor and its products must have one shape")
    squares = new_floats(rank)
    cdef double* out = floats(squares, rank)
    with nogil:
        for j in range(rank):
            out[j] = _projected_squares(&X[j, 0], &fitted[j, 0], &products[j, 0], size)
    return squares
