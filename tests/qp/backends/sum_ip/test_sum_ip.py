import copy
import pickle

import numpy as np
import pytest
from scipy import sparse

import qp
from qp.backends.sum_ip import factors, kernels, sum_ip
from qp.backends.sum_ip.sum_ip import SumAuto, SumIP
from qp.stores.sparse import SparseCutStore
from tests.qp.backends.sum_tt.sum_model import ALL_EVENTS, SumMirror
from tests.qp.backends.tt.tt_model import KINDS


@pytest.mark.parametrize("kind", KINDS)
def test_any_events_leave_an_optimum_that_equals_the_pivots(kind):
    for seed, (dim, parts) in enumerate([(2, 5), (9, 3)]):
        mirror = SumMirror(dim, parts, seed, kind, SumIP)
        for event in mirror.rng.choice(ALL_EVENTS, 50):
            getattr(mirror, event)()
        mirror.solve()


def chain(parts):
    return np.arange(parts)[:, None] + np.arange(3)


def tree(parts):
    return np.column_stack([np.arange(1, parts + 1), np.arange(parts) // 2])


class Master:
    """Four cuts for each row of `supports`, on those variables, and `rows` dense rows."""

    def __init__(self, cls, supports, rows=0, bound=np.inf):
        rng, (parts, size), dim = np.random.default_rng(0), supports.shape, supports.max() + 1
        columns = np.sort(supports).repeat(4, axis=0).ravel()
        layout = rng.normal(size=len(columns)), columns, size * np.arange(4 * parts + 1)
        G = sparse.vstack([sparse.csr_array(layout), rng.normal(size=(rows, dim))], format="csr")
        self.G, self.alpha, self.bound, self.cuts = G, rng.random(G.shape[0]), bound, 4 * parts
        store = SparseCutStore(dim)
        slots, self.backend = store.put_many(G.indptr, G.indices, G.data), cls(dim, store=store)
        cuts = slots[: self.cuts]
        self.backend.add_stored_many(cuts, self.alpha[cuts], cuts // 4)
        for slot in slots[self.cuts :]:
            self.backend.add_stored_row(slot, self.alpha[slot])
        self.backend.set_bounds(np.full(dim, -bound), np.full(dim, bound))

    def solve(self, t):
        """Solve, and check the KKT conditions."""
        found, x = self.backend.solve(t), np.zeros(len(self.alpha))
        x[found.ids], x[found.row_ids] = found.weights, found.row_weights
        slacks = self.alpha - self.G @ found.d
        v = -slacks[: self.cuts].reshape(-1, 4).min(axis=1)
        slacks[: self.cuts] += v.repeat(4)
        assert x.min() >= 0 and slacks.min() > -1e-10 and np.abs(slacks[x > 0]).max() < 1e-10
        assert np.abs(x[: self.cuts].reshape(-1, 4).sum(axis=1) - 1).max() < 1e-14
        target = np.clip(-t * (x @ self.G), -self.bound, self.bound)
        assert np.abs(found.d - target).max() < 1e-12 * t
        assert found.v == pytest.approx(v.sum(), abs=1e-9)
        return found


@pytest.mark.parametrize("bound", [np.inf, 0.2])
@pytest.mark.parametrize(
    ("supports", "rows", "kind", "has_border"),
    [
        (chain(600), 0, factors.Band, False),
        (np.random.default_rng(0).permutation(602)[chain(600)], 0, factors.Band, False),
        (np.tile(np.arange(12), (300, 1)), 3, factors.Band, False),
        (chain(600), 6, factors.Band, True),
        (tree(2000), 0, factors.General, False),
        (np.column_stack([chain(1200), np.full(1200, 1202)]), 4, factors.General, True),
    ],
    ids=["chain", "shuffled", "dense", "long rows", "tree", "hub and long rows"],
)
def test_each_structure_is_solved_without_pivots(
    supports, rows, kind, has_border, bound, monkeypatch
):
    plans, minimize = [], sum_ip.method.minimize

    def noting(problem, normal, *rest):
        plans.append(normal.plan)
        return minimize(problem, normal, *rest)

    monkeypatch.setattr(sum_ip.method, "minimize", noting)
    master = Master(SumIP, supports, rows, bound)
    for t in (0.5, 30.0):
        master.solve(t)
    assert master.backend.pivots == 0
    assert isinstance(plans[0].factor, kind) and plans[0].is_wide.any() == has_border
    assert kind is factors.General or plans[0].factor.height <= 12


def test_column_counts_are_those_of_a_dense_cholesky_factor():
    rng = np.random.default_rng(0)
    A = rng.random((40, 40)) * (rng.random((40, 40)) < 0.04)
    A = 40 * np.eye(40) - A - A.T
    counts = np.count_nonzero(np.linalg.cholesky(A), axis=0)
    assert kernels.column_counts(sparse.csc_array(A), 800).tolist() == counts.tolist()
    assert kernels.column_counts(sparse.csc_array(A), counts.sum() - 41) is None


def test_a_master_that_has_hardly_changed_takes_one_factor():
    master = Master(SumIP, chain(200))
    master.solve(1.0)
    before = master.backend.iterations
    master.solve(1.000001)
    assert master.backend.iterations == before + 1


def test_auto_pivots_on_a_small_master_and_not_on_a_large_one():
    small, large = Master(SumAuto, chain(20)), Master(SumAuto, chain(3000))
    small.solve(5.0), large.solve(5.0)
    assert small.backend.iterations == 0 < large.backend.iterations
    assert large.backend.pivots < 3000


def test_auto_goes_back_to_pivots_once_the_base_settles():
    master = Master(SumAuto, np.tile(np.arange(10), (3000, 1)))
    master.backend._pivots_first, master.backend._cost = False, np.inf
    master.solve(1.0), master.solve(1.01)
    iterations, pivots = master.backend.iterations, master.backend.pivots
    master.alpha[::400] = 0.0
    master.backend.set_alphas(np.arange(len(master.alpha)), master.alpha)
    master.solve(1.0)
    assert master.backend.iterations == iterations > 0 and master.backend.pivots > pivots


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda b: pickle.loads(pickle.dumps(b))])
def test_a_copy_goes_on_bit_for_bit(clone):
    master = Master(SumAuto, chain(1000), bound=0.5)
    master.solve(2.0)
    twin = clone(master.backend)
    assert twin.iterations > 0
    assert np.array_equal(twin.solve(5.0).d, master.solve(5.0).d)


def test_a_solve_may_be_broken_off_at_a_pause_and_allows_no_change_in_one():
    master = Master(SumIP, chain(50))
    master.backend.on_pause = lambda: master.backend.remove(0)
    with pytest.raises(RuntimeError, match="middle of a solve"):
        master.backend.solve(1.0)
    master.backend.on_pause = None
    master.solve(1.0)


def test_rows_that_contradict_the_bounds_are_infeasible():
    master = Master(SumIP, chain(50), bound=0.1)
    master.backend.add_row(np.ones(52), -6.0)
    with pytest.raises(qp.InfeasibleError):
        master.backend.solve(1.0)


def test_pivots_rescue_a_failed_solve_but_only_within_a_limit(monkeypatch):
    monkeypatch.setattr(sum_ip.method, "minimize", lambda *_: None)
    Master(SumIP, chain(50)).solve(1.0)
    monkeypatch.setattr(sum_ip, "_LEAST_RESCUE", 0.0)
    with pytest.raises(qp.BackendError, match="too large for pivots"):
        Master(SumIP, chain(3000)).solve(5.0)


def test_equalities_as_pairs_of_rows_put_their_weight_on_one_side():
    master = Master(SumIP, chain(200))
    normals = np.random.default_rng(1).normal(size=(3, 202))
    pairs = [{master.backend.add_row(sign * a, sign * 0.5) for sign in (1, -1)} for a in normals]
    solution = master.backend.solve(2.0)
    assert normals @ solution.d == pytest.approx([0.5] * 3, abs=1e-11)
    assert [len(pair & set(solution.row_ids.tolist())) for pair in pairs] == [1, 1, 1]
    assert master.backend.pivots == 0


def test_a_guess_whose_rows_contradict_each_other_does_not_loosen_the_polish():
    backend = SumIP(2)
    backend.set_bounds([0.0, -0.5], [1.0, 0.5])
    backend.add([1.0, -1.0], 0.0), backend.add_row([-1.0, 1.0], -0.5)
    assert backend.solve(4.0).d == pytest.approx([0.25, -0.25], abs=1e-12)


def test_it_scales_to_a_chain_but_not_to_random_supports():
    scattered = np.random.default_rng(0).integers(6000, size=(6000, 6))
    for supports, scales in ((chain(6000), True), (scattered, False)):
        layout = np.ones(supports.size), supports.ravel(), supports.shape[1] * np.arange(6001)
        assert SumIP.scales_to(sparse.csr_array(layout), np.arange(6000)) == scales
