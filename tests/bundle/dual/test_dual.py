"""solve_dual on seeded block LPs, against HiGHS on the whole LP."""

from dataclasses import replace

import numpy as np
import pytest

import bundle
import oracles
import qp
from bundle import Status
from oracles import Block, BlockFamily, BlockReply, Lagrangian, LinearBlock
from tests.bundle.block_lps import FEATURES, ROW_KINDS, check_bound, check_primal, random_case

seeds = pytest.mark.parametrize("seed", range(4))


def solve_and_check(case, **options):
    result = bundle.solve_dual(case.problem(), max_evals=3000, **options)
    check_primal(case, result, check_bound(case, result))
    return result


def check_prices(case):
    """tol is on the bound, and a nearly flat dual needs a small one to pin its prices."""
    solve_and_check(case)
    assert solve_and_check(case, tol=1e-9).multipliers == pytest.approx(case.whole()[2], abs=1e-6)


def unit_box(reduced):
    return reduced < 0


@pytest.mark.parametrize("seed", range(40))
def test_bound_prices_and_primal_agree_with_highs(seed):
    case = random_case(seed)
    check_prices(case)


@seeds
@pytest.mark.parametrize("feature", FEATURES)
def test_each_kind_of_block(seed, feature):
    case = random_case(seed, [feature], blocks=4, rows=6)
    check_prices(case)


@seeds
@pytest.mark.parametrize("kind", ROW_KINDS)
def test_each_kind_of_row(seed, kind):
    case = random_case(seed, kinds=[kind])
    check_prices(case)


@seeds
def test_prices_are_the_bounds_derivatives(seed):
    case = random_case(seed, FEATURES, rows=5)
    shift = 1e-5 * np.random.default_rng(seed).normal(size=5)
    moved = replace(case, lb=case.lb + shift, ub=case.ub + shift)
    change = moved.whole()[1] - case.whole()[1]
    assert solve_and_check(case, tol=1e-9).multipliers @ shift == pytest.approx(change, abs=1e-8)


@seeds
@pytest.mark.parametrize("backend", ["btt", "box-dual", "active-set", "sum-tt"])
def test_other_backends(seed, backend):
    solve_and_check(random_case(seed, FEATURES), backend=backend)


@seeds
@pytest.mark.parametrize("groups", [1, 2, [5, 0, 5, 9, 0, 0]])
def test_groups_keep_the_primal(seed, groups):
    case = random_case(seed, ["copies", "rays"], ROW_KINDS[:3], blocks=6)
    solve_and_check(case, groups=groups)


@seeds
@pytest.mark.parametrize(("groups", "max_cuts"), [(1, 5), (2, 8), (None, 12)])
def test_the_primal_survives_aggregation(seed, groups, max_cuts):
    case = random_case(seed, ["copies", "nonlinear"], ["equal", "above"], blocks=4, rows=6)
    result = bundle.solve_dual(
        case.problem(), groups=groups, max_cuts=max_cuts, tol=1e-5, max_evals=5000
    )
    check_primal(case, result, check_bound(case, result, 1e-5))
    assert max(state.cuts for state in result.history) <= max_cuts


@seeds
def test_recovery_can_be_turned_off(seed):
    case = random_case(seed, FEATURES)
    result = bundle.solve_dual(case.problem(), recover=False)
    check_bound(case, result)
    assert result.primal is None
    assert not any(result.answers) and not any(result.rays)


@seeds
@pytest.mark.parametrize(("costs", "rows"), [(1e6, 1.0), (1e-6, 1.0), (1.0, 1e5), (1e4, 1e-4)])
def test_units_do_not_matter(seed, costs, rows):
    case = random_case(seed, ["copies", "family"])
    optimum = case.whole()[1]
    for hull in case.hulls + case.family:
        hull.cost, hull.coupling = costs * hull.cost, rows * hull.coupling
    case = replace(case, lb=rows * case.lb, ub=rows * case.ub, offset=costs * case.offset)
    result = bundle.solve_dual(case.problem(), max_evals=1000)
    assert result.status == Status.OPTIMAL
    assert result.bound == pytest.approx(costs * optimum, rel=1e-6)


