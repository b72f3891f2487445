"""Path following as a backend."""

from typing import Any

from qp._arrays import Floats
from qp.backends.cold.cold import ColdBackend
from qp.protocol import BackendError
from qp.standalone.path.program import interior
from qp.standalone.quadratic.active_set import Control
from qp.standalone.quadratic.constraints import Constraints
from qp.standalone.quadratic.program import Program

# Enough to tell the active constraints apart, from which the base class polishes the answer.
_TOL = 1e-9

# A run takes some 30 steps, and one that stalls must give up in time for the next form.
_MAX_ITER = 300


class PathFollowingBackend(ColdBackend):
    """Hou's interior method, started afresh for each master, with no other solver behind it."""

    accuracy = 1e-8

    def solve_qp(
        self, P: Any, q: Floats, G: Any, h: Any, A: Any, b: Any, lb: Any, ub: Any
    ) -> tuple[Floats, Floats | None]:
        table = Constraints(len(q), G, h, A, b, lb, ub)
        program = Program(P, q, table.C, table.c, table.equalities)
        claim = interior(program, Control(_TOL, _MAX_ITER))
        if claim.multipliers is None:
            raise BackendError(f"path following ended with the status {claim.status.name}")
        return claim.x, table.multipliers(claim.multipliers).z
