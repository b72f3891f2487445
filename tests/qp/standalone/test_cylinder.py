import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

import qp
from qp.standalone.cylinder import kernels

EXAMPLE = str(Path(__file__).parents[3] / "examples" / "cylinder.py")
EXAMPLE_5_1 = np.array([[3, 1], [2, 2], [0, 3], [0, 4], [6, 0]], float)
PAPER_START = [0, 0.5, 0.5, 0, 0]
CYCLING = np.array([[0, 1], [1, 2], [-1, 2]], float)
PRICINGS = ("extremes", "all")


def cloud(m, n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((m, n)) @ rng.standard_normal((n, n))


def assert_encloses(points, k, result):
    """Check what holds without success too, and return each point's variance over k."""
    u, Z, Y = result.weights, points[:, :-k], points[:, -k:]
    assert u.min() >= 0 and u.sum() == pytest.approx(1, abs=1e-12)
    offsets = Y + Z @ result.axes.T - result.centre
    K = (offsets.T * u) @ offsets
    assert np.allclose((offsets.T * u) @ Z, 0, atol=1e-8 * np.abs(points).max() ** 2)
    assert np.allclose(result.information, K, rtol=0, atol=1e-9 * np.abs(K).max())
    assert ((offsets @ result.shape) * offsets).sum(axis=1).max() == pytest.approx(1, abs=1e-9)
    gap = -np.linalg.slogdet(k * result.shape)[1] - np.linalg.slogdet(K)[1]
    assert result.gap == pytest.approx(gap, abs=1e-8)
    return (np.linalg.solve(K, offsets.T).T * offsets).sum(axis=1) / k


def assert_definition_2_1(points, k, result, tol):
    assert result.success, result.message
    ratios = assert_encloses(points, k, result)
    assert ratios.max() <= 1 + tol
    assert ratios[result.weights > 0].min() >= 1 - tol


def conic_optimum(points, k):
    """Solve the paper's (P), min −ln det H_yy with xᵀHx ≤ k and H ⪰ 0, by Clarabel."""
    clarabel = pytest.importorskip("clarabel")
    m, n = points.shape
    # Clarabel stalls on flat clouds. A triangular change of basis only shifts the optimum.
    points, R = np.linalg.qr(points)
    of_H, of_T = np.tril_indices(n), np.tril_indices(k)
    size = len(of_H[0]) + len(of_T[0]) + k

    def packed(S):
        return (S * np.where(np.eye(len(S)), 1, np.sqrt(2)))[np.tril_indices(len(S))]

    def slacks(v):
        H, T = np.zeros((n, n)), np.zeros((k, k))
        H[of_H], T[of_T], logs = np.split(v, [len(of_H[0]), size - k])
        H += np.tril(H, -1).T
        bordered = np.block([[H[-k:, -k:], T], [T.T, np.diag(T.diagonal())]])
        exponentials = np.column_stack([logs, np.ones(k), T.diagonal()]).ravel()
        return np.r_[k - ((points @ H) * points).sum(1), packed(H), packed(bordered), exponentials]

    b = slacks(np.zeros(size))
    A = sparse.csc_matrix(np.column_stack([b - slacks(unit) for unit in np.eye(size)]))
    cones = [clarabel.NonnegativeConeT(m), *map(clarabel.PSDTriangleConeT, (n, 2 * k))]
    cones += [clarabel.ExponentialConeT() for _ in range(k)]
    options = clarabel.DefaultSettings()
    options.verbose = False
    q, P = np.r_[np.zeros(size - k), -np.ones(k)], sparse.csc_matrix((size, size))
    solution = clarabel.DefaultSolver(P, q, A, b, cones, options).solve()
    assert str(solution.status) == "Solved"
    return solution.obj_val + np.log(R.diagonal()[-k:] ** 2).sum()


def test_example_5_1():
    result = qp.enclosing_cylinder(EXAMPLE_5_1, 1, 1e-7, PAPER_START)
    assert result.success and result.nit == 3
    assert result.weights.tolist() == [0, 0, 0, 1, 0]
    assert result.information.item() == pytest.approx(16)


@pytest.mark.parametrize(("nit", "E", "K"), [(0, -1, 4.5), (1, -1, 9), (2, 0, 9), (3, 0, 16)])
def test_the_iterates_of_example_5_1(nit, E, K):
    result = qp.enclosing_cylinder(EXAMPLE_5_1, 1, 1e-7, PAPER_START, max_iter=nit)
    assert result.status is (qp.Status.OPTIMAL if nit == 3 else qp.Status.MAX_ITER)
    assert (result.axes.item(), result.information.item()) == pytest.approx((E, K))


@pytest.mark.parametrize("pricing", PRICINGS)
@pytest.mark.parametrize("defer", [True, False])
@pytest.mark.parametrize(("k", "start"), [(2, None), (3, "uniform"), (6, None)])
def test_random_points(k, start, defer, pricing):
    points = cloud(70, 6, k)
    result = qp.enclosing_cylinder(points, k, 1e-5, start, defer=defer, pricing=pricing)
    assert_definition_2_1(points, k, result, 1e-5)
    assert not result.centre.any()


def test_a_large_case_with_several_blocks_and_refreshes():
    points = cloud(2 * kernels.BLOCK + 77, 13)
    result = qp.enclosing_cylinder(points, 3, 1e-10)
    assert result.nit > 2000
    assert_definition_2_1(points, 3, result, 1e-10)


@pytest.mark.parametrize("step", [0.7, -0.05])
def test_the_updates_match_their_definitions(step):
    """The solver recovers from a wrong update by refreshing, so only this test would see one."""
    X, k = np.ascontiguousarray(cloud(9, 7).T), 2

    def defined(w):
        U = np.linalg.cholesky((X * w) @ X.T).T
        parts = np.linalg.solve(U.T, X) ** 2
        return U, parts[:-k].sum(axis=0), parts[-k:].sum(axis=0)

    s = kernels.Design(X, k)
    s.w[:] = 1 / 9
    s.w[0] += step
    s.w[:] /= s.w.sum()
    U, s.zeta[:], s.omega[:] = defined(s.w)
    s.factor.assign(U)
    s.tol, s.singular, s.drift = 1e-12, 1e-9, 1e-9
    reason, deferred = s.iterate(np.empty(0, int), 6)
    assert (reason, s.nit, len(deferred)) == (kernels.REFRESH, 6, 0)
    for kept, expected in zip((s.factor.triangle(), s.zeta, s.omega), defined(s.w), strict=True):
        assert np.allclose(kept, expected, rtol=1e-8, atol=1e-9)


def test_pricing_all_takes_the_step_that_gains_most():
    points, k = cloud(12, 4, 3), 2

    def loss(tau, j):
        M = (points.T * ((1 - tau) / 12 + tau * (np.arange(12) == j))) @ points
        return np.linalg.slogdet(M[:-k, :-k])[1] - np.linalg.slogdet(M)[1]

    search = {"bounds": (-1 / 11, 0.99), "method": "bounded", "options": {"xatol": 1e-10}}
    best = -min(optimize.minimize_scalar(loss, args=(j,), **search).fun for j in range(12))
    result = qp.enclosing_cylinder(points, k, start="uniform", pricing="all", max_iter=1)
    assert np.linalg.slogdet(result.information)[1] == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize(
    ("points", "k"),
    [(cloud(15, 3), 1), (cloud(20, 4, 1), 2), (cloud(20, 4, 2), 4), (EXAMPLE_5_1, 1), (CYCLING, 1)],
)
def test_against_a_conic_solver(points, k):
    result = qp.enclosing_cylinder(points, k, 1e-8)
    optimum = conic_optimum(points, k)
    assert np.linalg.slogdet(result.information)[1] == pytest.approx(optimum, abs=1e-6)
    assert -np.linalg.slogdet(k * result.shape)[1] == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("pricing", PRICINGS)
def test_a_cycle_of_exchanges_is_left(pricing):
    result = qp.enclosing_cylinder(CYCLING, 1, 1e-7, [1, 0, 0], pricing=pricing)
    assert_definition_2_1(CYCLING, 1, result, 1e-7)
    assert result.weights == pytest.approx([0, 0.5, 0.5], abs=1e-6)


@pytest.mark.parametrize("max_iter", range(0, 12, 2))
def test_the_gap_is_a_proof_when_stopped_early(max_iter):
    result = qp.enclosing_cylinder(CYCLING, 1, 1e-9, [1, 0, 0], max_iter=max_iter)
    assert result.status is qp.Status.MAX_ITER and result.nit == max_iter
    assert_encloses(CYCLING, 1, result)
    assert np.log(result.information.item()) + result.gap >= np.log(4) - 1e-12


def test_a_point_on_the_axis_that_loses_no_rank_is_dropped():
    result = qp.enclosing_cylinder([[1, 1], [1, -1], [2, 0]], 1, start="uniform")
    assert result.success and result.weights == pytest.approx([0.5, 0.5, 0])


def test_algorithm_1_reports_a_loss_of_rank():
    points = np.array([[2, 2], [0, 3], [0, 2]], float)
    result = qp.enclosing_cylinder(points, 1, start=[1, 1, 0], defer=False)
    assert result.status is qp.Status.INACCURATE and "defer=True" in result.message
    assert_encloses(points, 1, result)


@settings(max_examples=120)
@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(1, 2), st.sampled_from(PRICINGS))
def test_degenerate_points(seed, n, k, pricing):
    rng = np.random.default_rng(seed)
    points = rng.integers(-2, 3, (4 * n, n)) * (rng.random((4 * n, n)) < 0.5) * 1.0
    assume(np.linalg.matrix_rank(points) == n)
    result = qp.enclosing_cylinder(points, k, pricing=pricing)
    assert_definition_2_1(points, k, result, 1e-4)


