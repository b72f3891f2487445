"""A strictly convex QP solved through its dual, by Theorem 2 of Zhang's slides.

With P = LLᵀ, B = L⁻¹Cᵀ and p = L⁻¹q, the dual is

    min  ½λᵀBᵀBλ + (c + Bᵀp)ᵀλ    s.t.  λ ≥ 0 on the inequalities

and x = −L⁻ᵀ(p + Bλ). It needs no phase 1, because λ = 0 is feasible. The terms of p + Bλ may
cancel, and BᵀB squares the conditioning, so the answer is refined on the primal's own data.
"""

import numpy as np
from scipy import linalg

from qp._arrays import Floats
from qp.linalg.tolerances import DOT_NOISE
from qp.standalone.quadratic import active_set
from qp.standalone.quadratic.active_set import Control
from qp.standalone.quadratic.program import Claim, Program, Start
from qp.standalone.quadratic.working_set import WorkingSet
from qp.standalone.result import Status


def solve(program: Program, start: Start, control: Control) -> Claim:
    """Solve the dual by the active-set method. Of `start`, only the working set is of use."""
    if linalg.eigvalsh(program.P)[0] <= DOT_NOISE * program.curvature:
        raise ValueError('method="dual" needs a positive definite P; use method="active-set"')
    m, equalities = len(program.c), program.equalities
    if m == 0:
        return active_set.solve(program, start, control)
    L = linalg.cholesky(program.P, lower=True)
    B = linalg.solve_triangular(L, program.C.T, lower=True)
    p = linalg.solve_triangular(L, program.q, lower=True)
    dual = Program(B.T @ B, program.c + p @ B, -np.eye(m)[equalities:], np.zeros(m - equalities), 0)

    def primal(multipliers: Floats) -> Floats:
        return -linalg.solve_triangular(L.T, p + B @ multipliers)

    def visit(multipliers: Floats) -> None:
        if control.visit:
            control.visit(primal(multipliers))

    idle = _complement(start.working_set or [], equalities, m, -equalities)
    found = active_set.solve(dual, Start(None, idle), control._replace(visit=visit))
    if (ray := found.direction) is not None:
        ray[equalities:] = np.maximum(ray[equalities:], 0.0)
        return Claim(Status.INFEASIBLE, primal(found.x), found.nit, direction=ray)
    if found.status is not Status.OPTIMAL:
        return Claim(found.status, primal(found.x), found.nit)
    found.x[equalities:] = np.maximum(found.x[equalities:], 0.0)
    found.x[equalities:][found.working_set] = 0.0
    members = _complement(found.working_set, 0, m - equalities, equalities)
    claim = Claim(Status.OPTIMAL, primal(found.x), found.nit, found.x, members)
    active_set.refine(WorkingSet(program, [row for row in members if found.x[row] > 0.0]), claim)
    return claim


def _complement(rows: list[int], first: int, end: int, shift: int) -> list[int]:
    """Turn one problem's working set into the other's: a row works where its multiplier is free."""
    return [row + shift for row in sorted(set(range(first, end)) - set(rows))]
