from cpython cimport time

from bundle.core.state cimport RunState


cpdef bint call_back(options, record) except -1
cpdef reached(
    options, double sign, RunState state, Py_ssize_t calls, double deadline, bint is_stopped
)
