"""The dual simplex method on many scenarios, each from the basis that it ended with last time.

    min costᵀz,  with  A z = 0  and  lb ≤ z ≤ ub,  where A = [W, I] and z = (y, −Wy)

A new first stage moves only the limits, so that basis is still dual feasible, and is optimal or a
few pivots away. A call of HiGHS takes ten times as long as those pivots. There is no first phase
and no cure for trouble: each answer is checked against A itself, and a scenario that fails for any
reason is handed back. The inverse is in product form; pricing is devex, with Harris's ratio test.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, isinf

cdef enum:
    AT_LOWER = 0
    BASIC = 1
    AT_UPPER = 2
    AT_ZERO = 3
    MOST_UPDATES = 60

# A limit may be missed by this share of its size, and a reduced cost have the wrong sign by the
# second amount. The ratio test uses up only a little of that.
cdef double PRIMAL = 1e-9, DUAL = 1e-7, HARRIS = 1e-9
cdef double SMALLEST_PIVOT = 1e-7, THRESHOLD = 0.1, NEGLIGIBLE = 1e-14


cdef class Inverse:
    """B⁻¹ as a product of elementary matrices. Row r belongs to the basic variable `head[r]`."""

    cdef Py_ssize_t m, count
    cdef Py_ssize_t[::1] head, starts, rows, indices, row_counts, column_counts, stack, late
    cdef Py_ssize_t[::1] indptr, entry_rows, row_starts, entry_columns
    cdef double[::1] pivots, values, entries, work

    def __init__(self, indptr, entry_rows, entries, row_starts, entry_columns):
        self.indptr, self.entry_rows, self.entries = indptr, entry_rows, entries
        self.row_starts, self.entry_columns = row_starts, entry_columns
        self.m = m = len(row_starts) - 1
        self.head, self.row_counts = np.zeros((2, m), np.intp)
        self.column_counts, self.stack, self.late = np.zeros((3, len(indptr)), np.intp)
        self.starts, self.rows = np.zeros((2, m + MOST_UPDATES + 2), np.intp)
        self.pivots, self.work = np.zeros(m + MOST_UPDATES + 2), np.zeros(m)
        room = 10 * len(entries) + (MOST_UPDATES + 2) * m
        self.indices, self.values = np.zeros(room, np.intp), np.zeros(room)

    cdef void solve(self, double* v, Py_ssize_t first) noexcept nogil:
        """v ← B⁻¹v, by the factors from `first` on."""
        cdef Py_ssize_t k, p
        cdef double t
        for k in range(first, self.count):
            t = v[self.rows[k]]
            if t != 0.0:
                t /= self.pivots[k]
                v[self.rows[k]] = t
                for p in range(self.starts[k], self.starts[k + 1]):
                    v[self.indices[p]] -= t * self.values[p]

    cdef void solve_transposed(self, double* v) noexcept nogil:
        cdef Py_ssize_t k, p
        cdef double t
        for k in range(self.count - 1, -1, -1):
            t = v[self.rows[k]]
            for p in range(self.starts[k], self.starts[k + 1]):
                t -= self.values[p] * v[self.indices[p]]
            v[self.rows[k]] = t / self.pivots[k] if t != 0.0 else 0.0

    cdef void column(self, Py_ssize_t j, Py_ssize_t first) noexcept nogil:
        """work ← B⁻¹ times column j."""
        cdef Py_ssize_t p
        for p in range(self.m):
            self.work[p] = 0.0
        for p in range(self.indptr[j], self.indptr[j + 1]):
            self.work[self.entry_rows[p]] = self.entries[p]
        self.solve(&self.work[0], first)

    cdef bint pivot(self, Py_ssize_t r, Py_ssize_t j) noexcept nogil:
        """Variable j, whose column is in `work`, takes row r. False if there is no room."""
        cdef Py_ssize_t i, p = self.starts[self.count]
        if p + self.m > self.values.shape[0]:
            return False
        for i in range(self.m):
            if fabs(self.work[i]) > NEGLIGIBLE and i != r:
                self.indices[p], self.values[p] = i, self.work[i]
                p += 1
        self._close(r, self.work[r], p)
        self.head[r] = j
        return True

    cdef bint factor(self, const signed char* status) noexcept nogil:
        """Peel off singletons, which cause no fill, and eliminate the rest. False if singular."""
        cdef Py_ssize_t j, p, size = 0, basics = 0, late
        self.count = 0
        for p in range(self.m):
            self.head[p], self.row_counts[p] = -1, 0
        for j in range(self.indptr.shape[0] - 1):
            self.column_counts[j] = 0  # which marks a column that is done
            if status[j] == BASIC:
                basics += 1
                self.column_counts[j] = self.indptr[j + 1] - self.indptr[j]
                if self.column_counts[j] == 1:
                    self.stack[size] = j
                    size += 1
                for p in range(self.indptr[j], self.indptr[j + 1]):
                    self.row_counts[self.entry_rows[p]] += 1
        if basics != self.m:
            return False
        late = self._peel_columns(size)
        if not (self._peel_rows() and self._eliminate()):
            return False
        for p in range(late - 1, -1, -1):
            if not self._take_as_it_is(self.late[p], self.head[self.late[p]]):
                return False
        for p in range(self.m):
            if self.head[p] < 0:
                return False
        return True

    cdef Py_ssize_t _peel_columns(self, Py_ssize_t size) noexcept nogil:
        """Give each column with one open row that row. Return how many rows are put in `late`."""
        cdef Py_ssize_t j, p, r, other, late = 0
        while size:
            size -= 1
            j = self.stack[size]
            if self.column_counts[j] != 1:
                continue
            p = self.indptr[j]
            while self.head[self.entry_rows[p]] >= 0:
                p += 1
            r = self.entry_rows[p]
            self.head[r], self.late[late] = j, r
            late += 1
            for p in range(self.row_starts[r], self.row_starts[r + 1]):
                other = self.entry_columns[p]
                if self.column_counts[other] > 0:
                    self.column_counts[other] -= 1
                    if self.column_counts[other] == 1:
                        self.stack[size] = other
                        size += 1
        return late

    cdef bint _peel_rows(self) noexcept nogil:
        cdef Py_ssize_t i, j, p, r, size = 0
        for r in range(self.m):
            if self.head[r] < 0 and self.row_counts[r] == 1:
                self.stack[size] = r
                size += 1
        while size:
            size -= 1
            r = self.stack[size]
            if self.row_counts[r] != 1:
                return False
            p = self.row_starts[r]
            while self.column_counts[self.entry_columns[p]] == 0:
                p += 1
            j = self.entry_columns[p]
            self.head[r], self.column_counts[j] = j, 0
            if not self._take_as_it_is(r, j):
                return False
            for p in range(self.indptr[j], self.indptr[j + 1]):
                i = self.entry_rows[p]
                self.row_counts[i] -= 1
                if self.head[i] < 0 and self.row_counts[i] == 1:
                    self.stack[size] = i
                    size += 1
        return True

    cdef bint _eliminate(self) noexcept nogil:
        """The columns that are left, the shortest first, each on a short row with a large entry."""
        cdef Py_ssize_t i, j, r, size = 0, first = self.count
        cdef double least
        for j in range(self.indptr.shape[0] - 1):
            if self.column_counts[j] > 0:
                i = size
                while i and self.column_counts[self.stack[i - 1]] > self.column_counts[j]:
                    self.stack[i] = self.stack[i - 1]
                    i -= 1
                self.stack[i] = j
                size += 1
        for j in range(size):
            self.column(self.stack[j], first)
            least, r = SMALLEST_PIVOT, -1
            for i in range(self.m):
                if self.head[i] < 0:
                    least = max(least, THRESHOLD * fabs(self.work[i]))
            for i in range(self.m):
                if self.head[i] < 0 and fabs(self.work[i]) >= least:
                    if r < 0 or self.row_counts[i] < self.row_counts[r]:
                        r = i
            if r < 0 or not self.pivot(r, self.stack[j]):
                return False
            for i in range(self.indptr[self.stack[j]], self.indptr[self.stack[j] + 1]):
                self.row_counts[self.entry_rows[i]] -= 1
        return True

    cdef bint _take_as_it_is(self, Py_ssize_t r, Py_ssize_t j) noexcept nogil:
        """Pivot on a column that no earlier factor changes."""
        cdef Py_ssize_t k, p = self.starts[self.count]
        cdef double pivot = 0.0
        if p + self.m > self.values.shape[0]:
            return False
        for k in range(self.indptr[j], self.indptr[j + 1]):
            if self.entry_rows[k] == r:
                pivot = self.entries[k]
            else:
                self.indices[p], self.values[p] = self.entry_rows[k], self.entries[k]
                p += 1
        if pivot != 1.0 or p > self.starts[self.count]:
            self._close(r, pivot, p)
        return pivot != 0.0

    cdef inline void _close(self, Py_ssize_t r, double pivot, Py_ssize_t end) noexcept nogil:
        self.rows[self.count], self.pivots[self.count] = r, pivot
        self.count += 1
        self.starts[self.count] = end


cdef class DualSimplex:
    """`numbers` has the costs, the lower limits and the upper limits of z, then A's entries.

    Those are in the order of the CSC matrix `pattern`. A scenario puts the `columns` of its values
    at the `places` of `numbers`.
    """

    cdef Inverse inverse
    cdef Py_ssize_t m, n, size
    cdef Py_ssize_t[::1] places, columns, by_row, candidates
    cdef double[::1] numbers, cost, lb, ub, z, reduced, row, prices, weights, residual
    cdef signed char[::1] status

    def __init__(self, pattern, numbers, places, columns):
        self.m, self.size = m, size = pattern.shape
        self.n, self.numbers = size - m, numbers
        self.cost, self.lb, self.ub, entries = np.split(numbers, [size, 2 * size, 3 * size])
        self.places, self.columns = places.astype(np.intp), columns.astype(np.intp)
        indptr, rows = pattern.indptr.astype(np.intp), pattern.indices.astype(np.intp)
        self.by_row = order = np.argsort(rows, kind="stable")
        row_starts = np.searchsorted(rows[order], np.arange(m + 1))
        owners = np.repeat(np.arange(size), np.diff(indptr))[order]
        self.inverse = Inverse(indptr, rows, entries, row_starts, owners)
        self.z, self.reduced, self.row = np.zeros((3, size))
        self.prices, self.weights, self.residual = np.zeros((3, m))
        self.status, self.candidates = np.zeros(size, np.int8), np.zeros(size, np.intp)

    def solve(
        self, Py_ssize_t first, Py_ssize_t end, const double[:, :] values,
        const double[:, :] lower, const double[:, :] upper, signed char[:, ::1] bases,
        signed char[::1] spare, double[::1] costs, double[:, ::1] prices, double[:, ::1] y,
    ):
        """Solve scenarios from `first` up to `end`, and return the one that failed, or `end`.

        `lower` and `upper` limit Wy. A scenario whose row of `bases` starts with −1 has no basis,
        and starts from `spare`, which is the last one found. `y` may have no columns.
        """
        cdef Py_ssize_t i, k = first
        with nogil:
            while k < end:
                for i in range(self.places.shape[0]):
                    self.numbers[self.places[i]] = values[k, self.columns[i]]
                for i in range(self.m):
                    self.lb[self.n + i], self.ub[self.n + i] = -upper[k, i], -lower[k, i]
                for i in range(self.size):
                    self.status[i] = spare[i] if bases[k, 0] < 0 else bases[k, i]
                if not self._optimize():
                    break
                costs[k] = 0.0
                for i in range(self.size):
                    costs[k] += self.cost[i] * self.z[i]
                    bases[k, i] = spare[i] = self.status[i]
                for i in range(self.m):
                    prices[k, i] = self.prices[i]
                for i in range(y.shape[1]):
                    y[k, i] = self.z[i]
                k += 1
        return k

    cdef bint _optimize(self) noexcept nogil:
        cdef Py_ssize_t i, r, updates = MOST_UPDATES, left = 50 + 4 * self.m
        for i in range(self.m):
            self.weights[i] = 1.0
        while left > 0:
            if updates == MOST_UPDATES:
                updates = 0
                if not self.inverse.factor(&self.status[0]):
                    return False
            if not (self._price() and self._place()):
                return False
            r = self._leaving()
            if r < 0:
                return self._meets_rows()
            while r >= 0 and updates < MOST_UPDATES:
                if not self._exchange(r):
                    return False
                r, updates, left = self._leaving(), updates + 1, left - 1
        return False

    cdef bint _price(self) noexcept nogil:
        """Compute the prices and the reduced costs afresh. False if they are not accurate."""
        cdef Py_ssize_t j, p
        cdef double t
        for p in range(self.m):
            self.prices[p] = self.cost[self.inverse.head[p]]
        self.inverse.solve_transposed(&self.prices[0])
        for j in range(self.size):
            t = self.cost[j]
            for p in range(self.inverse.indptr[j], self.inverse.indptr[j + 1]):
                t -= self.inverse.entries[p] * self.prices[self.inverse.entry_rows[p]]
            if self.status[j] == BASIC and not fabs(t) <= DUAL:
                return False
            self.reduced[j] = t
        return True

    cdef bint _place(self) noexcept nogil:
        """Put each variable at the limit that its reduced cost asks for, and solve for the basis.

        False if there is no such limit, so that the basis is not dual feasible.
        """
        cdef Py_ssize_t j, p
        cdef bint is_up
        for p in range(self.m):
            self.residual[p] = 0.0
        for j in range(self.size):
            if self.lb[j] > self.ub[j]:
                return False
            if self.status[j] == BASIC:
                continue
            if fabs(self.reduced[j]) > DUAL:
                is_up = self.reduced[j] < 0.0
            else:
                is_up = isinf(self.lb[j]) or (self.status[j] == AT_UPPER and not isinf(self.ub[j]))
            self.status[j] = AT_UPPER if is_up else AT_LOWER
            self.z[j] = self.ub[j] if is_up else self.lb[j]
            if isinf(self.z[j]):
                if fabs(self.reduced[j]) > DUAL:
                    return False
                self.status[j], self.z[j] = AT_ZERO, 0.0
            if self.z[j] != 0.0:
                self._subtract(j)
        self.inverse.solve(&self.residual[0], 0)
        for p in range(self.m):
            self.z[self.inverse.head[p]] = self.residual[p]
        return True

    cdef bint _meets_rows(self) noexcept nogil:
        cdef Py_ssize_t i, p
        cdef double term, total, terms
        for i in range(self.m):
            total, terms = 0.0, 1.0
            for p in range(self.inverse.row_starts[i], self.inverse.row_starts[i + 1]):
                term = self.inverse.entries[self.by_row[p]] * self.z[self.inverse.entry_columns[p]]
                total, terms = total + term, terms + fabs(term)
            if not fabs(total) <= PRIMAL * terms:
                return False
        return True

    cdef inline void _subtract(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t p
        for p in range(self.inverse.indptr[j], self.inverse.indptr[j + 1]):
            self.residual[self.inverse.entry_rows[p]] -= self.inverse.entries[p] * self.z[j]

    cdef Py_ssize_t _leaving(self) noexcept nogil:
        """The row whose variable is furthest beyond a limit, for its weight, or −1."""
        cdef Py_ssize_t i, j, r = -1
        cdef double excess, best = 0.0
        for i in range(self.m):
            j = self.inverse.head[i]
            excess = max(self.lb[j] - self.z[j], self.z[j] - self.ub[j])
            if excess > PRIMAL * (1.0 + fabs(self.z[j])):
                if r < 0 or excess * excess > best * self.weights[i]:
                    r, best = i, excess * excess / self.weights[i]
        return r

    cdef Py_ssize_t _entering(self, Py_ssize_t r, double way) noexcept nogil:
        """Compute row r of B⁻¹A, and choose the largest pivot among the nearly least ratios."""
        cdef Py_ssize_t i, j, p, q = -1, count = 0
        cdef double t, longest = INFINITY
        for i in range(self.m):
            self.residual[i] = i == r
        self.inverse.solve_transposed(&self.residual[0])
        for j in range(self.size):
            self.row[j] = 0.0
        for i in range(self.m):
            t = self.residual[i]
            if fabs(t) > NEGLIGIBLE:
                for p in range(self.inverse.row_starts[i], self.inverse.row_starts[i + 1]):
                    j = self.inverse.entry_columns[p]
                    self.row[j] += t * self.inverse.entries[self.by_row[p]]
        for j in range(self.size):
            t = way * self.row[j]
            if fabs(t) < SMALLEST_PIVOT or self.status[j] == BASIC or self.lb[j] == self.ub[j]:
                continue
            if self.status[j] != (AT_UPPER if t > 0.0 else AT_LOWER):
                self.candidates[count] = j
                count += 1
                longest = min(longest, max(self.reduced[j] / t, 0.0) + HARRIS / fabs(t))
        for p in range(count):
            j = self.candidates[p]
            if self.reduced[j] / (way * self.row[j]) <= longest:
                if q < 0 or fabs(self.row[j]) > fabs(self.row[q]):
                    q = j
        return q

    cdef bint _exchange(self, Py_ssize_t r) noexcept nogil:
        """Row r's variable leaves. False if none can enter, or the pivot is in doubt."""
        cdef Py_ssize_t i, out = self.inverse.head[r]
        cdef bint is_up = self.z[out] > self.ub[out]
        cdef double way = 1.0 if is_up else -1.0, limit = self.ub[out] if is_up else self.lb[out]
        cdef Py_ssize_t q = self._entering(r, way)
        cdef double pivot, step, weight, t
        if q < 0:
            return False
        self.inverse.column(q, 0)
        pivot = self.inverse.work[r]
        if not fabs(pivot - self.row[q]) <= 1e-6 * fabs(pivot):
            return False
        step = way * max(self.reduced[q] / (way * pivot), 0.0)
        for i in range(self.size):
            self.reduced[i] -= step * self.row[i]
        self.reduced[out], self.reduced[q] = -step, 0.0
        step, weight = (self.z[out] - limit) / pivot, self.weights[r] / (pivot * pivot)
        for i in range(self.m):
            t = self.inverse.work[i]
            if t != 0.0:
                self.z[self.inverse.head[i]] -= step * t
                self.weights[i] = max(self.weights[i], t * t * weight)
        self.z[q], self.z[out], self.weights[r] = self.z[q] + step, limit, max(weight, 1.0)
        self.status[q], self.status[out] = BASIC, AT_UPPER if is_up else AT_LOWER
        return self.inverse.pivot(r, q)
