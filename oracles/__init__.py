"""What is minimized: the oracle contract, Lagrangian duals, test problems and file readers."""

from oracles import problems
from oracles._assignment import AssignmentDual
from oracles._covering import CoveringDual, random_covering
from oracles._held_karp import HeldKarpDual
from oracles._readers import FORMATS, read
from oracles._readers.errors import ReadError
from oracles.contract import Infeasible, Oracle, Reply

__all__ = [
    "FORMATS",
    "AssignmentDual",
    "CoveringDual",
    "HeldKarpDual",
    "Infeasible",
    "Oracle",
    "ReadError",
    "Reply",
    "problems",
    "random_covering",
    "read",
]
