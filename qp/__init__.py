"""Direction subproblems of a bundle method: the backend protocol and its solvers.

Names are imported on first use, so a program loads only the solvers that it asks for.
"""

import dis
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qp import registry as registry
    from qp import testing as testing
    from qp.backends.box_dual.box_dual import BoxDual as BoxDual
    from qp.backends.cold.cold import ColdBackend as ColdBackend
    from qp.backends.frank_wolfe.frank_wolfe import FrankWolfe as FrankWolfe
    from qp.backends.sum_tt.sum_tt import SumTT as SumTT
    from qp.backends.tt.btt import BTT as BTT
    from qp.backends.tt.gram_tt import GramTT as GramTT
    from qp.backends.tt.tt import TT as TT
    from qp.metric import LowRankMetric as LowRankMetric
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
    from qp.standalone.cylinder.cylinder import CylinderResult as CylinderResult
    from qp.standalone.cylinder.cylinder import enclosing_cylinder as enclosing_cylinder
    from qp.standalone.cylinder.cylinder import enclosing_ellipsoid as enclosing_ellipsoid
    from qp.standalone.cylinder.design import DesignResult as DesignResult
    from qp.standalone.cylinder.design import optimal_design as optimal_design
    from qp.standalone.nmf.nmf import NMFResult as NMFResult
    from qp.standalone.nmf.nmf import nmf as nmf
    from qp.standalone.path.path import PathResult as PathResult
    from qp.standalone.path.path import path_following as path_following
    from qp.standalone.quadratic.solve import QPResult as QPResult
    from qp.standalone.quadratic.solve import solve_qp as solve_qp
    from qp.standalone.result import Status as Status
    from qp.trace.recorder import Recorder as Recorder
    from qp.trace.trace import Trace as Trace


def _homes() -> dict[str, str]:
    """Each name that is imported above for type checkers, with the module that it comes from."""
    homes, home = {}, ""
    # The compiled code is read, since a frozen program has no source.
    for step in dis.get_instructions(sys._getframe(1).f_code):
        if step.opname == "IMPORT_NAME":
            home = step.argval
        elif step.opname == "IMPORT_FROM" and home.startswith(__name__):
            homes[step.argval] = home
    return homes


_HOMES = _homes()
__all__ = sorted(_HOMES)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'qp' has no attribute {name!r}")
        if _HOMES[name] == __name__:
            return import_module(f"{__name__}.{name}")
        globals()[name] = value = getattr(import_module(_HOMES[name]), name)
        return value