@seeds
def test_a_run_that_is_cut_short_still_has_a_proven_bound(seed):
    case = random_case(seed, ["copies"], ["equal"], blocks=5, rows=8)
    result = bundle.solve_dual(case.problem(), max_evals=3)
    assert (result.status, result.success, result.nfev) == (Status.MAX_EVALS, False, 3)
    assert result.bound == pytest.approx(case.dual_value(result.multipliers))
    assert result.history[-1].fun == result.bound
    assert result.violation == result.problem.violation(result.primal)


def test_the_result_is_not_mistaken_for_an_lp_solution():
    result = solve_and_check(random_case(0))
    assert not hasattr(result, "x") and not hasattr(result, "fun")
    assert result.timings.total >= result.timings.oracle + result.timings.master > 0
    assert len(result.history) == result.nfev


def test_a_problem_with_no_costs_finds_a_feasible_point():
    problem = Lagrangian([Block(np.zeros(3), [[1, 2, 3], [1, 0, -1]], unit_box)], [2, 0], [2, 0])
    result = bundle.solve_dual(problem, max_evals=200)
    assert result.status == Status.OPTIMAL
    assert result.bound == pytest.approx(0.0, abs=1e-9)
    assert problem.activity(result.primal) == pytest.approx([2, 0], abs=2e-4)


@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize("kind", ["block", "family", "linear"])
def test_a_block_may_have_no_variables(place, kind):
    none = np.zeros((1, 0))
    empty = {
        "block": Block([], none, unit_box),
        "family": BlockFamily([], none, unit_box, np.zeros(0, int)),
        "linear": LinearBlock([], none),
    }[kind]
    blocks = [Block([1, 2], [[1, 1]], unit_box)]
    blocks.insert(place, empty)
    result = bundle.solve_dual(Lagrangian(blocks, 1.5, 3))
    assert result.bound == pytest.approx(2.0)
    widths = [len(block.cost) for block in blocks if not isinstance(block, BlockFamily)]
    assert [len(x) for x in result.primal] == widths


@seeds
def test_linear_blocks_alone_are_an_lp(seed):
    case = random_case(seed, ["linear", "free"], blocks=1, rows=3)
    hull = case.hulls.pop()
    shift = hull.coupling @ hull.points.mean(axis=0)
    case = replace(case, lb=case.lb - shift - 5, ub=case.ub - shift + 5)
    solve_and_check(case)


# Rays and infeasibility


@pytest.mark.parametrize("sign", [1, -1])
def test_the_first_reply_may_be_a_ray(sign):
    def half_line(reduced):
        return BlockReply(None, ray=[2.0]) if sign * reduced[0] < -1e-9 else [1.0]

    block = Block([-3 * sign], [[1]], half_line, copies=2)
    result = bundle.solve_dual(Lagrangian([block], None, 10, "min" if sign > 0 else "max"))
    assert result.history[0].value == -sign * np.inf
    assert (result.bound, *result.multipliers) == pytest.approx((-30 * sign, -3 * sign))
    assert result.primal[0] == pytest.approx([10])
    assert sum(w * ray for w, ray in result.rays[0]) == pytest.approx([8])


@seeds
@pytest.mark.parametrize("groups", [None, 1])
def test_a_ray_may_come_with_an_answer(seed, groups):
    def wrap(hull):
        def solve(reduced):
            reply = hull(reduced)
            return replace(reply, x=hull.points[0]) if isinstance(reply, BlockReply) else reply

        return solve

    case = random_case(seed, ["rays", "copies"], blocks=4)
    result = bundle.solve_dual(case.problem(wrap), groups=groups, max_evals=500)
    check_primal(case, result, check_bound(case, result))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("way", ["none", "bound"])
def test_an_infeasible_block_is_named(sign, way):
    reply = None if way == "none" else BlockReply(None, sign * np.inf)
    blocks = [
        BlockFamily([0, 0], [[1, 1]], np.zeros_like, [1, 1]),
        Block([1], [[1]], lambda _: reply, name="boiler"),
    ]
    result = bundle.solve_dual(Lagrangian(blocks, 1, 1, "min" if sign > 0 else "max"))
    assert (result.status, result.success, result.primal) == (Status.INFEASIBLE, False, None)
    assert result.bound == sign * np.inf
    assert "block 2 ('boiler')" in result.message


