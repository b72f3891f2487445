from cpython cimport time

from bundle.core.state cimport RunState


cpdef reached(
    options, double sign, RunState state, Py_ssize_t calls, double deadline, bint is_stopped
)
