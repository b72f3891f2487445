"""Minimizing sums of piecewise linear parts, against HiGHS and a dual bound."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog, minimize

import bundle
import qp
from benchmarks.speed.decomposition import generated_sum, hinge_loss
from bundle import Status
from oracles import Infeasible, Part, Reply, Sum
from qp.backends.sum_tt.sum_tt import SumTT
from tests.bundle.support import around, assert_certificate_holds, assert_optimal

seeds = pytest.mark.parametrize("seed", range(3))
groupings = pytest.mark.parametrize("groups", [None, 1, 2])
DIM = 6
ZERO = np.zeros(DIM)


@dataclass
class Planes:
    """`sign` times the highest of some planes. Its primal array marks that plane."""

    slopes: np.ndarray
    levels: np.ndarray
    variables: np.ndarray
    sign: float = 1.0

    def __call__(self, x):
        values = self.slopes @ x + self.levels
        top, form = values.argmax(), sparse.csr_array if len(x) % 2 else np.asarray
        slope = form(self.sign * self.slopes[[top]])
        return Reply(self.sign * values[top], slope, primal=np.arange(len(values)) == top)

    @property
    def matrix(self):
        return self.slopes @ np.eye(DIM)[self.variables]


class Model:
    def __init__(self, seed, sign=1.0):
        self.rng = rng = np.random.default_rng(seed)
        self.planes = []
        for size in (DIM, 1, 2, 3, 4):
            slopes = rng.normal(size=(3 * size, size))
            slopes = np.vstack([slopes, 2 * np.eye(size), -2 * np.eye(size)])
            variables = rng.permutation(DIM)[:size]
            self.planes.append(Planes(slopes, rng.normal(size=len(slopes)), variables, sign))
        self.linear, self.sign = rng.uniform(-0.3, 0.3, DIM), sign

    def sum(self, quadratic=0.0, wrap=lambda oracle: oracle):
        parts = [Part(wrap(planes), planes.variables) for planes in self.planes]
        return Sum(parts, self.sign * self.linear, self.sign * quadratic)

    def epigraph(self, A, b):
        """Cost, rows and right-hand sides over x and one level for each part."""
        count = len(self.planes)
        rows = [
            np.hstack([p.matrix, np.tile(-np.eye(count)[k], (len(p.levels), 1))])
            for k, p in enumerate(self.planes)
        ]
        rows.append(np.hstack([np.reshape(A, (-1, DIM)), np.zeros((len(b), count))]))
        sides = np.concatenate([*(-p.levels for p in self.planes), b])
        return np.append(self.linear, np.ones(count)), np.vstack(rows), sides

    def optimum(self, quadratic=0.0, box=(None, None), A=(), b=()):
        cost, rows, sides = self.epigraph(A, b)
        bounds = [box] * DIM + [(None, None)] * len(self.planes)
        answer = linprog(cost, rows, sides, bounds=bounds)
        if quadratic:
            curvature = quadratic * (np.arange(len(cost)) < DIM)
            answer = minimize(
                lambda y: ((cost + curvature * y / 2) @ y, cost + curvature * y),
                answer.x,
                jac=True,
                method="SLSQP",
                bounds=bounds,
                constraints=LinearConstraint(rows, ub=sides),
                tol=1e-11,
            )
        return self.sign * answer.fun


@seeds
@groupings
@pytest.mark.parametrize("quadratic", [0.0, 2.0])
@pytest.mark.parametrize("confined", [False, True])
def test_the_optimum_and_its_certificate(seed, groups, quadratic, confined):
    model = Model(seed, -1.0 if seed % 2 else 1.0)
    function, options, limits = model.sum(quadratic), {}, {}
    if confined:
        A, b = model.rng.normal(size=(3, DIM)), np.full(3, 0.05)
        options = {"bounds": Bounds(-0.2, 0.1), "constraints": LinearConstraint(A, ub=b)}
        limits = {"box": (-0.2, 0.1), "A": A, "b": b}
    run = bundle.maximize if seed % 2 else bundle.minimize
    result = run(function, np.ones(DIM), groups=groups, **options)
    optimum = model.optimum(quadratic, **limits)
    assert_optimal(result, optimum)
    assert result.fun == pytest.approx(function(result.x)[0], rel=1e-12)
    assert model.sign * (optimum - result.optimum_bound) >= -1e-9
    if quadratic or confined:
        assert result.optimum_bound == pytest.approx(optimum, rel=1e-5)
    if not confined:
        assert_certificate_holds(result, function, around(result.x, 10), model.sign)


@seeds
@pytest.mark.parametrize("options", [{}, {"groups": 1}, {"groups": 2, "max_cuts": 8}])
def test_the_primal_is_the_lps_dual_solution(seed, options):
    model = Model(seed)
    result = bundle.minimize(model.sum(), ZERO, max_evals=5000, **options)
    pairs = list(zip(result.primal, model.planes, strict=True))
    assert [weights.sum() for weights, _ in pairs] == pytest.approx([1] * 5)
    assert sum(w @ planes.matrix for w, planes in pairs) == pytest.approx(-model.linear, abs=1e-4)
    assert sum(w @ planes.levels for w, planes in pairs) == pytest.approx(model.optimum(), 1e-5)


def test_exact_terms_need_no_cuts():
    linear = np.random.default_rng(0).normal(size=200)
    result = bundle.minimize(Sum([lambda x: (1.0, 0 * x)], linear, 3.0), np.ones(200))
    assert_optimal(result, 1 - linear @ linear / 6)
    assert result.nfev <= 8


def test_a_model_for_each_part_saves_rounds():
    function = generated_sum(40, 30)
    parts, whole = (bundle.minimize(function, np.zeros(30), groups=k) for k in (None, 1))
    assert_optimal(parts, whole.fun)
    assert 3 * parts.nfev <= whole.nfev


@pytest.mark.parametrize(
    ("options", "most"), [({}, 2001), ({"groups": 7}, 8), ({"max_cuts": 50}, 25)]
)
def test_many_parts_are_grouped(options, most):
    parts = [Part(lambda x, k=k: (abs(x[0] - k), np.sign(x - k)), [k % 3]) for k in range(2500)]
    assert bundle.minimize(Sum(parts), np.zeros(3), max_evals=1, **options).history[0].cuts == most


class FourMethods:
    def __init__(self, dim):
        inner = qp.TT(dim)
        self.remove, self.set_alpha, self.solve = inner.remove, inner.set_alpha, inner.solve
        self.inner, self.slopes = inner, []

    def add(self, g, alpha):
        self.slopes.append(g)
        return self.inner.add(g, alpha)


class WithComponents(FourMethods):
    def __init__(self, dim):
        self.inner = inner = SumTT(dim)
        self.remove, self.set_alpha, self.solve = inner.remove, inner.set_alpha, inner.solve
        self.components = set()

    def add_to(self, component, g, alpha):
        self.components.add(component)
        return self.inner.add_to(component, g, alpha)


@seeds
@pytest.mark.parametrize("quadratic", [0.0, 2.0])
@pytest.mark.parametrize("kind", [FourMethods, WithComponents])
def test_a_users_backend(seed, quadratic, kind):
    model, made = Model(seed), []
    function = model.sum(quadratic)
    result = bundle.minimize(function, ZERO, backend=lambda n: made.append(kind(n)) or made[-1])
    assert_optimal(result, model.optimum(quadratic))
    if kind is FourMethods:
        assert made[-1].slopes[0] == pytest.approx(function(ZERO)[1])
    else:
        assert made[-1].components == set(range(6))


@seeds
@pytest.mark.parametrize(
    "options",
    [{"metric": "diagonal"}, {"metric": np.diag(np.arange(1.0, 7))}, {"stabilizer": "both"}],
)
@pytest.mark.parametrize("quadratic", [0.0, 2.0])
def test_metrics_and_trust_regions(seed, options, quadratic):
    model = Model(seed)
    assert_optimal(bundle.minimize(model.sum(quadratic), ZERO, **options), model.optimum(quadratic))


@seeds
@groupings
def test_parts_may_refuse_a_point(seed, groups):
    def wrap(planes):
        def oracle(x):
            j = np.abs(x).argmax()
            row = np.sign(x) * (np.arange(len(x)) == j)
            return Infeasible(row, 0.1) if abs(x[j]) > 0.1 + 1e-9 else planes(x)

        return oracle

    model = Model(seed)
    result = bundle.minimize(model.sum(wrap=wrap), np.ones(DIM), groups=groups)
    assert_optimal(result, model.optimum(box=(-0.1, 0.1)))


@seeds
@groupings
def test_noisy_parts_end_within_their_noise(seed, groups):
    model = Model(seed, -1.0 if seed % 2 else 1.0)

    def wrap(planes):
        def oracle(x):
            reply = planes(x)
            value = reply.value - model.sign * 0.01 * model.rng.random()
            return Reply(value, reply.subgradient, 0.01)

        return oracle

    result = bundle.minimize(model.sum(wrap=wrap), ZERO, maximize=seed % 2 == 1, groups=groups)
    assert result.status == Status.NOISE_LIMITED
    assert model.sum()(result.x)[0] == pytest.approx(model.optimum(), abs=0.1)


@seeds
def test_a_nonlinear_constraint(seed):
    model = Model(seed)
    box = NonlinearConstraint(lambda x: x**2, -np.inf, 0.01, jac=lambda x: np.diag(2 * x))
    result = bundle.minimize(model.sum(), ZERO, constraints=box, feas_tol=1e-8)
    assert_optimal(result, model.optimum(box=(-0.1, 0.1)), 1e-5)


def test_an_unbounded_sum():
    function = Sum([Part(lambda x: (abs(x[0]), np.sign(x)), [j]) for j in range(2)], [0, 2])
    assert bundle.minimize(function, np.ones(2)).status == Status.UNBOUNDED


@pytest.mark.parametrize("run", [bundle.minimize, bundle.maximize])
def test_a_quadratic_term_of_the_wrong_sign_is_refused(run):
    with pytest.raises(ValueError, match="quadratic"):
        run(Model(0).sum(1.0 if run is bundle.maximize else -1.0), ZERO)


def test_a_sparse_hinge_loss_stops_on_a_proven_gap():
    samples, ridge = 300, 1e-3
    function, signed = hinge_loss(samples, 100_000, 5, ridge)
    result = bundle.minimize(function, np.zeros(100_000), tol=1e-4)
    gram = (signed @ signed.T).toarray() / (ridge * samples**2)
    dual = minimize(
        lambda u: (u @ gram @ u / 2 - u.mean(), gram @ u - 1 / samples),
        np.zeros(samples),
        jac=True,
        bounds=Bounds(0, 1),
        tol=1e-13,
    )
    assert_optimal(result, -dual.fun, 1e-4)
    assert (1 - 1e-4) * result.fun <= result.optimum_bound <= -dual.fun + 1e-9
