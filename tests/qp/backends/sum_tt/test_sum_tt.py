import copy
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import qp
from qp import protocol
from qp.backends.sum_tt.sum_tt import SumTT
from qp.backends.tt import state
from qp.stores.sparse import SparseCutStore
from tests.qp.backends.sum_tt.sum_model import ALL_EVENTS, EVENTS, SumMirror
from tests.qp.backends.tt.tt_model import KINDS


@pytest.mark.parametrize("events", [EVENTS, ALL_EVENTS], ids=["cuts", "all"])
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(data=st.data(), dim=st.integers(1, 12), parts=st.integers(1, 6), seed=st.integers(0, 2**32))
def test_any_events_leave_an_optimum_that_equals_the_cold_one(kind, events, data, dim, parts, seed):
    mirror = SumMirror(dim, parts, seed, kind)
    for event in data.draw(st.lists(st.sampled_from(events), min_size=30, max_size=60)):
        getattr(mirror, event)()
    mirror.solve()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_events_on_a_few_of_many_variables_leave_an_optimum(kind, seed):
    """Here few pivots pass over all variables. The vectors share four, so many are dependent."""
    mirror = SumMirror(64, 3, seed, kind)
    mirror.density = 0.6 * (np.arange(64) % 16 == 0)
    for event in mirror.rng.choice([*EVENTS, "add_row", "set_metric"], 100):
        getattr(mirror, event)()
    mirror.solve()


def test_bounds_settle_where_d_is_all_rounding():
    """This sequence reaches d = 0 on a bound, beside subgradients of norm 1e8."""
    rng = np.random.default_rng(1_001_078)
    dim, parts = rng.choice([1, 2, 3, 5, 8, 14, 30]), rng.choice([1, 2, 3, 6, 15])
    mirror = SumMirror(int(dim), int(parts), 1078, "mixed")
    for event in rng.choice(ALL_EVENTS, 80):
        getattr(mirror, event)()
    mirror.solve()


def filled(dim, components, cuts, seed=0):
    """A mirror with `cuts` Gaussian cuts in each component, solved once."""
    mirror = SumMirror(dim, components, seed, "gaussian")
    for index in range(components * cuts):
        mirror.add(mirror.rng.normal(size=dim), mirror.rng.random(), 1 + index % components)
    mirror.solve()
    return mirror


@pytest.mark.parametrize("seed", range(5))
def test_it_agrees_with_a_general_solver(seed):
    piqp = pytest.importorskip("piqp")
    n, components = 12, 5
    mirror = filled(n, components, 6, seed)
    for _ in range(3):
        mirror.add(mirror.rng.normal(size=n), 0.01, 0)
    mirror.set_metric()
    mirror.lower[::2], mirror.upper[::3] = 0.0, 0.02
    mirror.backend.set_bounds(mirror.lower, mirror.upper)
    G, alpha, owner = mirror.arrays()
    free = np.full(components, np.inf)
    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-11
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 0.0
    solver.setup(
        np.asfortranarray(np.diag(np.append(1 / mirror.metric, np.zeros(components)))),
        np.append(np.zeros(n), np.ones(components)),
        G=np.asfortranarray(np.hstack([G, -np.eye(components + 1)[owner, 1:]])),
        h_u=alpha,
        x_l=np.append(mirror.lower, -free),
        x_u=np.append(mirror.upper, free),
    )
    assert solver.solve() == piqp.PIQP_SOLVED
    solution = mirror.backend.solve(1.0)
    assert solution.d == pytest.approx(solver.result.x[:n], abs=1e-6)
    assert solution.v == pytest.approx(solver.result.x[n:].sum(), abs=1e-6)


def test_a_linear_term_and_bounded_variables_give_soft_thresholding():
    c, t = np.array([3.0, -0.5, 1.0, -4.0]), 2.0
    backend = SumTT(4)
    backend.add(c, 0.0)
    for j, unit in enumerate(np.eye(4)):
        backend.add_to(j + 1, unit, 0.0)
        backend.add_to(j + 1, -unit, 0.0)
    assert backend.solve(t).d == pytest.approx(-t * np.sign(c) * np.maximum(np.abs(c) - 1, 0))


@pytest.mark.parametrize("width", [1, 3])
def test_a_long_chain_of_components_leaves_an_optimum(width):
    """The factor is large, and some steps move a few weights while others move many."""
    mirror = SumMirror(150 + width, 150, 0, "gaussian")
    for _ in range(4):
        for k in range(150):
            g = np.zeros(mirror.dim)
            g[k : k + width] = mirror.rng.normal(size=width)
            mirror.add(g, 0.1 * mirror.rng.random(), k + 1)
        mirror.solve()
    assert len(mirror.last.ids) > 150 + 64


def test_a_tiny_aggregate_at_a_large_t_keeps_its_digits():
    backend, rotation = SumTT(2), np.array([[0.6, 0.8], [-0.8, 0.6]])
    for component, axis in enumerate(rotation):
        backend.add_to(component, axis, 0.0)
        backend.add_to(component, -axis, 2e-6)
    assert backend.solve(1e8).d == pytest.approx(-1e-6 * rotation.sum(axis=0), rel=1e-8, abs=0)


