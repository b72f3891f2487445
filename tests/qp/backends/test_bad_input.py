"""Each method of each built-in backend refuses bad input with a ValueError, and changes nothing."""

import contextlib

import numpy as np
import pytest
from scipy import sparse

import qp
from qp.stores.dense import CutStore
from qp.stores.sparse import SparseCutStore

NAMES = ["tt", "btt", "box-dual", "sum-tt", "frank-wolfe", "active-set", "path-following", "daqp"]
NAMES += ["sum-ip", "sum-auto", "sum-cd"]
SHARING = NAMES[:5]
E, ONES = np.eye(4), np.ones(4)

NUMBERS = [np.nan, np.inf, -np.inf, None, "1", 1j, np.complex128(1 + 1j), [1.0, 2.0], 10**400]
NOT_REAL = [
    ONES + 1j,
    [1j, 1, 1, 1],
    ["1"] * 4,
    {0: 1.0},
    [[1], [1, 2]],
    np.ma.array(ONES, mask=E[0]),
]
SHAPES = [np.ones(3), np.ones(5), np.ones((2, 2)), sparse.csr_array(np.ones((2, 2))), []]
VECTORS = [
    *NOT_REAL,
    *SHAPES,
    1.0,
    [np.nan] * 4,
    [np.inf] * 4,
    [None] * 4,
    sparse.csr_array(E[:1] * 1j),
]
# Ids 0 and 1 are in use, and 2 has been removed.
IDS = [2, 9, 10**6, 2**70, -1, 1.0, True, "0", None, [0]]
ID_LISTS = [[0, 2], [0, -1], [0.0, 1.0], [False, True], [[0, 1]], 0, None, np.array([0, 10**6])]
METRICS = [
    *VECTORS,
    -ONES,
    0 * ONES,
    E + 0j,
    np.diag([1, 1, 1, np.nan]),
    E + np.triu(np.ones((4, 4)), 1),
    qp.LowRankMetric(1.0, np.ones((1, 3)), [[1.0]]),
]
BAD = {
    "add": [*((g, 0.0) for g in VECTORS), *((ONES, x) for x in NUMBERS)],
    "add_to": [*((0, g, 0.0) for g in VECTORS), *((k, ONES, 0.0) for k in (-1, 0.5, True, None))],
    "add_stored": [(slot, -5.0) for slot in [0, *IDS]],
    "remove": [(id,) for id in IDS],
    "remove_many": [(ids,) for ids in [*ID_LISTS, [0, 0]]],
    "set_alpha": [*((id, 5.0) for id in IDS), *((0, x) for x in NUMBERS)],
    "set_alphas": [
        *((ids, np.array([5.0, 7.0])) for ids in ID_LISTS),
        *((np.arange(2), [5.0, x]) for x in NUMBERS),
        (np.arange(2), np.ones(3)),
    ],
    "set_bounds": [
        *((side, None) for side in [*NOT_REAL, *SHAPES, np.nan, np.inf]),
        *((None, side) for side in [*NOT_REAL, *SHAPES, np.nan, -np.inf]),
        (ONES, -ONES),
    ],
    "set_metric": [(W,) for W in METRICS],
    "add_variable": [
        *((ids, [5.0, 7.0]) for ids in [*ID_LISTS, [0, 0]]),
        *(([0], [x]) for x in NUMBERS),
        ([0, 1], [1.0]),
    ],
    "remove_variable": [(index,) for index in (4, -1, 1.0, True, None, [0])],
    "solve": [(t,) for t in [*NUMBERS, 0.0, -1.0]],
    "move": [*((x, 0.0) for x in NUMBERS), *((1.0, x) for x in NUMBERS)],
    "products": [(ids,) for ids in ID_LISTS],
}
BAD["add_row"], BAD["add_stored_row"] = BAD["add"], BAD["add_stored"]


def assert_is_as_filled(backend):
    """Two unit cuts with α = 0 and t = 1 share the weight."""
    solution = backend.solve(1.0)
    assert solution.d == pytest.approx([-0.5, -0.5, 0, 0]) and solution.v == pytest.approx(-0.5)


def filled(name, **store):
    backend = qp.registry.load(name)(4, **store)
    assert [backend.add(g, 0.0) for g in E[:3]] == [0, 1, 2]
    backend.remove(2)
    assert_is_as_filled(backend)
    return backend


@pytest.mark.parametrize(
    ("name", "method"),
    [(n, method) for n in NAMES for method in BAD if hasattr(qp.registry.load(n)(1), method)],
)
@pytest.mark.filterwarnings("error")
def test_a_bad_call_is_refused_and_changes_nothing(name, method):
    backend = filled(name)
    for arguments in BAD[method]:
        try:
            getattr(backend, method)(*arguments)
        except ValueError:
            assert_is_as_filled(backend)
        else:
            pytest.fail(f"{method}{arguments} was accepted")
    assert backend.add(ONES, 9.0) == 2


@pytest.mark.parametrize("name", NAMES)
def test_vectors_as_users_have_them_are_accepted(name):
    row = sparse.csr_array(E[:1])
    for g in (row, row.T, sparse.coo_matrix(row), [1, 0, 0, 0], E[0] > 0, E.astype("f4")[:, 0]):
        backend = qp.registry.load(name)(np.int32(4))
        backend.set_alpha(np.uint8(backend.add(g, np.float32(3))), 0)
        backend.add(E[1], np.array(0.0))
        assert_is_as_filled(backend)


@pytest.mark.parametrize("name", NAMES)
def test_a_bad_dimension_is_refused(name):
    factory = qp.registry.load(name)
    for dim in (0, -1, 2.0, True, "2", None):
        with pytest.raises(ValueError, match="dim must be"):
            factory(dim)
    if hasattr(backend := factory(1), "remove_variable"):
        with pytest.raises(ValueError, match="last variable"):
            backend.remove_variable(0)


@pytest.mark.parametrize("name", SHARING)
def test_a_shared_store_is_checked(name):
    right, wrong = (SparseCutStore, CutStore) if "sum" in name else (CutStore, SparseCutStore)
    for store in (right(3), wrong(4), E):
        with pytest.raises(ValueError, match="the store"):
            qp.registry.load(name)(4, store=store)
    backend = filled(name, store=(store := right(4)))
    slot = store.put(-ONES)
    for alpha in NUMBERS:
        with pytest.raises(ValueError, match="alpha"):
            backend.add_stored(slot, alpha)
    store.release(slot)
    with pytest.raises(ValueError, match="holds no vector"):
        store.release(slot)
    with pytest.raises(ValueError, match="NaN"):
        backend.add_stored(store.put(np.full(4, np.nan)), 0.0)
    with pytest.raises(ValueError, match="shape"):
        store.put(np.ones(1))
    assert_is_as_filled(backend)


@pytest.mark.parametrize("name", ["tt", "btt", "sum-tt"])
def test_a_diagonal_backend_names_the_one_for_other_metrics(name):
    for W in (E + 0.5, qp.LowRankMetric(1.0, [ONES], [[1.0]])):
        with pytest.raises(ValueError, match="use BoxDual"):
            filled(name).set_metric(W)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_master_that_overflows_is_solved_or_a_backend_error(name):
    """The other two cuts stay the only active ones."""
    backend = filled(name)
    backend.add(1e200 * ONES, 0.0)
    with contextlib.suppress(qp.BackendError):
        assert_is_as_filled(backend)
