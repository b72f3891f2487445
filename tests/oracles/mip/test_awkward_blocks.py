"""Models and options on which HiGHS alone is wrong, fails or never ends."""

import itertools

import numpy as np
import pytest

import bundle
from bundle import Status
from oracles import Lagrangian, Mip, MipBlock, combine_answers, decompose, join_scenarios
from tests.oracles.models import INF, MODEL, assert_feasible


def lot_sizing(demand, setup, big):
    """Production, stock at 1 a unit, and setups, with production ≤ big·setup."""
    periods = len(demand)
    eye, zero = np.eye(periods), np.zeros((periods, periods))
    matrix = np.block([[eye, np.eye(periods, k=-1) - eye, zero], [eye, zero, -big * eye]])
    sides = np.r_[demand, np.full(periods, -INF)], np.r_[demand, np.zeros(periods)]
    ub, is_setup = np.repeat([INF, INF, 1], periods), np.repeat([0, 0, 1], periods)
    return Mip(np.repeat([0, 1, setup], periods), matrix, *sides, 0, ub, is_setup)


def cheapest_plan(demand, setup):
    """Each demand is made at the last setup before it."""
    periods = np.arange(len(demand))
    plans = np.array([(1, *rest) for rest in itertools.product([0, 1], repeat=len(demand) - 1)])
    waits = periods - np.maximum.accumulate(plans * periods, axis=1)
    return (setup * plans.sum(axis=1) + waits @ demand).min()


@pytest.mark.parametrize("big", [1e3, 1e6, 1e7, 1e8, 1e10])
@pytest.mark.parametrize("seed", range(3))
def test_a_big_m_row_holds_in_every_answer(seed, big):
    demand = np.random.default_rng(seed).integers(1, 20, 5)
    model = lot_sizing(demand, 30, big)
    result = bundle.solve_dual(Lagrangian([MipBlock(model, np.eye(1, 15), 2)], None, 1000))
    assert result.status == Status.OPTIMAL
    assert result.bound == pytest.approx(2 * cheapest_plan(demand, 30), rel=1e-6)
    for _, x in result.answers[0]:
        assert_feasible(model, dict(zip(model.column_names, x, strict=True)), model.cost @ x)


@pytest.mark.parametrize("seed", range(20))
def test_unbounded_integers_whose_reduced_costs_cancel(seed):
    """Each variable is a block, so the bound is the LP's: the cheaper one makes up the rest."""
    cost, least, entries = np.random.default_rng(seed).integers(1, 10, (3, 2))
    model = Mip(cost, [[1, 0], [0, 1], entries], [*least, entries @ least + 34], integrality=True)
    result = bundle.solve_dual(decompose(model, [2]).lagrangian())
    assert result.status == Status.OPTIMAL
    assert result.bound == pytest.approx(cost @ least + 34 * (cost / entries).min(), rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"solve_relaxation": True},
        {"solve_relaxation": "true"},
        {"objective_bound": -3.0},
        {"objective_target": 0.0},
        {"infinite_bound": 1e15},
        {"dual_feasibility_tolerance": 0.1},
        {"mip_feasibility_tolerance": 0.45},
        {"solver": "pdlp"},
    ],
)
def test_an_option_that_would_spoil_the_bound_is_refused(options):
    block = MipBlock(MODEL, np.zeros((1, len(MODEL.cost))), options=options)
    with pytest.raises(ValueError, match=f"cannot take HiGHS's {next(iter(options))}"):
        block.solve(MODEL.cost)


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "simplex"},
        {"solver": "ipm"},
        {"mip_feasibility_tolerance": 1e-4},
        {"primal_feasibility_tolerance": 0.3},
        {"threads": 2},
        {"threads": 1},
    ],
)
def test_other_options_leave_the_bound_as_it_is(options):
    """Only one item fits, though the relaxation takes 1.75."""
    model = Mip([-7, -5, -5], [[4, 4, 4], [1, 1, 1]], None, [7, 3], 0, 1, True)
    result = bundle.solve_dual(decompose(model, [1]).lagrangian(options))
    assert (result.status, result.bound) == (Status.OPTIMAL, pytest.approx(-7))


def test_the_runs_time_limit_reaches_a_block_and_is_not_left_on_it():
    """Market split, which takes HiGHS hours. With no cost on the slacks it is trivial."""
    weights = np.random.default_rng(1).integers(0, 100, (6, 50))
    sides, is_item = weights.sum(axis=1) // 2, np.arange(62) < 50
    matrix, ub = np.c_[weights, np.eye(6), -np.eye(6)], np.where(is_item, 1, 1e4)
    block = MipBlock(Mip(~is_item, matrix, sides, sides, 0, ub, is_item), np.eye(1, 62))
    result = bundle.solve_dual(Lagrangian([block], None, 1), time_limit=0.1)
    assert result.status == Status.TIME_LIMIT
    assert result.bound <= block.cost @ result.primal[0]
    assert block.solve(-1.0 * is_item).x[is_item].sum() == 50


@pytest.mark.parametrize("limit", [INF, 1e12, 400])
@pytest.mark.parametrize("demands", [(30, 70, 110), (12, 13, 90)])
def test_an_integer_primal_is_among_the_combinations(demands, limit):
    """Order at 2 and sell at 5. The best order is the middle demand, which few answers have."""
    models = [Mip([2, -5], [[-1, 1]], None, 0, 0, [limit, d], [1, 0]) for d in demands]
    result = bundle.solve_dual(join_scenarios(models, [0]))
    found = combine_answers(result.problem, result.answers)
    order = demands[1]
    assert found.primal[-1] == pytest.approx([order])
    assert found.cost == pytest.approx(2 * order - 5 * np.minimum(demands, order).mean())


@pytest.mark.parametrize("integrality", [[1, 0], [1, 1]])
def test_an_answer_at_a_huge_limit_is_left_out_of_the_combinations(integrality):
    block = MipBlock(Mip([1, 2], [[1, 1]], 3, None, 0, 1e18, integrality), [[1, 0]])
    answers = [[(1.0, np.array([2.0, 1.0])), (0.0, np.array([1e18, 0.0]))]]
    assert combine_answers(Lagrangian([block], None, 2), answers).cost == 4