def test_a_warm_start_takes_no_step():
    points = cloud(40, 4)
    first = qp.enclosing_cylinder(points, 2, 1e-6)
    assert qp.enclosing_cylinder(points, 2, 1e-5, first.weights).nit == 0


def test_a_free_centre_follows_a_shift():
    points, shift = cloud(40, 4), np.array([3.0, -2.0, 50.0, 7.0])
    here, there = (
        qp.enclosing_cylinder(p, 2, 1e-8, centred=False) for p in (points, points + shift)
    )
    assert_definition_2_1(points + shift, 2, there, 1e-8)
    assert there.centre == pytest.approx(here.centre + shift[2:] + here.axes @ shift[:2], abs=1e-5)


def test_the_ellipsoid_of_a_triangle_is_steiners():
    corners = np.array([[1.0, 1.0], [5.0, 1.0], [2.0, 4.0]])
    inside = np.random.default_rng(0).dirichlet(np.ones(3), 20) @ corners
    result = qp.enclosing_ellipsoid(np.vstack([corners, inside]), 1e-9)
    assert result.centre == pytest.approx(corners.mean(axis=0))
    assert np.exp(result.log_volume) == pytest.approx(6 * 4 * np.pi / np.sqrt(27))


def test_a_centred_ellipsoid_in_very_different_units():
    radii = np.array([1e-30, 1.0, 1e30])
    result = qp.enclosing_ellipsoid(np.vstack([np.eye(3), [0.5, 0.5, 0.5]]) * radii, centred=True)
    assert result.success
    assert result.shape * np.outer(radii, radii) == pytest.approx(np.eye(3), abs=1e-3)


