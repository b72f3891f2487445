"""Blocks that are stopped early: their cuts are valid, and only their bounds are proofs."""

import numpy as np
import pytest

import bundle
from bundle import Status
from oracles import Block, BlockReply, Lagrangian
from tests.bundle.block_lps import check_bound, check_primal, random_case

seeds = pytest.mark.parametrize("seed", range(6))
groupings = pytest.mark.parametrize("groups", [None, 1, 2])


def sloppy(hull, reduced, error, rng):
    """The worst answer within `error` of a bound that is itself up to `error` short."""
    values = hull.sign * hull.values(reduced)
    bound = values.min() - error * rng.random()
    chosen = np.argmax(np.where(values <= bound + error, values, -np.inf))
    return BlockReply(hull.points[chosen], hull.sign * bound)


def noisy_case(seed):
    case = random_case(seed, ["copies", "nonlinear"], blocks=5, rows=8)
    case.offset += 100.0
    return case, case.whole()[1], np.random.default_rng(seed)


def check_proven(case, result, optimum):
    assert case.sign * (case.dual_value(result.multipliers) - result.bound) >= -1e-9
    assert all(case.sign * (optimum - state.fun) >= -1e-9 for state in result.history)
    assert all(case.sign * (optimum - state.value) >= -1e-9 for state in result.history)


@seeds
@groupings
def test_errors_of_one_percent_cost_at_most_two(seed, groups):
    case, optimum, rng = noisy_case(seed)
    error = 0.01 * abs(optimum) / sum(hull.copies for hull in case.hulls)
    problem = case.problem(lambda hull: lambda reduced: sloppy(hull, reduced, error, rng))
    result = bundle.solve_dual(problem, groups=groups, max_evals=500)
    check_proven(case, result, optimum)
    assert result.bound == pytest.approx(optimum, rel=0.02)
    assert (result.status, result.success) == (Status.NOISE_LIMITED, False)
    assert result.violation <= 1e-4


@pytest.mark.parametrize("seed", [*range(6), 69, 146])
@groupings
def test_blocks_that_take_an_accuracy_reach_the_optimum(seed, groups):
    (case, optimum, rng), asked = noisy_case(seed), []

    def wrap(hull):
        def solve(reduced, accuracy):
            asked.append(accuracy)
            return sloppy(hull, reduced, accuracy, rng)

        return solve

    result = bundle.solve_dual(case.problem(wrap), groups=groups, max_evals=500)
    check_proven(case, result, optimum)
    assert result.status == Status.OPTIMAL
    assert result.bound == pytest.approx(optimum, rel=1e-6)
    assert min(asked) >= 0.0 and max(asked) > 1e-5 * abs(optimum)


@seeds
@groupings
def test_further_answers_give_cuts(seed, groups):
    case = random_case(seed, ["copies", "nonlinear"], ["equal"], blocks=3, rows=6)
    problem = case.problem(lambda hull: lambda c: BlockReply(hull(c), others=hull.points))
    result = bundle.solve_dual(problem, groups=groups, max_evals=500)
    check_primal(case, result, check_bound(case, result))
    if groups is None:
        assert result.history[0].cuts > sum(len(hull.points) for hull in case.hulls)


@seeds
@groupings
@pytest.mark.parametrize("lacking", ["answer", "bound", "both"])
def test_replies_that_lack_an_answer_or_a_bound(seed, groups, lacking):
    case, optimum, rng = noisy_case(seed)

    def wrap(hull):
        def solve(reduced):
            if rng.random() < 0.85:
                return hull(reduced)
            if lacking == "answer":
                return BlockReply(None, hull.sign * (hull.sign * hull.values(reduced)).min())
            x = hull.points[rng.integers(len(hull.points))] if lacking == "bound" else None
            return BlockReply(x, -hull.sign * np.inf)

        return solve

    result = bundle.solve_dual(case.problem(wrap), groups=groups, max_evals=500)
    check_proven(case, result, optimum)
    check_primal(case, result, check_bound(case, result))


@seeds
@groupings
def test_a_block_that_never_answers_gives_a_bound_and_no_success(seed, groups):
    case, optimum, _ = noisy_case(seed)

    def wrap(hull):
        def mute(reduced):
            return BlockReply(None, hull.sign * (hull.sign * hull.values(reduced)).min())

        return mute if hull is case.hulls[1] else hull

    result = bundle.solve_dual(case.problem(wrap), groups=groups, max_evals=100)
    check_proven(case, result, optimum)
    assert np.isfinite(result.bound)
    assert (result.success, result.primal, result.violation) == (False, None, np.inf)
    assert result.status not in (Status.INFEASIBLE, Status.BACKEND_FAILED)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_rows_are_not_called_infeasible_without_proof(sense):
    reply = BlockReply([0.0], -np.inf if sense == "min" else np.inf)
    result = bundle.solve_dual(Lagrangian([Block([1], [[1]], lambda _: reply)], 1, 1, sense))
    assert (result.status, result.bound) == (Status.NOISE_LIMITED, reply.bound)


@seeds
def test_answers_with_no_proof_give_no_bound_and_pass_no_target(seed):
    case, optimum, _ = noisy_case(seed)
    problem = case.problem(lambda hull: lambda c: BlockReply(hull(c), -hull.sign * np.inf))
    result = bundle.solve_dual(problem, target=optimum - case.sign, max_evals=200)
    assert (result.status, result.bound) == (Status.NOISE_LIMITED, -case.sign * np.inf)
    assert case.dual_value(result.multipliers) == pytest.approx(optimum, rel=1e-5)
