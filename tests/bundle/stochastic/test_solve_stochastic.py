"""Both methods, against HiGHS on the scenarios side by side."""

import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bundle
from benchmarks.truth.stochastic_programs import fault, random_program, side_by_side
from bundle.stochastic import dual
from oracles import Mip, StochasticProgram
from oracles.mip.highs import _Watch
from tests.oracles.highs import optimum

pytest.importorskip("highspy")


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("integers", [0, 1])
def test_benders_reaches_the_optimum_with_a_plan(seed, integers):
    program, expected = random_program(seed, integers)
    assert fault(program, expected, bundle.solve_stochastic(program, integer=True)) is None


@pytest.mark.parametrize("seed", range(6))
def test_dual_decomposition_reaches_the_optimum_with_a_plan(seed):
    for integers in (0, 2):
        program, expected = random_program(seed, integers)
        result = bundle.solve_stochastic(program, "dual", integer=True, gap_tol=0.0)
        assert fault(program, expected, result) is None


@pytest.mark.parametrize("limit", [{"max_evals": 1}, {"max_evals": 3}, {"time_limit": 0.0}])
@pytest.mark.parametrize("method", ["benders", "dual"])
def test_a_run_that_is_cut_short_has_a_true_bound(limit, method):
    for seed in range(6):
        program, expected = random_program(seed)
        result = bundle.solve_stochastic(program, method, **limit)
        assert fault(program, expected, result, is_exact=False) is None


def plants(count):
    """Capacities, then shipments with losses, so that a basis is far from triangular."""
    rng = np.random.default_rng(0)
    ships = np.vstack([np.kron(np.eye(5), np.ones(6)), np.kron(np.ones(5), np.eye(6))])
    matrix = np.hstack([-np.eye(11, 5), ships * rng.uniform(0.7, 1.0, ships.shape)])
    matrix[:5, 5:] += 0.05 * rng.random((5, 30))
    cost, row_ub = rng.uniform(1, 5, 35), np.append(np.zeros(5), np.full(6, np.inf))
    demands = np.hstack([np.full((count, 5), -np.inf), rng.uniform(1, 9, (count, 6))])
    return StochasticProgram([Mip(cost, matrix, demand, row_ub) for demand in demands], range(5))


def test_many_scenarios_on_threads_and_from_a_checkpoint(tmp_path):
    program, file = plants(300), {"checkpoint": tmp_path / "run"}
    with ThreadPoolExecutor(2) as executor:
        early = bundle.solve_stochastic(program, max_evals=4, executor=executor, **file)
    result = bundle.solve_stochastic(program, resume=True, **file)
    expected = optimum(program.model)
    assert early.status == bundle.Status.MAX_EVALS
    assert early.bound <= expected
    assert result.history[3].value == early.history[3].value
    assert (result.bound, result.cost) == pytest.approx((expected, expected), rel=2e-6)


def test_the_benders_function_is_a_sum_that_can_travel():
    program = plants(4)
    function = pickle.loads(pickle.dumps(program.benders()))
    result = bundle.minimize(function, np.zeros(5), function.bounds, function.constraints)
    assert result.fun == pytest.approx(optimum(program.model), rel=2e-6)


def vendor(demand):
    return Mip([2, -5], [[-1, 1]], row_ub=0, ub=[np.inf, demand])


def test_a_sample_estimates_the_true_cost_of_its_first_stage():
    demands = np.arange(100.0)
    result = bundle.solve_stochastic(StochasticProgram(map(vendor, demands), [0]).sample(400, 3))
    order, estimate = result.first_stage["x0"], result.estimate
    costs = 2 * order - 5 * np.minimum(order, demands)
    assert estimate.low < costs.mean() < estimate.high
    assert estimate.high - estimate.mean == pytest.approx(1.966 * costs.std() / 20, rel=0.1)
    assert estimate.mean != pytest.approx(result.cost, rel=1e-4)


def test_an_estimate_counts_the_scenarios_that_the_sample_missed():
    models = [Mip([1, 0], [[1, -1]], 0, lb=[0, need]) for need in range(100)]
    result = bundle.solve_stochastic(StochasticProgram(models, [0]).sample(2))
    assert result.estimate.infeasible / 200 == pytest.approx((99 - result.cost) / 100, abs=0.1)


