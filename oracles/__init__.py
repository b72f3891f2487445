"""What is minimized: the oracle contract, Lagrangian duals, test problems and file readers.

Each name is imported on first use, so that a plain minimization loads no reader and no kernel.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from oracles import problems as problems
    from oracles._assignment import AssignmentDual as AssignmentDual
    from oracles._covering import CoveringDual as CoveringDual
    from oracles._covering import random_covering as random_covering
    from oracles._held_karp import HeldKarpDual as HeldKarpDual
    from oracles._network import NetworkDual as NetworkDual
    from oracles._readers import FORMATS as FORMATS
    from oracles._readers import read as read
    from oracles._readers.errors import ReadError as ReadError
    from oracles._semi_assignment import SemiAssignmentDual as SemiAssignmentDual
    from oracles._semi_assignment import random_semi_assignment as random_semi_assignment
    from oracles._unit_commitment import UnitCommitmentDual as UnitCommitmentDual
    from oracles.autodiff import from_jax as from_jax
    from oracles.autodiff import from_torch as from_torch
    from oracles.blocks import Block as Block
    from oracles.blocks import BlockFamily as BlockFamily
    from oracles.blocks import BlockReply as BlockReply
    from oracles.blocks import LinearBlock as LinearBlock
    from oracles.checking import check as check
    from oracles.contract import Infeasible as Infeasible
    from oracles.contract import Oracle as Oracle
    from oracles.contract import Reply as Reply
    from oracles.lagrangian import Lagrangian as Lagrangian
    from oracles.lagrangian import Rows as Rows
    from oracles.mip.block import MipBlock as MipBlock
    from oracles.mip.combine import combine_answers as combine_answers
    from oracles.mip.decomposition import Decomposition as Decomposition
    from oracles.mip.decomposition import decompose as decompose
    from oracles.mip.model import Mip as Mip
    from oracles.scenarios import join_scenarios as join_scenarios
    from oracles.sums import Part as Part
    from oracles.sums import Sum as Sum

_HOMES = {
    "AssignmentDual": "_assignment",
    "CoveringDual": "_covering",
    "random_covering": "_covering",
    "HeldKarpDual": "_held_karp",
    "NetworkDual": "_network",
    "FORMATS": "_readers",
    "read": "_readers",
    "ReadError": "_readers.errors",
    "SemiAssignmentDual": "_semi_assignment",
    "random_semi_assignment": "_semi_assignment",
    "UnitCommitmentDual": "_unit_commitment",
    "from_jax": "autodiff",
    "from_torch": "autodiff",
    "Block": "blocks",
    "BlockFamily": "blocks",
    "BlockReply": "blocks",
    "LinearBlock": "blocks",
    "check": "checking",
    "Infeasible": "contract",
    "Oracle": "contract",
    "Reply": "contract",
    "Lagrangian": "lagrangian",
    "Rows": "lagrangian",
    "MipBlock": "mip.block",
    "combine_answers": "mip.combine",
    "Decomposition": "mip.decomposition",
    "decompose": "mip.decomposition",
    "Mip": "mip.model",
    "join_scenarios": "scenarios",
    "Part": "sums",
    "Sum": "sums",
}

__all__ = [*sorted(_HOMES), "problems"]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "problems":
            return import_module("oracles.problems")
        if name not in _HOMES:
            raise AttributeError(f"module 'oracles' has no attribute {name!r}")
        return getattr(import_module(f"oracles.{_HOMES[name]}"), name)