def test_events_are_warm():
    mirror = filled(30, 8, 12)
    backend, cold = mirror.backend, mirror.backend.pivots
    mirror.solve()
    assert backend.pivots == cold
    for event in ["add", "remove", "add_variable", "set_alpha", "remove_variable"] * 2:
        getattr(mirror, event)()
        mirror.solve()
    mirror.lower[0] = mirror.upper[0] = 0.0
    backend.set_bounds(mirror.lower, mirror.upper)
    mirror.solve()
    assert backend.pivots - cold < 11 * cold / 4
    assert backend.refactorizations == 0


def test_a_change_of_reference_is_warm():
    mirror = filled(30, 4, 20)
    backend, cold = mirror.backend, mirror.backend.pivots
    # One of a component's basic cuts is its reference.
    gone = [id for id in mirror.last.ids if mirror.items[id][2] == 1]
    assert len(gone) > 2
    for id in gone:
        backend.remove(id)
        del mirror.items[id]
        mirror.solve()
    assert backend.pivots - cold < len(gone) * cold / 2
    assert backend.refactorizations == 0


def assert_same(first, second):
    assert first.d.tolist() == second.d.tolist() and first.v == second.v
    assert first.weights.tolist() == second.weights.tolist()


def test_pauses_change_no_result(monkeypatch):
    unbroken, pauses = filled(30, 8, 12), []
    monkeypatch.setattr(state, "SLICE", 0)
    monkeypatch.setattr(SumTT, "on_pause", lambda _: pauses.append(None))
    paused = filled(30, 8, 12)
    assert len(pauses) > paused.backend.pivots / 2
    assert paused.backend.pivots == unbroken.backend.pivots
    assert_same(paused.last, unbroken.last)


@pytest.mark.parametrize("pauses", range(0, 15, 2))
def test_a_solve_may_be_broken_off_at_any_pause(pauses, monkeypatch):
    monkeypatch.setattr(state, "SLICE", 0)
    mirror = filled(30, 8, 12)
    mirror.backend.on_pause = iter(range(pauses)).__next__
    with pytest.raises(StopIteration):
        mirror.backend.solve(1e3)
    mirror.backend.on_pause = None
    mirror.remove_many()
    mirror.add_many()
    mirror.solve()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda b: pickle.loads(pickle.dumps(b))])
def test_a_copy_is_warm_and_apart(clone):
    backend = filled(30, 8, 12).backend
    backend.set_bounds(-0.05, None)
    backend.solve(1.0)
    backend.note = "kept"
    other, g = clone(backend), np.linspace(-1.0, 1.0, 30)
    assert other.add(g, -1.0) == backend.add(g, -1.0) and other.note == "kept"
    assert_same(other.solve(2.0), backend.solve(2.0))
    assert other.pivots == backend.pivots and other.refactorizations == backend.refactorizations


@pytest.mark.parametrize(
    "change",
    [
        lambda backend, store: backend.solve(1.0),
        lambda backend, store: backend.add([1.0, 1.0], 0.0),
        lambda backend, store: backend.remove(0),
        lambda backend, store: backend.remove_variable(0),
        lambda backend, store: copy.deepcopy(backend),
        lambda backend, store: store.put([1.0, 1.0]),
        lambda backend, store: store.release(0),
        lambda backend, store: store.delete_column(0),
    ],
)
def test_another_thread_changes_nothing_under_a_solve(change, monkeypatch):
    monkeypatch.setattr(state, "SLICE", 0)
    backend, errors = SumTT(2, store=(store := SparseCutStore(2))), []
    for g in np.eye(2):
        backend.add(g, 0.0)
    with ThreadPoolExecutor(1) as pool:
        backend.on_pause = lambda: errors.append(pool.submit(change, backend, store).exception())
        assert backend.solve(1.0).d == pytest.approx([-0.5, -0.5])
    assert errors and all(isinstance(error, RuntimeError) for error in errors)
    assert all("solv" in str(error) for error in errors)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda store: store.append_column(np.ones(store.capacity)), "length has changed"),
        (lambda store: store.delete_column(0), "length has changed"),
        (lambda store: store.__init__(2), "emptied"),
    ],
)
def test_a_store_that_changed_behind_its_back_is_refused(change, message):
    backend = SumTT(2, store=(store := SparseCutStore(2)))
    for k in range(40):
        backend.add([1.0, k], 0.0)
    change(store)
    for call in (lambda: backend.solve(1.0), lambda: backend.add_variable([], [])):
        with pytest.raises(ValueError, match=message):
            call()


def test_it_needs_its_init_and_a_second_one_starts_afresh():
    backend = SumTT.__new__(SumTT)
    with pytest.raises(RuntimeError, match="__init__"):
        backend.solve(1.0)
    for dim in (3, 1):
        backend.__init__(dim)
        assert backend.add(np.ones(dim), 0.0) == 0
        assert backend.solve(1.0).d.tolist() == [-1] * dim


