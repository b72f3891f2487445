"""The semi-assignment dual against its LP, and against every assignment."""

import itertools
import pickle
import re

import numpy as np
import pytest

import bundle
import oracles
from tests.oracles import highs, textbook


def best_assignment(dual):
    costs, (i, j), tables = dual.costs, dual.pairs.T, dual.pair_costs
    items, places = costs.shape
    every = np.array(list(itertools.product(range(places), repeat=items)))
    paired = tables[np.arange(len(i)), every[:, i], every[:, j]].sum(axis=1)
    return (costs[np.arange(items), every].sum(axis=1) + paired).min()


@pytest.mark.parametrize(
    ("items", "places", "density"), [(2, 1, 1.0), (6, 3, 1.0), (9, 3, 0.15), (12, 4, 0.5)]
)
def test_the_dual_reaches_its_lp(items, places, density):
    dual = pickle.loads(pickle.dumps(oracles.random_semi_assignment(items, places, density, 3)))
    expected = highs.optimum(textbook.semi_assignment(dual.costs, dual.pairs, dual.pair_costs))
    result = bundle.solve_dual(dual.lagrangian())
    assert result.status == bundle.Status.OPTIMAL
    assert dual.bounds is None
    for bound in (result.bound, bundle.maximize(dual, dual.x0).fun):
        assert expected * (1 - 1e-5) <= bound <= expected * (1 + 1e-10)
    shares = np.reshape(list(dual.named_primal(result.primal).values()), (items, places))
    assert shares.sum(axis=1) == pytest.approx(1.0)


@pytest.mark.parametrize("seed", range(5))
def test_no_value_passes_the_best_assignment_and_cuts_are_valid(seed):
    dual = oracles.random_semi_assignment(6, 3, 0.8, seed)
    points = np.random.default_rng(seed).normal(0, 10, (20, dual.dim))
    values, slopes = map(np.array, zip(*map(dual, points), strict=True))
    assert values.max() <= best_assignment(dual)
    for point, value, slope in zip(points, values, slopes, strict=True):
        assert (values <= value + (points - point) @ slope + 1e-9).all()


def test_a_tree_of_pairs_is_solved_exactly():
    rng = np.random.default_rng(0)
    pairs = [[1, 0], [1, 2], [3, 1], [4, 3]]
    dual = oracles.SemiAssignmentDual(rng.normal(size=(6, 3)), pairs, rng.normal(size=(4, 3, 3)))
    result = bundle.solve_dual(dual.lagrangian())
    assert result.bound == pytest.approx(best_assignment(dual), rel=1e-5)
    assert dual.named_primal(result.primal)[f"assign[6,{dual.costs[5].argmin() + 1}]"] > 0.999


@pytest.mark.parametrize(
    ("pairs", "shape", "cause"),
    [
        ([[0, 3]], (1, 2, 2), "pairs[0, 1] is 3"),
        ([[1, 1]], (1, 2, 2), "joins an item to itself"),
        ([[0, 1, 2]], (1, 2, 2), "row of two items"),
        (np.empty((0, 2)), (0, 2, 2), "at least one row"),
        ([[0, 1]], (1, 2, 3), "must have shape (1, 2, 2)"),
    ],
)
def test_bad_arrays(pairs, shape, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        oracles.SemiAssignmentDual(np.ones((3, 2)), pairs, np.ones(shape))


@pytest.mark.parametrize(
    ("arguments", "cause"), [((1, 2), "items"), ((3, 0), "places"), ((3, 2, 0.0), "density")]
)
def test_bad_sizes(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        oracles.random_semi_assignment(*arguments)
