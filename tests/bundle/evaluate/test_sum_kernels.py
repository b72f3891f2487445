import numpy as np
import pytest

from bundle.evaluate.sum_kernels import Totals, add_up, along, negated, rise, sorted_out
from oracles.batch import Slopes


def totalled(parts=(0, 0, 1), indptr=(0, 1, 2, 3), indices=(0, 1, 1), labels=(0, 0, 1)):
    """Three parts, of which the second is inexact and the third has no cut."""
    slopes = Slopes(np.int32(indptr), np.int32(indices), np.array([1.0, 2.0, 4.0]), 2)
    values, bounds = np.array([1.0, 3.0, 5.0]), np.array([np.nan, 6.0, 9.0])
    return Totals(np.array(parts), values, slopes, bounds, np.array(labels), 7.0, [1, 1], True)


def test_each_part_gives_its_highest_cut():
    totals = totalled()
    assert totals.best.tolist() == [1, 2, -1] and totals.g.tolist() == [1, 7]
    np.testing.assert_array_equal([totals.values, totals.limits], [[8, np.nan, 7], [9, 9, 7]])
    assert totals.components.tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("parts", "labels", "expected"),
    [((2, 0, 1), (1, 2, 0), True), ((0, 0, 1), (0, 1, 2), False), ((0, 1, 2), (0, 0, 1), False)],
)
def test_cuts_need_no_grouping_only_if_each_group_has_just_one(parts, labels, expected):
    assert totalled(parts, labels=labels).is_one_to_one == expected


def test_rounding_raises_the_limits_only_beyond_their_last_digits():
    totals, x = totalled(), np.array([2.0**52, -(2.0**52)])
    assert totals.allow_for_rounding(np.full(3, 2.0**-50), 0.0, np.zeros(2), x) == 3 * 2.0**-50
    assert totals.limits.tolist() == [9, 9, 7]
    # The linear terms cancel, and each is off by twice its last digit, which is 1.
    assert totals.allow_for_rounding(np.array([1.0, 2.0, 5.0]), 0.0, np.ones(2), x) == 12
    assert totals.limits.tolist() == [12, 14, 11]


@pytest.mark.parametrize(
    "fault",
    [
        {"parts": (0, 0, 3)},
        {"parts": (-1, 0, 1)},
        {"indptr": (0, 1, 2, 4)},
        {"indices": (0, 2, 1)},
        {"labels": (0, 0, 3)},
        {"labels": (0, -1, 1)},
    ],
)
def test_a_malformed_batch_is_refused(fault):
    with pytest.raises(ValueError, match="out of range"):
        totalled(**fault)


def test_products_come_with_their_terms():
    slopes = Slopes(np.array([0, 2, 2]), np.array([0, 1]), np.array([1.0, -2.0]), 2)
    x, centre = np.array([4.0, 6.0]), np.array([1.0, 2.0])
    assert np.array(along(slopes, x, centre)).tolist() == [[-5, 0], [11, 0], [3, 4]]
    assert rise([1, -2], x, centre) == -5
    with pytest.raises(ValueError, match="out of range"):
        along(slopes, np.ones(1), np.ones(1))


def test_negating_leaves_the_batch_as_it_was():
    slopes = Slopes(np.array([0, 2]), np.array([0, 1]), np.array([1.0, -2.0]), 2)
    values, others, bounds = negated(np.array([3.0]), slopes, np.array([np.nan, np.inf]))
    assert values.tolist() == [-3] and others.matrix().toarray().tolist() == [[-1, 2]]
    np.testing.assert_array_equal(bounds, [np.nan, -np.inf])
    assert slopes.data.tolist() == [1, -2]


def test_slots_are_sorted_into_old_and_new_ones():
    old, new = sorted_out(np.array([4, -1, 0, 7]), np.array([True, False, False, True]))
    assert old.tolist() == [0] and new.tolist() == [4, 7]


def test_a_small_error_survives_beside_large_values():
    values = np.array([0.0, 1e20, -1e20, 1e20, 0.0])
    assert add_up(values, values + 0.25) == (1e20, 0.5)
