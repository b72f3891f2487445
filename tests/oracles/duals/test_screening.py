"""A dual that prices only a core replies as if it had priced everything."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from oracles import CoveringDual, HeldKarpDual, random_covering
from oracles.duals.tsp.sparse_tree import Candidates
from tests.oracles import brute_force


def walk(rng, dim, size, steps=120):
    """Steps of every length, of all multipliers or of one, and often onto a grid, for ties."""
    x, points = size * rng.random(dim), []
    for k in range(steps):
        length = size * 10 ** rng.uniform(-4, 0.5 if k % 20 > 16 else -1.5)
        x = x + length * rng.normal(size=dim) * (rng.random(dim) < rng.choice([2 / dim, 1]))
        points.append(np.round(x * 8 / size) * size / 8 if k % 40 < 10 else x)
    return points


@pytest.mark.parametrize("seed", range(4))
def test_covering_matches_a_product_with_the_whole_matrix(seed):
    rng = np.random.default_rng(seed)
    matrix = random_covering(30, 600, 0.15, seed).matrix
    costs = rng.uniform(-0.1, 20, 600)
    dual, cores = CoveringDual(costs, matrix), set()
    for x in walk(rng, 30, 1.0):
        reduced = costs - x @ matrix
        value, subgradient = dual(x)
        cores.add(dual._screen.core)
        assert value == pytest.approx(x.sum() + reduced[reduced < 0].sum(), rel=1e-12)
        np.testing.assert_array_equal(subgradient, 1 - matrix @ (reduced < 0))
        assert value == CoveringDual(costs, matrix)(x)[0]
    assert 3 < len(cores) < 40
    assert min(map(len, cores)) < 200


def tour(kind, rng):
    if kind == "grid":
        points = 8 * rng.integers(0, 20, (260, 2))
    else:
        points = rng.normal(0, 40, (260, 2)) + 900 * rng.integers(0, 2, (260, 2))
    exact = np.linalg.norm(points[:, None] - points, axis=2)
    if kind == "matrix":
        return HeldKarpDual(exact - 30), exact - 30
    return HeldKarpDual.from_coordinates(points), np.floor(exact + 0.5)


@pytest.mark.parametrize("kind", ["grid", "clusters", "matrix"])
def test_candidate_edges_give_the_very_same_tree(kind):
    rng = np.random.default_rng(1)
    dual, distances = tour(kind, rng)
    every_edge, cores = dual._screen.whole, set()
    points = walk(rng, dual.dim, 8.0)
    # A common shift changes nothing but the rounding, which then decides between edges.
    for x in [dual.x0, *points, points[-1] + 1e16, points[-1] + 1e16 + 2, points[-1]]:
        np.testing.assert_equal(dual(x), every_edge(x))
        cores.add(dual._screen.core)
    for x in points[-3:]:
        assert dual(x)[0] == pytest.approx(brute_force.one_tree(distances, x), rel=1e-12)
    assert 3 < sum(isinstance(core, Candidates) for core in cores) < 40


def test_candidates_hold_at_the_limit_of_their_margin():
    rng = np.random.default_rng(2)
    every_edge = tour("clusters", rng)[0]._screen.whole
    core = every_edge.core(np.zeros(260), 0.25)
    for _ in range(100):
        x = core.drift * (rng.random(260) < rng.random())
        assert core.covers(x)
        np.testing.assert_equal(core(x), every_edge(x))


def test_when_every_edge_ties():
    dual = HeldKarpDual(np.ones((300, 300)))
    assert [dual(dual.x0)[0] for _ in range(40)] == [300] * 40


def test_threads_and_copies_of_a_used_dual():
    rng = np.random.default_rng(3)
    for dual in tour("grid", rng)[0], random_covering(40, 900, 0.1):
        points = walk(rng, dual.dim, 4.0)
        expected = [dual(x) for x in points]
        copy = pickle.loads(pickle.dumps(dual))
        with ThreadPoolExecutor(3) as pool:
            np.testing.assert_equal(list(pool.map(copy, points[::-1])), expected[::-1])
