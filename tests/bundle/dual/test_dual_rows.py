"""Relax-and-cut: rows that join and leave during a run."""

import numpy as np
import pytest

import bundle
import qp
from bundle import Status
from bundle.dual import row_changes
from oracles import Block, Lagrangian, Rows
from tests.bundle.block_lps import FEATURES, check_bound, check_primal, random_case

seeds = pytest.mark.parametrize("seed", range(4))
BACKENDS = ["auto", "btt", "box-dual", "active-set"]


def lazy_case(seed, features=None, kinds=("equal", "above", "below"), rows=10):
    """The first row alone leaves the problem bounded."""
    features = ["copies", "family", "nonlinear"] if features is None else features
    return random_case(seed, features, kinds, blocks=4, rows=rows)


def most_violated(case):
    def separate(primal, multipliers):
        activity = case.coupling @ np.concatenate(primal)
        row = [np.argmax(np.maximum(case.lb - activity, activity - case.ub))]
        return Rows(case.form(case.coupling[row]), case.lb[row], case.ub[row])

    return separate


def check(case, result):
    """Compare with the LP that has all the rows."""
    problem, prices = result.problem, np.zeros(len(case.lb))
    for row, price in zip(problem.coupling.toarray(), result.multipliers, strict=True):
        prices[(case.coupling == row).all(axis=1).argmax()] += price
    result.multipliers = prices
    check_primal(case, result, check_bound(case, result))


@seeds
@pytest.mark.parametrize("backend", BACKENDS)
def test_separated_rows_give_the_whole_problems_bound(seed, backend):
    case = lazy_case(seed)
    options = {"separate": most_violated(case), "backend": backend, "max_evals": 500}
    result = bundle.solve_dual(case.problem(rows=[0]), **options)
    assert result.problem.dim > 1
    check(case, result)


@seeds
@pytest.mark.parametrize("options", [{"groups": 2}, {"metric": "diagonal"}, {"stabilizer": "both"}])
def test_with_other_options(seed, options):
    case = lazy_case(seed)
    problem = case.problem(rows=[0])
    check(case, bundle.solve_dual(problem, separate=most_violated(case), max_evals=500, **options))


@seeds
@pytest.mark.parametrize("backend", ["auto", "btt", "box-dual"])
def test_with_rays_and_linear_blocks(seed, backend):
    case = lazy_case(seed, FEATURES)
    first = next(
        np.arange(count)
        for count in range(1, 11)
        if bundle.solve_dual(case.problem(rows=slice(count))).success
    )
    options = {"separate": most_violated(case), "backend": backend, "max_evals": 500}
    check(case, bundle.solve_dual(case.problem(rows=first), **options))


@pytest.mark.parametrize("backend", BACKENDS)
def test_idle_rows_are_dropped(backend, monkeypatch):
    monkeypatch.setattr(row_changes, "_PATIENCE", 1)
    drops = 0
    for seed in range(4):
        case, sizes = lazy_case(seed, kinds=["above", "below"], rows=40), []

        def separate(primal, multipliers, case=case, sizes=sizes):
            sizes.append(len(multipliers))
            return Rows(case.coupling, case.lb, case.ub)

        problem = case.problem(rows=[0])
        check(case, bundle.solve_dual(problem, separate=separate, backend=backend, max_evals=500))
        drops += (np.diff(sizes) < 0).sum()
    assert drops > 0


@seeds
def test_tt_takes_equalities_without_a_new_backend(seed):
    case, made = lazy_case(seed, kinds=["equal"]), []

    def factory(dim):
        made.append(qp.TT(dim))
        return made[-1]

    problem = case.problem(rows=[0])
    check(case, bundle.solve_dual(problem, separate=most_violated(case), backend=factory))
    assert sum(backend.dim > 1 for backend in made) == 1


def one_block():
    return Lagrangian([Block([1, 2, 4], [[1, 1, 1]], lambda reduced: reduced < 0)], 1.5, 1.5)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_one_sided_row_may_join_equalities(backend):
    rows = Rows([[[1, 1, 0]]], ub=1.0)
    result = bundle.solve_dual(one_block(), separate=lambda *_: rows, backend=backend)
    assert result.status == Status.OPTIMAL
    assert (result.bound, *result.multipliers) == pytest.approx((3.0, 4.0, result.multipliers[1]))
    assert result.primal[0] == pytest.approx([1, 0, 0.5], abs=1e-4)


def test_a_backend_without_bounds_is_refused_a_one_sided_row():
    with pytest.raises(ValueError, match="set_bounds"):
        bundle.solve_dual(one_block(), separate=lambda *_: Rows([[1, 1, 0]], ub=1), backend="tt")


def test_a_row_that_nothing_meets_makes_the_problem_infeasible():
    result = bundle.solve_dual(one_block(), separate=lambda *_: Rows([[1, 1, 1]], lb=2))
    assert result.status == Status.INFEASIBLE


def test_a_result_with_added_rows_restarts_its_own_problem():
    case = lazy_case(0)
    first = bundle.solve_dual(case.problem(rows=[0]), separate=most_violated(case))
    again = bundle.solve_dual(first.problem, start=first, keep=lambda k, x: True)
    assert again.nfev <= 2
    check(case, again)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (np.ones((1, 3)), "oracles.Rows or None"),
        (Rows([[1, 1]], 0), "2 columns for 3"),
        (Rows([[1, 1, 0]], 0, 1), "split a range"),
    ],
)
def test_bad_rows(rows, words):
    with pytest.raises((TypeError, ValueError), match=words):
        bundle.solve_dual(one_block(), separate=lambda *_: rows)
