"""Turns blocks' answers into sparse cuts, without SciPy's cost for each call."""

cimport cython
cimport numpy as cnp
from arrays cimport floats, ints, is_floats, new_floats, new_ints, size_of
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t

from oracles._kernel cimport Immutable, Scratch, scratch

import numpy as np


cdef struct Problem:
    Py_ssize_t dim, variables, parts
    const int64_t* columns  # each part's first variable, then the number of variables
    const double* copies  # by part
    const double* cost
    # Variable j has the rows and entries from starts[j] up to starts[j + 1].
    const int64_t* starts
    const int32_t* rows
    const double* entries


cdef struct Vectors:
    # Vector i has the indices and values from starts[i] up to starts[i + 1].
    Py_ssize_t count
    int64_t* starts
    int64_t* indices
    double* values


def is_within(x, double largest):
    """Whether each entry is a number, and no larger than this."""
    cdef Py_ssize_t j, count = 0, size = size_of(x)
    cdef const double* values = floats(x, size)
    for j in range(size):
        count += fabs(values[j]) <= largest
    return count == size


@cython.final
cdef class Parts(Immutable):
    """The parts' first variables, their copies, the costs, and Aᵀ as a CSR matrix."""

    cdef Problem problem
    cdef tuple arrays

    def __cinit__(self, columns, copies, cost, transposed):
        variables, dim = transposed.shape
        if transposed.nnz and not 0 <= transposed.indices.min() <= transposed.indices.max() < dim:
            raise ValueError(f"a coupling matrix has an entry outside its {dim} rows")
        if columns[0] != 0 or columns[len(copies)] != variables or (np.diff(columns) < 0).any():
            raise ValueError("the blocks' sizes do not match their coupling matrices")
        self.arrays = columns, copies, cost, starts, rows, entries = (
            np.require(columns, np.int64, "CAE"),
            np.require(copies, np.float64, "CAE"),
            np.require(cost, np.float64, "CAE"),
            np.require(transposed.indptr, np.int64, "CAE"),
            np.require(transposed.indices, np.int32, "CAE"),
            np.require(transposed.data, np.float64, "CAE"),
        )
        self.problem = Problem(
            dim,
            variables,
            len(copies),
            ints(columns, len(copies) + 1),
            floats(copies, len(copies)),
            floats(cost, variables),
            ints(starts, variables + 1),
            <const int32_t*>cnp.PyArray_DATA(rows),
            floats(entries, len(rows)),
        )

    def reduced_costs(self, multipliers):
        """Two rows: cost − Aᵀλ, and its terms |cost| + |A|ᵀ|λ|. O(nnz)."""
        cdef Problem problem = self.problem
        multipliers = as_floats(multipliers)
        cdef const double* prices = floats(multipliers, problem.dim)
        reduced = cnp.PyArray_EMPTY(2, [2, problem.variables], cnp.NPY_FLOAT64, 0)
        cdef double* out = <double*>cnp.PyArray_DATA(reduced)
        cdef Py_ssize_t j, entry = 0
        cdef double term, total, terms
        with nogil:
            for j in range(problem.variables):
                total = terms = 0.0
                while entry < problem.starts[j + 1]:
                    term = problem.entries[entry] * prices[problem.rows[entry]]
                    total += term
                    terms += fabs(term)
                    entry += 1
                out[j] = problem.cost[j] - total
                out[problem.variables + j] = fabs(problem.cost[j]) + terms
        return reduced


@cython.final
cdef class Cuts:
    """The cuts of some answers. Answer i is of part `owners[i]`, and x holds them end to end.

    `nonzeros` has the answers as three CSR arrays, and `slopes` has each −copies·Ax likewise.
    `values` has each copies·(cost − Aᵀλ)ᵀx.
    """

    cdef readonly object nonzeros, slopes, values
    cdef Parts parts
    cdef object owners
    cdef Vectors answers

    def __cinit__(self, Parts parts not None, owners, x, multipliers):
        cdef Problem problem = parts.problem
        cdef Py_ssize_t count = size_of(owners), size
        multipliers = as_floats(multipliers)
        cdef const double* prices = floats(multipliers, problem.dim)
        cdef const int64_t* owner = ints(owners, count)
        cdef Py_ssize_t width = total_width(problem, owner, count)
        cdef const double* dense = floats(x, width)
        self.parts, self.owners, self.values = parts, owners, new_floats(count)
        self.nonzeros = allocate(&self.answers, count, count_nonzeros(dense, width))
        compress(problem, owner, dense, self.answers)

        cdef Vectors unsorted, slopes
        cdef double* totals = floats(self.values, count)
        cdef Scratch by_row = scratch((problem.dim + 1) * sizeof(int64_t))
        _kept = allocate(&unsorted, count, most_slopes(problem, owner, self.answers))
        with nogil:
            price(problem, owner, self.answers, prices, <int64_t*>by_row.memory, totals, unsorted)
        size = unsorted.starts[count]
        self.slopes = allocate(&slopes, count, size)
        cdef Scratch by_entry = scratch(size * (sizeof(int64_t) + sizeof(double)))
        cdef int64_t* indices = <int64_t*>by_entry.memory
        cdef Vectors transposed = Vectors(
            problem.dim, <int64_t*>by_row.memory, indices, <double*>(indices + size)
        )
        # Transposing twice sorts each slope's indices.
        with nogil:
            transpose(unsorted, transposed)
            transpose(transposed, slopes)

    def roundings(self, cost_terms, double sign, double share):
        """How much better each part's best value may be, if each is off by this share of its terms.

        An answer that is clearly worse than the best does not count, however large it is.
        """
        cdef Problem problem = self.parts.problem
        cdef Vectors answers = self.answers
        cdef const double* sizes = floats(cost_terms, problem.variables)
        cdef const double* values = floats(self.values, answers.count)
        cdef const int64_t* owner = ints(self.owners, answers.count)
        cdef Scratch space = scratch(problem.parts * sizeof(double))
        cdef double* best = <double*>space.memory
        result = new_floats(problem.parts)
        cdef double* errors = floats(result, problem.parts)
        cdef Py_ssize_t part, i, k
        cdef double terms, error
        for part in range(problem.parts):
            best[part], errors[part] = -INFINITY, 0.0
        for i in range(answers.count):
            best[owner[i]] = max(best[owner[i]], sign * values[i])
        for i in range(answers.count):
            terms, part = 0.0, owner[i]
            for k in range(answers.starts[i], answers.starts[i + 1]):
                terms += sizes[problem.columns[part] + answers.indices[k]] * fabs(answers.values[k])
            error = share * (problem.copies[part] * terms + fabs(values[i]))
            errors[part] = max(errors[part], error - (best[part] - sign * values[i]))
        return result


