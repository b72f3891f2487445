import numpy as np
import pytest
import qpsolvers
from scipy import io, sparse
from scipy.optimize import linprog

import qp
from qp import Status
from qp.standalone.quadratic import active_set, solve
from qp.standalone.quadratic.program import Program

SLIDES = {"P": [[2, -2], [-2, 4]], "q": [-2, -6], "G": [[1, 1], [-1, 2]], "h": [2, 2], "lb": 0}
WARM_METHODS = ["active-set", "dual"]
METHODS = [*WARM_METHODS, "path-following"]


def combination(m, problem):
    """Return the normal and the right-hand side that multipliers make of the constraints."""
    _, _, G, h, A, b, lb, ub = problem
    assert min(part.min(initial=0) for part in (m.z, m.lower, m.upper)) >= 0
    bounds = m.upper[m.upper > 0] @ ub[m.upper > 0] - m.lower[m.lower > 0] @ lb[m.lower > 0]
    return m.z @ G + m.y @ A - m.lower + m.upper, m.z @ h + m.y @ b + bounds


def assert_feasible(x, problem, tol):
    _, _, G, h, A, b, lb, ub = problem
    excess = np.concatenate([G @ x - h, abs(A @ x - b), lb - x, x - ub])
    assert excess.max() <= tol * (1 + abs(x).max())


def assert_proven(result, problem, tol=1e-8):
    """Check whichever certificate the result's status calls for."""
    P, q, G, _, A, _, lb, ub = problem
    if result.status is Status.INFEASIBLE:
        normal, side = combination(result.farkas, problem)
        assert abs(normal).max() <= tol * max(1, *(abs(m).max(initial=0) for m in result.farkas))
        assert side == pytest.approx(-1)
        return
    assert_feasible(result.x, problem, tol)
    if result.status is Status.UNBOUNDED:
        ray = result.ray
        rates = [G @ ray, abs(A @ ray), abs(P @ ray), -ray[lb > -np.inf], ray[ub < np.inf]]
        assert np.concatenate(rates).max() <= tol
        assert q @ ray < -tol
        return
    assert result.success
    x, (normal, side) = result.x, combination(result.multipliers, problem)
    size = 1 + (abs(P) @ abs(x) + abs(q)).max()
    assert abs(P @ x + q + normal).max() <= tol * size
    gap = x @ P @ x + q @ x + side
    assert max(abs(gap), abs(result.gap)) <= tol * size * (1 + abs(x).max())


