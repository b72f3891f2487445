"""A change of variables under which the bundle's slopes have about the same size in all directions.

The slopes' singular vectors give the directions, and each is shrunk by its singular value. The
smallest values cannot be trusted: a few slopes in many variables always miss some directions, and
seem flat in others. So they are raised to a floor, the lowest at which each of the newest slopes,
had it been left out, would still have come out near the others' size.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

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


def is_well_conditioned(slopes: Floats, sources: Floats, limit: float) -> bool:
    """Whether slopes with the rounding of `sources` have a rough condition number below this."""
    if not slopes.any():
        return True
    noise = _NOISE * norm(sources.ravel())
    return condition_bound(slopes, noise) < limit or rough_condition(slopes, noise) < limit


def rough_condition(slopes: Floats, noise: float) -> float:
    """The condition number, without the singular values up to `noise`.

    As many slopes as variables are nearly dependent by chance. So the smallest tenth of the
    singular values count only as far as they pass what that explains.
    """
    sigma = np.linalg.svd(slopes, compute_uv=False)
    if not (rank := np.count_nonzero(sigma > noise)):
        return 1.0
    return float(sigma[0] / min(sigma[rank - 1 - rank // 10], rank * sigma[rank - 1]))


def condition_bound(slopes: Floats, noise: float) -> float:
    """An upper bound on that, from the Gram matrix's pivoted Cholesky factor, which is far quicker.

    The inverse of the factor's first k rows bounds the k-th singular value from below.
    """
    rows = slopes if len(slopes) <= slopes.shape[1] else slopes.T
    gram = rows @ rows.T
    largest = norm(gram.ravel())  # at least the first singular value, squared
    L, order, rank, _ = lapack.dpstrf(gram, _NOISE * largest, lower=1)
    if not (rank and largest < np.inf):
        return np.inf
    inverse = np.tril(lapack.dtrtri(L[:rank, :rank], lower=1)[0])
    if rank < len(rows):
        # Only the rows themselves can tell whether those that are left are dependent.
        rest = rows[order[rank:] - 1] - L[rank:, :rank] @ inverse @ rows[order[:rank] - 1]
        if norm(rest.ravel()) > noise:
            return np.inf
    most = norm(inverse[: rank - rank // 10].ravel())
    return largest**0.5 * max(most, norm(inverse.ravel()) / rank)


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
