"""Proximal bundle methods for nonsmooth optimization."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bundle.api import maximize, minimize, scipy_method
from bundle.checkpoint.file import CheckpointError
from bundle.core.steps import Query
from bundle.core.stop_test import Certificate
from bundle.interrupts import Interrupted
from bundle.options import Options
from bundle.result import Result, State
from bundle.solver import Solver
from bundle.status import Status
from oracles.replies import OracleError

if TYPE_CHECKING:
    from bundle.dual.result import DualResult
    from bundle.dual.solve import solve_dual
    from bundle.integer.result import IntegerResult
    from bundle.integer.solve import solve_integer
    from bundle.stochastic.result import StochasticResult
    from bundle.stochastic.solve import solve_stochastic

# Imported on first use, since a plain minimization needs none of the code behind them.
_HOMES = {
    "solve_dual": "dual.solve",
    "DualResult": "dual.result",
    "solve_integer": "integer.solve",
    "IntegerResult": "integer.result",
    "solve_stochastic": "stochastic.solve",
    "StochasticResult": "stochastic.result",
}

__all__ = [
    "Certificate",
    "CheckpointError",
    "DualResult",
    "IntegerResult",
    "Interrupted",
    "Options",
    "OracleError",
    "Query",
    "Result",
    "Solver",
    "State",
    "Status",
    "StochasticResult",
    "maximize",
    "minimize",
    "scipy_method",
    "solve_dual",
    "solve_integer",
    "solve_stochastic",
]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'bundle' has no attribute {name!r}")
        return getattr(import_module(f"bundle.{_HOMES[name]}"), name)