def test_an_infeasible_block_beside_an_unbounded_one_passes_any_target():
    blocks = [
        Block([-1], [[1]], lambda _: BlockReply(None, ray=[1])),
        Block([1], [[1]], lambda _: None),
    ]
    result = bundle.solve_dual(Lagrangian(blocks, 1, 1), target=5)
    assert (result.status, result.bound) == (Status.INFEASIBLE, np.inf)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("groups", [None, 1])
def test_rows_that_are_moved_far_get_the_verdict_of_highs(seed, groups):
    case = random_case(seed, rows=7)
    shift = 8 * np.random.default_rng(seed).normal(size=7)
    case = replace(case, lb=case.lb + shift, ub=case.ub + shift)
    result = bundle.solve_dual(case.problem(), groups=groups, max_evals=1000)
    if case.whole()[0] == "OPTIMAL":
        check_bound(case, result)
    else:
        assert (result.status, result.bound) == (Status.INFEASIBLE, case.sign * np.inf)
        assert "coupling rows" in result.message


@pytest.mark.parametrize("excess", [1.0, 1e-2, 1e-3])
def test_infeasible_rows_are_named(excess):
    block = Block([1, 2], [[1, 0], [1, 1]], unit_box)
    problem = Lagrangian([block], [0.5, 2 + excess], None, row_names=["easy", "demand"])
    result = bundle.solve_dual(problem, max_evals=500)
    assert result.status == Status.INFEASIBLE
    assert "demand" in result.message and "easy" not in result.message


@pytest.mark.parametrize("seed", range(12))
def test_costs_that_are_moved_far_get_the_verdict_of_highs(seed):
    case, rng = random_case(seed, ["rays", "linear", "free"]), np.random.default_rng(seed)
    for cost in [hull.cost for hull in case.hulls] + [case.linear[0]]:
        cost += rng.normal(size=len(cost))
    result = bundle.solve_dual(case.problem(), max_evals=1000)
    if case.whole()[0] == "OPTIMAL":
        check_bound(case, result)
    else:
        assert (result.status, result.bound) == (Status.UNBOUNDED, -case.sign * np.inf)


@seeds
def test_a_block_solved_in_the_wrong_sense_gives_no_bound(seed):
    case = random_case(seed, [], ["equal"], blocks=3, rows=4)
    problem = case.problem(lambda hull: replace(hull, sign=-hull.sign))
    result = bundle.solve_dual(problem, max_evals=500)
    # Only a block that changes its answer can contradict itself.
    if max(map(len, result.answers)) > 1:
        assert (result.status, result.bound) == (Status.NOT_CONVEX, -case.sign * np.inf)
    assert not result.success


# The heuristic


@seeds
def test_a_heuristic_gives_a_gap_and_a_stop(seed):
    case = random_case(seed, ["copies"], ["equal"], blocks=6, rows=8)
    optimum, calls = case.whole()[1], []

    def heuristic(primal, multipliers):
        calls.append(len(multipliers))
        for array in (*primal, multipliers):
            array[:] = np.nan
        return optimum + case.sign * 0.01 * len(calls) * abs(optimum), len(calls)

    result = bundle.solve_dual(case.problem(), heuristic=heuristic, gap_tol=0.5)
    assert (result.status, result.solution) == (Status.TARGET_REACHED, 1)
    assert "gap_tol" in result.message and "target" not in result.message
    assert result.gap == pytest.approx(abs(1 - result.bound / result.incumbent))
    assert result.gap <= 0.5
    assert result.bound == pytest.approx(case.dual_value(result.multipliers))
    assert result.nfev < bundle.solve_dual(case.problem()).nfev


@seeds
def test_a_duality_gap_is_reported_with_the_optimal_bound(seed):
    case = random_case(seed)
    value = case.whole()[1] + case.sign
    result = solve_and_check(case, heuristic=lambda *_: value)
    assert (result.incumbent, result.solution) == (value, None)
    assert result.gap == pytest.approx(1 / abs(value), rel=1e-4)
    assert solve_and_check(case, heuristic=lambda *_: None).gap == np.inf


