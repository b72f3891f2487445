"""What is minimized: the oracle contract, Lagrangian duals, test problems and file readers."""

from oracles import problems
from oracles._assignment import AssignmentDual
from oracles._covering import CoveringDual, random_covering
from oracles._held_karp import HeldKarpDual
from oracles._readers import FORMATS, read
from oracles._readers.errors import ReadError
from oracles.blocks import Block, BlockFamily, BlockReply, LinearBlock
from oracles.contract import Infeasible, Oracle, Reply
from oracles.lagrangian import Lagrangian, Rows
from oracles.sums import Part, Sum

__all__ = [
    "FORMATS",
    "AssignmentDual",
    "Block",
    "BlockFamily",
    "BlockReply",
    "CoveringDual",
    "HeldKarpDual",
    "Infeasible",
    "Lagrangian",
    "LinearBlock",
    "Oracle",
    "Part",
    "ReadError",
    "Reply",
    "Rows",
    "Sum",
    "problems",
    "random_covering",
    "read",
]
