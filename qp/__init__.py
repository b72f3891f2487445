"""Direction subproblems of a bundle method: the backend protocol and its solvers.

Names are imported on first use, so a program loads only the solvers that it asks for.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qp import registry as registry
    from qp import testing as testing
    from qp.box_dual import BoxDual as BoxDual
    from qp.btt import BTT as BTT
    from qp.cold import ColdBackend as ColdBackend
    from qp.cylinder import CylinderResult as CylinderResult
    from qp.cylinder import enclosing_cylinder as enclosing_cylinder
    from qp.cylinder import enclosing_ellipsoid as enclosing_ellipsoid
    from qp.design import DesignResult as DesignResult
    from qp.design import optimal_design as optimal_design
    from qp.factorization import NMFResult as NMFResult
    from qp.factorization import nmf as nmf
    from qp.frank_wolfe import FrankWolfe as FrankWolfe
    from qp.gram_tt import GramTT as GramTT
    from qp.metric import LowRankMetric as LowRankMetric
    from qp.path import PathResult as PathResult
    from qp.path import path_following as path_following
    from qp.protocol import Backend as Backend
    from qp.protocol import BackendError as BackendError
    from qp.protocol import InfeasibleError as InfeasibleError
    from qp.protocol import Solution as Solution
    from qp.protocol import SupportsBounds as SupportsBounds
    from qp.protocol import SupportsComponents as SupportsComponents
    from qp.protocol import SupportsMetric as SupportsMetric
    from qp.protocol import SupportsResize as SupportsResize
    from qp.protocol import SupportsRows as SupportsRows
    from qp.protocol import SupportsShift as SupportsShift
    from qp.recorder import Recorder as Recorder
    from qp.result import Status as Status
    from qp.solve import QPResult as QPResult
    from qp.solve import solve_qp as solve_qp
    from qp.sum_tt import SumTT as SumTT
    from qp.trace import Trace as Trace
    from qp.tt import TT as TT

_HOMES = {
    "Backend": "protocol",
    "BackendError": "protocol",
    "InfeasibleError": "protocol",
    "Solution": "protocol",
    "SupportsBounds": "protocol",
    "SupportsComponents": "protocol",
    "SupportsMetric": "protocol",
    "SupportsResize": "protocol",
    "SupportsRows": "protocol",
    "SupportsShift": "protocol",
    "TT": "tt",
    "GramTT": "gram_tt",
    "BTT": "btt",
    "BoxDual": "box_dual",
    "SumTT": "sum_tt",
    "LowRankMetric": "metric",
    "Recorder": "recorder",
    "Trace": "trace",
    "Status": "result",
    "solve_qp": "solve",
    "QPResult": "solve",
    "path_following": "path",
    "PathResult": "path",
    "enclosing_cylinder": "cylinder",
    "enclosing_ellipsoid": "cylinder",
    "CylinderResult": "cylinder",
    "optimal_design": "design",
    "DesignResult": "design",
    "nmf": "factorization",
    "NMFResult": "factorization",
    "FrankWolfe": "frank_wolfe",
    "ColdBackend": "cold",
}
_MODULES = ("registry", "testing")

__all__ = [*_HOMES, *_MODULES]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return import_module(f"qp.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'qp' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(f"qp.{_HOMES[name]}"), name)
        return value
