"""Proximal bundle methods for nonsmooth optimization."""

from bundle import notice
from bundle.api import maximize, minimize, scipy_method
from bundle.checkpoint_file import CheckpointError
from bundle.dual import solve_dual
from bundle.dual_result import DualResult
from bundle.interrupts import Interrupted
from bundle.options import Options
from bundle.result import Result, State
from bundle.solver import Solver
from bundle.status import Status
from bundle.stopping import Certificate
from oracles.replies import OracleError

__all__ = [
    "Certificate",
    "CheckpointError",
    "DualResult",
    "Interrupted",
    "Options",
    "OracleError",
    "Result",
    "Solver",
    "State",
    "Status",
    "maximize",
    "minimize",
    "scipy_method",
    "solve_dual",
]

notice.install()
