"""The dense store against NumPy, at lengths on both sides of its lanes and blocks."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qp.stores.dense import CutStore


def filled(dim, count=19):
    rng, store = np.random.default_rng(0), CutStore(dim)
    G = rng.normal(size=(count, dim)) * (rng.random((count, dim)) < 0.7)
    assert [store.put(g) for g in G] == list(range(count))
    return store, G


@pytest.mark.parametrize("dim", [0, 1, 4, 7, 4096, 4099, 9001])
@pytest.mark.parametrize("count", [0, 1, 2, 4, 7])
def test_each_pass_agrees_with_numpy(dim, count):
    (store, G), rng = filled(dim), np.random.default_rng(1)
    slots, weights, d = rng.permutation(len(G))[:count], rng.random(count), rng.normal(size=dim)
    G = G[slots]
    assert_allclose(store.products(slots, d), (G @ d, np.abs(G) @ np.abs(d)), atol=1e-11)
    assert_allclose(store.combine(slots, weights), weights @ G, atol=1e-14)
    assert_allclose(store.magnitudes(slots, weights), (weights @ np.abs(G), weights @ (G != 0)))
    if count:
        assert store.merge(slots, weights) == slots[0]
        assert_allclose(store.dense(slots[0]), weights @ G, atol=1e-14)
        assert store.filled == set(range(19)) - set(slots[1:])


def test_slots_are_reused_lowest_first_in_a_copy_too():
    store, G = filled(3)
    store.release_many(np.array([7, 2, 11]))
    for each in (pickle.loads(pickle.dumps(store)), store):
        assert [each.put([1, 2, 3]) for _ in range(4)] == [2, 7, 11, 19]
        assert each.dense(18).tolist() == G[18].tolist() and each.top == 20


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda store: store.products([10**6], np.ones(3)), "holds no vector"),
        (lambda store: store.products([0], np.ones(2)), "shape"),
        (lambda store: store.combine([-1], [1.0]), "holds no vector"),
        (lambda store: store.combine([0.5], [1.0]), "integers"),
        (lambda store: store.magnitudes([0, 1], [1.0]), "shape"),
        (lambda store: store.merge([], []), "no vector"),
        (lambda store: store.put(None), "shape"),
        (lambda store: store.put([1j, 0, 0]), "real"),
        (lambda store: store.release(19), "holds no vector"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(call, word):
    store, G = filled(3)
    with pytest.raises(ValueError, match=word):
        call(store)
    assert store.filled == set(range(19)) and np.array_equal(store.vectors[: store.top], G)
