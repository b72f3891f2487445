"""A quadratic program by path following: a slack for each inequality, and x left free."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from qp._arrays import Floats
from qp.linalg.tolerances import DOT_NOISE, INDEPENDENCE
from qp.standalone.path.hessian import Hessian
from qp.standalone.path.newton import SMALL
from qp.standalone.path.problem import Problem
from qp.standalone.path.search import Search
from qp.standalone.path.steps import Path
from qp.standalone.quadratic.active_set import Control
from qp.standalone.quadratic.program import Claim, Program
from qp.standalone.result import Status

# Near the end of the path few rows are in doubt, so a few corrections settle them or none will.
_GUESSES = 5

# A run takes some 30 steps. After this many, restarts are getting nowhere.
_PATIENCE = 600


def solve(program: Program, control: Control) -> Claim:
    """Follow the path, and round its end onto the active rows."""
    claim = interior(program, control._replace(max_iter=min(control.max_iter, _PATIENCE)))
    if claim.status is Status.MAX_ITER and claim.nit < control.max_iter:
        return Claim(Status.INACCURATE, np.zeros(len(program.q)), claim.nit)
    if claim.status in (Status.OPTIMAL, Status.INACCURATE):
        _round(program, claim, control.tol)
    return claim


def interior(program: Program, control: Control) -> Claim:
    """Return the end of the path, where every inequality still has a slack and a multiplier."""
    n, visit = len(program.q), control.visit
    search = Search(Path(), control.tol, control.max_iter, visit and (lambda z: visit(z[:n])))
    with np.errstate(all="ignore"):
        status, z, y, direction = search.solve(_with_slacks(program))
    claim = Claim(Status.INACCURATE if status is Status.NONCONVEX else status, z[:n], search.nit)
    if status in (Status.OPTIMAL, Status.INACCURATE):
        claim.multipliers = _signed(program, -y)
    elif direction is not None and status is Status.INFEASIBLE:
        claim.direction = _signed(program, -direction)
    elif direction is not None and status is Status.UNBOUNDED:
        claim.direction = direction[:n]
    return claim


def _with_slacks(program: Program) -> Problem:
    (m, n), slacks = program.C.shape, len(program.c) - program.equalities
    P, q = _convex_everywhere(program)
    A: Any = np.hstack([program.C, np.eye(m)[:, program.equalities :]])
    base: Any = P
    if n + slacks + m > SMALL:
        A, base = sparse.csr_array(A), sparse.csr_array(P)
    H, cost = Hessian.plain(base).padded(slacks), np.append(q, np.zeros(slacks))
    return Problem(
        lambda z: float(z @ (H.times(z) / 2 + cost)),
        lambda z: H.base @ z + cost,
        lambda _: H,
        A,
        program.c,
        np.arange(n + slacks) >= n,
        np.ones(n + slacks),
    )


def _convex_everywhere(program: Program) -> tuple[Floats, Floats]:
    """Return P and q, less any negative curvature off the equalities, where the path begins."""
    P, q, count = program.P, program.q, program.equalities
    if not count or np.linalg.eigvalsh(P)[0] >= -DOT_NOISE * program.curvature:
        return P, q
    moves = linalg.null_space(program.C[:count], INDEPENDENCE)
    point = linalg.lstsq(program.C[:count], program.c[:count], INDEPENDENCE)[0]
    return moves @ (moves.T @ P @ moves) @ moves.T, program.gradient(point)


def _signed(program: Program, multipliers: Floats) -> Floats:
    return np.where(_is_equality(program), multipliers, np.maximum(multipliers, 0.0))


def _is_equality(program: Program) -> Any:
    return np.arange(len(program.c)) < program.equalities


def _round(program: Program, claim: Claim, tol: float) -> None:
    """Make each row either active or free of a multiplier, by the least change."""
    x, multipliers, equality = claim.x, claim.multipliers, _is_equality(program)
    assert multipliers is not None
    length = max(float(np.abs(x).max()), program.length)
    force = float((program.abs_P @ np.abs(x) + np.abs(program.q)).max()) or 1.0
    active = equality | (multipliers * length > (program.c - program.C @ x) * force)
    claim.working_set = np.flatnonzero(active & ~equality).tolist()
    for _ in range(_GUESSES):
        point, weights = _on_rows(program, active, x, multipliers)
        signed = _signed(program, weights)
        noise = program.gradient_noise(point)
        for kept in (signed * (np.abs(signed) > noise), signed):
            if program.kkt_error(point, kept) <= tol:
                claim.status, claim.x, claim.multipliers = Status.OPTIMAL, point, kept
                claim.working_set = np.flatnonzero(active & ~equality).tolist()
                return
        active = equality | np.where(active, weights >= -noise, program.C @ point > program.c)


def _on_rows(program: Program, active: Any, x: Floats, duals: Floats) -> tuple[Floats, Floats]:
    """Solve the Lagrange system of the active rows, which may be singular, nearest to a point."""
    n, size = len(x), program.curvature or 1.0
    rows = size * program.C[active]
    system = np.block([[program.P, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
    side = np.concatenate([-program.q, size * program.c[active]])
    values, vectors = np.linalg.eigh(system)
    kept = np.abs(values) > DOT_NOISE * size
    values, vectors = values[kept], vectors[:, kept]
    unknowns = np.concatenate([x, duals[active] / size])
    for _ in ("solve", "refine"):
        unknowns += vectors @ ((side - system @ unknowns) @ vectors / values)
    weights = np.zeros(len(active))
    weights[active] = size * unknowns[n:]
    return unknowns[:n], weights
