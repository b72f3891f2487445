"""The metric learns units and correlations, with any kind of problem and across interruptions."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog

import bundle
import oracles
from bundle.stabilize import units
from bundle.stabilize.whitening import condition_bound, rough_condition, whiten
from tests.bundle.support import assert_optimal
from tests.bundle.unscaled import Fit, columns, timestamps, walls, years

FITS = {"columns": columns(0), "timestamps": timestamps(0), "years": years(0), "walls": walls(0)}
each_fit = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)


def slopes_of(sizes):
    return SimpleNamespace(sizes=lambda weighted=True: np.array(sizes, dtype=float))


def test_similar_slopes_need_no_units():
    assert not len(units.renewed(np.empty(0), slopes_of([1, 500, 0]))[0])
    assert not len(units.renewed(np.array([1, 1e6]), slopes_of([1, 50]))[0])


def test_units_catch_up_by_limited_steps_and_then_stay():
    slopes, found, spreads = slopes_of([1e-4, 1e4]), np.empty(0), []
    for _ in range(4):
        found = units.renewed(found, slopes)[0]
        spreads.append(found[1] / found[0])
    assert spreads[:3] == pytest.approx([1e2, 1e4, 1e6])
    assert 1e7 <= spreads[3] <= 1e8
    assert units.renewed(found, slopes_of([2e-4, 1e4])) == (found, True)


def test_whitening_makes_the_slopes_round():
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(5, 5)))[0]
    slopes = rng.normal(size=(200, 5)) * np.logspace(0, 7, 5) @ rotation
    found = whiten(slopes, 1e7)
    T, inverse = found.basis()
    assert found.condition == pytest.approx(np.linalg.cond(slopes))
    assert np.linalg.cond(slopes @ T) == pytest.approx(1, abs=1e-6)
    assert np.linalg.svd(inverse @ T, compute_uv=False) == pytest.approx(np.ones(5), abs=1e-6)


@pytest.mark.parametrize("count", [10, 50])
def test_few_slopes_do_not_seem_ill_conditioned_by_chance(count):
    slopes = np.random.default_rng(0).normal(size=(count, 50))
    assert rough_condition(slopes, 1e-11) < 50
    assert whiten(slopes, 1.0).condition < 30


@pytest.mark.parametrize(("count", "dim", "rank"), [(20, 50, 20), (40, 50, 25), (60, 30, 30)])
@pytest.mark.parametrize("condition", [1, 30, 1e3, 1e7, 1e10])
def test_the_quick_bound_on_the_condition_is_never_too_low(count, dim, rank, condition):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.normal(size=(size, rank)))[0] for size in (count, dim))
    for sigma in (
        np.geomspace(1, 1 / condition, rank),
        np.append(np.ones(rank - 1), 1 / condition),
    ):
        planted = 1 / min(sigma[rank - 1 - rank // 10], rank * sigma[-1])
        bound = condition_bound(U * sigma @ V.T, 1e-12)
        assert planted <= bound
        assert bound < 300 or condition > 30


@pytest.mark.parametrize(("degree", "tol"), [(2, 1e-6), (3, 1e-6), (4, 1e-4), (5, 1e-3)])
def test_a_polynomial_in_the_year(degree, tol):
    """Beyond a cubic, f's own rounding is more than 1e-6 of it."""
    fit = years(0, degree)
    assert_optimal(result := bundle.minimize(fit, fit.x0, tol=tol), fit.optimum, tol)
    assert result.nfev <= 200


@pytest.mark.parametrize("n", [3, 10, 30])
def test_sixteen_orders_of_magnitude_cost_few_calls(n):
    fit, plain = columns(0, n), columns(0, n, orders=0)
    assert_optimal(result := bundle.minimize(fit, fit.x0), fit.optimum)
    assert result.nfev <= 3 * bundle.minimize(plain, plain.x0).nfev


def test_units_are_learnt_beyond_the_size_of_a_full_metric():
    scale = np.logspace(-6, 6, 600)

    def oracle(x):
        return 1 + np.sum((scale * x - 1) ** 2), 2 * scale * (scale * x - 1)

    assert_optimal(bundle.minimize(oracle, np.zeros(600), max_evals=3000), 1)


@each_fit
@pytest.mark.parametrize("stabilizer", ["proximal", "box", "both"])
def test_a_sum_under_each_stabilizer(fit, stabilizer):
    parts = [Fit(fit.A[k::3], fit.b[k::3], np.nan) for k in range(3)]
    assert_optimal(bundle.minimize(oracles.Sum(parts), fit.x0, stabilizer=stabilizer), fit.optimum)


