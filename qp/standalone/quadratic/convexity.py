"""Negative curvature in P: how to find it, and how to solve where it is only rounding."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from qp._arrays import Floats
from qp.linalg.lost_digits import MOST_LOST
from qp.linalg.tolerances import INDEPENDENCE
from qp.standalone.quadratic.program import Claim, Program, Start
from qp.standalone.result import Status

# A negative eigenvalue below this share of ‖P‖ is taken for rounding in a product such as BᵀB.
_INDEFINITENESS = 1e-10

# A round gains about as many digits as P has. One that gains far fewer is led by the rounding.
_ROUNDS = 30


class Dent(NamedTuple):
    """Where P curves downwards, among the moves that the equalities allow.

    `rays` has those eigenvectors as rows, the worst first, and `depth` is its eigenvalue's share
    of ‖P‖. P + `filling` curves upwards by at least as much along every move.
    """

    rays: Floats
    depth: float
    filling: Floats

    def claim(self, nit: int = 0) -> Claim:
        return Claim(Status.NONCONVEX, np.zeros(self.rays.shape[1]), nit, direction=self.rays[0])


def find_dent(program: Program) -> Dent | None:
    equalities = program.C[: program.equalities]
    moves = linalg.null_space(equalities, INDEPENDENCE) if len(equalities) else None
    reduced = program.P if moves is None else moves.T @ program.P @ moves
    least = -_INDEFINITENESS * program.curvature
    if not reduced.any() or np.linalg.eigvalsh(reduced)[0] >= least:
        return None
    values, vectors = np.linalg.eigh(reduced)
    vectors = vectors if moves is None else moves @ vectors
    filling = (vectors * np.maximum(-values[0] - values, 0.0)) @ vectors.T
    rays = vectors.T[: max(np.count_nonzero(values < least), 1)]
    return Dent(rays, -values[0] / program.curvature, (filling + filling.T) / 2)


def solve_dented(
    program: Program,
    dent: Dent,
    start: Start,
    tol: float,
    solve: Callable[[Program, Start, int], Claim],
) -> Claim:
    """Find a KKT point of the program as it is given, by the proximal-point method.

    Each round adds ½(x − c)ᵀ·filling·(x − c) around the last point c, which makes the program
    convex. `solve` also gets the steps spent so far. If the rounds do not settle, the rounding
    decides the answer, and the program counts as nonconvex.
    """
    P, centre, spent = program.P + dent.filling, np.zeros(len(program.q)), 0
    for _ in range(_ROUNDS):
        claim = solve(replace(program, P=P, q=program.q - dent.filling @ centre), start, spent)
        claim.nit = spent = spent + claim.nit
        if claim.status in (Status.INFEASIBLE, Status.MAX_ITER, Status.STOPPED):
            return claim
        if claim.status is not Status.OPTIMAL or claim.multipliers is None:
            break
        x, step = claim.x, claim.x - centre
        # Far out along a ray, a loose tol would let the KKT conditions pass while f still falls.
        terms = abs(x @ program.P @ x) + abs(program.q @ x)
        has_settled = step @ dent.filling @ step <= min(tol, MOST_LOST) * terms
        if has_settled and program.kkt_error(x, claim.multipliers) <= tol:
            return claim
        centre, start = x, Start(x, claim.working_set)
    return dent.claim(spent)