cdef object as_floats(values):
    return values if is_floats(values) else np.array(values, np.float64)


cdef tuple allocate(Vectors* vectors, Py_ssize_t count, Py_ssize_t size):
    """Give `vectors` room for this many nonzeros, in the three arrays that are returned."""
    starts, indices, values = new_ints(count + 1), new_ints(size), new_floats(size)
    vectors[0] = Vectors(count, ints(starts, count + 1), ints(indices, size), floats(values, size))
    return starts, indices, values


cdef Py_ssize_t total_width(Problem problem, const int64_t* owner, Py_ssize_t count) except -1:
    cdef Py_ssize_t i, width = 0
    for i in range(count):
        if not 0 <= owner[i] < problem.parts:
            raise ValueError("a block has changed its size since the run began")
        width += problem.columns[owner[i] + 1] - problem.columns[owner[i]]
    return width


cdef Py_ssize_t count_nonzeros(const double* x, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t j, count = 0
    for j in range(size):
        count += x[j] != 0.0
    return count


cdef void compress(
    Problem problem, const int64_t* owner, const double* x, Vectors answers
) noexcept nogil:
    """Write each answer's nonzeros, by their places in the answer. O(x)."""
    cdef Py_ssize_t i, j, width, size = 0
    for i in range(answers.count):
        answers.starts[i], width = size, problem.columns[owner[i] + 1] - problem.columns[owner[i]]
        for j in range(width):
            if x[j] != 0.0:
                answers.indices[size], answers.values[size] = j, x[j]
                size += 1
        x += width
    answers.starts[answers.count] = size


cdef Py_ssize_t most_slopes(Problem problem, const int64_t* owner, Vectors answers) noexcept nogil:
    """A bound on the nonzeros of the answers' slopes."""
    cdef Py_ssize_t i, j, k, touched, room = 0
    for i in range(answers.count):
        touched = 0
        for k in range(answers.starts[i], answers.starts[i + 1]):
            j = problem.columns[owner[i]] + answers.indices[k]
            touched += problem.starts[j + 1] - problem.starts[j]
        room += min(touched, problem.dim)
    return room


cdef void price(
    Problem problem,
    const int64_t* owner,
    Vectors answers,
    const double* prices,
    int64_t* place,
    double* totals,
    Vectors slopes,
) noexcept nogil:
    """Write each answer's value, and its slope with unsorted indices.

    `place` says where a row is in the present slope. The cost is the nonzeros of the columns that
    the answers use.
    """
    cdef Py_ssize_t i, j, k, row, entry, end, size = 0
    cdef double amount, total
    for row in range(problem.dim):
        place[row] = -1
    for i in range(answers.count):
        slopes.starts[i], total = size, 0.0
        for k in range(answers.starts[i], answers.starts[i + 1]):
            j = problem.columns[owner[i]] + answers.indices[k]
            amount = problem.copies[owner[i]] * answers.values[k]
            total += problem.cost[j] * amount
            for entry in range(problem.starts[j], problem.starts[j + 1]):
                row = problem.rows[entry]
                if place[row] < 0:
                    place[row], slopes.indices[size], slopes.values[size] = size, row, 0.0
                    size += 1
                slopes.values[place[row]] -= problem.entries[entry] * amount
        end, size = size, slopes.starts[i]
        for k in range(slopes.starts[i], end):
            row = slopes.indices[k]
            place[row] = -1
            if slopes.values[k] != 0.0:
                total += slopes.values[k] * prices[row]
                slopes.indices[size], slopes.values[size] = row, slopes.values[k]
                size += 1
        totals[i] = total
    slopes.starts[answers.count] = size


cdef void transpose(Vectors given, Vectors out) noexcept nogil:
    """Write the transpose, whose indices are sorted. O(nonzeros + vectors on both sides)."""
    cdef Py_ssize_t i, k, at
    for i in range(out.count + 1):
        out.starts[i] = 0
    for k in range(given.starts[given.count]):
        out.starts[given.indices[k]] += 1
    for i in range(out.count):
        out.starts[i + 1] += out.starts[i]
    for i in range(given.count - 1, -1, -1):
        for k in range(given.starts[i], given.starts[i + 1]):
            at = out.starts[given.indices[k]] - 1
            out.starts[given.indices[k]], out.indices[at], out.values[at] = at, i, given.values[k]
