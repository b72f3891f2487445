import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import qp

METHODS = ("hals", "adjusted-hals", "fast-hals", "scaled-fast-hals")
every_method = pytest.mark.parametrize("method", METHODS)


def data(rows=14, columns=11, rank=5, seed=0):
    """Return a matrix with many zeros, and a start."""
    rng = np.random.default_rng(seed)
    Y = rng.random((rows, columns)) * (rng.random((rows, columns)) < 0.5)
    return Y, (rng.random((rows, rank)) / rank, rng.random((rank, columns)))


def textbook_sweep(Y, W, H, method):
    """One sweep on the explicit residual, from each column's least-squares problem."""
    lengths = np.linalg.norm(H, axis=1)
    W, H, rank = W * lengths, H / lengths[:, None], len(H)
    order = [(side, j) for side in "WH" for j in range(rank)]
    for side, j in order if "fast" in method else sorted(order, key=lambda pair: pair[1]):
        rest = Y - W @ H + np.outer(W[:, j], H[j])
        if side == "W":
            W[:, j] = np.maximum(rest @ H[j], 0) / (H[j] @ H[j])
        else:
            H[j] = np.maximum(W[:, j] @ rest, 0)
            H[j] /= W[:, j] @ W[:, j] if "scaled" in method else np.linalg.norm(H[j])
    return W, H


def stationarity(Y, W, H):
    residual, sizes = W @ H - Y, np.linalg.norm(W, axis=0)[:, None]
    slopes = (residual @ H.T, W.T @ residual / np.where(sizes > 0, sizes, 1))
    parts = [g[(x > 0) | (g < 0)] for x, g in zip((W, H), slopes, strict=True)]
    return np.linalg.norm(np.concatenate(parts)) / np.linalg.norm(Y)


@every_method
def test_each_sweep_is_the_textbooks_and_decreases_the_error(method):
    Y, (W, H) = data()
    errors = [np.linalg.norm(Y - W @ H)]
    result = qp.nmf(Y, 5, method, 12, (W, H))
    for _ in range(12):
        W, H = textbook_sweep(Y, W, H, method)
        errors.append(np.linalg.norm(Y - W @ H))
    assert result.status is qp.Status.MAX_ITER and result.nit == 12
    assert np.allclose(result.W @ result.H, W @ H, rtol=0, atol=1e-11)
    assert result.history == pytest.approx(errors, rel=1e-11)
    assert (np.diff(errors) < 0).all()


@every_method
@pytest.mark.parametrize("init", [None, "als"])
def test_it_ends_at_a_stationary_point(method, init):
    Y, _ = data()
    result = qp.nmf(Y, 3, method, init=init, tol=1e-8)
    assert result.success and min(result.W.min(), result.H.min()) >= 0
    assert np.linalg.norm(result.H, axis=1) == pytest.approx(1)
    assert stationarity(Y, result.W, result.H) == pytest.approx(result.stationarity, abs=1e-13)
    assert result.stationarity <= 1e-8
    assert result.error == pytest.approx(np.linalg.norm(Y - result.W @ result.H))
    assert np.diff(result.history**2).max() <= 1e-14 * (Y**2).sum()
    assert qp.nmf(Y, 3, method, init=(result.W, result.H), tol=2e-8).nit == 0


@every_method
def test_rank_one_is_the_leading_singular_pair(method):
    Y, _ = data()
    expected = np.linalg.norm(np.linalg.svd(Y, compute_uv=False)[1:])
    assert qp.nmf(Y, 1, method, tol=1e-9).error == pytest.approx(expected, rel=1e-12)


@every_method
@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_sparse_data_give_the_dense_answer(method, form):
    Y, _ = data()
    stored = form(Y)
    found, expected = (qp.nmf(given, 4, method, 15, "als") for given in (stored, Y))
    assert np.allclose(found.W, expected.W) and np.allclose(found.H, expected.H)
    assert found.error == pytest.approx(expected.error)
    assert np.array_equal(stored.toarray(), Y)


def test_a_large_sparse_matrix_is_never_made_dense():
    result = qp.nmf(sparse.identity(200_000, format="csr"), 1, max_iter=1)
    assert result.error**2 == pytest.approx(199_999)


