"""`solve_integer` against SciPy's HiGHS on models stated apart from it, and against enumeration."""

import itertools
import os
import signal
import sys

import numpy as np
import pytest
from scipy.linalg import block_diag

import bundle
import oracles
from bundle import Status
from bundle.integer.guide import Guide
from bundle.integer.standing import Standing
from oracles.mip.highs import Highs
from oracles.whole.stack import Stack
from tests.oracles import highs, models, samples, textbook
from tests.oracles.duals.test_network import random_network
from tests.oracles.duals.test_unit_commitment import small_system

pytest.importorskip("highspy")


def assert_solved(problem, optimum, model=None):
    result = bundle.solve_integer(problem, gap_tol=0.0)
    if optimum is None:
        assert (result.status, result.incumbent, result.values) == (Status.INFEASIBLE, None, None)
        return result
    assert result.status == Status.OPTIMAL and result.gap == 0.0
    assert result.bound == result.incumbent == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    models.assert_feasible(model or oracles.whole_model(problem), result.values, result.incumbent)
    return result


def assignment(seed, agents=3, jobs=9, sense="min", unit=1.0):
    """A tight problem, and its model."""
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 30, (agents, jobs))
    costs = unit * (40 - weights + rng.integers(-6, 7, weights.shape))
    room = np.maximum(0.7 * weights.sum(axis=1) // agents, 29)
    matrix = np.vstack([np.tile(np.eye(jobs), agents), block_diag(*weights)])
    sides = np.append(np.ones(jobs), np.zeros(agents)), np.append(np.ones(jobs), room)
    model = oracles.Mip(costs.ravel(), matrix, *sides, 0, 1, True, sense=sense)
    return oracles.AssignmentDual(costs, weights, room, sense), model


@pytest.mark.parametrize("seed", range(6))
def test_assignment(seed):
    dual, model = assignment(seed, sense=("min", "max")[seed % 2], unit=(1, 3, 0.37)[seed % 3])
    result = assert_solved(dual, models.optimum(model))
    assert result.solution is None or model.admits(np.concatenate(result.solution))


@pytest.mark.parametrize("seed", range(2))
def test_tiny_costs_beside_a_penalty(seed):
    """The first row has a slack, which costs so much that no plan uses it."""
    rng = np.random.default_rng(seed)
    cost, rows, room = -rng.uniform(1, 9, 8), rng.integers(2, 9, (3, 8)), [37, 23, 23]
    rows[1, 4:] = rows[2, :4] = 0
    hard = oracles.Mip(cost, rows, None, room, 0, 5, True)
    soft = oracles.Mip(
        [*1e-8 * cost, 1], np.c_[rows, [-1, 0, 0]], None, room, 0, 5, np.arange(9) < 8
    )
    result = bundle.solve_integer(oracles.decompose(soft, [0]), gap_tol=0.0)
    assert result.status == Status.OPTIMAL
    assert result.incumbent * 1e8 == pytest.approx(highs.optimum(hard, True))


def test_tiny_costs():
    dual, _ = assignment(2, 3, 14, unit=1e-9)
    result = bundle.solve_integer(dual, gap_tol=0.0)
    assert result.incumbent * 1e9 == pytest.approx(models.optimum(assignment(2, 3, 14)[1]))


@pytest.mark.parametrize("seed", range(3))
def test_covering(seed):
    dual = oracles.random_covering(30, 40, 0.15, seed)
    assert_solved(dual, models.optimum(oracles.Mip(dual.costs, dual.matrix, 1, None, 0, 1, True)))


@pytest.mark.parametrize("relaxation", ["design", "flow"])
def test_a_network(relaxation):
    network = random_network(1, nodes=4, arcs=10, commodities=3)
    model = textbook.network(**network | ({"fixed_costs": None} if relaxation == "flow" else {}))
    assert_solved(oracles.NetworkDual(**network, relaxation=relaxation), highs.optimum(model, True))


@pytest.mark.parametrize("seed", range(2))
def test_unit_commitment(seed):
    dual = oracles.UnitCommitmentDual(data := small_system(seed))
    result = assert_solved(dual, highs.optimum(textbook.unit_commitment(data), True))
    assert dual.named_primal(result.solution)["on[g3,2]"] == result.values["on[g3,2]"]


def test_semi_assignment():
    dual = oracles.random_semi_assignment(7, 3, 1.0)
    model = textbook.semi_assignment(dual.costs, dual.pairs, dual.pair_costs)
    assert_solved(dual, highs.optimum(model, True))


@pytest.mark.parametrize("integer", [False, True, [1, 1, 0] * 3 + [0, 1]], ids=["lp", "ip", "mip"])
@pytest.mark.parametrize("seed", [0, 3])
def test_models_with_constants_either_sense_and_linking_variables(seed, integer):
    model, blocks = models.random_model(seed, integer)
    assert_solved(oracles.Decomposition(model, blocks), models.optimum(model), model)


def test_identical_blocks_get_an_answer_each():
    sizes, bins = np.array([6, 6, 5, 4, 4, 3, 2]), 4
    matrix = np.vstack([np.tile(np.eye(7, 8), bins), np.kron(np.eye(bins), [*sizes, -10])])
    sides = [1] * 7 + [-np.inf] * bins, [1] * 7 + [0] * bins
    model = oracles.Mip(np.tile(np.eye(8)[7], bins), matrix, *sides, 0, 1, True)
    result = assert_solved(oracles.decompose(model, range(7)), models.optimum(model), model)
    assert [x.shape for x in result.solution] == [(bins, 8)]


def test_a_big_m_does_not_pass_for_a_solution():
    matrix = [[1, -1e8, 0, 0], [0, 0, 1, -1e8], [1, 0, 1, 0]]
    sides = [-np.inf, -np.inf, 5], [0, 0, np.inf]
    model = oracles.Mip([1, 100, 2, 70], matrix, *sides, 0, [np.inf, 1] * 2, [0, 1] * 2)
    assert_solved(oracles.decompose(model, [2]), 2 * 5 + 70, model)


@pytest.mark.parametrize("total", [3, 9], ids=["only in integers", "in the relaxation"])
def test_infeasible(total):
    model = oracles.Mip([1, 1], [[1, 0], [0, 1], [2, 2]], [0, 0, total], [1, 1, total], 0, 1, True)
    assert assert_solved(oracles.decompose(model, [2]), None).bound == np.inf


def test_unbounded():
    model = oracles.Mip([-1, -1], [[1, 0], [0, 1], [1, -1]], 0, [np.inf, np.inf, 0], 0, None, True)
    result = bundle.solve_integer(oracles.decompose(model, [2]))
    assert (result.status, result.bound) == (Status.UNBOUNDED, -np.inf)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_a_penalty_is_what_enumeration_gives(sense):
    dual, _ = assignment(1, 2, 6, sense)
    stack, sign = Stack(dual.lagrangian()), 1 if sense == "min" else -1
    relaxed = bundle.solve_dual(stack.problem, max_evals=3)
    guide = Guide(stack, Standing(dual, stack, 0.0, 0.0), relaxed)
    list(guide.probe(np.inf))
    every = np.array(list(itertools.product((0, 1), repeat=6)))
    for agent, job in np.ndindex(2, 6):
        fits = every[every @ dual.weights[agent] <= dual.capacities[agent]]
        values = sign * fits @ (dual.costs[agent] - relaxed.multipliers)
        moved = values[fits[:, job] != guide.anchor[6 * agent + job]].min(initial=np.inf)
        assert guide.penalties[6 * agent + job] == pytest.approx(moved - values.min(), abs=1e-9)


def listed(points, cost, lb=-np.inf, ub=np.inf):
    """A `solve` over the points that lie within the limits."""
    points = points[((lb <= points) & (points <= ub)).all(axis=1)]
    own = np.array([cost(x) if callable(cost) else 0.0 for x in points])
    return lambda prices: points[(points @ prices + own).argmin()] if len(points) else None


def own_blocks(dual, restricts):
    every, blocks = np.array(list(itertools.product((0.0, 1.0), repeat=dual.dim))), []
    for cost, weights, room in zip(dual.costs, dual.weights, dual.capacities, strict=True):
        fits = every[every @ weights <= room]
        restrict = (lambda lb, ub, fits=fits: listed(fits, None, lb, ub)) if restricts else None
        blocks.append(oracles.Block(cost, np.eye(dual.dim), listed(fits, None), restrict=restrict))
    return oracles.Lagrangian(blocks, 1, 1)


@pytest.mark.parametrize("restricts", [False, True])
def test_blocks_without_a_model_get_what_their_answers_allow(restricts):
    dual, model = assignment(0)
    result = bundle.solve_integer(own_blocks(dual, restricts), gap_tol=0.1)
    x = np.concatenate(result.solution)
    assert model.admits(x) and model.cost @ x == result.incumbent
    assert result.bound <= models.optimum(model) + 1e-9 <= result.incumbent + 2e-9
    assert result.success == (result.gap <= 0.1)


def test_a_nonlinear_cost():
    points = np.arange(5.0)[:, None]
    costs = [lambda x, a=a: a * x[0] ** 2 for a in (1.0, 2.0)]
    blocks = [oracles.Block(cost, [[1]], listed(points, cost)) for cost in costs]
    result = bundle.solve_integer(oracles.Lagrangian(blocks, 4, 4))
    assert result.incumbent == min(x**2 + 2 * (4 - x) ** 2 for x in range(5))


def test_candidates_are_checked_and_completed():
    dual, model = assignment(3, 3, 14)
    problem, best = dual.lagrangian(), bundle.solve_integer(dual).solution
    problem.candidates = lambda *_: [[best[0], best[1], np.full(14, np.nan)]]
    _, cost, source = bundle.solve_integer(problem, max_evals=2).history[0]
    assert (cost, source) == (pytest.approx(models.optimum(model)), "the problem's heuristic")
    problem.candidates = lambda *_: [[np.zeros(14)] * 3]
    assert bundle.solve_integer(problem, max_evals=2).incumbent == cost


def test_a_model_that_allows_more_than_its_block_proves_nothing():
    wide = oracles.Mip([0], [[1]], 0, 5, integrality=True)
    block = oracles.Block([1], [[1]], listed(np.array([[3.0], [5.0]]), None), model=wide)
    problem = oracles.Lagrangian([block], 0, None)
    stack = Stack(problem)
    standing = Standing(problem, stack, 0.0, 0.0)
    standing.raise_bound(bundle.solve_dual(problem).bound)
    assert standing.offer(np.ones(1), "a test") and standing.is_refuted


def test_without_highspy(monkeypatch):
    monkeypatch.setitem(sys.modules, "highspy", None)
    dual, model = assignment(0, 3, 14)
    result = bundle.solve_integer(dual, gap_tol=0.1)
    assert result.success and model.admits(np.concatenate(result.solution))
    result = bundle.solve_integer(oracles.UnitCommitmentDual(samples.POWER))
    assert (result.status, result.incumbent) == (Status.STALLED, None)
    assert "highspy" in result.message


def test_gap_tol_and_each_better_solution():
    (dual, model), seen = assignment(0, 5, 40), []
    result = bundle.solve_integer(dual, gap_tol=0.1, on_solution=seen.append)
    assert result.status == Status.TARGET_REACHED
    assert 0 < result.gap == (result.incumbent - result.bound) / result.incumbent <= 0.1
    costs = [report.incumbent for report in seen]
    assert costs == sorted(set(costs), reverse=True) == [cost for _, cost, _ in result.history]
    assert all(model.admits(np.concatenate(report.solution)) for report in seen)


def test_no_time():
    result = bundle.solve_integer(assignment(0)[0], time_limit=0)
    assert (result.status, result.incumbent, result.gap) == (Status.TIME_LIMIT, None, np.inf)
    assert result.bound <= models.optimum(assignment(0)[1])


def throw(error):
    def on_solution(result):
        raise error

    return on_solution


def test_the_listener_may_stop_the_search():
    result = bundle.solve_integer(assignment(0, 5, 40)[0], on_solution=throw(StopIteration))
    assert result.status == Status.STOPPED and len(result.history) == 1


def test_an_error_carries_the_best_so_far():
    with pytest.raises(ZeroDivisionError) as caught:
        bundle.solve_integer(assignment(0, 5, 40)[0], on_solution=throw(ZeroDivisionError()))
    assert len(caught.value.result.history) == 1


def test_ctrl_c_inside_highs(monkeypatch):
    (dual, model), report_to = assignment(0, 5, 40), Highs.report_to

    def interrupting(self, listener):
        def listen(point):
            os.kill(os.getpid(), signal.SIGINT)
            return listener(point)

        report_to(self, listen)

    monkeypatch.setattr(Highs, "report_to", interrupting)
    with pytest.raises(bundle.Interrupted) as caught:
        bundle.solve_integer(dual)
    result = caught.value.result
    assert result.status == Status.RUNNING and model.admits(np.concatenate(result.solution))


def test_ctrl_c_before_the_bound_is_done():
    with pytest.raises(bundle.Interrupted) as caught:
        bundle.solve_integer(assignment(0)[0], callback=throw(KeyboardInterrupt))
    assert caught.value.result.incumbent is None
    assert caught.value.result.bound <= models.optimum(assignment(0)[1])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"time_limit": -1}, "time_limit must be"),
        ({"gap_tol": np.nan}, "gap_tol must be"),
        ({"on_solution": 3}, "must be a function"),
        ({"heuristic": abs}, "takes no heuristic"),
        ({"problem": models.MODEL}, "oracles.decompose"),
        ({"problem": oracles.HeldKarpDual(1 - np.eye(3))}, "has no blocks"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        bundle.solve_integer(**{"problem": assignment(0)[0]} | arguments)
