"""What is minimized: the oracle contract, Lagrangian duals, test problems and file readers.

Each name is imported on first use, so that a plain minimization loads no reader and no kernel.
"""

import dis
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from oracles import problems as problems
    from oracles.autodiff import from_jax as from_jax
    from oracles.autodiff import from_torch as from_torch
    from oracles.checking import check as check
    from oracles.contract import Infeasible as Infeasible
    from oracles.contract import Oracle as Oracle
    from oracles.contract import Reply as Reply
    from oracles.duals.assignment.dual import AssignmentDual as AssignmentDual
    from oracles.duals.covering.dual import CoveringDual as CoveringDual
    from oracles.duals.covering.dual import random_covering as random_covering
    from oracles.duals.network.dual import NetworkDual as NetworkDual
    from oracles.duals.semi_assignment.dual import SemiAssignmentDual as SemiAssignmentDual
    from oracles.duals.semi_assignment.dual import random_semi_assignment as random_semi_assignment
    from oracles.duals.tsp.held_karp import HeldKarpDual as HeldKarpDual
    from oracles.duals.unit_commitment.dual import UnitCommitmentDual as UnitCommitmentDual
    from oracles.family import PartFamily as PartFamily
    from oracles.lagrangian.blocks import Block as Block
    from oracles.lagrangian.blocks import BlockFamily as BlockFamily
    from oracles.lagrangian.blocks import BlockReply as BlockReply
    from oracles.lagrangian.blocks import LinearBlock as LinearBlock
    from oracles.lagrangian.problem import Lagrangian as Lagrangian
    from oracles.lagrangian.problem import Rows as Rows
    from oracles.mip.block import MipBlock as MipBlock
    from oracles.mip.combine import combine_answers as combine_answers
    from oracles.mip.decomposition import Decomposition as Decomposition
    from oracles.mip.decomposition import decompose as decompose
    from oracles.mip.model import Mip as Mip
    from oracles.modelling.languages import as_mip as as_mip
    from oracles.readers import FORMATS as FORMATS
    from oracles.readers import read as read
    from oracles.readers.errors import ReadError as ReadError
    from oracles.readers.mip import read_mip as read_mip
    from oracles.stochastic.program import StochasticProgram as StochasticProgram
    from oracles.stochastic.scenarios import join_scenarios as join_scenarios
    from oracles.sums import Part as Part
    from oracles.sums import Sum as Sum
    from oracles.whole.mps import write_mps as write_mps
    from oracles.whole.stack import whole_model as whole_model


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
            raise AttributeError(f"module 'oracles' has no attribute {name!r}")
        if _HOMES[name] == __name__:
            return import_module(f"{__name__}.{name}")
        return getattr(import_module(_HOMES[name]), name)
