"""Frank–Wolfe with away steps for min ½θᵀQθ + aᵀθ on the unit simplex.

Q is the Gram matrix of the subgradients and a = α / t, so the objective is the master's dual over
t. The gradient is h = Qθ + a, and θ is optimal when every cut with a weight has the least h.

Steps at single vertices find the optimal face quickly. But a bundle's cuts are nearly dependent, so
those steps zigzag within the face; conjugate gradients cross it instead. No factor is kept.
"""

cimport cython
from arrays cimport floats, ints, new_floats, new_ints, size_of
from checked cimport CHECKED
from cpython.exc cimport PyErr_CheckSignals
from lanes cimport wide_void
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from qp.linalg.vectors cimport Rows, axpy, clear, dot, row_of

# A step reads at most m² entries of Q. Python sees its signals after about this many.
cdef Py_ssize_t _ENTRIES_PER_PAUSE = 1 << 28


cdef struct Prices:
    Py_ssize_t best  # the cut with the least h
    Py_ssize_t worst  # the cut with a weight that has the largest h
    double mean  # θᵀh
    bint is_optimal


cdef wide_void _sum_edges(
    double* y, const Rows* heads, const double* tail, const double* amounts, Py_ssize_t size
) noexcept nogil:
    """Set y to Σ amount·(head − tail), four to a pass. The differences nearly cancel."""
    cdef Py_ssize_t i, k
    cdef double a0, a1, a2, a3, t
    clear(y, size)
    for k in range(0, heads.count, 4):
        h0, h1 = row_of(heads, k), row_of(heads, k + 1)
        h2, h3 = row_of(heads, k + 2), row_of(heads, k + 3)
        a0 = amounts[k]
        a1 = amounts[k + 1] if k + 1 < heads.count else 0.0
        a2 = amounts[k + 2] if k + 2 < heads.count else 0.0
        a3 = amounts[k + 3] if k + 3 < heads.count else 0.0
        for i in range(size):
            t = tail[i]
            y[i] += a0 * (h0[i] - t) + a1 * (h1[i] - t) + a2 * (h2[i] - t) + a3 * (h3[i] - t)


