"""TT's compiled state: copies, pauses, long vectors, and misuse that must not crash."""

import copy
import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qp
from qp.backends.tt import state
from qp.stores.dense import CutStore

both = pytest.mark.parametrize("factory", [qp.TT, qp.BTT])


def loaded(factory, dim=12, cuts=30):
    rng, store = np.random.default_rng(0), CutStore(dim)
    G, alphas, backend = rng.normal(size=(cuts, dim)), rng.random(cuts), factory(dim, store=store)
    for g, alpha in zip(G, alphas, strict=True):
        backend.add_stored(store.put(g), alpha)
    return backend, store, G, alphas


def assert_optimal(solution, G, alphas, W=1.0):
    """The KKT conditions for t = 1."""
    assert_allclose(solution.d, -W * (solution.weights @ G[solution.ids]), atol=1e-12)
    values, tolerance = G @ solution.d - alphas, 1e-11 * (1.0 + abs(solution.v))
    assert values.max() <= solution.v + tolerance
    assert_allclose(values[solution.ids], solution.v, rtol=0.0, atol=tolerance)
    assert solution.weights.sum() == pytest.approx(1.0) and (solution.weights > 0.0).all()


def restored(backend):
    twin, *_ = loaded(type(backend))
    if isinstance(twin, qp.BTT):
        twin.set_bounds(-0.02, 0.3)
    twin.restore(backend.snapshot())
    return twin


@both
@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda b: pickle.loads(pickle.dumps(b)), restored]
)
def test_a_copy_goes_on_bit_for_bit_and_apart(factory, clone):
    backend, *_ = loaded(factory)
    if factory is qp.BTT:
        backend.set_bounds(-0.02, 0.3)
    backend.solve(1.0)
    answers = []
    for each in (clone(backend), backend):
        for g in np.random.default_rng(1).normal(size=(150, 12)):
            each.remove(each.solve(0.7).ids[0])
            each.add(g, 0.1)
            each.add(-g, 0.9)
        answers.append((each.solve(2.0).d.tolist(), each.pivots, each.refactorizations))
    assert answers[0] == answers[1]


@both
@pytest.mark.parametrize(
    "damage",
    [
        {"layout": 4},
        {"base": np.array([0, 0])},
        {"base": np.array([10**6])},
        {"base": np.array([], np.int64)},
        {"Q": np.zeros((3, 3))},
        {"R": np.eye(40)},
        {"W": np.ones(3)},
    ],
)
def test_a_snapshot_that_does_not_fit_gives_a_cold_start(factory, damage):
    (old, *_), (new, _, G, alphas) = loaded(factory), loaded(factory)
    old.solve(1.0)
    new.restore(old.snapshot() | damage)
    assert new.pivots == 0
    assert_optimal(new.solve(1.0), G, alphas)


@both
@pytest.mark.parametrize("dim", [3, 4, 7, 513, 1030, 4097, 9001])
def test_products_of_any_length(factory, dim):
    """New rows of Q are computed by ones, twos and fours, and in pieces."""
    backend, store, G, alphas = loaded(factory, dim, 11)
    rng = np.random.default_rng(1)
    backend.set_metric(W := rng.uniform(0.5, 2.0, dim))
    for count in (0, 1, 2, 3, 5):
        for slot in range(count):
            backend.remove(slot)
            store.release(slot)
            G[slot] = rng.normal(size=dim)
            backend.add_stored(store.put(G[slot]), alphas[slot])
        assert_optimal(backend.solve(1.0), G, alphas, W)
    assert backend.refactorizations == 0


@both
def test_a_solve_that_is_given_up_leaves_the_backend_whole(factory, monkeypatch):
    monkeypatch.setattr(state, "SLICE", 0)
    backend, _, G, alphas = loaded(factory)
    pauses = iter(range(10**6))
    backend.on_pause = lambda: 1 / (next(pauses) - 33)
    with pytest.raises(ZeroDivisionError):
        backend.solve(1.0)
    assert backend.pivots > 0
    assert_optimal(backend.solve(1.0), G, alphas)


@both
def test_no_event_gets_into_a_running_solve(factory, monkeypatch):
    monkeypatch.setattr(state, "SLICE", 0)
    backend, _, G, alphas = loaded(factory)
    calls = [
        partial(backend.add, G[0], 0.0),
        partial(backend.remove, 0),
        partial(backend.solve, 1.0),
        partial(backend.set_metric, np.ones(12)),
        partial(backend.add_variable, [0], [1.0]),
        partial(backend.remove_variable, 0),
        partial(backend.restore, backend.snapshot()),
    ]

    def intrude():
        with pytest.raises(RuntimeError, match="one call at a time"):
            (calls.pop() if calls else backend.sensitivity)()

    backend.on_pause = intrude
    assert_optimal(backend.solve(1.0), G, alphas)
    assert not calls


@both
def test_a_backend_that_was_never_initialized(factory):
    backend = factory.__new__(factory)
    for method, *args in [("add", [1], 0), ("add_stored", 0, 0), ("remove", 0), ("solve", 1)]:
        with pytest.raises(RuntimeError, match="__init__"):
            getattr(backend, method)(*args)


@both
def test_a_backend_that_is_initialized_again_is_new(factory):
    backend, *_ = loaded(factory)
    backend.solve(1.0)
    backend.__init__(2)
    assert backend.add([1.0, 2.0], 0.0) == 0
    assert backend.solve(1.0).d.tolist() == [-1.0, -2.0]


@both
@pytest.mark.parametrize("change", [lambda s: s.delete_column(0), lambda s: s.__init__(12, 1)])
def test_a_store_that_changes_behind_the_backend(factory, change):
    backend, store, G, alphas = loaded(factory)
    change(store)
    with pytest.raises(ValueError, match="the store"):
        backend.add_stored(store.put(np.ones(store.dim)), 0.0)
    with pytest.raises(ValueError, match="the store"):
        backend.remove_variable(0)
    assert_optimal(backend.solve(1.0), G, alphas)


def test_read_only_strided_and_unaligned_arrays():
    def unaligned(values):
        return np.frombuffer(b"\0" + np.array(values).tobytes(), np.array(values).dtype, offset=1)

    for form in (unaligned, lambda values: np.repeat(values, 2)[::2]):
        backend = qp.BTT(2)
        backend.set_alphas(form([backend.add(form([1.0, 2.0]), 0.0)]), form([3.0]))
        backend.set_metric(form([2.0, 1.0]))
        backend.set_bounds(form([-9.0, -1.0]), form([9.0, 9.0]))
        solution = backend.solve(1.0)
        assert solution.d == pytest.approx([-2.0, -1.0]) and solution.v == pytest.approx(-7.0)
