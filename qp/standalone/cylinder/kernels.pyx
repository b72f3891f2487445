"""The steps of Ahipaşaoğlu and Todd's Algorithms 1 and 2 (2009).

A point is x = (z, y), with y its last k coordinates. For weights w, M = Σ w_i x_i x_iᵀ = LLᵀ, and K
is the Schur complement of M's z block. With L⁻¹x_i split like x_i, ζ_ij is the product of the z
parts and ω_ij that of the y parts; ζ_i and ω_i are the variances ζ_ii and ω_ii, and ξ = ζ + ω.

A point with w_i ζ_i = 1 is alone in some direction of z. It lies on the axis and adds nothing to K,
but M is singular without it. So its drop is deferred: it stays in M, and leaves the total weight σ.

The paper divides by the total weight at every step. Here a step is just w_j += λ, the design is
u = w / σ, and its variances are σω. The steps raise ln det K − k ln σ. When M also holds anchors
(see `solver`), it is not homogeneous in w, so they raise ln det K − kΣw and σ stays 1.
"""

import numpy as np

cimport cython
from checked cimport CHECKED
from cpython.exc cimport PyErr_CheckSignals
from lanes cimport wide_index, wide_void
from libc.math cimport INFINITY, fabs, log, log1p, sqrt
from libc.stdint cimport int64_t

from qp.linalg.factor cimport Factor
from qp.linalg.vectors cimport clear, copy, dot

cdef enum Stop:
    # Why `iterate` returned.
    _CONVERGED, _REFRESH, _VERTEX, _STALLED, _DRIFTED
    _GOING

CONVERGED, REFRESH, VERTEX, STALLED, DRIFTED = _CONVERGED, _REFRESH, _VERTEX, _STALLED, _DRIFTED

cdef enum:
    # Points for each part of a pass, so that their running products stay in the first-level cache.
    _BLOCK = 1024

BLOCK = _BLOCK

# Updates lose as many digits as σ or det M changes in size. Beyond this factor, a refresh is due.
cdef double _SWING = 1e4

# Python sees its signals once the steps have read this many entries of X.
cdef Py_ssize_t _ENTRIES_PER_PAUSE = 1 << 26


cdef inline bint _is_moderate(double ratio) noexcept nogil:
    return 1.0 / _SWING < ratio < _SWING


cdef wide_index _largest(const double* values, Py_ssize_t size, Py_ssize_t best) noexcept nogil:
    """Return the index of a largest value, given a guess. O(size)."""
    cdef Py_ssize_t i, start, records
    cdef double top = values[best]
    for start in range(0, size, 64):
        # Counting vectorizes and searching does not, so only a part with a record is searched.
        records = 0
        for i in range(start, min(start + 64, size)):
            records += values[i] > top
        if records:
            for i in range(start, min(start + 64, size)):
                if values[i] > top:
                    best, top = i, values[i]
    return best


