import copy
import pickle

import numpy as np
import pytest

import bundle
import oracles
import qp
from benchmarks.speed.scale import extensive_optimum, scenarios
from qp.backends.sum_cd import sum_cd
from qp.backends.sum_cd.sum_cd import SumCD
from qp.backends.sum_tt.sum_tt import SumTT
from tests.qp.backends.sum_ip.test_sum_ip import Master, chain

SUPPORTS = np.random.default_rng(0).permuted(np.tile(np.arange(60), (40, 1)), axis=1)[:, :8]


def eager(rows=0, bound=np.inf, expected=1e9):
    """A master whose exact solves have been dear."""
    master = Master(SumCD, SUPPORTS, rows, bound)
    master.backend._wait, master.backend._expected = 0, expected
    return master


def objective(master, d, t):
    heights = master.G @ d - master.alpha
    assert np.abs(d).max() <= master.bound and heights[master.cuts :].max(initial=0) < 1e-8
    return heights[: master.cuts].reshape(-1, 4).max(axis=1).sum() + d @ d / (2 * t)


def dual_value(master, found, t):
    x = np.zeros(len(master.alpha))
    x[found.ids], x[found.row_ids] = found.weights, found.row_weights
    assert x.min() >= 0 and x[: master.cuts].reshape(-1, 4).sum(axis=1) == pytest.approx(1, 1e-14)
    d = np.clip(-t * (z := x @ master.G), -master.bound, master.bound)
    return z @ d + d @ d / (2 * t) - x @ master.alpha


@pytest.mark.parametrize("gap", [1 / 3, 1e-6])
@pytest.mark.parametrize(("rows", "bound"), [(0, np.inf), (6, np.inf), (0, 0.05), (3, 0.05)])
def test_a_descent_brackets_the_optimum_within_its_gap(rows, bound, gap, monkeypatch):
    monkeypatch.setattr(sum_cd, "_GAP", gap)
    master, exact = eager(rows, bound), Master(SumTT, SUPPORTS, rows, bound)
    for t in (0.3, 2.0):
        master.backend._expected = 1e9
        found, best = master.backend.solve(t), objective(exact, exact.solve(t).d, t)
        low, high = dual_value(master, found, t), objective(master, found.d, t)
        assert low - 1e-8 <= best <= high + 1e-8 and high - low <= gap * -low
        cuts = (master.G @ found.d - master.alpha)[found.ids]
        assert found.v == pytest.approx(found.weights @ cuts, 1e-12)
    assert master.backend.pivots == master.backend.iterations == 0 < master.backend.sweeps


@pytest.mark.parametrize("bound", [np.inf, 0.2])
def test_a_rough_interior_point_solve_is_shorter_and_within_its_gap(bound):
    rough, exact = (Master(qp.registry.load("sum-ip"), chain(300), 4, bound) for _ in range(2))
    rough.backend._gap = 0.3
    found, best = rough.backend.solve(5.0), objective(exact, exact.solve(5.0).d, 5.0)
    low, high = dual_value(rough, found, 5.0), objective(rough, found.d, 5.0)
    assert low - 1e-8 <= best <= high + 1e-8 and high - low <= 0.3 * -low
    assert rough.backend.iterations < exact.backend.iterations


def test_cheap_masters_and_the_first_dear_ones_are_exact():
    cheap, dear = Master(SumCD, SUPPORTS), Master(SumCD, SUPPORTS)
    for t in np.linspace(1, 2, 2 * sum_cd._FIRST_WAIT):
        cheap.solve(t)
    for t in np.linspace(1, 2, sum_cd._FIRST_WAIT):
        dear.backend._expected = 1e9
        dear.solve(t)
    assert cheap.backend.sweeps == dear.backend.sweeps == 0


def test_after_each_failed_descent_the_exact_solves_go_on_for_longer(monkeypatch):
    monkeypatch.setattr(sum_cd, "_GAP", -1.0)
    master, attempts = eager(), []
    for number in range(11):
        master.backend._expected, before = 5e6, master.backend.sweeps
        master.solve(1.0 + number)
        attempts += [number] * (master.backend.sweeps > before)
    assert attempts == [0, 2, 5, 10]


def test_pivots_go_on_from_a_descent_to_the_optimum():
    master = eager(4)
    master.backend.solve(3.0)
    assert master.backend.pivots == 0
    master.backend._wait = 1
    master.solve(3.0)


def test_rows_that_contradict_each_other_are_infeasible():
    master = eager(expected=2e7)
    master.backend.add_row(np.ones(60), -1.0), master.backend.add_row(-np.ones(60), 0.5)
    with pytest.raises(qp.InfeasibleError):
        master.backend.solve(1.0)
    assert master.backend.sweeps > 0


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda b: pickle.loads(pickle.dumps(b))])
def test_a_copy_goes_on_bit_for_bit(clone):
    backend = eager(2).backend
    backend.solve(2.0)
    backend._expected, before = 1e9, backend.sweeps
    twin = clone(backend)
    assert np.array_equal(twin.solve(5.0).d, backend.solve(5.0).d) and twin.sweeps > before


def test_a_run_on_rough_masters_ends_at_the_optimum():
    is_rough = []

    class Eager(SumCD):
        shares_store = True

        def solve(self, t):
            self._wait, self._expected = 0, 1e7
            solution = super().solve(t)
            is_rough.append(self._is_rough)
            return solution

    models = scenarios(3, 20)
    result = bundle.solve_dual(oracles.join_scenarios(models, range(20)), backend=Eager)
    best = extensive_optimum(models, 20)
    assert result.status == bundle.Status.OPTIMAL and np.mean(is_rough) > 0.5
    assert best * (1 - 2e-6) <= result.bound <= best * (1 + 1e-9)
