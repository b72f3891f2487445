"""One last call, which tests the assumption that a certificate rests on.

On a nonconvex function, a cut from far away can pass through the centre's value by chance, and
certify a point from which f plainly falls. No two replies need contradict each other. So before it
claims an optimum, the driver takes the short step that the nearby cuts alone recommend. If f falls
further than the certificate allows, it is not convex.
"""

import numpy as np
from scipy.optimize import nnls

from bundle._types import Floats, norm
from bundle.core.state import RunState
from bundle.core.steps import Purpose, Query, Verdict
from bundle.model.model import Model
from bundle.rules.convexity import CONTRADICTING_GAIN
from bundle.rules.rule import Rule
from bundle.status import Status

# The step aims to gain this many tolerances.
_AIM = 10.0
# A cut is nearby within this share of the certificate's mean distance. At most this many are used,
# and fewer if their copy would have more than this many numbers.
_NEARBY, _MOST_CUTS, _MOST_NUMBERS = 0.1, 40, 2**21
# The longest step, as a share of the stop test's radius.
_LONGEST = 0.01
# The share of its length by which the step may cross a row.
_CROSSING = 1e-4


class Audit(Rule):
    """Puts off a claim of an optimum for one call, if that could show f not to be convex."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def review(self, state: RunState, claim: Verdict) -> Verdict | Query:
        if claim.status != Status.OPTIMAL or state.is_audited:
            return claim
        point = _audit_point(self._model, state)
        if point is None:
            return claim
        # A gain that the certificate allows would contradict nothing.
        cut = self._model.aggregate(state)
        allowed = cut.error - float(cut.z @ (point - state.centre.x))
        allowed -= state.centre.value - state.best.value
        allowed -= self._model.exact.l1_value(point) - self._model.exact.l1_value(state.centre.x)
        is_telling = allowed <= CONTRADICTING_GAIN * state.scales.tolerance
        return state.query_at(point, Purpose.AUDIT) if is_telling else claim


def _audit_point(model: Model, state: RunState) -> Floats | None:
    """Where to ask, or None if the nearby cuts promise no descent either."""
    pool, region = model.pool, model.region
    centre, direction, scales = state.centre, state.direction, state.scales
    slopes = [centre.g]
    if centre.values is None and direction is not None:
        solution, cuts = direction.solution, pool.cuts
        reach = _NEARBY * float(solution.weights @ pool.distance[solution.ids])
        cuts = cuts[(pool.distance[cuts] < reach) & (pool.alpha[cuts] < _AIM * scales.tolerance)]
        count = min(_MOST_CUTS, _MOST_NUMBERS // len(centre.x))
        slopes += map(pool.store.dense, cuts[np.argsort(pool.distance[cuts])[:count]])
    G, zeros = np.array(slopes), model.exact.zeros(centre.x)
    G[1:] += model.exact.l1_slope(centre.x)
    G[:, zeros | (np.where(centre.g > 0.0, region.lower, region.upper) == centre.x)] = 0.0
    if not G.any():
        return None
    z = _shortest_mean(G) if len(G) > 1 else G[0]
    length = min(_AIM * scales.tolerance / (norm(z) or 1.0), _LONGEST * scales.radius)
    if length * norm(z) <= CONTRADICTING_GAIN * scales.tolerance:
        return None
    point = region.project(centre.x - length / norm(z) * z, model.master.pause, zeros)
    if point is None or point[zeros].any() or (step := norm(point - centre.x)) == 0.0:
        return None
    if not region.has_rows:
        return point
    # A tiny step could gain by a violation that passes for rounding.
    crossing = region.A @ (point - centre.x) - region.rooms(centre.x)
    return None if crossing.max() > _CROSSING * step else point


def _shortest_mean(G: Floats) -> Floats:
    """The shortest convex combination of the rows, from the same problem on a cone."""
    scaled = G / np.abs(G).max()
    values, vectors = np.linalg.eigh(scaled @ scaled.T)
    root = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T
    try:
        weights = nnls(np.vstack([root, np.ones(len(G))]), np.eye(len(G) + 1)[-1])[0]
    except (RuntimeError, np.linalg.LinAlgError):  # any mean will do for a test
        weights = np.ones(len(G))
    return weights @ G / weights.sum()