@pytest.mark.parametrize("seed", range(4))
def test_an_lp_with_unscaled_rows_and_columns(seed):
    rng = np.random.default_rng(seed)
    A, b, cost = rng.normal(size=(12, 5)), rng.random(12), rng.normal(size=5)
    size, weight = np.logspace(-7, 7, 5), np.logspace(-6, 6, 12)
    rows = LinearConstraint(weight[:, None] * A / size, -np.inf, weight * b)
    result = bundle.minimize(
        lambda x: (cost / size @ x, cost / size), np.zeros(5), Bounds(-size, size), rows
    )
    assert_optimal(result, linprog(cost, A, b, bounds=(-1, 1)).fun)


@pytest.mark.parametrize("seed", range(4))
def test_a_dual_with_unscaled_rows(seed):
    rng = np.random.default_rng(seed)
    A, cost, weight = rng.random((5, 24)), rng.normal(size=24), np.logspace(-7, 7, 5)
    b, coupling = A @ rng.random(24), weight[:, None] * A
    blocks = [oracles.Block(cost[k::4], coupling[:, k::4], lambda c: c < 0) for k in range(4)]
    result = bundle.solve_dual(oracles.Lagrangian(blocks, lb=weight * b, ub=weight * b))
    assert result.success
    assert result.bound == pytest.approx(linprog(cost, A_eq=A, b_eq=b, bounds=(0, 1)).fun, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_an_ellipsoid_with_unscaled_axes(seed):
    cost, axes = np.random.default_rng(seed).normal(size=4), np.logspace(-5, 5, 4)
    ball = NonlinearConstraint(
        lambda x: np.sum((x / axes) ** 2), -np.inf, 1, jac=lambda x: 2 * x / axes**2
    )
    for c in cost, cost / axes:
        result = bundle.minimize(lambda x, c=c: (c @ x, c), np.zeros(4), constraints=ball)
        assert_optimal(result, -np.linalg.norm(c * axes), 2e-6)


@pytest.mark.parametrize("ticks", [1, 1e3, 1e9])
def test_an_unscaled_fit_as_a_constraint_on_its_height(ticks):
    fit = timestamps(0, ticks=ticks)
    below = NonlinearConstraint(
        lambda x: fit(x[:2])[0] - x[2], -np.inf, 0, jac=lambda x: np.append(fit(x[:2])[1], -1)
    )
    result = bundle.minimize(lambda x: (x[2], np.eye(3)[2]), np.zeros(3), constraints=below)
    assert_optimal(result, fit.optimum, 2e-6)


@each_fit
def test_a_run_may_be_resumed_after_any_call(fit, tmp_path):
    whole = bundle.minimize(fit, fit.x0)
    for calls in range(2, whole.nfev, 4):
        path = tmp_path / f"{calls}.ckpt"
        bundle.minimize(fit, fit.x0, checkpoint=path, max_evals=calls)
        result = bundle.minimize(fit, fit.x0, checkpoint=path, resume=True)
        assert_optimal(result, fit.optimum)
        assert result.nfev <= 1.5 * whole.nfev


@each_fit
def test_a_run_may_be_resumed_without_its_metric(fit, tmp_path):
    options = {"checkpoint": tmp_path / "run", "resume": True}
    bundle.minimize(fit, fit.x0, max_evals=12, **options)
    bundle.minimize(fit, fit.x0, max_evals=16, metric="identity", **options)
    assert_optimal(bundle.minimize(fit, fit.x0, **options), fit.optimum)


@each_fit
@pytest.mark.parametrize("keeping", ["file", "pickle"])
def test_each_reply_may_go_to_a_new_solver(fit, keeping, tmp_path):
    options = {"checkpoint": tmp_path / "run", "resume": True} if keeping == "file" else {}
    solver = bundle.Solver(None, fit.x0, **options)
    while not solver.done:
        solver.tell(fit(solver.ask().x))
        if options:
            solver = bundle.Solver(None, fit.x0, **options)
        else:
            solver = pickle.loads(pickle.dumps(solver))
    assert_optimal(solver.result(), fit.optimum)
    assert solver.result().nfev <= 1.5 * bundle.minimize(fit, fit.x0).nfev


def test_a_variable_that_only_follows_a_row_does_not_make_the_problem_look_unscaled(monkeypatch):
    learnt, renewed = [], units.renewed

    def noting(*args):
        learnt.append(renewed(*args))
        return learnt[-1]

    def oracle(x):
        rest = x[:5] - np.arange(5)
        return np.abs(rest).sum() + rest @ rest, np.append(np.sign(rest) + 2 * rest, 0.0)

    monkeypatch.setattr(units, "renewed", noting)
    result = bundle.minimize(oracle, np.zeros(6), constraints=LinearConstraint(np.ones(6), 0, 0))
    assert result.success and result.x == pytest.approx([0, 1, 2, 3, 4, -10], abs=1e-4)
    assert learnt and not any(len(found) for found, _ in learnt)