def test_read_only_and_strided_arrays_are_accepted():
    backend = SumTT(2, store=(store := SparseCutStore(2)))
    numbers, reals = np.repeat([0, 1, 2], 2), np.repeat([1.0, 2.0], 2)
    numbers.flags.writeable = reals.flags.writeable = False
    slots = store.put_many(numbers[::2], numbers[:4:2], reals[::2])
    backend.add_stored_many(np.repeat(slots, 2)[::2], reals[::2], numbers[:4:2])
    backend.set_alphas(numbers[1:3], reals[:2])
    solution = backend.solve(1.0)
    assert solution.d.tolist() == [-1, -2] and solution.v == -7


def test_memory_is_far_below_any_dense_array():
    n, components, rng = 20_000, 2000, np.random.default_rng(0)
    count = 2 * components
    columns = np.sort(rng.integers(n // 4, size=(count, 4)) * 4 + np.arange(4)).ravel()
    G = sparse.csr_array(
        (rng.normal(size=4 * count), columns, 4 * np.arange(count + 1)), (count, n)
    )
    alpha, owner = rng.random(count), np.arange(count) % components
    tracemalloc.start()
    store = SparseCutStore(n)
    backend = SumTT(n, store=store)
    backend.add_stored_many(store.put_many(G.indptr, G.indices, G.data), alpha, owner)
    solution = backend.solve(0.005)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * components**2 / 2
    values = (G @ solution.d - alpha).reshape(2, components)
    assert values.ravel()[solution.ids] == pytest.approx(values.max(axis=0)[owner[solution.ids]])
    assert solution.d == pytest.approx(-0.005 * (solution.weights @ G[solution.ids]), abs=1e-12)


def test_only_its_own_slots_are_released():
    store = SparseCutStore(2)
    backend = SumTT(2, store=store)
    cut = backend.add_stored(store.put([1.0, 0.0]), 0.0, component=3)
    row = backend.add_stored_row(store.put([-1.0, 0.0]), 0.25)
    own = backend.add([0.0, 1.0], 0.0)
    solution = backend.solve(1.0)
    assert solution.d == pytest.approx([-0.25, -1.0])
    assert solution.row_ids.tolist() == [row] and solution.row_weights == pytest.approx([0.75])
    assert backend.add_variable([cut], [2.0]) == 2 and store.dense(cut).tolist() == [1, 0, 2]
    backend.remove_many([cut, row, own])
    assert [store.put(np.ones(3)) for _ in range(2)] == [own, own + 1]


def test_it_recovers_from_rows_that_contradict_the_bounds():
    backend = SumTT(2)
    backend.add([1.0, 1.0], 0.0)
    row = backend.add_row([1.0, 1.0], -1.0)
    backend.set_bounds(0.0, None)
    with pytest.raises(qp.InfeasibleError):
        backend.solve(1.0)
    backend.set_alpha(row, 1.0)
    assert backend.solve(1.0).d.tolist() == [0, 0]


def test_no_cut_and_overflow_are_backend_errors():
    backend = SumTT(1)
    backend.add_row([1.0], 0.0)
    with pytest.raises(qp.BackendError, match="no cut"):
        backend.solve(1.0)
    backend.add([1e200], 0.0)
    with np.errstate(all="ignore"), pytest.raises(qp.BackendError, match="rescale"):
        backend.solve(1.0)


def test_it_has_every_capability():
    names = ["Rows", "Bounds", "Metric", "Shift", "Resize", "Components"]
    assert all(isinstance(SumTT(1), getattr(protocol, f"Supports{name}")) for name in names)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: SumTT(0), "dim"),
        (lambda b: SumTT(2, store=SparseCutStore(3)), "length 3"),
        (lambda b: b.add([1.0], 0.0), "shape"),
        (lambda b: b.add([1.0, np.inf], 0.0), "infinite"),
        (lambda b: b.add([1.0, 1.0], np.nan), "alpha"),
        (lambda b: b.add_to(-1, [1.0, 1.0], 0.0), "components"),
        (lambda b: b.add_to(0.5, [1.0, 1.0], 0.0), "integers"),
        (lambda b: b.add_stored(0, 0.0), "already"),
        (lambda b: b.add_stored(5, 0.0), "no vector"),
        (lambda b: b.remove(7), "id 7"),
        (lambda b: b.remove_many([0, 0]), "twice"),
        (lambda b: b.set_alphas([0, -1], [1.0, 1.0]), "id -1"),
        (lambda b: b.set_bounds(1.0, 0.0), "bounds"),
        (lambda b: b.set_metric([1.0, 0.0]), "positive"),
        (lambda b: b.set_metric(np.ones((2, 2))), "diagonal"),
        (lambda b: b.remove_variable(2), "index"),
        (lambda b: b.solve(0.0), "positive"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(call, message):
    backend = SumTT(2)
    backend.add([1.0, 2.0], 0.0)
    with pytest.raises(ValueError, match=message):
        call(backend)
    assert backend.solve(1.0).d.tolist() == [-1, -2]
