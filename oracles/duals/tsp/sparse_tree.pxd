from libc.stdint cimport uint32_t

from oracles.duals.relaxation cimport Core


cdef struct Edge:
    uint32_t tail, head
    double length


cdef Core candidates(
    const Edge* edges, Py_ssize_t count, anchor, double drift, double reach, double work
)