def test_what_rounding_forbids_is_no_success():
    assert qp.enclosing_cylinder(cloud(12, 3), 2, 1e-18).status is qp.Status.INACCURATE
    needle = cloud(12, 2) @ [[1, 1], [0, 1e-10]]
    assert qp.enclosing_ellipsoid(needle).status is qp.Status.INACCURATE


def test_classical_polynomial_designs():
    nodes = np.r_[-1, -(0.2**0.5), 0.2**0.5, 1, -0.5, 0.5, -0.9, 0, 0.8]
    cubic = np.vander(nodes, 4)
    # The D-optimal design has equal weights at ±1 and where the Legendre cubic is flat.
    design = qp.optimal_design(cubic, tol=1e-7)
    assert design.weights == pytest.approx([0.25] * 4 + [0] * 5, abs=1e-5)
    # The leading coefficient is best seen at Chebyshev's points.
    design = qp.optimal_design(cubic, [0], tol=1e-7)
    assert design.weights == pytest.approx(np.array([1, 0, 0, 1, 2, 2, 0, 0, 0]) / 6, abs=1e-5)
    assert design.information.item() == pytest.approx(1 / 16)
    assert design.success and 1 - 1e-7 <= design.efficiency <= 1


def test_a_design_keeps_the_order_of_its_parameters():
    X = cloud(20, 4)
    design = qp.optimal_design(X, [-1, 1])
    covariance = np.linalg.inv((X.T * design.weights) @ X)[np.ix_([3, 1], [3, 1])]
    assert np.linalg.inv(design.information) == pytest.approx(covariance)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"points": [[1, 2], [2, 4], [3, 6]]}, "subspace of dimension 1, not 2"),
        ({"points": [[1, 2, 3]]}, "do not span"),
        ({"points": np.zeros((3, 2))}, "do not span"),
        ({"points": [[0, 1], [1, 2], [2, 3]], "centred": False}, "affine subspace of dimension 1"),
        ({"points": [1, 2]}, "shape"),
        ({"points": [[np.nan, 1]]}, "NaN"),
        ({"points": [[np.inf, 1]]}, "infinite"),
        ({"points": EXAMPLE_5_1 * 1e200}, "rescale"),
        ({"k": 0}, "k must"),
        ({"k": 3}, "k must"),
        ({"k": 1.5}, "k must"),
        ({"tol": 0}, "tol"),
        ({"tol": 2}, "tol"),
        ({"start": "best"}, "start must"),
        ({"start": [1, 1]}, "start has shape"),
        ({"start": [1, 1, 1, 1, -1]}, "negative"),
        ({"start": [1, 0, 0, 0, 0]}, "in start do not span"),
        ({"pricing": "some"}, "pricing"),
        ({"max_iter": -1}, "max_iter"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(ValueError, match=words):
        qp.enclosing_cylinder(**{"points": EXAMPLE_5_1, "k": 1, **changes})


@pytest.mark.parametrize("parameters", [1, [], [0.5], [2], [1, -1]])
def test_bad_parameters(parameters):
    with pytest.raises(ValueError, match="parameters"):
        qp.optimal_design(EXAMPLE_5_1, parameters)


def test_the_example_draws(tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(sys, "argv", [EXAMPLE, str(tmp_path / "picture.png")])
    runpy.run_path(EXAMPLE, run_name="__main__")
    assert "optimal" in capsys.readouterr().out
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")


def test_the_example_says_how_to_get_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(SystemExit, match=r'pip install "\.\[plot\]"'):
        runpy.run_path(EXAMPLE, run_name="__main__")
