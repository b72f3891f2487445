cimport math

from bundle.core cimport kernels
from bundle.evaluate.evaluator cimport Evaluation
from bundle.link.link cimport Link
from bundle.model.ledger cimport Ledger


cdef class Pool(Ledger):
    cdef public object store
    cdef public Link link
    cdef public dict origins
    cdef public Py_ssize_t max_cuts, size, _idle, _row_count
    cdef public bint convex, recovers, keeps_answers
    cdef public double contradiction, _concavity

    cpdef complete(self, Evaluation trial, Evaluation centre)
    cpdef double add(self, Evaluation trial, Evaluation centre) except? -1
    cpdef move(self, Evaluation old, Evaluation new, double radius)
    cpdef double mark(self, solution) except? -1
    cpdef select(self, solution)
    cpdef merge(self, slots, weights, Py_ssize_t count, component)
    cpdef aggregate(self, solution, rooms)
    cpdef normalized(self, solution)
    cpdef _levels(self, Evaluation old, Evaluation new)
    cpdef _trim(self, Py_ssize_t active, Py_ssize_t idle, Py_ssize_t incoming)
    cpdef _note(self, double concavity)
    cdef _release(self, slots)
