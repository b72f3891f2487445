"""Fewer answers with the same mean cost and the same mean term in the coupling rows.

By Carathéodory's theorem, a mean of points in m dimensions is a mean of m + 1 of them. So a cut
that merges thousands of a block's answers needs only as many as the block has rows, and two more.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from oracles.batch import Ints, Origin
from oracles.contract import Floats

# A part's answers are thinned once they are twice as many as it needs, and at least this many.
_FEWEST = 32
# Thinning costs the cube of the rows. Beyond this many, that is worse than keeping the answers.
_MOST_ROWS = 1000
# The new mean must agree with the old one to this share of each row's largest entry.
_AGREEMENT = 1e-13

CutsOf = Callable[[Sequence[Origin]], tuple[Floats, sparse.csr_array]]


def thinned(origin: Origin, rows: Ints, cuts_of: CutsOf) -> Origin:
    """The same cut from fewer answers. `rows` limits the rank of each part's slopes."""
    by_part: dict[int, Origin] = defaultdict(list)
    for pair in origin:
        by_part[pair[1].part].append(pair)
    for part, own in by_part.items():
        if len(own) >= max(2 * (rows[part] + 2), _FEWEST) and rows[part] <= _MOST_ROWS:
            by_part[part] = _basic(own, cuts_of)
    return [pair for own in by_part.values() for pair in own]


def _basic(origin: Origin, cuts_of: CutsOf) -> Origin:
    """Lawson and Hanson's method gives weights whose answers are independent."""
    costs, slopes = cuts_of([[(1.0, answer)] for _, answer in origin])
    weights = np.array([weight for weight, _ in origin])
    total = float(weights.sum())
    points = np.column_stack([costs, slopes[:, np.unique(slopes.indices)].toarray()])
    points -= weights @ points / total
    points /= np.maximum(np.abs(points).max(axis=0), np.finfo(float).tiny)
    system = np.vstack([np.ones(len(origin)), points.T])
    mean = system @ weights / total
    try:
        shares = nnls(system, mean, maxiter=10 * len(origin))[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return origin
    if np.abs(system @ shares - mean).max() > _AGREEMENT:
        return origin
    return [(total * float(shares[k]), origin[k][1]) for k in np.flatnonzero(shares)]