def random_problem(seed):
    """Return a small QP, often singular, degenerate, redundant, infeasible or unbounded."""
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 9)

    def draw(*shape):
        if seed % 3 == 0:
            return rng.normal(size=shape)
        return rng.integers(-2, 3, shape) * (rng.random(shape) < 0.7) * 1.0

    def room(size):
        return abs(draw(size)) * (rng.random(size) < 0.5)

    B, x = draw(rng.choice([0, n // 2, 2 * n]), n), draw(n)
    G, A = draw(rng.integers(1, 3 * n), n), draw(rng.integers(n) // 2, n)
    G, A = np.vstack([G, G[:1], -G[:1]][: rng.integers(1, 4)]), np.vstack([A, 2 * A[:1]])
    h = G @ x + room(len(G)) - room(len(G)) * (seed % 4 == 0)
    lb = np.where(rng.random(n) < 0.4, x - room(n), -np.inf)
    ub = np.where(rng.random(n) < 0.4, x + room(n), np.inf)
    return B.T @ B, draw(n), G, h, A, A @ x, lb, ub


def reference(problem):
    """Return the status by HiGHS, and the optimal value by Clarabel."""
    P, q, G, h, A, b, lb, ub = problem
    if linprog(0 * q, G, h, A, b, np.column_stack([lb, ub])).status == 2:
        return Status.INFEASIBLE, np.inf
    cone = np.column_stack([np.where(lb > -np.inf, 0, -1), np.where(ub < np.inf, 0, 1)])
    if linprog(q, G, 0 * h, np.vstack([A, P]), np.zeros(len(A) + len(P)), cone).fun < -1e-7:
        return Status.UNBOUNDED, -np.inf
    eye = np.eye(len(q))
    rows, sides = np.vstack([G, A, -A, eye, -eye]), np.concatenate([h, b, -b, ub, -lb])
    rows, sides = sparse.csc_matrix(rows[sides < np.inf]), sides[sides < np.inf]
    found = qpsolvers.solve_problem(
        qpsolvers.Problem(sparse.csc_matrix(P), q, rows, sides), "clarabel"
    )
    assert found.found
    return Status.OPTIMAL, found.obj


def test_follows_the_slides_example():
    path = []
    result = qp.solve_qp(**SLIDES, x0=[0, 0], callback=path.append)
    np.testing.assert_allclose(path, [[0, 0], [0, 1], [2 / 3, 4 / 3], [4 / 5, 6 / 5]], atol=1e-14)
    np.testing.assert_allclose(result.multipliers.z, [14 / 5, 0], atol=1e-14)
    assert result.success
    assert result.working_set.tolist() == [0]
    assert result.fun == pytest.approx(-36 / 5)


def maros_meszaros(file, references):
    """P, q, G, h, A, b and the optimum."""
    data = io.loadmat(file)
    rows = data["A"].toarray().astype(float)
    low, high = (data[side].ravel().astype(float) for side in "lu")
    equal = low == high
    above, below = ~equal & (high < 9e19), ~equal & (low > -9e19)
    G, h = np.vstack([rows[above], -rows[below]]), np.append(high[above], -low[below])
    optimum = references[f"qp/{file.name}"]["optimum"] - data["r"].item()
    return data["P"], data["q"], G, h, rows[equal], high[equal], optimum


def test_solves_every_maros_meszaros_file(instances, references, monkeypatch):
    # No method may lean on the restarts, which are by the active-set method.
    monkeypatch.setattr(solve, "_RESTARTS", 0)
    files = sorted((instances / "qp").glob("*.mat"))
    assert files
    for file in files:
        P, *rest, optimum = maros_meszaros(file, references)
        definite = np.linalg.eigvalsh(P.toarray())[0] > 1e-8
        for method in METHODS if definite else ["active-set", "path-following"]:
            result = qp.solve_qp(P, *rest, method=method)
            assert result.success, (file.name, method)
            assert result.fun == pytest.approx(optimum, rel=1e-7), (file.name, method)


@pytest.mark.parametrize("seed", range(8))
def test_the_dual_method_does_not_depend_on_lucky_rounding(
    instances, references, monkeypatch, seed
):
    """Another order of the rows rounds as another machine would."""
    monkeypatch.setattr(solve, "_RESTARTS", 0)
    P, q, G, h, A, b, optimum = maros_meszaros(instances / "qp" / "DUALC1.mat", references)
    order = np.random.default_rng(seed).permutation(len(h))
    result = qp.solve_qp(P, q, G[order], h[order], A, b, method="dual")
    assert result.success
    assert result.fun == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize("seed", range(120))
def test_agrees_with_other_solvers_from_any_start_and_in_any_units(seed):
    problem = P, q, G, h, A, b, lb, ub = random_problem(seed)
    status, value = reference(problem)
    rng, n = np.random.default_rng(seed), len(q)
    options = [
        {},
        {"x0": 9 * rng.normal(size=n)},
        {"working_set": rng.integers(len(h) + n, size=n)},
        {"method": "path-following"},
    ]
    options += [{"method": "dual"}] * bool(np.linalg.eigvalsh(P)[0] > 1e-6)
    D, R, unit = (10 ** rng.uniform(-6, 6, size) for size in (n, len(h), None))
    rescaled = unit * P * np.outer(D, D), unit * q * D, G * np.outer(R, D), h * R, A * D, b
    for option in options:
        result = qp.solve_qp(*problem, **option)
        assert result.status is status
        assert result.fun == pytest.approx(value, rel=1e-6, abs=1e-6)
        assert_proven(result, problem)
    result = qp.solve_qp(*rescaled, lb / D, ub / D)
    assert result.status is status
    assert result.fun / unit == pytest.approx(value, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_a_start_on_bounds_that_stand_for_infinity_changes_nothing(seed):
    P, q, G, h, A, b, lb, ub = problem = random_problem(seed)
    status, value = reference(problem)
    rng, n = np.random.default_rng(seed), len(q)
    for huge in (1e9, 1e20):
        corner = len(h) + np.arange(n) + n * rng.integers(2, size=n)
        box = np.maximum(lb, -huge), np.minimum(ub, huge)
        for start in ({"working_set": corner}, {"x0": huge * rng.uniform(-1, 1, n)}):
            result = qp.solve_qp(P, q, G, h, A, b, *box, **start)
            if status is Status.UNBOUNDED:
                assert result.status is Status.INACCURATE or result.fun < -1e-3 * huge
            else:
                assert result.status is status
                assert result.fun == pytest.approx(value, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("size", [1e9, 1e14, 1e20])
def test_the_verification_is_not_fooled_by_a_huge_x(size):
    x, flat = np.full(2, size), np.array([[1.0, -1.0], [-1.0, 1.0]])
    contradiction = Program(0 * flat, np.zeros(2), flat, -np.ones(2), 0)
    assert contradiction.kkt_error(x, np.zeros(2)) > 1e-3
    off_centre = Program(flat, np.array([1.0, -1.0]), np.zeros((0, 2)), np.zeros(0), 0)
    assert off_centre.kkt_error(x, np.zeros(0)) > 1e-3


def test_an_optimum_on_a_huge_bound_is_still_found():
    result = qp.solve_qp(np.diag([0, 1]), [-1, -1], lb=-1e20, ub=1e20)
    assert result.success
    np.testing.assert_allclose(result.x, [1e20, 1])


def test_the_random_problems_have_every_status():
    statuses = {reference(random_problem(seed))[0] for seed in range(40)}
    assert statuses == {Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED}


def test_solves_beales_cycling_example():
    G = [[0.25, -8, -1, 9], [0.5, -12, -0.5, 3], [0, 0, 1, 0]]
    result = qp.solve_qp(np.zeros((4, 4)), [-0.75, 20, -0.5, 6], G, [0, 0, 1], lb=0)
    np.testing.assert_allclose(result.x, [1, 0, 1, 0], atol=1e-12)


def test_a_repeated_working_set_turns_on_blands_rule_and_then_ends_the_run():
    guard = active_set._CycleGuard()
    assert not any(guard.gives_up(members) for members in ([1, 2], [2, 3]))
    assert not guard.least_index
    assert not guard.gives_up([2, 1])
    assert guard.least_index
    assert not guard.gives_up([2, 3])
    assert guard.gives_up([1, 2])


@pytest.mark.parametrize("seed", range(20))
def test_blands_rule_alone_reaches_the_answer(seed, monkeypatch):
    guard = active_set._CycleGuard

    def strict():
        made = guard()
        made.least_index = True
        return made

    monkeypatch.setattr(active_set, "_CycleGuard", strict)
    problem = random_problem(seed)
    assert_proven(qp.solve_qp(*problem), problem)


@pytest.mark.parametrize("method", WARM_METHODS)
def test_a_warm_start_saves_the_search(method):
    rng = np.random.default_rng(0)
    B, G, q = rng.normal(size=(30, 20)), rng.normal(size=(40, 20)), 50 * rng.normal(size=20)
    cold = qp.solve_qp(B.T @ B, q, G, np.ones(40), ub=0.3, method=method)
    moved = B.T @ B, q + 1e-4, G, np.ones(40) + 1e-5
    warm = qp.solve_qp(*moved, ub=0.3, method=method, working_set=cold.working_set)
    assert warm.nit == 1 < 10 < cold.nit
    np.testing.assert_allclose(warm.x, qp.solve_qp(*moved, ub=0.3).x, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_equalities_alone_give_the_lagrange_systems_solution(method):
    rng = np.random.default_rng(1)
    B, A, q, b = (rng.normal(size=shape) for shape in ((9, 6), (2, 6), 6, 2))
    expected = np.linalg.solve(np.block([[B.T @ B, A.T], [A, np.zeros((2, 2))]]), np.append(-q, b))
    result = qp.solve_qp(B.T @ B, q, A=A, b=b, method=method)
    np.testing.assert_allclose(np.append(result.x, result.multipliers.y), expected)
    np.testing.assert_allclose(
        qp.solve_qp(B.T @ B, q, method=method).x, np.linalg.solve(B.T @ B, -q)
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "constraints",
    [
        {"A": [[1, 1], [2, 2]], "b": [1, 3]},
        {"lb": [1, 0], "ub": [0, 1]},
        {"G": [[0, 0]], "h": [-1]},
        {"G": [[1, 1]], "h": [-1e-6], "lb": 0, "ub": 1e20},
    ],
)
def test_contradictions_are_infeasible(constraints, method):
    result = qp.solve_qp(np.eye(2), [1, 1], **constraints, method=method)
    assert (result.status, result.success, result.fun) == (Status.INFEASIBLE, False, np.inf)


def test_nonconvexity_counts_only_where_the_equalities_allow_a_move():
    P = np.diag([1.0, -1.0])
    result = qp.solve_qp(P, [0, 0], lb=-1, ub=1)
    assert result.status is Status.NONCONVEX
    assert result.ray @ P @ result.ray < 0
    for method in ("active-set", "path-following"):
        np.testing.assert_allclose(qp.solve_qp(P, [-1, 0], A=[0, 1], b=2, method=method).x, [1, 2])


def test_rounding_noise_in_the_data_is_not_taken_for_a_unit():
    result = qp.solve_qp(
        np.zeros((2, 2)), [1, 1e-17], [[-1, 1e-17]], [1e-16], lb=[-5, 1], ub=[5, 2]
    )
    assert result.success
    assert result.fun == pytest.approx(0, abs=1e-14)


def test_takes_sparse_and_small_integer_data_and_leaves_it_alone():
    P, G = sparse.csr_array(np.array([[200, 0], [0, 200]], np.uint8)), sparse.coo_matrix([[1, 1]])
    q, lb = np.array([[-100], [-100]], np.int8), np.zeros(2)
    result = qp.solve_qp(P, q, sparse.vstack([G, G]), [0.5, np.inf], lb=lb)
    np.testing.assert_allclose(result.x, [0.25, 0.25])
    np.testing.assert_allclose(result.multipliers.z, [50, 0])
    assert (P.toarray()[0, 0], q[0, 0], lb[0]) == (200, -100, 0)


@pytest.mark.parametrize("method", METHODS)
def test_a_run_that_is_cut_short_is_no_success(method):
    def stop(x):
        raise StopIteration

    assert qp.solve_qp(**SLIDES, method=method, callback=stop).status is Status.STOPPED
    result = qp.solve_qp(**SLIDES, method=method, max_iter=1)
    assert (result.status, result.nit, result.success) == (Status.MAX_ITER, 1, False)


def test_a_wrong_answer_from_the_method_is_no_success(monkeypatch):
    monkeypatch.setattr(active_set, "_widen", lambda *_: False)
    assert qp.solve_qp(**SLIDES).status is Status.INACCURATE


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"P": [[1, 2, 3]]}, "P must be a square"),
        ({"P": [[2, -2], [0, 4]]}, "not symmetric"),
        ({"P": [[1j, 0], [0, 1]]}, "real numbers"),
        ({"q": [1, np.nan]}, "q has an entry that is NaN"),
        ({"q": [1, np.inf]}, "q has an entry that is infinite"),
        ({"q": [1, 2, 3]}, "q has shape"),
        ({"h": None}, "G is given without h"),
        ({"b": [1]}, "b is given without A"),
        ({"G": [[1, 2, 3]]}, "needs 2 columns"),
        ({"h": [1]}, "h has shape"),
        ({"h": [1, -np.inf]}, "-inf"),
        ({"lb": np.inf}, "lb has an entry of inf"),
        ({"ub": [1, 2, 3]}, "ub has shape"),
        ({"x0": [1]}, "x0 has shape"),
        ({"working_set": [6]}, "from 0 to 5"),
        ({"working_set": [0.5]}, "integers"),
        ({"method": "simplex"}, "the methods are active-set"),
        ({"method": "dual", "P": np.ones((2, 2))}, "positive definite"),
        ({"tol": 0}, "tol must be positive"),
        ({"max_iter": -1}, "max_iter"),
        ({"callback": 3}, "callback"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        qp.solve_qp(**SLIDES | change)
