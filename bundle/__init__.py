"""Proximal bundle methods for nonsmooth optimization."""

from bundle import notice
from bundle.api import maximize, minimize, scipy_method
from bundle.evaluator import OracleError
from bundle.options import Options
from bundle.result import Result, State
from bundle.solver import Solver
from bundle.status import Status
from bundle.stopping import Certificate

__all__ = [
    "Certificate",
    "Options",
    "OracleError",
    "Result",
    "Solver",
    "State",
    "Status",
    "maximize",
    "minimize",
    "scipy_method",
]

notice.install()
