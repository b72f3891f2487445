import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qp.metric import LowRankMetric


def test_a_small_metric_by_hand():
    metric = LowRankMetric([2, 3], [[1, 2]], [[-0.25]])
    assert_array_equal(metric.toarray(), [[1.75, -0.5], [-0.5, 2.0]])
    assert_array_equal(metric @ [4, 2], [6.0, 2.0])


@pytest.mark.parametrize("rank", [0, 1, 7])
@pytest.mark.parametrize("diagonal", [2.5, np.arange(1.0, 6.0)])
@pytest.mark.parametrize("shape", [(5,), (5, 1), (5, 3), (5, 5)])
def test_products_match_the_sum_of_outer_products(rank, diagonal, shape):
    rng = np.random.default_rng(rank)
    factors, core = rng.normal(size=(rank, 5)), rng.normal(size=(rank, rank))
    core += core.T
    dense = diagonal * np.eye(5) + np.einsum("ab,ai,bj->ij", core, factors, factors)
    metric, block = LowRankMetric(diagonal, factors, core), rng.normal(size=shape)
    assert_allclose(metric.toarray(), dense, atol=1e-12)
    assert_allclose(metric @ block, dense @ block, atol=1e-12)


def test_the_compact_form_of_bfgs_meets_the_secant_equation():
    s, y = np.array([1.0, 2.0, 0.0]), np.array([3.0, 1.0, -1.0])
    rho = 1 / (s @ y)
    metric = LowRankMetric(1.0, [s, y], [[rho + rho**2 * (y @ y), -rho], [-rho, 0]])
    assert_allclose(metric @ y, s, atol=1e-15)


@pytest.mark.parametrize(
    ("diagonal", "factors", "core", "message"),
    [
        (0.0, np.ones((1, 2)), [[1]], "positive"),
        ([1, np.nan], np.ones((1, 2)), [[1]], "positive"),
        ([1, 1, 1], np.ones((1, 2)), [[1]], "diagonal has shape"),
        (1.0, np.ones(2), [[1]], "factors has shape"),
        (1.0, np.ones((1, 2)), np.eye(2), "core has shape"),
        (1.0, [[1, np.inf]], [[1]], "NaN or infinite"),
        (1.0, np.ones((1, 2)), [[np.nan]], "NaN or infinite"),
        (1.0, np.eye(2), [[1, 1], [0, 1]], "not symmetric"),
    ],
)
def test_bad_parts_are_refused(diagonal, factors, core, message):
    with pytest.raises(ValueError, match=message):
        LowRankMetric(diagonal, factors, core)


@pytest.mark.parametrize("shape", [(), (1,), (3, 2), (2, 2, 2)])
def test_a_product_with_the_wrong_shape_is_refused(shape):
    with pytest.raises(ValueError, match="cannot multiply"):
        LowRankMetric(1.0, np.ones((1, 2)), [[1]]) @ np.ones(shape)
