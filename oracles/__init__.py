"""What is minimized: the oracle contract, Lagrangian duals, test problems and file readers."""

from oracles import problems
from oracles._assignment import AssignmentDual
from oracles._covering import CoveringDual, random_covering
from oracles._held_karp import HeldKarpDual
from oracles._network import NetworkDual
from oracles._readers import FORMATS, read
from oracles._readers.errors import ReadError
from oracles._semi_assignment import SemiAssignmentDual, random_semi_assignment
from oracles._unit_commitment import UnitCommitmentDual
from oracles.autodiff import from_jax, from_torch
from oracles.blocks import Block, BlockFamily, BlockReply, LinearBlock
from oracles.checking import check
from oracles.contract import Infeasible, Oracle, Reply
from oracles.lagrangian import Lagrangian, Rows
from oracles.mip.block import MipBlock
from oracles.mip.combine import combine_answers
from oracles.mip.decomposition import Decomposition, decompose
from oracles.mip.model import Mip
from oracles.scenarios import join_scenarios
from oracles.sums import Part, Sum

__all__ = [
    "FORMATS",
    "AssignmentDual",
    "Block",
    "BlockFamily",
    "BlockReply",
    "CoveringDual",
    "Decomposition",
    "HeldKarpDual",
    "Infeasible",
    "Lagrangian",
    "LinearBlock",
    "Mip",
    "MipBlock",
    "NetworkDual",
    "Oracle",
    "Part",
    "ReadError",
    "Reply",
    "Rows",
    "SemiAssignmentDual",
    "Sum",
    "UnitCommitmentDual",
    "check",
    "combine_answers",
    "decompose",
    "from_jax",
    "from_torch",
    "join_scenarios",
    "problems",
    "random_covering",
    "random_semi_assignment",
    "read",
]
