"""A run that is stopped and resumed, again and again, repeats the unbroken run."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import bundle
from bundle import Status
from bundle.checkpoint.file import VERSION
from bundle.dual import row_changes
from bundle.stabilize.metrics import RULES
from oracles import Infeasible, Reply, Rows, Sum, problems
from tests.bundle import block_lps, saved_runs
from tests.bundle.link.test_backends import FourMethods
from tests.bundle.support import Watched, assert_optimal, distance, negated

DATA = Path(__file__).parents[2] / "data"
SHOR = problems.shor()
CRESCENT = problems.SCALABLE["chained_crescent_1"](4)
BALL = NonlinearConstraint(lambda x: x @ x, -np.inf, 4, jac=lambda x: 2 * x)


def fenced(x):
    j = np.argmax(x)
    return Infeasible(np.eye(5)[j], 0.9) if x[j] > 0.9 + 1e-9 else SHOR(x)


def walled(x):
    return (np.inf, x) if x.max() > 5 else SHOR(x)


def shor(oracle=SHOR, x0=SHOR.x0, **options):
    return partial(bundle.minimize, oracle, x0, **options)


def parts(count):
    return [problems.max_affine(5, 12, seed=seed) for seed in range(count)]


# TT's whole state is saved, so these repeat every bit.
EXACT = {
    "plain": shor(),
    "maximize": partial(bundle.maximize, negated(SHOR), SHOR.x0),
    "infinite values": shor(walled, t0=100),
    "penalty": shor(constraints=BALL),
    "aggregation": shor(max_cuts=5, tol=1e-3),
    "identity": shor(metric="identity"),
    "fixed metric": shor(metric=np.arange(1.0, 6)),
    "nonconvex": shor(CRESCENT, CRESCENT.x0, convex=False),
    "flat sum": shor(Sum(parts(3)), groups=1),
}
# These rebuild some sums or their factor.
CLOSE = {
    "bounds": shor(bounds=Bounds(0, 1)),
    "rows and a primal": saved_runs.plain,
    "feasibility cuts": shor(fenced, np.arange(2.0, 7)),
    "box": shor(stabilizer="box"),
    "both": shor(stabilizer="both"),
    **{rule: shor(metric=rule) for rule in RULES},
    "four methods": shor(backend=FourMethods),
    "active set": shor(backend="active-set"),
    "sum": shor(Sum(parts(4), linear=np.full(5, 0.01))),
    "quadratic sum": shor(Sum(parts(6), quadratic=0.5), groups=3),
}


def in_pieces(run, path, length):
    """Return the last result, and its history without the calls that checked the function."""
    history = []
    for _ in range(200):
        result = run(checkpoint=path, resume=True, max_evals=len(history) + length)
        history = result.history
        if result.status != Status.MAX_EVALS:
            checks = range(length, len(history), length)
            return result, [
                state
                for k, state in enumerate(history)
                if k not in checks or not np.isfinite(history[k - 1].fun)
            ]
    raise AssertionError("the run did not end")


@pytest.mark.parametrize("name", EXACT)
def test_the_same_bits(name, tmp_path):
    whole = EXACT[name]()
    result, steps = in_pieces(EXACT[name], tmp_path / "run", 7)
    assert result.success and whole.nfev > 7
    assert [(s.value, s.t, s.cuts) for s in steps] == [
        (s.value, s.t, s.cuts) for s in whole.history
    ]
    assert (result.x == whole.x).all() and result.certificate.error == whole.certificate.error
    assert np.array_equal(result.primal, whole.primal)


@pytest.mark.parametrize("name", CLOSE)
def test_the_same_run_up_to_rounding(name, tmp_path):
    whole = CLOSE[name]()
    result, steps = in_pieces(CLOSE[name], tmp_path / "run", 4)
    assert_optimal(result, whole.fun)
    assert whole.nfev > 4
    if whole.primal is not None:
        assert_allclose(result.primal, whole.primal, atol=1e-9)
    # The last call follows the centre's subgradient, and at a kink rounding picks that.
    assert len(steps) == len(whole.history)
    assert_allclose([s.value for s in steps[:-1]], [s.value for s in whole.history[:-1]], rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"groups": 2}, {"backend": "btt", "max_cuts": 12}])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_dual_keeps_its_primal(seed, options, tmp_path):
    case = block_lps.random_case(seed, block_lps.FEATURES, blocks=4, rows=6)
    run = partial(bundle.solve_dual, case.problem(), **options)
    result, steps = in_pieces(run, tmp_path / "run", 4)
    block_lps.check_primal(case, result, block_lps.check_bound(case, result))
    assert 4 < len(steps) <= 1.1 * run().nfev + 1


@pytest.mark.parametrize("options", [{}, {"backend": "btt"}, {"backend": "active-set"}])
@pytest.mark.parametrize("seed", range(3))
def test_added_and_dropped_rows(seed, options, tmp_path, monkeypatch):
    monkeypatch.setattr(row_changes, "_PATIENCE", 1)
    case = block_lps.random_case(seed, ["copies"], ["above", "below"], blocks=4, rows=30)
    rows = Rows(case.coupling, case.lb, case.ub)
    run = partial(bundle.solve_dual, case.problem(rows=[0]), separate=lambda *_: rows, **options)
    result, steps = in_pieces(run, tmp_path / "run", 3)
    assert result.success and result.bound == pytest.approx(case.whole()[1], rel=1e-6)
    assert case.problem().violation(result.primal) <= 1e-4
    assert 3 < len(steps) <= 1.1 * run().nfev + 1
    again = run(checkpoint=tmp_path / "run", resume=True, separate=None)
    assert again.problem.dim == result.problem.dim > 1 and again.success


@pytest.mark.parametrize(
    ("solution", "is_kept"),
    [
        (np.eye(2, dtype=int), True),
        ([np.ones(2), np.zeros(3)], True),
        ([3, 1, 2], True),
        (7, True),
        ({"a": 1}, False),
        ([[1], "a"], False),
        (None, False),
    ],
)
def test_the_incumbent(solution, is_kept, tmp_path):
    path = tmp_path / "run"
    saved_runs.dual(checkpoint=path, max_evals=3, heuristic=lambda *_: (100.0, solution))
    result = saved_runs.dual(checkpoint=path, resume=True, heuristic=lambda *_: (200.0, "worse"))
    assert result.incumbent == 100.0
    assert repr(result.solution) == repr(solution if is_kept else None)


@pytest.mark.parametrize("run", [saved_runs.plain, saved_runs.dual])
def test_a_finished_run_resumes_in_one_call(run, tmp_path):
    first, again = (run(checkpoint=tmp_path / "run", resume=True) for _ in range(2))
    assert again.status == Status.OPTIMAL and again.nfev == first.nfev + 1
    assert again.timings.total > first.history[-1].seconds


def test_a_bundle_that_was_once_much_larger(tmp_path):
    problem, path = problems.SCALABLE["maxq"](100), tmp_path / "run"
    A = np.random.default_rng(0).normal(size=(3000, 100))
    # Many of these rows are met on the way, but none at the optimum.
    rows = LinearConstraint(A, -np.inf, np.maximum(A @ problem.x0, 0.0) + 1.0)
    run = partial(bundle.minimize, problem, problem.x0, constraints=rows, checkpoint=path)
    run(max_evals=150)
    with np.load(path) as saved:
        assert saved["pool.top"] > 1.5 * np.flatnonzero(saved["pool.kind"] != -2).max()
    result = run(resume=True)
    assert result.success and result.fun < 1e-5


def test_a_run_may_go_on_under_other_options(tmp_path):
    run = shor(checkpoint=tmp_path / "run", resume=True)
    loose = run(tol=1e-2)
    tight = run(tol=1e-7, backend="box-dual", metric="bfgs", stabilizer="both", max_cuts=10)
    assert_optimal(tight, SHOR.optimum)
    assert tight.history[: loose.nit] == loose.history


def test_an_inexact_oracle_may_answer_otherwise_within_its_error(tmp_path):
    def rough(x):
        return Reply(distance(x)[0] - 0.1, distance(x)[1], error=0.1)

    bundle.minimize(rough, np.zeros(3), checkpoint=tmp_path / "run", max_evals=3)
    oracle = Watched(distance)
    result = bundle.minimize(oracle, np.zeros(3), checkpoint=tmp_path / "run", resume=True)
    assert_optimal(result, 1)
    assert result.nfev == 3 + len(oracle.points)


@pytest.mark.parametrize("kind", ["plain", "dual"])
def test_every_version_resumes(kind, tmp_path):
    files = sorted(DATA.glob(f"checkpoint-{kind}-v*.npz"))
    assert len(files) == VERSION
    for file in files:
        path = shutil.copy(file, tmp_path)
        with np.load(path) as stored:
            values = stored["history.value"].tolist()
        result = getattr(saved_runs, kind)(checkpoint=path, resume=True)
        assert [state.value for state in result.history[: len(values)]] == values
        assert result.status == Status.OPTIMAL
        if kind == "plain":
            assert_optimal(result, saved_runs.plain_optimum())
            assert result.primal.sum() == pytest.approx(1)
        else:
            assert result.bound == pytest.approx(saved_runs.dual_optimum(), rel=1e-6)
            assert result.violation <= 1e-4
