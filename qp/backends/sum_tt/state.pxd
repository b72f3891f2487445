cimport cython
from libc.stdint cimport int8_t, int64_t

from qp.linalg.factor cimport Factor
from qp.linalg.sparse cimport Sparse
from qp.stores.packed cimport PackedVectors

# TT's tolerances, which it explains.
cdef double SLACK_NOISE, TIGHT, LOOSE, DEPENDENT, WEAK, CANCELLATION
cdef int REFINEMENTS


cdef enum:
    # An item's `status`. The last two are basic.
    ABSENT, IDLE, REFUSED, MEMBER, REFERENCE


cdef enum:
    ROWS = 0  # the `owner` of a row. Component k is k + 1


@cython.final
cdef class State:
    cdef PackedVectors store
    cdef Factor factor
    cdef dict arrays  # those behind the views below, by name
    cdef Py_ssize_t pivots, refactorizations

    # By id
    cdef Py_ssize_t top  # one past the highest
    cdef double[::1] alpha
    cdef double[::1] a  # α, less the product with the variables that are held at a bound
    cdef double[::1] a_size  # the magnitude of the terms in a, which sets its rounding
    cdef double[::1] x, slack, excess
    cdef double[::1] norm  # ‖g‖ under W, or −1 while it is out of date
    cdef double[::1] moved  # the change in x that z has yet to follow
    cdef int64_t[::1] owner
    cdef int8_t[::1] status
    cdef int8_t[::1] is_mover
    cdef int8_t[::1] is_owned  # whether the backend filled the slot, and so must release it
    cdef Py_ssize_t refusals

    # Lists of ids
    cdef int64_t[::1] base  # the members, of which the first `factor.rank` are factored
    cdef int64_t[::1] candidates  # idle items that were violated when last priced
    cdef int64_t[::1] movers
    cdef Py_ssize_t size, candidate_count, mover_count
    cdef Py_ssize_t cursor  # where the scan of the candidates goes on

    # By position in the base
    cdef double[::1] y, step
    cdef double[::1] above  # the part of a new column of R that is above its pivot
    cdef double[::1] spare

    # By owner
    cdef Py_ssize_t owners  # one past the highest
    cdef int64_t[::1] reference  # −1 for the rows, and for a component without one
    cdef int64_t[::1] members  # their number
    cdef double[::1] v, v_size
    cdef double[::1] shared  # scratch, for what an owner's members have in common

    # By variable
    cdef Py_ssize_t dim
    cdef double[::1] W  # 0 for one that is held at a bound
    cdef double[::1] z, Wz
    cdef double[::1] h, Wh  # a column under study; zero at all other times
    cdef int64_t[::1] support  # lists where h may not be zero
    cdef int8_t[::1] is_in_support
    cdef Py_ssize_t support_size  # or −1, once a pass over all variables is faster

    cdef double mass  # Σ x_i‖g_i‖
    cdef double summed  # the size of all that was summed into z
    cdef double squares  # zᵀWz
    cdef double reach  # the length of d by which slacks are judged

    cdef inline Sparse g(self, Py_ssize_t item) noexcept nogil:
        """An item's vector. Item −1, the rows' reference, is the zero vector."""
        return self.store.vector(item)

    cdef inline Py_ssize_t reference_of(self, Py_ssize_t item) noexcept nogil:
        return self.reference[self.owner[item]]

    cdef inline double length_of(self, Py_ssize_t item) noexcept nogil:
        """The size of the terms in the item's column."""
        cdef Py_ssize_t reference = self.reference_of(item)
        return self.norm[item] + (self.norm[reference] if reference >= 0 else 0.0)

    cdef inline bint is_dense(self, Py_ssize_t nonzeros) noexcept nogil:
        """Whether a pass over all variables is faster than picking out this many."""
        return 8 * nonzeros >= self.dim

    cdef int make_room(self, Py_ssize_t owners) except -1
    cdef int take_weights(self, object W) except -1
    cdef int resize(self, dict types, Py_ssize_t size) except -1
    cdef int bind(self) except -1
    cdef bint is_sound(self) noexcept nogil
