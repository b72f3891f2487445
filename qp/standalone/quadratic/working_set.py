"""The working set of the primal active-set method, with factors that follow its changes.

Three orthonormal bases, each stored by rows, split the space:

    Y  spans the working normals:  C[members] = TᵀY, with T upper triangular
    Z  spans the moves that keep them active:  ZPZᵀ = RᵀR, with R upper triangular
    N  spans the remaining such moves, which are held back until the gradient asks for one

Stepping in Z eliminates the constraints. Holding N back keeps R nonsingular for a semidefinite P,
but for its last pivot just after a release (the inertia control of Gill, Murray, Saunders and
Wright). Each update costs O(n²).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from qp._arrays import Floats
from qp.linalg.tolerances import DOT_NOISE, INDEPENDENCE
from qp.standalone.quadratic.program import Program

# A fresh factor leaves pivots below this share of ‖P‖ to `release`, which judges them with care.
_SAFE_PIVOT = 1e-8


class WorkingSet:
    """An independent set of rows: first a basis of the equalities, then of the `candidates`."""

    Z: Floats
    R: Floats
    N: Floats

    def __init__(self, program: Program, candidates: Sequence[int] = ()) -> None:
        self.program = program
        self.members: list[int] = []
        self.Y, null = np.empty((0, len(program.q))), np.eye(len(program.q))
        for group in (range(program.equalities), candidates):
            null = self._extend(np.array(group, np.int64), null)
        self.T = np.triu(self.Y @ program.C[self.members].T)
        self._split(null)
        self.flat = False

    def newton_step(self, gradient: Floats) -> Floats:
        """Return the step to the minimum over Z."""
        return -_solve(self.R, _solve(self.R, self.Z @ gradient, transposed=True)) @ self.Z

    def flat_direction(self) -> Floats:
        """Return the direction without curvature that the last release opened."""
        return self.Z[-1] - _solve(self.R[:-1, :-1], self.R[:-1, -1]) @ self.Z[:-1]

    def multipliers(self, gradient: Floats) -> Floats:
        """Return the members' multipliers, which are exact at a minimum over Z and N."""
        return -_solve(self.T, self.Y @ gradient)

    def separation(self, position: int) -> float:
        """Return the distance of a member's normal from the span of the others."""
        unit = np.zeros(len(self.T))
        unit[position] = 1.0
        return float(1 / np.linalg.norm(_solve(self.T, unit, transposed=True)))

    def project(self, x: Floats) -> Floats:
        """Return the nearest point at which every member is active."""
        slack = self.program.c[self.members] - self.program.C[self.members] @ x
        return x + _solve(self.T, slack, transposed=True) @ self.Y

    def add(self, row: int) -> None:
        """Add a row that blocks a move in Z."""
        normal = self.program.C[row]
        u = _reflector(self.Z @ normal)
        self.Z -= np.outer(u, u @ self.Z)
        _, R = linalg.qr_update(np.eye(len(u)), self.R, -self.R @ u, u, check_finite=False)
        rest = _reflected(np.vstack([self.N, self.Z[-1]]), normal)
        self.Z, self.R, self.N = self.Z[:-1], R[:-1, :-1], rest[:-1]
        self.Y = np.vstack([self.Y, rest[-1]])
        self.T = _bordered(self.T, self.Y @ normal)
        self.members.append(row)
        self.flat = False

    def drop(self, position: int) -> None:
        """Drop `members[position]`, and release the move that leaves it."""
        Q, T = linalg.qr_delete(
            np.eye(len(self.T)), self.T, position, which="col", check_finite=False
        )
        tail = Q[position:, position:].T @ self.Y[position:]
        self.Y, self.T = np.vstack([self.Y[:position], tail[:-1]]), T[:-1]
        del self.members[position]
        self._admit(tail[-1])

    def release(self, gradient: Floats) -> None:
        """Move the steepest of the held directions into Z."""
        held = _reflected(self.N, gradient)
        self.N = held[:-1]
        self._admit(held[-1])

    def _admit(self, z: Floats) -> None:
        P = self.program.P
        column = _solve(self.R, self.Z @ (P @ z), transposed=True)
        conjugate = z - _solve(self.R, column) @ self.Z
        # This form of the pivot avoids the cancellation in zᵀPz − ‖column‖².
        pivot = float(conjugate @ P @ conjugate)
        self.flat = pivot <= DOT_NOISE * self.program.curvature * float(conjugate @ conjugate)
        self.R = _bordered(self.R, np.append(column, np.sqrt(max(pivot, 0.0))))
        self.Z = np.vstack([self.Z, z])

    def _extend(self, rows: Any, null: Floats) -> Floats:
        """Make members of the rows that are independent within `null`, and return what is left."""
        if not (len(rows) and len(null)):
            return null
        Q, R, order = linalg.qr(null @ self.program.C[rows].T, pivoting=True, check_finite=False)
        rank = int((np.abs(np.diag(R)) > INDEPENDENCE).sum())
        basis = Q.T @ null
        self.members += rows[order[:rank]].tolist()
        self.Y = np.vstack([self.Y, basis[:rank]])
        return basis[rank:]

    def _split(self, null: Floats) -> None:
        """Divide `null` into Z and N by a pivoted Cholesky factorization."""
        reduced = null @ self.program.P @ null.T
        safe = _SAFE_PIVOT * self.program.curvature
        self.Z, self.R, self.N = null[:0], np.empty((0, 0)), null
        if np.diag(reduced).max(initial=0.0) > safe:
            R, order, rank, _ = lapack.dpstrf(reduced, tol=safe)
            null = null[order - 1]
            self.Z, self.R, self.N = null[:rank], np.triu(R[:rank, :rank]), null[rank:]


def _solve(upper: Floats, side: Floats, transposed: bool = False) -> Floats:
    return lapack.dtrtrs(upper, side, trans=int(transposed))[0] if len(side) else side


def _reflector(vector: Floats) -> Floats:
    """Return u such that I − uuᵀ turns `vector` onto the last axis."""
    u = vector / np.abs(vector).max()
    u[-1] += np.copysign(np.linalg.norm(u), u[-1])
    return u * np.sqrt(2 / (u @ u))


def _reflected(basis: Floats, vector: Floats) -> Floats:
    """Return a basis of the same space in which all rows but the last are normal to `vector`."""
    u = _reflector(basis @ vector)
    return basis - np.outer(u, u @ basis)


def _bordered(upper: Floats, column: Floats) -> Floats:
    grown = np.zeros((len(column), len(column)))
    grown[:-1, :-1], grown[:, -1] = upper, column
    return grown