@cython.final
@cython.auto_pickle(False)
cdef class Simplex:
    """The problem on m cuts, by position. θ and h are changed in place, and h = Qθ + a holds.

    Only Q's leading block is in use. `noise` bounds the rounding in h.
    """

    cdef Py_ssize_t m, steps
    cdef const double[:, ::1] Q
    cdef const double* a
    cdef const double* noise
    cdef double* theta
    cdef double* h
    cdef object arrays  # what the pointers point into

    # θ's face is spanned by the edges e_i − e_pivot, for the `edges` cuts i in `face`.
    cdef Py_ssize_t pivot, edges
    cdef int64_t* face
    cdef double* scales  # by edge: 1 / its curvature
    cdef double* directions  # those of this crossing, each with an entry for every edge
    cdef double* images  # their products with the face's Hessian
    cdef double* curvatures  # by direction
    cdef double* change  # in h, along the last direction

    def __cinit__(self, const double[:, ::1] Q not None, a, theta, h, noise):
        cdef Py_ssize_t m = size_of(theta)
        if not 0 < m <= min(Q.shape[0], Q.shape[1]):
            raise ValueError("the Gram matrix must have a row and a column for each cut")
        face, work = new_ints(m), new_floats((2 * m + 3) * m)
        self.m, self.Q, self.arrays = m, Q, (a, theta, h, noise, face, work)
        self.a, self.noise = floats(a, m), floats(noise, m)
        self.theta, self.h, self.face = floats(theta, m), floats(h, m), ints(face, m)
        self.scales = floats(work, size_of(work))
        self.curvatures, self.change = self.scales + m, self.scales + 2 * m
        self.directions, self.images = self.scales + 3 * m, self.scales + (3 + m) * m

    def minimize(self, double accuracy, Py_ssize_t limit):
        """Improve θ until it is optimal or about `limit` steps are taken. Return their number."""
        cdef Py_ssize_t i, vertex_steps = 0, support = 0, paused = 0
        cdef Prices prices
        self.steps = 0
        with nogil:
            while self.steps < limit:
                prices = self._price(accuracy)
                if prices.is_optimal:
                    break
                if vertex_steps > support:
                    while self._cross_face():
                        paused = self._pause(paused)
                    vertex_steps = 0
                    continue
                self._vertex_step(prices)
                vertex_steps, support, paused = vertex_steps + 1, 0, self._pause(paused)
                for i in range(self.m):
                    support += self.theta[i] > 0.0
        if CHECKED:
            for i in range(self.m):
                assert not self.theta[i] < 0.0, "a weight is negative"
        return self.steps

    cdef Py_ssize_t _pause(self, Py_ssize_t last) except -1 nogil:
        """Let Ctrl-C through if that is due. Return the step at which it last was."""
        if (self.steps - last) * self.m * self.m < _ENTRIES_PER_PAUSE:
            return last
        with gil:
            PyErr_CheckSignals()
        return self.steps

    cdef Prices _price(self, double accuracy) noexcept nogil:
        """Find the extreme cuts, and whether θ is optimal. O(m).

        The spread of h is measured against θᵀh − min a, which is the predicted decrease over t once
        the least α is shifted to zero. Each h has the benefit of its rounding.
        """
        cdef Py_ssize_t i, best = 0, worst = 0
        cdef double low = INFINITY, high = -INFINITY, least = INFINITY
        cdef double mean = dot(self.theta, self.h, self.m)
        for i in range(self.m):
            least = min(least, self.a[i])
            if self.h[i] + self.noise[i] < low:
                best, low = i, self.h[i] + self.noise[i]
            if self.theta[i] > 0.0 and self.h[i] - self.noise[i] > high:
                worst, high = i, self.h[i] - self.noise[i]
        return Prices(best, worst, mean, high - low <= accuracy * max(mean - least, 0.0))

    cdef wide_void _vertex_step(self, Prices prices) noexcept nogil:
        """Minimize along θ + τ(e_j − θ), towards the best vertex or away from the worst. O(m)."""
        theta, h, a, mean = self.theta, self.h, self.a, prices.mean
        cdef bint is_towards = mean - h[prices.best] >= h[prices.worst] - mean
        cdef Py_ssize_t i, j = prices.best if is_towards else prices.worst
        cdef const double* row = &self.Q[j, 0]
        cdef double quadratic = 0.0, others = 0.0, weight = theta[j]
        self.steps += 1
        theta[j] = 0.0
        for i in range(self.m):
            quadratic += theta[i] * (h[i] - a[i])
            others += theta[i]
        theta[j] = weight
        if others == 0.0:
            return
        cdef double slope = h[j] - mean
        cdef double curvature = row[j] - (2.0 - weight) * (h[j] - a[j]) + quadratic
        cdef double limit = 1.0 if slope < 0.0 else -weight / others
        cdef bint is_inside = curvature * fabs(limit) > fabs(slope)
        cdef double step = -slope / curvature if is_inside else limit
        for i in range(self.m):
            theta[i] *= 1.0 - step
            h[i] += step * (row[i] + a[i] - h[i])
        theta[j] = max(weight + step * others, 0.0) if is_inside or slope < 0.0 else 0.0

    cdef bint _cross_face(self) noexcept nogil:
        """Run conjugate gradients on θ's face, and say whether a cut has left it."""
        cdef Py_ssize_t k, p
        self._span_face()
        for k in range(self.edges):
            direction, image = self.directions + k * self.edges, self.images + k * self.edges
            if not self._descent(direction):
                break
            self._conjugate(direction, k)
            self.steps += 1
            if not self._face_step(direction):
                return self._has_shrunk()
            for p in range(self.edges):
                image[p] = self.change[self.face[p]] - self.change[self.pivot]
            self.curvatures[k] = dot(image, direction, self.edges)
        return False

    cdef void _span_face(self) noexcept nogil:
        """Draw an edge from the heaviest cut to each other one with a weight. O(m)."""
        cdef Py_ssize_t i, pivot = 0, edges = 0
        cdef double length
        for i in range(self.m):
            if self.theta[i] > self.theta[pivot]:
                pivot = i
        for i in range(self.m):
            if self.theta[i] > 0.0 and i != pivot:
                length = self.Q[i, i] - 2.0 * self.Q[i, pivot] + self.Q[pivot, pivot]
                self.face[edges] = i
                self.scales[edges] = 1.0 / max(length, self.noise[i] + self.noise[pivot])
                edges += 1
        self.pivot, self.edges = pivot, edges

    cdef bint _has_shrunk(self) noexcept nogil:
        cdef Py_ssize_t p
        for p in range(self.edges):
            if self.theta[self.face[p]] == 0.0:
                return True
        return self.theta[self.pivot] == 0.0

    cdef bint _descent(self, double* out) noexcept nogil:
        """Put the scaled descent along the edges in `out`. O(edges).

        Returns False if rounding accounts for every slope.
        """
        cdef Py_ssize_t p
        cdef double slope
        cdef bint is_done = True
        for p in range(self.edges):
            slope = self.h[self.face[p]] - self.h[self.pivot]
            is_done &= 2.0 * fabs(slope) <= self.noise[self.face[p]] + self.noise[self.pivot]
            out[p] = -self.scales[p] * slope
        return not is_done

    cdef void _conjugate(self, double* direction, Py_ssize_t count) noexcept nogil:
        """Make a direction conjugate to each of the `count` before it. O(count·edges).

        In theory only the last matters, but on these faces rounding soon spoils the others.
        """
        cdef Py_ssize_t old, edges = self.edges
        cdef double share
        for old in range(count):
            if self.curvatures[old] > 0.0:
                share = dot(self.images + old * edges, direction, edges) / self.curvatures[old]
                axpy(direction, -share, self.directions + old * edges, edges)

    cdef bint _face_step(self, const double* direction) noexcept nogil:
        """Minimize along a sum of edges, and say whether the face is kept. O(m·edges)."""
        theta, h, change = self.theta, self.h, self.change
        cdef Py_ssize_t i, p, pivot = self.pivot, blocker = pivot
        cdef double amount, slope = 0.0, curvature = 0.0, total = 0.0, limit = INFINITY
        cdef Rows heads = Rows(&self.Q[0, 0], self.Q.shape[1], self.face, self.edges)
        _sum_edges(change, &heads, &self.Q[pivot, 0], direction, self.m)
        for p in range(self.edges):
            i, amount = self.face[p], direction[p]
            slope += amount * (h[i] - h[pivot])
            curvature += amount * (change[i] - change[pivot])
            total += amount
            if amount < 0.0 and theta[i] < -amount * limit:
                limit, blocker = -theta[i] / amount, i
        if total > 0.0 and theta[pivot] < total * limit:
            limit, blocker = theta[pivot] / total, pivot
        if not (slope < 0.0 and limit < INFINITY):
            return False
        cdef bint is_inside = curvature * limit > -slope
        cdef double step = -slope / curvature if is_inside else limit
        for p in range(self.edges):
            theta[self.face[p]] = max(theta[self.face[p]] + step * direction[p], 0.0)
        theta[pivot] = max(theta[pivot] - step * total, 0.0)
        if not is_inside:
            theta[blocker] = 0.0
        axpy(h, step, change, self.m)
        return is_inside
