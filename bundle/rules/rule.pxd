from bundle.checkpoint.saved cimport Saved
from bundle.core.state cimport RunState
from bundle.core.steps cimport Step
from bundle.evaluate.evaluator cimport Evaluation


cdef class Rule(Saved):
    cpdef Evaluation amend(self, RunState state, Evaluation reply)
    cpdef observe(self, RunState state, Step step)
