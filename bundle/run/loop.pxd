cimport math
from cpython cimport time

from bundle.core cimport kernels
from bundle.core.method cimport Method
from bundle.core.state cimport RunState
from bundle.evaluate.evaluator cimport Evaluation, Evaluator
from bundle.interrupts cimport Guard
from bundle.model.master cimport Master
from bundle.run cimport limits
from bundle.run.history cimport History


cdef class Loop:
    cdef public Method method
    cdef readonly RunState state
    cdef readonly Evaluator evaluator
    cdef readonly History history
    cdef public object options, keeper
    cdef readonly list observers
    cdef readonly Master _master
    cdef Guard _guard
    cdef object _backends
    cdef bint _logs_steps

    cpdef step(self, answer=*)
    cdef _advance(self, Evaluation reply, double began, bint is_news)
    cdef _check_limits(self, bint is_stopped)
    cdef double _start_clock(self) except? -1
    cdef _stop_clock(self, double began)