@pytest.mark.parametrize("is_integer", [False, True])
def test_three_stages(is_integer):
    models = [
        Mip([3, 2, 5], [[1, 1, 0], [2, 2, 1]], [a, b], ub=9, integrality=is_integer)
        for a, b in ((1.5, 3), (1.5, 8.5), (4, 7), (4, 12.5))
    ]
    program = StochasticProgram(models, [0], middle_stages=[([1], "aabb")])
    ties = [(0, 0, 1), (0, 0, 2), (0, 0, 3), (1, 0, 1), (1, 2, 3)]
    result = bundle.solve_stochastic(program, integer=True, gap_tol=0.0)
    assert result.method == "dual"
    assert fault(program, side_by_side(models, np.full(4, 0.25), ties), result) is None
    with pytest.raises(ValueError, match="two stages"):
        bundle.solve_stochastic(program, "benders")


def test_a_loose_gap_is_not_called_optimal():
    program = plants(6)
    result = bundle.solve_stochastic(program, gap_tol=0.3)
    assert result.status == bundle.Status.TARGET_REACHED and 1e-6 < result.gap <= 0.3
    assert result.bound <= optimum(program.model) <= result.cost + 1e-6


def test_nothing_more_is_begun_after_the_time_limit(monkeypatch):
    monkeypatch.delattr(dual, "relax")
    monkeypatch.delattr(dual, "solve_integer")
    models = [Mip([2, -5], [[-1, 1]], row_ub=0, ub=[40, d], integrality=True) for d in (10, 30)]
    result = bundle.solve_stochastic(StochasticProgram(models, [0]), integer=True, time_limit=0)
    assert result.status == bundle.Status.TIME_LIMIT and result.bound <= -40


def test_scenarios_that_disagree_on_a_variable_are_refused():
    named = [Mip([1, 1], [[1, 1]], 1, column_names=n) for n in (["order", "z"], ["a", "order"])]
    with pytest.raises(ValueError, match="'order' is column 1 of scenario 1"):
        StochasticProgram(named, ["order"])
    apart = [Mip([1, 1], [[1, 1]], 1, lb=[2, 0]), Mip([1, 1], [[1, 1]], 1, ub=[1, 9])]
    with pytest.raises(ValueError, match="'x0' must be at least 2 and at most 1"):
        StochasticProgram(apart, [0])


@pytest.mark.parametrize("method", ["benders", "dual"])
@pytest.mark.parametrize(
    ("seed", "penalty", "unit"), [(4, 1e9, 1e-9), (10, 1e9, 1e-9), (11, 1e11, 1), (7, 1e13, 1)]
)
def test_a_huge_penalty_hides_no_other_cost(method, seed, penalty, unit):
    """The last variable, which no good plan uses, is in the first stage if the seed is odd."""
    rng = np.random.default_rng(seed)
    matrix, cost = rng.integers(0, 6, (4, 9)), rng.uniform(1, 9, 9)
    demands = rng.uniform(5, 30, (5, 4))
    hard = StochasticProgram([Mip(cost, matrix, d, ub=30) for d in demands], range(4))
    cost, matrix = unit * np.append(cost, penalty), np.c_[matrix, np.ones(4)]
    soft = [Mip(cost, matrix, d, ub=[30] * 9 + [np.inf]) for d in demands]
    result = bundle.solve_stochastic(
        StochasticProgram(soft, [0, 1, 2, 3, *[9] * (seed % 2)]), method
    )
    assert (result.bound / unit, result.cost / unit) == pytest.approx(
        [optimum(hard.model)] * 2, rel=2e-6
    )


def test_ctrl_c_is_heard_within_the_extensive_forms_lp(monkeypatch):
    monkeypatch.setattr(_Watch, "__call__", lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        bundle.solve_stochastic(plants(3), "dual")


def test_a_mean_first_stage_has_no_noise_in_its_integers():
    models = [Mip([1, 1, 1], [[1, 1, 1]], 1, integrality=[1, 0, 1])] * 2
    run = dual.Decomposer(StochasticProgram(models, [0, 1]), {}, None)
    assert run._snapped(np.array([1e-18, 1e-18])).tolist() == [0.0, 1e-18]
