"""The test problems against their formulas, published figures and SciPy's solvers."""

import dataclasses
import pickle
from functools import partial
from itertools import pairwise
from math import cos, exp, log, sin, sqrt

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import hilbert
from scipy.optimize import linprog, minimize

from oracles import problems
from oracles.problems import CLASSICS, SCALABLE

EVERY = {
    **CLASSICS,
    **{name: partial(make, 7) for name, make in SCALABLE.items()},
    "max_affine": partial(problems.max_affine, 4, 12),
    "valley": partial(problems.valley, 5, 1),
}
every_problem = pytest.mark.parametrize("name", EVERY)


def maxquad_data(k):
    matrix = np.zeros((10, 10))
    for i in range(1, 11):
        for j in range(i + 1, 11):
            matrix[i - 1, j - 1] = matrix[j - 1, i - 1] = exp(i / j) * cos(i * j) * sin(k)
        matrix[i - 1, i - 1] = i / 10 * abs(sin(k)) + abs(matrix[i - 1]).sum()
    return matrix, np.array([exp(i / k) * sin(i * k) for i in range(1, 11)])


MAXQUAD = [maxquad_data(k) for k in range(1, 6)]
SHOR_WEIGHTS = np.array([1, 5, 10, 2, 4, 3, 1.7, 2.5, 6, 3.5])
SHOR_CENTRES = np.array(
    [
        [0, 2, 1, 1, 3, 0, 1, 1, 0, 1],
        [0, 1, 2, 4, 2, 2, 1, 0, 0, 1],
        [0, 1, 1, 1, 1, 1, 1, 1, 2, 2],
        [0, 1, 1, 2, 0, 0, 1, 2, 1, 0],
        [0, 3, 2, 2, 1, 1, 1, 1, 0, 0],
    ]
).T
# The smooth pieces of each classic that is a maximum.
PIECES = {
    "maxquad": lambda *x: [x @ matrix @ x - vector @ x for matrix, vector in MAXQUAD],
    "shor": lambda *x: SHOR_WEIGHTS * ((x - SHOR_CENTRES) ** 2).sum(axis=1),
    "goffin": lambda *x: 50 * np.array(x) - sum(x),
    "cb2": lambda a, b: [a**2 + b**4, (2 - a) ** 2 + (2 - b) ** 2, 2 * exp(b - a)],
    "cb3": lambda a, b: [a**4 + b**2, (2 - a) ** 2 + (2 - b) ** 2, 2 * exp(b - a)],
    "dem": lambda a, b: [5 * a + b, -5 * a + b, a**2 + b**2 + 4 * b],
    "ql": lambda a, b: a**2 + b**2 + 10 * np.array([0, 4 - 4 * a - b, 6 - a - 2 * b]),
    "lq": lambda a, b: [-a - b, -a - b + a**2 + b**2 - 1],
    "mifflin1": lambda a, b: [-a, -a + 20 * (a**2 + b**2 - 1)],
}


def crescent(a, b):
    r = a**2 + (b - 1) ** 2
    return [r + b - 1, -r + b + 1]


def chained(pieces, x):
    return np.array([pieces(a, b) for a, b in pairwise(x)])


FORMULAS = {
    **{name: lambda x, pieces=pieces: max(pieces(*x)) for name, pieces in PIECES.items()},
    "l1hilb": lambda x: abs(hilbert(50) @ x).sum(),
    "maxq": lambda x: max(x**2),
    "mxhilb": lambda x: abs(hilbert(len(x)) @ x).max(),
    "chained_lq": lambda x: chained(PIECES["lq"], x).max(axis=1).sum(),
    "chained_cb3_1": lambda x: chained(PIECES["cb3"], x).max(axis=1).sum(),
    "chained_cb3_2": lambda x: chained(PIECES["cb3"], x).sum(axis=0).max(),
    "active_faces": lambda x: max(log(1 + abs(y)) for y in [sum(x), *x]),
    "brown2": lambda x: sum(abs(a) ** (b**2 + 1) + abs(b) ** (a**2 + 1) for a, b in pairwise(x)),
    "chained_mifflin2": lambda x: sum(
        -a + 2 * (a**2 + b**2 - 1) + 1.75 * abs(a**2 + b**2 - 1) for a, b in pairwise(x)
    ),
    "chained_crescent_1": lambda x: chained(crescent, x).sum(axis=0).max(),
    "chained_crescent_2": lambda x: chained(crescent, x).max(axis=1).sum(),
}


