"""TT and BTT on masters whose answers follow by hand."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import qp
from qp.stores.dense import CutStore

both = pytest.mark.parametrize("factory", [qp.TT, qp.BTT])


def loaded(factory, G, alphas):
    backend = factory(len(G[0]))
    return backend, [backend.add(g, alpha) for g, alpha in zip(G, alphas, strict=True)]


def assert_solution(solution, d, v, weights=None):
    assert_allclose(solution.d, d, rtol=1e-12, atol=1e-12)
    assert solution.v == pytest.approx(v, rel=1e-12, abs=1e-12)
    if weights is not None:
        assert dict(zip(solution.ids, solution.weights, strict=True)) == pytest.approx(weights)


def by_enumeration(G, alphas, c, t):
    """Try every set of tight cuts in the primal's KKT system, and return (d, v)."""
    m = len(G)
    for size in range(1, m + 1):
        for tight in map(list, itertools.combinations(range(m), size)):
            K = np.block([[t * G[tight] @ G[tight].T, c[tight, None]], [c[tight], 0]])
            if np.linalg.cond(K) < 1e10:
                *weights, v = np.linalg.solve(K, np.append(-alphas[tight], 1))
                d = -t * (weights @ G[tight])
                if min(weights) >= 0 and (G @ d - alphas <= c * v + 1e-11).all():
                    return d, v
    raise AssertionError("no set of cuts is optimal")


@both
def test_one_cut_with_a_negative_alpha(factory):
    backend, (id,) = loaded(factory, [[3, -4]], [-2])
    assert_solution(backend.solve(0.5), [-1.5, 2], -12.5 + 2, {id: 1})


@both
def test_case_of_an_independent_base(factory):
    backend, ids = loaded(factory, [[1, 0], [0, 1]], [0, 0.5])
    assert_solution(backend.solve(1), [-0.75, -0.25], -0.75, {ids[0]: 0.75, ids[1]: 0.25})


@both
def test_case_of_one_dependent_cut(factory):
    """The three cuts meet at d = (0.1, 0.2), v = 0."""
    backend, ids = loaded(factory, [[1, 0], [0, 1], [-1, -1]], [0.1, 0.2, -0.3])
    weights = dict(zip(ids, [1 / 3, 0.7 / 3, 1.3 / 3], strict=True))
    assert_solution(backend.solve(1), [0.1, 0.2], 0, weights)


@both
def test_case_of_an_affinely_dependent_cut(factory):
    """The mean of two basic cuts with a lower α gives an infinite direction."""
    backend, _ = loaded(factory, [[1, 1], [-1, 1]], [1, 1])
    assert_solution(backend.solve(1), [0, -1], -2)
    mean = backend.add([0, 1], 0.5)
    assert_solution(backend.solve(1), [0, -1], -1.5, {mean: 1})


@both
def test_case_of_two_dependent_cuts(factory):
    backend, (right, _) = loaded(factory, [[1], [-1]], [0, 0])
    assert_solution(backend.solve(1), [0], 0)
    steep = backend.add([-3], -1)
    assert_solution(backend.solve(1), [0.25], 0.25, {right: 11 / 16, steep: 5 / 16})


@both
def test_duplicate_and_zero_subgradients(factory):
    backend, ids = loaded(factory, [[2, 0]] * 3, [1, 0, 1])
    assert_solution(backend.solve(1), [-2, 0], -4, {ids[1]: 1})
    zero = backend.add([0, 0], 1)
    assert_solution(backend.solve(1), [-0.5, 0], -1, {ids[1]: 0.25, zero: 0.75})
    backend.set_alpha(zero, -1)
    assert_solution(backend.solve(1), [0, 0], 1, {zero: 1})


@both
def test_every_corner_of_a_cube_is_tight(factory):
    corners = list(itertools.product([-1, 1], repeat=5))
    backend, _ = loaded(factory, corners, np.zeros(32))
    assert_solution(backend.solve(3), np.zeros(5), 0)


@both
@pytest.mark.parametrize("size", [1e-8, 1, 1e8])
def test_the_answer_follows_the_scale_of_f(factory, size):
    rng = np.random.default_rng(0)
    G, alphas = rng.normal(size=(8, 3)), rng.random(8)
    d, v = by_enumeration(G, alphas, np.ones(8), 2)
    solution = loaded(factory, size * G, size * alphas)[0].solve(2 / size)
    assert_allclose(solution.d, d, rtol=1e-10)
    assert solution.v / size == pytest.approx(v, rel=1e-10)


