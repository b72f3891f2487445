import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from qp.stores.sparse import SparseCutStore


def parts(rows):
    matrix = csr_array(np.array(rows, dtype=float))
    return matrix.indptr, matrix.indices, matrix.data


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32), dim=st.integers(1, 40))
def test_the_store_mirrors_dense_vectors(seed, dim):
    rng, store, known = np.random.default_rng(seed), SparseCutStore(dim), {}
    for event in rng.choice(["put", "many", "many", "release", "append", "delete"], 25):
        shape = rng.integers(1, 20), store.dim
        rows = rng.normal(size=shape) * (rng.random(shape) < rng.random())
        if event == "put":
            lowest = min(set(range(len(known) + 1)) - set(known))
            assert store.put(rows[0]) == lowest
            known[lowest] = rows[0]
        elif event == "many":
            slots = store.put_many(*parts(rows))
            assert not set(slots) & set(known)
            known.update(zip(slots, rows, strict=True))
        elif event == "release":
            gone = [slot for slot in known if rng.random() < 0.7]
            store.release_many(gone)
            known = {slot: g for slot, g in known.items() if slot not in gone}
        elif event == "append":
            column = rng.integers(-1, 2, store.capacity).astype(float)
            store.append_column(column)
            known = {slot: np.append(g, column[slot]) for slot, g in known.items()}
        elif store.dim > 1:
            j = rng.integers(store.dim)
            store.delete_column(j)
            known = {slot: np.delete(g, j) for slot, g in known.items()}
        assert all(np.array_equal(store.dense(slot), g) for slot, g in known.items())
        assert max(known, default=-1) < store.top <= store.capacity
    slots, G = list(known), np.reshape(list(known.values()), (-1, store.dim))
    d, weights = rng.normal(size=store.dim), rng.random(len(slots))
    assert np.allclose(store.products(slots, d), (G @ d, np.abs(G) @ np.abs(d)))
    assert np.array_equal(store.rows(slots[::-2]).toarray(), G[::-2])
    assert np.allclose(store.combine(slots, weights), weights @ G)
    assert np.allclose(store.combine(slots, weights, absolute=True), weights @ np.abs(G))
    assert find_equal(store, *parts(G), slots, np.arange(store.capacity)).tolist() == slots


def find_equal(store, *args):
    slots, is_new = store.put_new(*args, limit=0)
    assert not is_new.any()
    return slots


def test_only_new_vectors_are_stored_and_only_up_to_the_limit():
    store = SparseCutStore(3)
    store.put_many(*parts([[9, 9, 9], [1, 0, 2]]))
    store.release(0)
    rows = [[0, 4, 0], [1, 0, 2], [1, 0, 2], [7, 0, 0]]
    slots, is_new = store.put_new(*parts(rows), [0, 0, 1, 0], [-1, 0], limit=2)
    assert (slots.tolist(), is_new.tolist()) == ([0, 1, 2, -1], [True, False, True, False])
    assert [store.dense(slot).tolist() for slot in range(store.top)] == rows[:3]


def test_zeros_are_dropped():
    store = SparseCutStore(5)
    saved = store.export(np.array([store.put_sparse([0, 2, 4], [3.0, -0.0, 1.0])]))
    assert saved["indices"].tolist() == [0, 4] and saved["values"].tolist() == [3, 1]
    assert not store.dense(store.put_sparse([], [])).any()


def test_a_copy_has_the_same_slots():
    store = SparseCutStore(3)
    store.put_many(*parts(np.arange(90).reshape(30, 3)))
    store.release_many([4, 29])
    other = pickle.loads(pickle.dumps(store))
    assert (other.dim, other.top, other.capacity) == (3, 30, store.capacity)
    assert other.put_many(*parts(np.eye(3))).tolist() == [4, 29, 30]
    assert other.dense(5).tolist() == [15, 16, 17] and not store.dense(4).any()