def points_for(problem):
    rng = np.random.default_rng(0)
    return rng.standard_normal((30, len(problem.x0))) * rng.choice([0.1, 1, 2], (30, 1))


@pytest.mark.parametrize("name", [*CLASSICS, *SCALABLE])
def test_values_follow_the_formulas(name):
    problem = EVERY[name]()
    for x in points_for(problem):
        assert problem(x)[0] == pytest.approx(FORMULAS[name](x), rel=1e-12)


@every_problem
def test_subgradients_match_differences(name):
    problem, rng = EVERY[name](), np.random.default_rng(1)
    for x in points_for(problem):
        step = 1e-6 * rng.standard_normal(len(x))
        value, subgradient = problem(x)
        change = (problem(x + step)[0] - problem(x - step)[0]) / 2
        assert change == pytest.approx(subgradient @ step, rel=1e-6, abs=1e-14 * (1 + abs(value)))


@every_problem
def test_the_optimum_and_convexity_hold_where_claimed(name):
    problem = pickle.loads(pickle.dumps(EVERY[name]()))
    assert problem.name == name
    points = [problem.x0, 0 * problem.x0, *points_for(problem)]
    if problem.minimizer is not None:
        assert problem(problem.minimizer)[0] == pytest.approx(problem.optimum, abs=1e-13)
        points.append(problem.minimizer)
    values, slopes = map(np.array, zip(*map(problem, points), strict=True))
    assert np.isfinite(values).all()
    if problem.optimum is not None:
        assert values.min() >= problem.optimum - 1e-13
    if problem.convex:
        for x, value, slope in zip(points, values, slopes, strict=True):
            assert (values - value - (points - x) @ slope).min() >= -1e-12 * values.max()


@every_problem
def test_overflow_is_infinity_and_no_warning(name):
    problem = EVERY[name]()
    for size in (1e3, 1e200, 1e308, np.inf):
        for x in np.sign(points_for(problem)[:4]) * size:
            value, subgradient = problem(x)
            assert value > 0
            assert np.isfinite(subgradient).all()
    assert value == np.inf


@pytest.mark.parametrize("name", PIECES)
def test_classic_optima_match_slsqp_on_the_epigraph(name):
    problem = CLASSICS[name]()
    start = 0.1 * np.tanh(problem.x0)
    result = minimize(
        lambda z: z[0],
        [problem(start)[0], *start],
        jac="3-point",
        constraints={"type": "ineq", "fun": lambda z: z[0] - np.array(PIECES[name](*z[1:]))},
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 500},
    )
    assert problem(result.x[1:])[0] == pytest.approx(problem.optimum, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "published"),
    {
        "maxquad": 5337.066,
        "shor": 80,
        "goffin": 1225,
        "l1hilb": 68.81722,
        "cb2": 5.41,
        "cb3": 20,
        "dem": 6,
        "ql": 56,
        "lq": 1,
        "mifflin1": -0.8,
    }.items(),
)
def test_classic_starts(name, published):
    problem = getattr(problems, name)()
    assert problem(problem.x0)[0] == pytest.approx(published, rel=1e-7)


