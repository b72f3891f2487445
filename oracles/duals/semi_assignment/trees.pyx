"""The best places for items whose pairs form trees, by dynamic programming."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from oracles._kernel cimport Scratch, scratch
from oracles.duals.relaxation cimport Subproblem


@cython.final
cdef class Trees(Subproblem):
    """Copies of items, tree after tree, each after its parent.

    A tree's variables are its cost of pairs, and then one for each copy and place.
    """

    cdef const int64_t[::1] parents  # −1 at a root
    cdef const int64_t[::1] columns  # each copy's first variable
    cdef const int64_t[::1] totals  # for each copy, the variable of its tree's cost of pairs
    cdef const double[:, :, ::1] tables  # the pair's costs, by the parent's place and the copy's
    cdef Py_ssize_t copies, places

    def __cinit__(self, parents, columns, totals, tables):
        self.parents, self.columns, self.totals, self.tables = parents, columns, totals, tables
        self.copies, self.places = self.tables.shape[0], self.tables.shape[1]
        self.size = self.columns[self.copies - 1] + self.places

    cdef bint find(self, const double* prices, double* x) except -1:
        cdef Scratch space = scratch(
            self.size * sizeof(double) + self.copies * self.places * sizeof(Py_ssize_t)
        )
        cdef double* below = <double*>memcpy(space.memory, prices, self.size * sizeof(double))
        cdef Py_ssize_t* choices = <Py_ssize_t*>(below + self.size)
        with nogil:
            self.pass_costs_up(below, choices)
            self.pass_choices_down(choices, x)
        return True

    cdef void pass_costs_up(self, double* below, Py_ssize_t* choices) noexcept nogil:
        """Add to each place's price the least cost of all below it. O(copies × places²).

        `choices` gets each copy's best place, for each place of its parent.
        """
        cdef Py_ssize_t copy, parent, above, place, choice, places = self.places
        cdef const double* own
        cdef const double* table
        cdef double weight, cost, best
        for copy in range(self.copies - 1, -1, -1):
            parent, own = self.parents[copy], below + self.columns[copy]
            weight = below[self.totals[copy]]
            for above in range(places if parent >= 0 else 1):
                best, choice, table = INFINITY, 0, &self.tables[copy, above, 0]
                for place in range(places):
                    cost = own[place] + weight * table[place]
                    choice = place if cost < best else choice
                    best = min(best, cost)
                choices[copy * places + above] = choice
                if parent >= 0:
                    below[self.columns[parent] + above] += best

    cdef void pass_choices_down(self, Py_ssize_t* choices, double* x) noexcept nogil:
        """Write the answer. Each copy's first choice becomes the place that it takes. O(copies)."""
        cdef Py_ssize_t copy, parent, above, place
        for copy in range(self.copies):
            parent = self.parents[copy]
            above = choices[parent * self.places] if parent >= 0 else 0
            place = choices[copy * self.places + above]
            choices[copy * self.places], x[self.columns[copy] + place] = place, 1.0
            x[self.totals[copy]] += self.tables[copy, above, place]
