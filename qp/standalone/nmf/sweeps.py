"""The HALS family, from Chapter 4 of Hou's thesis (Hong Kong Baptist University, 2020).

Here Y ≈ BᵀA, with one component a row of each. The atoms a_j, the rows of A, have unit length, and
the loadings b_j carry the scale. That is the thesis's method applied to Yᵀ. A sweep updates every
row of both factors once, and never raises ‖Y − BᵀA‖.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qp._arrays import Floats
from qp.standalone.nmf import kernels


class Factors:
    """A and B, with the products that both a sweep and the stop test need."""

    def __init__(self, Y: Any, A: Floats, B: Floats) -> None:
        self.Y, self._transposed = Y, Y.T
        values = Y.ravel() if isinstance(Y, np.ndarray) else Y.data
        self.norm = math.sqrt(values @ values)
        self.A, self.B = np.array(A, order="C"), np.array(B, order="C")
        empty = ~self.A.any(axis=1)
        self.A[empty], self.B[empty] = 1.0, 0.0
        lengths = _lengths(self.A)[:, None]
        self.A /= lengths
        self.B *= lengths
        self.follow_atoms()
        self.follow_loadings()

    def follow_atoms(self) -> None:
        self.AY, self.AA = np.ascontiguousarray(self.A @ self._transposed), self.A @ self.A.T

    def follow_loadings(self) -> None:
        self.BY, self.BB = np.ascontiguousarray(self.B @ self.Y), self.B @ self.B.T

    def normalize_atoms(self) -> None:
        """Move the atoms' lengths into the loadings, and keep BY and BB in step."""
        lengths = _lengths(self.A)[:, None]
        self.A /= lengths
        self.B *= lengths
        self.BY *= lengths
        self.BB *= lengths * lengths.T

    def error(self) -> float:
        """Return ‖Y − BᵀA‖ from the products. Its square is off by the rounding of ‖Y‖²."""
        squared = self.norm**2 - 2.0 * np.vdot(self.A, self.BY) + np.vdot(self.AA, self.BB)
        return math.sqrt(max(squared, 0.0))

    def stationarity(self) -> float:
        """Return the norm of the projected gradient of ½‖Y − BᵀA‖², relative to ‖Y‖.

        Each row's gradient is divided by its partner's length, so no scaling changes the result.
        """
        of_loadings = kernels.projected_squares(self.B, self.AA @ self.B, self.AY)
        of_atoms = kernels.projected_squares(self.A, self.BB @ self.A, self.BY)
        sizes = self.BB.diagonal()
        squared = of_loadings.sum() + (of_atoms / np.where(sizes > 0.0, sizes, 1.0)).sum()
        return math.sqrt(squared) / (self.norm or 1.0)


def _alternating_sweep(f: Factors, *, adjusted: bool) -> None:
    """Update b_1, a_1, b_2, a_2 and so on. The residual is never formed, so Y may be sparse."""
    A, B = f.A, f.B
    for j in range(len(A)):
        overlaps = A @ A[j]
        overlaps[j] = 0.0
        B[j] = np.maximum(f.AY[j] - overlaps @ B, 0.0)
        overlaps = B @ B[j]
        overlaps[j] = 0.0
        f.BY[j] = B[j] @ f.Y
        atom = np.maximum(f.BY[j] - overlaps @ A, 0.0)
        if (length := math.sqrt(atom @ atom)) > 0.0:
            A[j] = atom / length
            continue
        B[j] = f.BY[j] = 0.0
        if not adjusted:
            # The classic remedy, max(ε, ·) in place of [·]₊, gives this atom for every ε.
            A[j] = 1.0 / math.sqrt(len(atom))
    f.BB = B @ B.T
    f.follow_atoms()


def _block_sweep(f: Factors, *, scaled: bool) -> None:
    """Update all of B and then all of A, with two products with Y.

    The scaled method moves b_j's length to a_j before a_j's update, and back after it. The first
    move comes to a division by ‖b_j‖² in the update, so only the second is made.
    """
    kernels.HalfSweep(f.B, f.AY, f.AA).update_loadings()
    f.follow_loadings()
    kernels.HalfSweep(f.A, f.BY, f.BB).update_atoms(f.B, scaled)
    if scaled:
        f.normalize_atoms()
    f.follow_atoms()


def _lengths(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


SWEEPS: dict[str, Callable[[Factors], None]] = {
    "hals": partial(_alternating_sweep, adjusted=False),
    "adjusted-hals": partial(_alternating_sweep, adjusted=True),
    "fast-hals": partial(_block_sweep, scaled=False),
    "scaled-fast-hals": partial(_block_sweep, scaled=True),
}
