"""Direction subproblems of a bundle method: the backend protocol and its solvers."""

from qp.protocol import Backend, BackendError, InfeasibleError, Solution

__all__ = ["Backend", "BackendError", "InfeasibleError", "Solution"]
