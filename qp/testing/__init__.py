"""A conformance check for backends. It needs NumPy alone, and no test framework."""

from qp.testing.check import check_backend

__all__ = ["check_backend"]