@pytest.mark.parametrize("rounds", range(1, 7))
def test_the_heuristic_sees_the_last_primal_however_the_run_ends(rounds):
    seen = []
    problem = random_case(2, [], ["equal"], blocks=6, rows=8).problem()
    result = bundle.solve_dual(
        problem, heuristic=lambda primal, _: seen.append(primal), max_evals=rounds, t0=1e3
    )
    assert np.array_equal(np.concatenate(seen[-1]), np.concatenate(result.primal))


@seeds
def test_a_bound_beyond_another_nodes_incumbent_ends_the_run(seed):
    case = random_case(seed, [], ["equal"], blocks=6, rows=8)
    value = case.whole()[1] - case.sign * 1e4
    result = bundle.solve_dual(case.problem(), heuristic=lambda *_: value)
    assert (result.status, result.gap, result.nfev) == (Status.STOPPED, 0.0, 1)
    assert not result.success and "better than the proven bound" in result.message
    assert result.bound == pytest.approx(case.dual_value(result.multipliers))


@seeds
def test_an_impossible_cost_at_the_very_end_is_no_success(seed, tmp_path):
    case = random_case(seed, [], ["equal"], blocks=6, rows=8)
    problem, value = case.problem(), case.whole()[1] - case.sign

    def heuristic(primal, multipliers):
        return value if problem.violation(primal) < 1e-6 else None

    saving = {"checkpoint": tmp_path / "run.npz", "resume": True}
    result = bundle.solve_dual(problem, heuristic=heuristic, **saving)
    assert (result.status, result.incumbent) == (Status.STOPPED, value)
    mended = bundle.solve_dual(problem, **saving)
    assert (mended.status, mended.incumbent) == (Status.OPTIMAL, None)


# Bad input


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": [1.0]}, "1 multipliers for 3"),
        ({"start": [1.0, np.nan, 0.0]}, "entry 1 of start"),
        ({"keep": lambda k, x: True}, "earlier result"),
        ({"bounds": None}, "takes no bounds"),
        ({"recover": False, "heuristic": print}, "recover"),
        ({"heuristic": 3.0}, "heuristic must be"),
        ({"separate": "yes"}, "separate must be"),
        ({"heuristic": lambda *_: -np.inf}, "heuristic's value is -inf"),
        ({"heuristic": lambda *_: "cheap"}, "heuristic's value must be"),
        ({"gap_tol": -1}, "gap_tol"),
        ({"groups": [0, 1]}, "each of the"),
        ({"toll": 1}, "did you mean"),
        ({"backend": qp.TT}, "set_bounds"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        bundle.solve_dual(random_case(0, [], ["above"], 3, 3).problem(), **options)


def test_an_oracle_is_not_a_problem():
    with pytest.raises(TypeError, match=r"\.lagrangian\(\)"):
        bundle.solve_dual(oracles.random_covering(5, 10))


# Public instances


@pytest.mark.parametrize(
    "name", ["scp/scp41.txt", "scp/scpa1.txt", "gap/c05100.txt", "gap/d05100.txt", "gap/e10200.txt"]
)
def test_files_give_a_primal(instances, references, name):
    problem = oracles.read(instances / name).lagrangian()
    result = bundle.solve_dual(problem)
    optimum = references[name]["dantzig_wolfe" if "gap" in name else "lp_relaxation"]
    x = np.concatenate(result.primal)
    activity = problem.coupling @ x
    assert result.status == Status.OPTIMAL
    assert result.bound == pytest.approx(optimum, rel=1e-6)
    assert np.maximum(problem.lb - activity, activity - problem.ub).max() <= 1e-4
    cost = np.concatenate([block.cost for block in problem.blocks]) @ x
    assert cost == pytest.approx(result.bound, rel=1e-4)


def test_a_model_for_each_agent_saves_two_thirds_of_the_rounds(instances):
    duals = [oracles.read(path) for path in (instances / "gap").iterdir()]
    shares = [bundle.solve_dual(d.lagrangian()).nfev / bundle.maximize(d, d.x0).nfev for d in duals]
    assert np.exp(np.log(shares).mean()) <= 1 / 3
