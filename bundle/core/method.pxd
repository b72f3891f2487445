cimport cython
cimport math

from bundle.core.state cimport RunState
from bundle.core.step_test cimport StepTest
from bundle.core.steps cimport Query
from bundle.core.stop_test cimport StopTest
from bundle.evaluate.evaluator cimport Evaluation
from bundle.model.model cimport Model
from bundle.rules.inexactness cimport Inexactness
from bundle.rules.rule cimport Rule
from bundle.stabilize.metrics.base cimport Metric
from bundle.stabilize.proximal.parameter cimport Stabilizer

cdef Py_ssize_t _ATTEMPTS


cdef class Method:
    cdef public RunState state
    cdef public StepTest step_test
    cdef public Model model
    cdef public Stabilizer stabilizer
    cdef public Metric metric
    cdef public StopTest stop_test
    cdef public Inexactness inexactness
    cdef public list rules

    cpdef Query ask(self)

    @cython.locals(rule=Rule)
    cpdef tell(self, Evaluation reply)

    cpdef plan(self)

    @cython.locals(rule=Rule)
    cpdef Evaluation complete(self, Evaluation reply)

    cdef _conclude(self)
    cdef _step(self)