@both
@pytest.mark.parametrize("seed", range(5))
def test_general_coefficients(factory, seed):
    rng = np.random.default_rng(seed)
    G, alphas, c = rng.normal(size=(7, 3)), rng.random(7), np.array([0.2, 1, 3, 7, 0.5, 0, 0])
    backend = factory(3)
    ids = [backend.add(*item) for item in zip(G, alphas, c, strict=True)]
    solution = backend.solve(1.5)
    assert_solution(solution, *by_enumeration(G, alphas, c, 1.5))
    assert c[[ids.index(id) for id in solution.ids]] @ solution.weights == pytest.approx(1)


@both
def test_a_row_and_its_multiplier(factory):
    backend, (cut,) = loaded(factory, [[-2, -1]], [0])
    row = backend.add_row([1, 0], 0.5)
    solution = backend.solve(1)
    assert_solution(solution, [0.5, 1], -2, {cut: 1})
    assert list(solution.row_ids) == [row]
    assert solution.row_weights == pytest.approx([1.5])
    backend.set_alpha(row, -1)
    assert_solution(backend.solve(1), [-1, 1], 1)
    backend.remove(row)
    assert_solution(backend.solve(1), [2, 1], -5)


@both
def test_contradictory_rows_are_reported_and_can_be_withdrawn(factory):
    backend, _ = loaded(factory, [[1, 1]], [0])
    backend.add_row([1, 0], -2)
    other = backend.add_row([-1, 0], 1)
    with pytest.raises(qp.InfeasibleError):
        backend.solve(1)
    backend.remove(other)
    assert_solution(backend.solve(1), [-2, -1], -3)


@both
@pytest.mark.parametrize("form", [np.array, np.diag, sparse.diags_array])
def test_a_diagonal_metric(factory, form):
    backend, _ = loaded(factory, [[1, 1]], [0])
    backend.set_metric(form(np.array([2.0, 5.0])))
    assert_solution(backend.solve(1), [-2, -5], -7)


@both
def test_variables_come_and_go(factory):
    backend, ids = loaded(factory, [[1], [-1]], [0, 0])
    assert_solution(backend.solve(1), [0], 0)
    assert backend.add_variable(ids, [2, 2]) == 1
    assert_solution(backend.solve(1), [0, -2], -4)
    assert backend.add_variable(ids[:1], [1]) == 2
    assert_solution(backend.solve(1), [0.2, -2, -0.4], -4.2, {ids[0]: 0.4, ids[1]: 0.6})
    backend.remove_variable(0)
    assert_solution(backend.solve(1), [-2, 0], -4, {ids[1]: 1})
    assert backend.dim == 2


@both
def test_products_cover_idle_cuts_and_rows(factory):
    rng = np.random.default_rng(1)
    G = rng.normal(size=(12, 4))
    backend, ids = loaded(factory, G[:9], 3 * rng.random(9))
    ids += [backend.add_row(a, 0.1) for a in G[9:]]
    solution = backend.solve(1)
    assert len(solution.ids) < 9
    assert_allclose(backend.products(ids), G @ solution.d, atol=1e-12)


@both
def test_move_gives_the_master_at_the_new_centre(factory):
    rng = np.random.default_rng(2)
    G, alphas, c = rng.normal(size=(7, 3)), rng.random(7), np.array([1.0] * 5 + [0] * 2)
    backend = factory(3)
    for item in zip(G, alphas, c, strict=True):
        backend.add(*item)
    d = backend.solve(0.3).d
    backend.move(0.6, -0.05)
    moved = alphas - 0.6 * G @ d - 0.05 * c
    assert_solution(backend.solve(0.3), *by_enumeration(G, moved, c, 0.3))


@both
def test_arrays_belong_to_the_caller(factory):
    g, backend = np.array([1.0, 2.0]), factory(2)
    id = backend.add(g, 0)
    g[:] = 9
    first = backend.solve(1)
    second = backend.solve(2)
    assert_solution(first, [-1, -2], -5, {id: 1})
    for array in (second.d, second.ids, second.weights):
        array[:] = 7
    assert_solution(backend.solve(2), [-2, -4], -10, {id: 1})


def test_bounds_clip_fix_and_may_exclude_zero():
    backend, _ = loaded(qp.BTT, [[1, -1, 1, 1, 1]], [0])
    backend.set_bounds([-0.5, -np.inf, 3, 2, -9], [np.inf, 0.25, 3, 4, 9])
    assert_solution(backend.solve(1), [-0.5, 0.25, 3, 2, -1], 3.25)
    backend.set_bounds(None, None)
    assert_solution(backend.solve(1), [-1, 1, -1, -1, -1], -5)


def test_with_every_variable_fixed_the_highest_cut_counts():
    backend, ids = loaded(qp.BTT, [[1, 0], [0, 1], [1, 1]], [0, 0, 2])
    backend.set_bounds([1, 2], [1, 2])
    assert_solution(backend.solve(1), [1, 2], 2, {ids[1]: 1})