@cython.final
@cython.auto_pickle(False)
cdef class Design:
    """Weights on the columns of X, with L and the variances, which each step keeps up to date.

    The caller sets `w`, and from them `factor` = Lᵀ, `zeta` and `omega`, before it iterates.
    """

    cdef readonly object X, w, zeta, omega
    cdef readonly Factor factor
    cdef readonly Py_ssize_t k
    cdef readonly Py_ssize_t nit  # steps so far
    cdef public double tol
    cdef public double singular  # a step that leaves less than this share of det M loses rank
    cdef public double drift  # the error allowed in an updated variance
    cdef public bint defer, price_all, anchored

    cdef Py_ssize_t n, m
    cdef const double[:, ::1] points
    cdef double[::1] weights, zetas, omegas
    cdef int64_t[::1] members  # first the `deferred` points, then the others with a weight
    cdef Py_ssize_t deferred, size
    cdef double total  # σ
    cdef Py_ssize_t exchanges  # since the last true step

    # The point j in hand: x_j, v = L⁻¹x_j, its variances free of drift, and the vectors with
    # ζ_ij = pᵀx_i and ω_ij = qᵀx_i.
    cdef Py_ssize_t j
    cdef double zeta_j, omega_j
    cdef double[::1] x, v, p, q

    def __cinit__(self, X not None, Py_ssize_t k):
        self.points = self.X = X
        self.n, self.m, self.k = self.points.shape[0], self.points.shape[1], k
        if not 0 < k <= self.n:
            raise ValueError(f"k must lie between 1 and {self.n}, not {k}")
        self.w, self.zeta, self.omega = np.zeros((3, self.m))
        self.weights, self.zetas, self.omegas = self.w, self.zeta, self.omega
        self.x, self.v, self.p, self.q = np.zeros((4, self.n))
        self.members, self.factor = np.zeros(self.m, np.int64), Factor()

    def iterate(self, deferred, Py_ssize_t limit):
        """Take up to `limit` steps from a fresh state with σ = 1 and these deferred points.

        Returns why it stopped, and the deferred points. After `VERTEX`, only the weights are valid.
        `STALLED` means a cycle, or that M is about to lose rank.
        """
        members, weighted = np.asarray(self.members), self.w != 0.0
        weighted[deferred] = False
        support = np.flatnonzero(weighted)
        if self.factor.rank != self.n or not len(support):
            raise ValueError("the steps need weights, and their factor")
        self.deferred, self.size, self.exchanges = len(deferred), len(deferred) + len(support), 0
        members[: self.size] = np.concatenate([deferred, support])

        cdef Py_ssize_t taken = 0, per_pause = 1 + _ENTRIES_PER_PAUSE // (self.n * self.m)
        cdef Stop stop = _GOING
        while stop == _GOING and taken < limit:
            with nogil:
                for _ in range(min(per_pause, limit - taken)):
                    stop, taken = self._step(is_fresh=taken == 0), taken + 1
                    if stop != _GOING:
                        break
            PyErr_CheckSignals()
        if CHECKED and stop == _CONVERGED:
            assert sorted(members[: self.size]) == list(np.flatnonzero(self.w)), "a member is lost"
        return _REFRESH if stop == _GOING else stop, members[: self.deferred].copy()

    cdef Stop _step(self, bint is_fresh) noexcept nogil:
        """One iteration: a change of one weight, an exchange, or the deferral of some drops."""
        cdef Py_ssize_t high, low, place
        cdef double k = self.k, total = 1.0 if self.anchored else self._total_weight()
        if not _is_moderate(total) or self.deferred == self.size:
            return _REFRESH
        self.total = total
        high, low = self._extremes()
        cdef double excess = total * self.omegas[high] - k, shortfall = k - total * self.omegas[low]
        if max(excess, shortfall) <= self.tol * k:
            return _CONVERGED
        if self.defer and self._is_alone(low):
            self._defer_drops()
            self.nit += 1
            return _GOING

        cdef Py_ssize_t j = high if excess >= shortfall else low
        self._take_up(self._most_gainful(j) if self.price_all else j)
        if total * self.zeta_j > _SWING * _SWING and not self.anchored:
            # Weights are fading together, so M loses rank though no single drop does it.
            return _STALLED
        cdef double error = total * fabs(self.omega_j - self.omegas[self.j])
        if not error <= self.drift * max(k, total * self.omega_j):
            return _DRIFTED

        cdef double part
        if self.deferred and self.weights[self.j] == 0.0:
            place, part = self._partner()
            if part > self.singular:
                return self._exchange(place, part)
        self.exchanges = 0
        return self._move(is_fresh)

    cdef Stop _move(self, bint is_fresh) noexcept nogil:
        """Give the point in hand its best weight."""
        cdef Py_ssize_t place
        cdef double weight = self.weights[self.j]
        cdef double step = self._line_search(weight, self.zeta_j, self.omega_j)
        if step == INFINITY:
            for place in range(self.deferred, self.size):
                self.weights[self.members[place]] = 0.0
            self.weights[self.j] = self.total
            self.nit += 1
            return _VERTEX
        cdef double growth = 1.0 + step * (self.zeta_j + self.omega_j)
        if growth < 1.0 / _SWING and not is_fresh:
            # Only a fresh factor can tell a drop that loses rank from one that nearly does.
            return _REFRESH
        if not growth > self.singular:
            return _STALLED
        self._add_weight(step)
        self._update_members(weight)
        self.nit += 1
        return _GOING if _is_moderate(growth) else _REFRESH

    cdef Stop _exchange(self, Py_ssize_t place, double part) noexcept nogil:
        """Put the point in hand in a deferred point's place. Two passes over X.

        This turns the axis through x_j, and keeps the design and K.
        """
        cdef Py_ssize_t leaving = self.members[place]
        # Exchanges gain nothing and can cycle; two for each deferred point is a fair try.
        self.exchanges += 1
        if self.exchanges > 2 * self.deferred + 2 or not _is_moderate(part * part):
            return _STALLED
        self.members[place] = self.j
        self._add_weight(self.weights[leaving])
        self._take_up(leaving)
        self._add_weight(-self.weights[leaving])
        self.nit += 1
        return _GOING

    cdef void _take_up(self, Py_ssize_t j) noexcept nogil:
        """Make j the point in hand, with x, v and its variances. O(n²)."""
        cdef Py_ssize_t a, r = self.n - self.k
        cdef double* v = &self.v[0]
        for a in range(self.n):
            self.x[a] = v[a] = self.points[a, j]
        self.factor.forward(v)
        self.j, self.zeta_j, self.omega_j = j, dot(v, v, r), dot(v + r, v + r, self.k)

    cdef void _solve_back(self, double* out, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """Set `out` to L⁻ᵀ times a part of v. The z part gives p, and the y part q. O(n²)."""
        clear(out, self.n)
        if start < stop:
            copy(out + start, &self.v[start], stop - start)
            self.factor.backward(out)

    cdef void _add_weight(self, double step) noexcept nogil:
        """Add λ to w_j, and keep L, ζ and ω in step. This uses up x and v. One pass over X."""
        cdef Py_ssize_t a, block, r = self.n - self.k
        cdef double root = sqrt(fabs(step)), growth = 1.0 + step * (self.zeta_j + self.omega_j)
        self._solve_back(&self.p[0], 0, r)
        self._solve_back(&self.q[0], r, self.n)
        for a in range(self.n):
            self.x[a], self.v[a] = root * self.x[a], root * self.v[a]
        if step > 0.0:
            self.factor.update(&self.x[0])
        else:
            self.factor.downdate(&self.v[0], growth)
        self.weights[self.j] += step
        self.zetas[self.j], self.omegas[self.j] = self.zeta_j, self.omega_j
        for block in range((self.m + _BLOCK - 1) // _BLOCK):
            self._update_variances(block * _BLOCK, step / (1.0 + step * self.zeta_j), step / growth)

    cdef wide_void _update_variances(self, Py_ssize_t start, double mu, double eta) noexcept nogil:
        """Update a block's ζ and ω, for μ = λ / (1 + λζ_j) and η = λ / (1 + λξ_j).

        It reads each entry of the block once. p is zero on y.
        """
        cdef Py_ssize_t a, i, n = self.n, m = self.m, size = min(m - start, <Py_ssize_t>_BLOCK)
        cdef double[_BLOCK] with_p, with_q
        cdef double p0, p1, p2, p3, q0, q1, q2, q3, tilt = mu * self.omega_j
        clear(with_p, size)
        clear(with_q, size)
        # Four coordinates at a time, or loading and storing the sums would be most of the work.
        for a in range(0, n - 3, 4):
            x0 = &self.points[a, start]
            x1, x2, x3 = x0 + m, x0 + 2 * m, x0 + 3 * m
            p0, p1, p2, p3 = self.p[a], self.p[a + 1], self.p[a + 2], self.p[a + 3]
            q0, q1, q2, q3 = self.q[a], self.q[a + 1], self.q[a + 2], self.q[a + 3]
            if a < n - self.k:
                for i in range(size):
                    with_p[i] += p0 * x0[i] + p1 * x1[i] + p2 * x2[i] + p3 * x3[i]
                    with_q[i] += q0 * x0[i] + q1 * x1[i] + q2 * x2[i] + q3 * x3[i]
            else:
                for i in range(size):
                    with_q[i] += q0 * x0[i] + q1 * x1[i] + q2 * x2[i] + q3 * x3[i]
        for a in range(n & -4, n):
            x0, p0, q0 = &self.points[a, start], self.p[a], self.q[a]
            for i in range(size):
                with_p[i] += p0 * x0[i]
                with_q[i] += q0 * x0[i]
        zeta, omega = &self.zetas[start], &self.omegas[start]
        for i in range(size):
            p0, q0 = with_p[i], with_q[i]
            zeta[i] -= mu * p0 * p0
            omega[i] -= eta * (q0 * (q0 + 2.0 * p0) - tilt * p0 * p0)

    cdef void _update_members(self, double before) noexcept nogil:
        """Keep `members` the points with a weight, after w_j has changed from `before`. O(size)."""
        cdef Py_ssize_t place
        if before == 0.0 and self.weights[self.j] > 0.0 and self.size < self.m:
            self.members[self.size] = self.j
            self.size += 1
        elif self.weights[self.j] == 0.0:
            for place in range(self.size):
                if self.members[place] == self.j:
                    self.size -= 1
                    self.members[place] = self.members[self.size]
                    return

    cdef inline double _line_search(self, double weight, double zeta, double omega) noexcept nogil:
        """Return the best λ ≥ −w_j: the root of k(1 + λζ)(1 + λξ) = ω(σ + λ) next to zero. O(1).

        With anchors, the right side is ω. The step is infinite only for k = 1 and z_j = 0.
        """
        cdef double share = omega / self.k
        cdef double a = zeta * (zeta + omega), c = 1.0 - self.total * share
        cdef double b = 2.0 * zeta + (omega if self.anchored else omega - share)
        cdef double discriminant = b * b - 4.0 * a * c
        if discriminant < 0.0:
            return -weight
        cdef double denominator = b + sqrt(discriminant)
        if denominator <= self.singular * omega:
            return INFINITY if c < 0.0 else -weight
        return max(-2.0 * c / denominator, -weight)

    cdef inline double _gain(self, Py_ssize_t i, double record) noexcept nogil:
        """Return the objective's rise under one point's best step, or 0 if below `record`. O(1)."""
        cdef double zeta = max(self.zetas[i], 0.0), omega = max(self.omegas[i], 0.0)
        cdef double step = self._line_search(self.weights[i], zeta, omega)
        if step == INFINITY:
            return log(self.total * omega)
        if self.total + step <= 0.0:
            return 0.0
        cdef double kept = 1.0 + step * zeta, y = step / self.total
        cdef double x = step * omega / kept if kept + step * omega > self.singular else 0.0
        if self.anchored:
            return log1p(x) - self.k * step
        # Series bound both logarithms closely, which spares most points the cost of the two.
        cdef double above = x * (1.0 - x * (0.5 - x / 3.0))
        cdef double below = y - 0.5 * y * y / min(1.0 + y, 1.0)
        if above - self.k * below <= record:
            return 0.0
        return log1p(x) - self.k * log1p(y)

    cdef Py_ssize_t _most_gainful(self, Py_ssize_t best) noexcept nogil:
        """Return the point outside the tolerance whose step gains most, or else `best`. O(m)."""
        cdef Py_ssize_t i, place
        cdef double gain, record = 0.0, level = self.k / self.total
        cdef double ceiling = level * (1.0 + self.tol), floor = level * (1.0 - self.tol)
        for i in range(self.m):
            if self.omegas[i] > ceiling:
                gain = self._gain(i, record)
                if gain > record:
                    best, record = i, gain
        for place in range(self.deferred, self.size):
            i = self.members[place]
            if self.omegas[i] < floor:
                gain = self._gain(i, record)
                if gain > record:
                    best, record = i, gain
        return best

    cdef (Py_ssize_t, Py_ssize_t) _extremes(self) noexcept nogil:
        """Return the point of largest variance, and the weighted point of least variance. O(m)."""
        cdef Py_ssize_t i, place, high = self.members[self.deferred], low = high
        cdef double top = self.omegas[high], bottom = top
        for place in range(self.deferred, self.size):
            i = self.members[place]
            if self.omegas[i] > top:
                high, top = i, self.omegas[i]
            if self.omegas[i] < bottom:
                low, bottom = i, self.omegas[i]
        return _largest(&self.omegas[0], self.m, high), low

    cdef double _total_weight(self) noexcept nogil:
        cdef Py_ssize_t place
        cdef double total = 0.0
        for place in range(self.deferred, self.size):
            total += self.weights[self.members[place]]
        return total

    cdef inline bint _is_alone(self, Py_ssize_t i) noexcept nogil:
        """Say whether w_i ζ_i = 1."""
        return 1.0 - self.weights[i] * self.zetas[i] <= self.singular

    cdef void _defer_drops(self) noexcept nogil:
        """Defer each member that is alone in some direction of z, by variances free of drift."""
        cdef Py_ssize_t i, place
        for place in range(self.deferred, self.size):
            i = self.members[place]
            if self._is_alone(i):
                self._take_up(i)
                self.zetas[i], self.omegas[i] = self.zeta_j, self.omega_j
            if self._is_alone(i):
                self.members[place], self.members[self.deferred] = self.members[self.deferred], i
                self.deferred += 1

    cdef (Py_ssize_t, double) _partner(self) noexcept nogil:
        """Find the deferred d with the largest |ζ_dj|. O(n²).

        Returns its place, and z_j's part w_d|ζ_dj| on z_d.
        """
        cdef Py_ssize_t a, candidate, place = 0, r = self.n - self.k
        cdef double product, coupling = 0.0
        self._solve_back(&self.p[0], 0, r)
        for candidate in range(self.deferred):
            product = 0.0
            for a in range(r):
                product += self.p[a] * self.points[a, self.members[candidate]]
            if fabs(product) > coupling:
                place, coupling = candidate, fabs(product)
        return place, coupling * self.weights[self.members[place]]
