"""What the compiled subproblems share: the checks at their door, and screening.

The public duals check the data, and build these from arrays that nothing changes afterwards.

To screen is to evaluate a dual on the few variables that can matter near its recent multipliers. A
core is made by pricing every variable, and comes with a proof that the others play no part while
the multipliers stay within a margin. So each reply is that of a full evaluation, to the last bit,
and earlier calls decide only its speed.
"""

cimport numpy as cnp
from arrays cimport floats, is_floats, new_floats, size_of
from libc.math cimport fabs
from libc.string cimport memcpy, memset

from oracles._kernel cimport Immutable

from oracles import _checks

cdef double LARGEST = _checks.LARGEST
cdef double FIRST_MARGIN = 0.5, LEAST_MARGIN = 1.0 / 1024, MOST_MARGIN = 8.0
# A core is made anew, and tighter, once using it has cost this many times as much as making it.
cdef double LIFE = 4.0


cdef class Subproblem(Immutable):
    """A block or a family of blocks, with `size` variables."""

    def solve(self, reduced_cost):
        """The best answer, or None if there is none."""
        if not is_floats(reduced_cost):
            reduced_cost = _checks.real_array(reduced_cost, "reduced_cost", 1)
        if size_of(reduced_cost) != self.size:
            raise ValueError(f"expected {self.size} reduced costs, but got {len(reduced_cost)}")
        answer = new_floats(self.size)
        cdef double* x = floats(answer, self.size)
        memset(x, 0, self.size * sizeof(double))
        return answer if self.find(floats(reduced_cost, self.size), x) else None

    cdef bint find(self, const double* prices, double* x) except -1:
        """Write the best answer over the zeros of x, and say whether there is one."""
        raise NotImplementedError


cdef class Relaxation(Immutable):
    """The oracle of a dual with `dim` multipliers."""

    def __call__(self, multipliers):
        checked, subgradient = checked_copy(multipliers, self.dim), new_floats(self.dim)
        cdef double cost = self.relax(checked, floats(subgradient, self.dim))
        # Summed this way, large multipliers on satisfied rows cost no accuracy.
        return cost + <double>cnp.PyArray_MatrixProduct(checked, subgradient), subgradient

    cdef double relax(self, object multipliers, double* residual) except? -1:
        """Return the cost cᵀx of the relaxation's best x, and write b − Ax."""
        raise NotImplementedError


cdef object checked_copy(multipliers, Py_ssize_t dim):
    """The kernels rely on finite multipliers, so they get a copy that no thread can change."""
    if not is_floats(multipliers) or size_of(multipliers) != dim:
        return _checks.checked_multipliers(multipliers, dim)
    copy = new_floats(dim)
    cdef double* values = floats(copy, dim)
    cdef Py_ssize_t i, usable = 0
    memcpy(values, floats(multipliers, dim), dim * sizeof(double))
    for i in range(dim):
        usable += fabs(values[i]) <= LARGEST
    return copy if usable == dim else _checks.checked_multipliers(copy, dim)


cdef class Core(Relaxation):
    """A relaxation on some of the variables, or on all.

    `work` is the part of one evaluation that a tighter core might save, over the work of making
    one.
    """

    cpdef bint covers(self, multipliers) except -1:
        """Whether the proof holds there. It does where the core was made."""
        return True

    cpdef Core core(self, multipliers, double margin):
        """From all the variables, those that can matter within a margin of these multipliers."""
        raise NotImplementedError


cdef class Screen(Relaxation):
    """Keeps a core, and fits its margin to the steps: a wide one lasts, and a tight one is cheap.

    Threads may share it: a core never changes, and a lost update costs only time.
    """

    cdef readonly Core whole, core
    cdef double margin, spent

    def __cinit__(self, Core whole not None):
        self.whole, self.dim, self.margin = whole, whole.dim, FIRST_MARGIN

    cdef double relax(self, object multipliers, double* residual) except? -1:
        cdef Core core = self.core
        if core is not None and not core.covers(multipliers):
            core = None
            if self.spent < 1.0:
                self.margin = min(2 * self.margin, MOST_MARGIN)
        elif self.spent > LIFE:
            core, self.margin = None, max(self.margin / 2, LEAST_MARGIN)
        if core is None:
            core = self.whole.core(multipliers, self.margin)
            self.core, self.spent = core, 0.0
        self.spent += core.work
        return core.relax(multipliers, residual)
