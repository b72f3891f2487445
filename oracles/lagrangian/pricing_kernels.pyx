"""Turns blocks' answers into sparse cuts, without SciPy's cost for each call."""

cimport cython
cimport numpy as cnp
from arrays cimport floats, ints, is_floats, is_ints, new_floats, new_ints, size_of
from libc.math cimport INFINITY, NAN, fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from oracles._kernel cimport Immutable, Scratch, scratch

import numpy as np

from oracles.batch import Answer
from oracles.replies import LARGEST_SLOPE

cdef double LARGEST = LARGEST_SLOPE
cdef object new_tuple = tuple.__new__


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


cpdef bint is_usable(x) except -1:
    """Whether each entry is a number, and small enough for a slope."""
    cdef Py_ssize_t j, count = 0, size = size_of(x)
    cdef const double* values = floats(x, size)
    for j in range(size):
        count += fabs(values[j]) <= LARGEST
    return count == size


@cython.final
cdef class Parts(Immutable):
    """The parts' first variables, their copies, the costs, and A as a CSC matrix."""

    cdef Problem problem
    cdef tuple arrays

    def __cinit__(self, columns, copies, cost, coupling):
        coupling = coupling.tocsc()
        dim, variables = coupling.shape
        if coupling.nnz and not 0 <= coupling.indices.min() <= coupling.indices.max() < dim:
            raise ValueError(f"a coupling matrix has an entry outside its {dim} rows")
        if columns[0] != 0 or columns[len(copies)] != variables or (np.diff(columns) < 0).any():
            raise ValueError("the blocks' sizes do not match their coupling matrices")
        # The matrix is copied, since SciPy may sort the caller's in place.
        self.arrays = columns, copies, cost, starts, rows, entries = (
            np.require(columns, np.int64, "CAE"),
            np.require(copies, np.float64, "CAE"),
            np.require(cost, np.float64, "CAE"),
            np.array(coupling.indptr, np.int64),
            np.array(coupling.indices, np.int32),
            np.array(coupling.data, np.float64),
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


@cython.final
cdef class Round:
    """The parts' reduced costs at some multipliers, and the answers so far by their nonzeros.

    `bounds` has an entry for each part, which is NaN until the caller sets it.
    """

    cdef readonly object bounds
    cdef Parts parts
    cdef object multipliers
    cdef Scratch by_variable
    cdef double* reduced  # cost − Aᵀλ
    cdef double* terms  # |cost| + |A|ᵀ|λ|
    # By answer: its part, its nonlinear cost, and its first nonzero. These arrays have spare room.
    cdef object owners, costs, starts, indices, values
    cdef Vectors answers

    def __cinit__(self, Parts parts not None, multipliers):
        cdef Problem problem = parts.problem
        self.parts, self.multipliers = parts, as_floats(multipliers)
        cdef const double* prices = floats(self.multipliers, problem.dim)
        self.by_variable = scratch(2 * problem.variables * sizeof(double))
        self.reduced = <double*>self.by_variable.memory
        self.terms = self.reduced + problem.variables
        with nogil:
            reduce_costs(problem, prices, self.reduced, self.terms)
        self.bounds = new_floats(problem.parts)
        cdef double* bounds = floats(self.bounds, problem.parts)
        cdef Py_ssize_t part
        for part in range(problem.parts):
            bounds[part] = NAN
        self.owners, self.costs = new_ints(problem.parts), new_floats(problem.parts)
        self.starts, self.indices, self.values = allocate(
            &self.answers, problem.parts, problem.variables
        )
        self.answers.count = self.answers.starts[0] = 0

    def prices(self, Py_ssize_t part, Py_ssize_t count):
        """A copy of the reduced costs of `count` parts, from this one on."""
        cdef Py_ssize_t width = self.width(part, count)
        return copy_of(self.reduced + self.parts.problem.columns[part], width)

    def cost_terms(self, Py_ssize_t part, Py_ssize_t count):
        """The sizes of the terms in those reduced costs."""
        cdef Py_ssize_t width = self.width(part, count)
        return copy_of(self.terms + self.parts.problem.columns[part], width)

    def offer(self, Py_ssize_t part, Py_ssize_t count, reply):
        """Keep a reply that is a usable vector of floats as it stands. Return whether it is."""
        if is_floats(reply) and size_of(reply) == self.width(part, count) and is_usable(reply):
            self.keep(part, count, reply)
            return True
        return False

    cpdef keep(self, Py_ssize_t part, Py_ssize_t count, x, double cost=0.0):
        """Note one answer for each of `count` parts, whose variables x holds end to end."""
        cdef Py_ssize_t i, width = self.width(part, count)
        self.reserve(count, width)
        cdef const double* dense = floats(x, width)
        cdef const int64_t* columns = self.parts.problem.columns + part
        cdef int64_t* owners = ints(self.owners, size_of(self.owners))
        cdef double* costs = floats(self.costs, size_of(self.costs))
        for i in range(count):
            owners[self.answers.count], costs[self.answers.count] = part + i, cost
            append(&self.answers, dense + columns[i] - columns[0], columns[i + 1] - columns[i])

    def cuts(self):
        """Each answer's value copies·(cost − Aᵀλ)ᵀx, and the CSR arrays of each −copies·Ax."""
        cdef Problem problem = self.parts.problem
        cdef Py_ssize_t i, size, count = self.answers.count
        cdef const double* prices = floats(self.multipliers, problem.dim)
        cdef const int64_t* owner = ints(self.owners, size_of(self.owners))
        cdef const double* costs = floats(self.costs, size_of(self.costs))
        cdef Vectors unsorted, slopes, answers = self.answers
        values = new_floats(count)
        cdef double* totals = floats(values, count)
        cdef Scratch by_row = scratch((problem.dim + 1) * sizeof(int64_t))
        kept = allocate(&unsorted, count, most_slopes(problem, owner, answers))
        with nogil:
            price(problem, owner, answers, prices, <int64_t*>by_row.memory, totals, unsorted)
        for i in range(count):
            totals[i] += problem.copies[owner[i]] * costs[i]
        size = unsorted.starts[count]
        if size == size_of(kept[1]) and is_sorted(unsorted):
            return values, kept
        arrays = allocate(&slopes, count, size)
        cdef Scratch by_entry = scratch(size * (sizeof(int64_t) + sizeof(double)))
        cdef int64_t* indices = <int64_t*>by_entry.memory
        cdef Vectors transposed = Vectors(
            problem.dim, <int64_t*>by_row.memory, indices, <double*>(indices + size)
        )
        # Transposing twice sorts each slope's indices.
        with nogil:
            transpose(unsorted, transposed)
            transpose(transposed, slopes)
        return values, arrays

    def roundings(self, cut_values, double sign, double share):
        """How much better each part's best value may be, if each is off by this share of its terms.

        An answer that is clearly worse than the best does not count, however large it is.
        """
        cdef Problem problem = self.parts.problem
        cdef Vectors answers = self.answers
        cdef const double* sizes = self.terms
        cdef const double* values = floats(cut_values, answers.count)
        cdef const int64_t* owner = ints(self.owners, size_of(self.owners))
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

    def listed(self, Py_ssize_t first):
        """The part of each answer, and the answers, if the parts' numbers begin with `first`."""
        cdef Py_ssize_t i, count = self.answers.count, size = self.answers.starts[count]
        parts, widths = new_ints(count), new_ints(count)
        cdef const int64_t* owner = ints(self.owners, size_of(self.owners))
        cdef int64_t* part = ints(parts, count)
        cdef int64_t* width = ints(widths, count)
        for i in range(count):
            part[i], width[i] = first + owner[i], self.width(owner[i], 1)
        nonzeros = self.starts[: count + 1], self.indices[:size], self.values[:size]
        return parts, Answers(parts, widths, *nonzeros)

    cdef Py_ssize_t width(self, Py_ssize_t part, Py_ssize_t count) except -1:
        cdef const int64_t* columns = self.parts.problem.columns
        if not 0 <= part <= self.parts.problem.parts - count or count < 0:
            raise ValueError("there are no such parts")
        return columns[part + count] - columns[part]

    cdef int reserve(self, Py_ssize_t count, Py_ssize_t width) except -1:
        """Make room for this many more answers, with this many variables in all."""
        cdef Py_ssize_t room = self.answers.count + count
        if room > size_of(self.owners):
            room *= 2
            self.owners, self.costs = grown(self.owners, room), grown(self.costs, room)
            self.starts = grown(self.starts, room + 1)
            self.answers.starts = ints(self.starts, room + 1)
        room = self.answers.starts[self.answers.count] + width
        if room > size_of(self.values):
            room *= 2
            self.indices, self.values = grown(self.indices, room), grown(self.values, room)
            self.answers.indices = ints(self.indices, room)
            self.answers.values = floats(self.values, room)


@cython.final
cdef class Answers(Immutable):
    """A round's answers. It makes an `Answer` only for the cuts that the driver keeps."""

    def __getitem__(self, Py_ssize_t cut):
        parts, widths, starts, indices, values = self.arguments
        cdef Py_ssize_t count = size_of(parts), size = size_of(values)
        cdef const int64_t* start = ints(starts, count + 1)
        if not (0 <= cut < count and 0 <= start[cut] <= start[cut + 1] <= size):
            raise IndexError("no answer belongs to this cut")
        cdef Py_ssize_t length = start[cut + 1] - start[cut]
        places = new_ints(length)
        memcpy(ints(places, length), ints(indices, size) + start[cut], length * sizeof(int64_t))
        entries = copy_of(floats(values, size) + start[cut], length)
        shape = (ints(widths, count)[cut],)
        return new_tuple(Answer, (ints(parts, count)[cut], places, entries, shape, False))


def summed(origin, columns, copies):
    """Σ weight·copies·x over an origin's answers, with all the parts' variables end to end."""
    cdef Py_ssize_t part, parts = size_of(copies)
    cdef const int64_t* first = ints(columns, parts + 1)
    cdef const double* copy = floats(copies, parts)
    x = new_zeros(first[parts])
    cdef double* total = floats(x, first[parts])
    cdef double weight
    for weight, answer in origin:
        part = answer[0]
        if not (0 <= part < parts and 0 <= first[part] <= first[part + 1] <= first[parts]):
            raise ValueError("an answer belongs to no part")
        scatter(answer, weight * copy[part], total + first[part], first[part + 1] - first[part])
    return x


def expanded(answer):
    """A block's answer with its zeros."""
    cdef Py_ssize_t width = answer[3][0]
    x = new_zeros(width)
    scatter(answer, 1.0, floats(x, width), width)
    return x


cdef int scatter(answer, double weight, double* x, Py_ssize_t width) except -1:
    """Add a multiple of an answer to x."""
    indices, values = answer[1], as_floats(answer[2])
    if not is_ints(indices):
        indices = np.array(indices, np.int64)
    cdef Py_ssize_t k, size = size_of(values)
    cdef const int64_t* index = ints(indices, size)
    cdef const double* value = floats(values, size)
    for k in range(size):
        if not 0 <= index[k] < width:
            raise ValueError("an answer has more variables than its part")
        x[index[k]] += weight * value[k]


cdef object new_zeros(Py_ssize_t size):
    x = new_floats(size)
    memset(floats(x, size), 0, size * sizeof(double))
    return x


cdef object copy_of(const double* values, Py_ssize_t size):
    copy = new_floats(size)
    memcpy(floats(copy, size), values, size * sizeof(double))
    return copy


cdef object grown(array, Py_ssize_t size):
    larger = np.empty(size, array.dtype)
    larger[: size_of(array)] = array
    return larger


cdef object as_floats(values):
    return values if is_floats(values) else np.array(values, np.float64)


cdef tuple allocate(Vectors* vectors, Py_ssize_t count, Py_ssize_t size):
    """Give `vectors` room for this many nonzeros, in the three arrays that are returned."""
    starts, indices, values = new_ints(count + 1), new_ints(size), new_floats(size)
    vectors[0] = Vectors(count, ints(starts, count + 1), ints(indices, size), floats(values, size))
    return starts, indices, values


cdef void reduce_costs(
    Problem problem, const double* prices, double* reduced, double* sizes
) noexcept nogil:
    """Write cost − Aᵀλ, and its terms |cost| + |A|ᵀ|λ|. O(nnz)."""
    cdef Py_ssize_t j, entry = 0
    cdef double term, total, terms
    for j in range(problem.variables):
        total = terms = 0.0
        while entry < problem.starts[j + 1]:
            term = problem.entries[entry] * prices[problem.rows[entry]]
            total += term
            terms += fabs(term)
            entry += 1
        reduced[j], sizes[j] = problem.cost[j] - total, fabs(problem.cost[j]) + terms


cdef void append(Vectors* vectors, const double* x, Py_ssize_t width) noexcept nogil:
    """Add x by its nonzeros. There is room for all its entries, so the loop needs no branch."""
    cdef Py_ssize_t j, size = vectors.starts[vectors.count]
    cdef int64_t* indices = vectors.indices
    cdef double* values = vectors.values
    for j in range(width):
        indices[size], values[size] = j, x[j]
        size += x[j] != 0.0
    vectors.count += 1
    vectors.starts[vectors.count] = size


cdef bint is_sorted(Vectors vectors) noexcept nogil:
    cdef Py_ssize_t i, k
    for i in range(vectors.count):
        for k in range(vectors.starts[i] + 1, vectors.starts[i + 1]):
            if vectors.indices[k] < vectors.indices[k - 1]:
                return False
    return True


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