def test_a_row_that_the_bounds_rule_out():
    backend, _ = loaded(qp.BTT, [[1, 1]], [0])
    backend.add_row([-1, -1], -2)
    backend.set_bounds(-1, 0.9)
    with pytest.raises(qp.InfeasibleError):
        backend.solve(1)
    backend.set_bounds(-1, 1)
    assert_solution(backend.solve(1), [1, 1], 2)


def test_bounds_move_with_the_centre():
    backend, _ = loaded(qp.BTT, [[1, 1]], [0])
    backend.set_bounds([-1.5, -9], np.inf)
    backend.solve(1)
    backend.move(1, -2)
    assert_solution(backend.solve(1), [-0.5, -1], -1.5)


BAD_CALLS = [
    ("add", ([1, 2, 3], 0), "shape"),
    ("add", ([1, np.nan], 0), "NaN"),
    ("add", ([1, 2], np.inf), "alpha"),
    ("add", ([1, 2], 0, -1), "coefficient"),
    ("add", ([1, 2], 0, np.nan), "coefficient"),
    ("add_row", ([np.inf, 0], 0), "infinite"),
    ("remove", (5,), "id"),
    ("remove", (-1,), "id"),
    ("set_alpha", (10**6, 0), "id"),
    ("set_alpha", (0, np.nan), "alpha"),
    ("set_alphas", ([0, 5], [1, 1]), "id"),
    ("set_alphas", ([0], [1, 2]), "shape"),
    ("set_alphas", ([0.5], [1]), "integers"),
    ("solve", (0,), "positive"),
    ("solve", (np.inf,), "finite"),
    ("solve", (np.nan,), "positive"),
    ("set_metric", ([1, 0],), "positive"),
    ("set_metric", ([[2, 1], [1, 2]],), "diagonal"),
    ("add_variable", ([0], [np.nan]), "NaN"),
    (
        "add_variable",
        (
            [3],
            [1],
        ),
        "id",
    ),
    ("remove_variable", (2,), "index"),
    ("products", ([0],), "solve"),
    ("move", (1, 0), "solve"),
    ("sensitivity", (), "solve"),
]


@both
@pytest.mark.parametrize(("method", "args", "word"), BAD_CALLS)
def test_a_bad_call_is_refused_and_changes_nothing(factory, method, args, word):
    backend, _ = loaded(factory, [[1, 2]], [0])
    with pytest.raises(ValueError, match=word):
        getattr(backend, method)(*args)
    assert_solution(backend.solve(1), [-1, -2], -5)


@pytest.mark.parametrize("box", [(1, 0), (np.nan, 1), (np.inf, np.inf), ([0, 0, 0], 1)])
def test_bad_bounds_are_refused_and_change_nothing(box):
    backend, _ = loaded(qp.BTT, [[1, 2]], [0])
    backend.set_bounds(-1.5, 1)
    with pytest.raises(ValueError, match="bounds"):
        backend.set_bounds(*box)
    assert_solution(backend.solve(1), [-1, -1.5], -4)


@both
@pytest.mark.parametrize("dim", [0, -1, 2.5, "3"])
def test_a_bad_dimension(factory, dim):
    with pytest.raises(ValueError, match="dim"):
        factory(dim)


@both
def test_a_master_without_cuts_has_no_solution(factory):
    backend, (id,) = loaded(factory, [[1]], [0])
    backend.solve(1)
    backend.remove(id)
    with pytest.raises(qp.BackendError, match="no cut"):
        backend.solve(1)
    with pytest.raises(ValueError, match="id"):
        backend.remove(id)


@both
@pytest.mark.parametrize("most", [100, 129, 150, 200, 700])
def test_the_snapshot_of_a_bundle_that_has_shrunk(factory, most):
    G, store = np.random.default_rng(0).normal(size=(most, 20)), CutStore(20)
    old, new = factory(20, store=store), factory(20, store=store)
    for g in G:
        old.add_stored(store.put(g), 1.0)
    for slot in range(10, most):
        old.remove(slot)
        store.release(slot)
    old.solve(1.0)
    for slot in range(10):
        new.add_stored(slot, 1.0)
    new.restore(old.snapshot())
    assert new.pivots == old.pivots > 0 and new.solve(1.0).v == old.solve(1.0).v
    W = np.r_[2.0, np.ones(19)]
    new.set_metric(W)
    solution = new.solve(1.0)
    assert_allclose(solution.d, -W * (solution.weights @ G[solution.ids]), atol=1e-12)
    assert (G[:10] @ solution.d - 1.0).max() == pytest.approx(solution.v, abs=1e-12)
    assert_allclose(G[solution.ids] @ solution.d - 1.0, solution.v, atol=1e-12)