@every_method
@pytest.mark.parametrize("seed", range(4))
def test_components_that_vanish(method, seed):
    Y, (W, H) = data(seed=seed)
    W, H[1] = 1e3 * W, 0.0
    assert not qp.nmf(Y, 5, method, 1, (W, H)).W.any(axis=0).all()
    result = qp.nmf(Y, 5, method, init=(W, H), tol=1e-4)
    assert result.success and stationarity(Y, result.W, result.H) <= 1e-4
    assert (np.diff(result.history) < 0).all()


def test_only_the_adjusted_step_keeps_the_partner_of_a_vanished_column():
    Y, start = [[1.0, 0.0], [2.0, 0.0]], (np.ones((2, 2)), [[0.0, 1.0], [1.0, 0.0]])
    assert qp.nmf(Y, 2, "adjusted-hals", 1, start).H[0].tolist() == [0, 1]
    assert qp.nmf(Y, 2, "hals", 1, start).H[0] == pytest.approx([0.5**0.5] * 2)


@every_method
@pytest.mark.parametrize("init", [None, "als"])
@pytest.mark.parametrize("Y", [np.zeros((3, 2)), sparse.csr_array((3, 2)), np.ones((1, 1))])
def test_data_of_lower_rank(method, init, Y):
    result = qp.nmf(Y, 3, method, init=init)
    assert result.success and np.allclose(result.W @ result.H, Y.sum())


@pytest.mark.parametrize("scale", [1e-250, 1e250])
def test_the_units_do_not_matter(scale):
    Y, _ = data()
    found, expected = qp.nmf(scale * Y, 2), qp.nmf(Y, 2)
    assert found.nit == expected.nit and np.allclose(found.W / scale, expected.W)


def test_the_seed_decides_the_start_and_the_input_is_kept():
    Y, (W, H) = data()
    first, again, other = (qp.nmf(Y, 5, max_iter=0, seed=seed).W for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.allclose(first, other)
    qp.nmf(Y, 5, max_iter=2, init=(W, H))
    assert all(map(np.array_equal, (Y, W, H), (data()[0], *data()[1])))


def test_it_reaches_the_error_of_coordinate_descent():
    factorize = pytest.importorskip("sklearn.decomposition").non_negative_factorization
    Y, (W, H) = data(30, 20)
    result = qp.nmf(Y, 5, max_iter=20, init=(W, H))
    W, H, _ = factorize(Y, W, H, n_components=5, init="custom", tol=0, max_iter=20)
    assert result.error == pytest.approx(np.linalg.norm(Y - W @ H), rel=1e-10)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"Y": [[1, -2]]}, "Y has a negative entry, -2"),
        ({"Y": sparse.csr_array([[1, -2]])}, "Y has a negative entry"),
        ({"Y": [[1, np.nan]]}, "NaN"),
        ({"Y": sparse.csr_array([[1, np.nan]])}, "NaN"),
        ({"Y": [[1, np.inf]]}, "infinite"),
        ({"Y": [[1j]]}, "complex"),
        ({"Y": [1, 2]}, "matrix"),
        ({"Y": np.ones((0, 2))}, "matrix"),
        ({"rank": 0}, "rank"),
        ({"rank": 1.5}, "rank"),
        ({"method": "cd"}, "unknown method"),
        ({"tol": -1}, "tol"),
        ({"max_iter": -1}, "max_iter"),
        ({"seed": "a"}, "seed"),
        ({"init": "svd"}, "init must"),
        ({"init": ([[1]], [[1]])}, "H0 has shape"),
        ({"init": ([[-1]], [[1, 1]])}, "W0 has a negative"),
        ({"init": ([[1e200]], [[1e200, 1]])}, "far larger"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(ValueError, match=words):
        qp.nmf(**{"Y": [[1, 2]], "rank": 1, **changes})


def test_the_example_finds_its_spectra(capsys):
    runpy.run_path(str(Path(__file__).parents[3] / "examples" / "nmf.py"), run_name="__main__")
    lines = capsys.readouterr().out.splitlines()
    cosines = [float(line.split()[-1]) for line in lines if "cosine" in line]
    assert "stationary" in lines[0] and len(cosines) == 3 and min(cosines) > 0.99
