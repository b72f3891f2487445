"""The sensitivity in t, against new solves inside its interval and just outside."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qp
from tests.qp.backends.tt.tt_model import Mirror


def master(seed, features):
    mirror = Mirror(qp.BTT if "bounds" in features else qp.TT, 6, seed, "gaussian")
    rng = mirror.rng
    for _ in range(10):
        c = rng.uniform(0.5, 2) if "coefficients" in features else 1.0
        mirror.add(rng.normal(size=6), rng.random(), c)
    for _ in range(3 * ("rows" in features)):
        mirror.add(rng.normal(size=6), 0.1 * rng.random(), 0.0)
    if "metric" in features:
        mirror.metric = rng.uniform(0.3, 3, 6)
        mirror.backend.set_metric(mirror.metric)
    if "bounds" in features:
        mirror.lower, mirror.upper = -0.2 * rng.random(6), 0.2 * rng.random(6)
        mirror.lower[0] = mirror.upper[0] = 0.01
        mirror.backend.set_bounds(mirror.lower, mirror.upper)
    return mirror


def multipliers(solution):
    ids = [*solution.ids, *solution.row_ids]
    return dict(zip(ids, [*solution.weights, *solution.row_weights], strict=True))


def active(mirror, solution):
    at_bounds = (solution.d == mirror.lower) | (solution.d == mirror.upper)
    return set(multipliers(solution)), at_bounds.tolist()


FEATURES = ["plain", "rows", "coefficients metric", "bounds", "bounds rows metric coefficients"]


@pytest.mark.parametrize("features", FEATURES)
@pytest.mark.parametrize("seed", range(8))
def test_the_interval_is_exactly_where_the_base_stays(seed, features):
    mirror, t = master(seed, features), 0.3
    here = mirror.backend.solve(t)
    change = mirror.backend.sensitivity()
    assert 0 <= change.t_min < t < change.t_max

    low, high = max(change.t_min, 1e-3), min(change.t_max, 1e3)
    for s in (low + 1e-4 * (t - low), (t + high) / 2, high - 1e-4 * (high - t)):
        there = mirror.cold().solve(s)
        assert active(mirror, there) == active(mirror, here)
        assert_allclose(there.d, here.d + (s - t) * change.d_slope, atol=1e-10)
        assert there.v == pytest.approx(here.v + (s - t) * change.v_slope, abs=1e-10)
        for id, slope in zip(change.ids, change.weight_slopes, strict=True):
            expected = multipliers(here)[id] + (1 / s - 1 / t) * slope
            assert multipliers(there)[id] == pytest.approx(expected, abs=1e-9)

    for s in (change.t_min * (1 - 1e-4), change.t_max * (1 + 1e-4)):
        if 0 < s < np.inf:
            assert active(mirror, mirror.cold().solve(s)) != active(mirror, here)


@pytest.mark.parametrize("factory", [qp.TT, qp.BTT])
@pytest.mark.parametrize(
    ("t", "interval", "slope"), [(0.25, (0, 0.5), -1), (2.0, (0.5, np.inf), 0)]
)
def test_a_kink_by_hand(factory, t, interval, slope):
    """max(d, −d − 1) has its kink at d = −1/2, which the step reaches at t = 1/2."""
    backend = factory(1)
    for g, alpha in [(1, 0), (1, 0), (-1, 1)]:
        backend.add([g], alpha)
    backend.solve(t)
    change = backend.sensitivity()
    assert (change.t_min, change.t_max) == pytest.approx(interval)
    assert (change.d_slope[0], change.v_slope) == pytest.approx((slope, slope))


def test_the_analysis_leaves_the_backend_as_it_was():
    mirror = master(0, "bounds rows")
    mirror.solve()
    pivots = mirror.backend.pivots
    mirror.backend.sensitivity()
    mirror.solve()
    assert mirror.backend.pivots == pivots