def test_a_huge_component_or_a_negative_limit_stores_nothing():
    store = SparseCutStore(1)
    slots, is_new = store.put_new(*parts([[1], [2]]), [0, 2**63 - 1], [], limit=-1)
    assert (slots.tolist(), is_new.tolist(), store.top) == ([-1, -1], [False, False], 0)


def test_memory_follows_the_live_nonzeros():
    store, rows = SparseCutStore(100), parts(np.ones((50, 100)))
    kept = store.put_many(*rows)
    for _ in range(40):
        store.release_many(store.put_many(*rows))
    assert store.top == 100 and store.room <= 2 * 10_000
    store.release_many(kept[1:])
    assert store.room < 1000
    assert (store.dense(kept[0]) == 1).all()


def test_an_equal_vector_must_be_live_and_of_the_same_component():
    store = SparseCutStore(3)
    store.put_many(*parts([[1, 0, 2], [1, 0, 2], [0, 0, 0], [4, 4, 4], [5, 0, 0]]))
    store.release(3)
    owners = [0, 1, 1, 0, -1]
    near = np.nextafter(2, 3)
    new = [[1, 0, 2], [1, 0, 2], [1, 0, 2], [1, 0, near], [1, 2, 0], [0, 0, 0], [0, 0, 0]]
    found = find_equal(store, *parts([*new, [5, 0, 0]]), [1, 0, 2, 0, 0, 1, 0, 0], owners)
    assert found.tolist() == [1, 0, -1, -1, -1, 2, -1, -1]
    assert find_equal(store, [0, 3], [0, 1, 2], [1, 0, 2], [0], owners).tolist() == [0]


def test_equal_hashes_are_not_enough():
    store = SparseCutStore(1)
    store.put([1.0])
    collision = (np.ones(1).view(np.int64) + 2**31 - 1).view(np.float64)
    assert find_equal(store, [0, 1], [0], collision, [0], [0]).tolist() == [-1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda store: store.put([1.0]), "shape"),
        (lambda store: store.put_sparse([1, 0], [1, 1]), "sorted"),
        (lambda store: store.put_sparse([1, 1], [1, 1]), "unique"),
        (lambda store: store.put_sparse([3], [1]), "from 0 to 2"),
        (lambda store: store.put_sparse([-1], [1]), "from 0 to 2"),
        (lambda store: store.put_sparse([0.5], [1]), "integers"),
        (lambda store: store.put_sparse([0], [np.nan]), "NaN"),
        (lambda store: store.put_many([0, 2], [0], [1]), "indptr"),
        (lambda store: store.put_many([], [], []), "indptr"),
        (lambda store: store.put_many([0, 5, 1], [0], [1]), "indptr"),
        (lambda store: store.dense(-1), "between"),
        (
            lambda store: store.load(np.array([99]), {"vectors": np.ones((1, 3)), "top": 0}),
            "between",
        ),
        (lambda store: store.release(0), "no vector"),
        (lambda store: store.combine([10**6], [1.0]), "between"),
        (lambda store: store.products([0], np.ones(2)), "shape"),
        (lambda store: find_equal(store, [0, 0], [], [], [], []), "component"),
    ],
)
def test_bad_input_is_refused_and_stores_nothing(call, message):
    store = SparseCutStore(3)
    with pytest.raises(ValueError, match=message):
        call(store)
    assert store.top == 0


@pytest.mark.parametrize("dim", [6, 60_000])
def test_a_merge_sums_short_and_long_vectors_alike(dim):
    store, vectors = SparseCutStore(dim), np.zeros((3, dim))
    vectors[:, [0, 2, -1]] = [[1.0, 4.0, 0.0], [0.0, -2.0, 3.0], [5.0, 0.0, 0.0]]
    slots = np.array([store.put(vector) for vector in vectors])
    merged = store.rows(np.array([store.merge(slots, np.array([0.25, 0.5, 0.25]))]))
    assert merged.indices.tolist() == [0, dim - 1] and merged.data.tolist() == [1.5, 1.5]
