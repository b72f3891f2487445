"""Trust regions and metrics."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import bundle
import oracles
import qp
from oracles import problems
from tests.bundle.support import (
    Watched,
    around,
    assert_certificate_holds,
    assert_optimal,
    distance,
    linear,
)

METRICS = ["identity", "diagonal", "bfgs", "lbfgs"]
CHOICES = [{"metric": metric} for metric in METRICS]
CHOICES += [{"stabilizer": kind} for kind in ("box", "both")]
CHOICES += [{"stabilizer": "both", "metric": "bfgs"}]
each_choice = pytest.mark.parametrize("options", CHOICES, ids=lambda o: "-".join(o.values()))


@each_choice
@pytest.mark.parametrize("name", ["maxquad", "shor", "cb2", "mifflin1"])
def test_classics(name, options):
    problem = problems.CLASSICS[name]()
    result = bundle.minimize(problem, problem.x0, max_evals=3000, **options)
    assert_optimal(result, problem.optimum)
    assert_certificate_holds(result, problem, around(result.x))


@each_choice
def test_with_the_users_bounds_and_rows(options):
    row = LinearConstraint([1, 0, 1], ub=2)
    assert_optimal(bundle.minimize(distance, [0, 2, 0], Bounds(0, 2), row, **options), 5)


@each_choice
def test_valleys_give_no_false_success(options):
    for seed in range(6):
        problem = problems.valley(3 + seed, seed)
        assert_optimal(bundle.minimize(problem, problem.x0, max_evals=2000, **options), 1, 1e-5)


@pytest.mark.parametrize("stabilizer", ["box", "both"])
def test_the_radius_grows_and_shrinks(stabilizer):
    for t0 in (1e-8, 1e8):
        result = bundle.minimize(distance, [900, 9, 9], stabilizer=stabilizer, t0=t0, max_evals=200)
        assert_optimal(result, 1)


def test_a_box_alone_steps_to_its_corner():
    oracle = Watched(linear([1, -0.1, 0.01]))
    bundle.minimize(oracle, np.zeros(3), stabilizer="box", max_evals=2)
    step = oracle.points[1]
    assert_allclose(step / np.abs(step).max(), [-1, 1, -1])


DENSE = np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 2]])
DIAGONAL = np.diag([4.0, 1, 0.25])


@pytest.mark.parametrize(
    ("given", "H", "backend"),
    [
        (DIAGONAL.diagonal(), DIAGONAL, "tt"),
        (DIAGONAL, DIAGONAL, "btt"),
        (sparse.csr_array(DIAGONAL), DIAGONAL, "auto"),
        (DENSE.tolist(), DENSE, "auto"),
        (DENSE, DENSE, "active-set"),
    ],
)
def test_a_fixed_metric_is_h_and_not_its_inverse(given, H, backend):
    oracle, x0 = Watched(distance), np.full(3, 9.0)
    assert_optimal(bundle.minimize(oracle, x0, metric=given, t0=0.5, backend=backend), 1)
    assert_allclose(oracle.points[1] - x0, -0.5 * np.linalg.solve(H, np.ones(3)))


def test_the_right_scaling_saves_calls():
    problem, units = problems.maxquad(), np.geomspace(1, 1e3, 10)

    def oracle(x):
        value, g = problem(x / units)
        return value, g / units

    helped = bundle.minimize(oracle, problem.x0 * units, metric=units**-2)
    assert_optimal(helped, problem.optimum)
    plain = bundle.minimize(oracle, problem.x0 * units, metric="identity", max_evals=helped.nfev)
    assert not plain.success


@pytest.mark.parametrize(
    "H", [[1, 2], [1, 0, 1], [1, np.nan, 1], -DENSE, np.triu(DENSE), np.ones((3, 3)), object()]
)
def test_a_bad_metric(H):
    with pytest.raises(ValueError, match="metric"):
        bundle.minimize(distance, np.zeros(3), metric=H)


def test_a_box_on_top_still_certifies_a_large_dual(instances, references):
    dual = oracles.read(instances / "tsp/pcb442.tsp")
    result = bundle.maximize(dual, dual.x0, stabilizer="both", max_evals=3000)
    assert result.success
    assert result.fun == pytest.approx(references["tsp/pcb442.tsp"]["held_karp"], rel=1e-6)


def test_a_trial_point_lies_on_the_masters_step_and_mostly_before_its_end():
    problem, points, steps = problems.maxquad(), [], []

    class Watching(qp.TT):
        def solve(self, t):
            solution = super().solve(t)
            steps[len(points) - 1 :] = [solution.d]
            return solution

    def oracle(x):
        points.append(x)
        return problem(x)

    history = bundle.minimize(oracle, problem.x0, backend=Watching, max_evals=30).history
    fractions = []
    for state, point, d, following in zip(history, points, steps, points[1:], strict=False):
        if state.serious:
            centre = point
        fractions.append((following - centre) @ d / (d @ d))
        assert_allclose(following, centre + fractions[-1] * d, rtol=0, atol=1e-12)
    assert min(fractions) > 0.1 and max(fractions) == pytest.approx(1)
    assert np.median(fractions) < 0.5


@pytest.mark.parametrize("n", [4, 6, 12])
@pytest.mark.parametrize("is_sum", [False, True])
def test_a_run_does_not_depend_on_where_its_arrays_lie(n, is_sum):
    """A compiled loop may add in another order if two of its arrays are neighbours."""
    problem, rng, litter = problems.max_affine(n, 3 * n, seed=n), np.random.default_rng(0), []

    def oracle(x):
        litter.extend(np.empty(size) for size in rng.integers(1, 40, 100))
        rng.shuffle(litter)
        del litter[200:]
        return problem(x)

    function = oracles.Sum([oracle, problem], quadratic=0.3) if is_sum else oracle
    runs = [bundle.minimize(function, np.ones(n), max_evals=30).history for _ in range(6)]
    assert len({tuple((state.value, state.t) for state in run) for run in runs}) == 1
