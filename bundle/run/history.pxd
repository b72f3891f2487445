cimport math
from cpython cimport time

from bundle.core.method cimport Method
from bundle.evaluate.evaluator cimport Evaluation, Evaluator


cdef class History:
    cdef readonly Evaluator evaluator
    cdef public list records
    cdef public double seconds, earlier_seconds
    cdef Method _method
    cdef bint _shows_bounds

    cpdef double value(self, Evaluation point) except? -1
    cpdef record(self, Evaluation reply, double began)
