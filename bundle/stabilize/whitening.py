"""A change of variables under which the bundle's slopes have about the same size in all directions.

The slopes' singular vectors give the directions, and each is shrunk by its singular value. The
smallest values cannot be trusted: a few slopes in many variables always miss some directions, and
seem flat in others. So they are raised to a floor, the lowest at which each of the newest slopes,
had it been left out, would still have come out near the others' size.
"""

from typing import NamedTuple

import numpy as np

from bundle._types import Floats, norm

# Singular values below this share of the slopes are their rounding.
_NOISE = 1e-12
# No direction is stretched by more than this. A longer step would raise the rounding in f.
_MOST_STRETCH = 1e9
# The slopes that test a floor, and the squared length that one of them may have when left out.
_NEWEST, _SURPRISE = 5, 10.0


class Whitening(NamedTuple):
    """Orthonormal `directions`, as rows, and their `spreads`. Any other has the last one."""

    directions: Floats
    spreads: Floats

    @property
    def condition(self) -> float:
        return float(self.spreads[0] / self.spreads[-1])

    def basis(self) -> tuple[Floats, Floats]:
        """T, which takes a slope g to Tᵀg, and its inverse but for a rotation.

        Only this T shrinks the rounding in Tᵀg with the slope. The rotation makes the inverse
        symmetric, so that a step has about the same direction under one metric and the next.
        """
        V, (count, dim) = self.directions.T, self.directions.shape
        if count < dim:
            V = np.linalg.qr(V, mode="complete")[0]
        ratios = np.append(self.spreads / self.spreads[-1], np.ones(dim - count))
        return V / ratios, V * ratios @ V.T


def rough_condition(slopes: Floats, sources: Floats) -> float:
    """A quick condition number, for slopes with the rounding of `sources`.

    As many slopes as variables are nearly dependent by chance. So the smallest tenth of the
    singular values count only as far as they pass what that explains.
    """
    sigma = _singular_values(slopes) if slopes.size else np.zeros(1)
    if not (rank := np.count_nonzero(sigma > _NOISE * norm(sources.ravel()))):
        return 1.0
    return float(sigma[0] / min(sigma[rank - 1 - rank // 10], rank * sigma[rank - 1]))


def _singular_values(matrix: Floats) -> np.ndarray:
    """The Gram matrix gives them much faster, unless the least is lost in its rounding."""
    gram = matrix @ matrix.T if len(matrix) <= matrix.shape[1] else matrix.T @ matrix
    squares = np.linalg.eigvalsh(gram)[::-1]
    if squares[-1] > _NOISE * squares[0]:
        return np.sqrt(squares)
    return np.linalg.svd(matrix, compute_uv=False)


def whiten(slopes: Floats, size: float) -> Whitening | None:
    """The slopes are rows, the newest last. Their rounding is relative to `size`."""
    if not len(slopes):
        return None
    U, sigma, Vt = np.linalg.svd(slopes, full_matrices=False)
    rank = np.count_nonzero(sigma > _NOISE * max(size, sigma[0]))
    if not rank:
        return None
    squares, shares = (sigma[:rank] / sigma[0]) ** 2, U[-_NEWEST:, :rank] ** 2
    # Each singular value is a candidate. A row with the leverage h has h / (1 − h) when left out.
    leverages = shares @ (squares[:, None] / (squares[:, None] + squares))
    is_safe = leverages.max(axis=0) <= _SURPRISE / (1.0 + _SURPRISE)
    count = np.count_nonzero(is_safe) or 1
    return Whitening(Vt[:count], np.maximum(sigma[:count], sigma[0] / _MOST_STRETCH))
