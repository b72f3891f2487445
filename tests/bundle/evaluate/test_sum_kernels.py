import numpy as np
import pytest

from bundle.evaluate.sum_kernels import add_up, multiply, total
from oracles.batch import Slopes


def totalled(parts=(0, 0, 1), indptr=(0, 1, 2, 3), indices=(0, 1, 1), labels=(0, 0, 1)):
    """Three parts, of which the second is inexact and the third has no cut."""
    slopes = Slopes(np.int32(indptr), np.int32(indices), np.array([1.0, 2.0, 4.0]), 2)
    best, totals, g = np.empty(3, np.int64), np.zeros((2, 2)), np.zeros(2)
    values, bounds = np.array([1.0, 3.0, 5.0]), np.array([np.nan, 6.0, 9.0])
    total(np.array(parts), values, slopes, bounds, np.array(labels), best, totals, g)
    return best, totals, g


def test_each_part_gives_its_highest_cut():
    best, totals, g = totalled()
    assert best.tolist() == [1, 2, -1] and g.tolist() == [0, 6]
    np.testing.assert_array_equal(totals, [[8, np.nan], [9, 9]])


@pytest.mark.parametrize(
    "fault",
    [
        {"parts": (0, 0, 3)},
        {"parts": (-1, 0, 1)},
        {"indptr": (0, 1, 2, 4)},
        {"indices": (0, 2, 1)},
        {"labels": (0, 0, 2)},
    ],
)
def test_a_malformed_batch_is_refused(fault):
    with pytest.raises(ValueError, match="out of range"):
        totalled(**fault)


def test_products_come_with_their_terms():
    slopes = Slopes(np.array([0, 2, 2]), np.array([0, 1]), np.array([1.0, -2.0]), 2)
    products, sizes = np.empty((2, 2))
    multiply(slopes, np.array([3.0, 4.0]), products, sizes)
    assert products.tolist() == [-5, 0] and sizes.tolist() == [11, 0]
    with pytest.raises(ValueError, match="out of range"):
        multiply(slopes, np.ones(1), products, sizes)


def test_a_small_error_survives_beside_large_values():
    values = np.array([0.0, 1e20, -1e20, 1e20, 0.0])
    assert add_up(values, values + 0.25) == (1e20, 0.5)