def test_scalable_starts_and_optima():
    made = [make(4) for make in SCALABLE.values()]
    starts = [[1, 2, -3, -4], [1] * 4, [-0.5] * 4, [2] * 4, [2] * 4, [1] * 4]
    starts += [[-1, 1] * 2, [-1] * 4, [-1.5, 2] * 2, [-1.5, 2] * 2]
    assert [problem.x0.tolist() for problem in made] == starts
    assert [problem.optimum for problem in made] == [0, 0, -3 * sqrt(2), 6, 6, 0, 0, None, 0, 0]
    assert [problem.convex for problem in made] == [True] * 5 + [False] * 5


def test_chained_mifflin2_optimum_matches_a_cone_program():
    clarabel = pytest.importorskip("clarabel")
    n, m = 1000, 999
    # With u ≥ a² + b², w ≥ u − 1 and w ≥ 0, a term is −a + (u − 1)/4 + 3.5w.
    pick = sparse.identity(n + 2 * m, format="csr")
    a, b, u, w = pick[:m], pick[1:n], pick[n : n + m], pick[n + m :]
    by_pair = np.arange(4 * m).reshape(4, m).T.ravel()
    cones = sparse.vstack([u, u, 2 * a, 2 * b], format="csr")[by_pair]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_rel = settings.tol_feas = 1e-10
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(pick.shape),
        np.ones(m) @ (u / 4 + 3.5 * w - a),
        -sparse.vstack([w, w - u, cones], format="csc"),
        np.r_[np.zeros(m), np.ones(m), np.tile([1, -1, 0, 0], m)],
        [clarabel.NonnegativeConeT(2 * m)] + [clarabel.SecondOrderConeT(4)] * m,
        settings,
    ).solve()
    problem = SCALABLE["chained_mifflin2"](n)
    assert problem(solution.x[:n])[0] == pytest.approx(problem.optimum, rel=1e-8)


@pytest.mark.parametrize(("dim", "pieces"), [(1, 2), (6, 3), (6, 7), (8, 40)])
def test_max_affine_optimum_matches_cutting_planes(dim, pieces):
    problem = problems.max_affine(dim, pieces, seed=dim)
    rows, limits, x = [], [], problem.x0
    for _ in range(pieces + 1):
        value, slope = problem(x)
        rows.append([*slope, -1])
        limits.append(slope @ x - value)
        lp = linprog([0] * dim + [1], rows, limits, bounds=[(-50, 50)] * dim + [(None, None)])
        x = lp.x[:-1]
    assert lp.fun == pytest.approx(problem.optimum, rel=1e-9)


def test_valley_has_orthogonal_walls_of_the_given_slopes():
    problem = problems.valley(3, 4, flattest=1e-4, distance=0.5)
    assert np.linalg.norm(problem.x0 - problem.minimizer) == pytest.approx(0.5)
    around = problem.minimizer + np.random.default_rng(0).standard_normal((200, 3))
    # The eight subgradients Σ ±s_i q_i have the second moment Σ s_i² q_i q_iᵀ.
    corners = np.unique([problem(x)[1] for x in around], axis=0)
    assert np.linalg.svd(corners)[1] / sqrt(8) == pytest.approx([1, 1e-2, 1e-4])


@pytest.mark.parametrize("make", [partial(problems.valley, 4), partial(problems.max_affine, 4, 9)])
def test_generators_follow_their_seed(make):
    x = np.ones(4)
    assert make(1)(x)[0] == make(1)(x)[0] != make(2)(x)[0]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (partial(problems.cb2(), [1, 2, 3]), "cb2 has 2 variables, but x has 3"),
        (partial(problems.cb2(), [1, np.nan]), r"x\[1\] is NaN"),
        (partial(problems.max_affine, 3, 1), "pieces must be"),
        (partial(problems.valley, 0), "dim must be"),
        (partial(problems.valley, 2, flattest=0), "flattest must be"),
        (partial(problems.valley, 2, distance=-1), "distance must be"),
        *[(partial(make, 1), "n must be an integer of at least 2") for make in SCALABLE.values()],
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_problem_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        problems.cb2().optimum = 0
