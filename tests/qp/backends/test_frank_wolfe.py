import subprocess
import sys

import numpy as np
import pytest

import bundle
import qp
from oracles import problems
from qp.backends.frank_wolfe import frank_wolfe


def loaded(G, alphas, **options):
    backend = qp.FrankWolfe(G.shape[1], **options)
    for g, alpha in zip(G, alphas, strict=True):
        backend.add(g, alpha)
    return backend


@pytest.mark.parametrize("accuracy", [1e-2, 1e-6, 1e-12])
def test_it_conforms_at_its_accuracy(accuracy):
    qp.testing.check_backend(lambda dim: qp.FrankWolfe(dim, accuracy=accuracy), sequences=16)


@pytest.mark.parametrize("t", [1e-2, 1.0, 1e3])
@pytest.mark.parametrize("spread", [1.0, 1e-3])
def test_the_error_is_relative_to_the_predicted_decrease(t, spread):
    rng = np.random.default_rng(0)
    corners = rng.standard_normal((4, 6))
    G = np.tile(corners - corners.mean(axis=0), (6, 1)) + spread * rng.standard_normal((24, 6))
    alphas = 1e-3 * rng.random(24)
    s = loaded(G, alphas).solve(t)
    slacks = s.v - (G @ s.d - alphas)
    assert s.weights.min() > 0 and s.weights.sum() == pytest.approx(1)
    assert s.d == pytest.approx(-t * s.weights @ G[s.ids], abs=1e-14 * t)
    assert max(-slacks.min(), slacks[s.ids].max()) <= 1e-6 * -s.v + 1e-13 * t


def test_it_stays_warm():
    rng = np.random.default_rng(1)
    backend = loaded(rng.standard_normal((30, 20)), rng.random(30))
    first, cold = backend.solve(1.0), backend.steps
    backend.remove(min(set(range(30)) - set(first.ids.tolist())))
    backend.add(rng.standard_normal(20), 100.0)
    assert backend.solve(1.0).d == pytest.approx(first.d)
    assert backend.steps == cold > 0


def test_an_away_step_drops_a_cut_at_once():
    backend = loaded(np.array([[1.0], [-1.0]]), [0.0, 0.0])
    assert backend.solve(1.0).weights == pytest.approx([0.5, 0.5])
    backend.set_alpha(1, 10.0)
    assert backend.solve(1.0).ids.tolist() == [0]


def test_maxquad():
    p = problems.maxquad()
    result = bundle.minimize(p, p.x0, backend="frank-wolfe")
    assert result.success and result.fun == pytest.approx(-0.84140833, rel=1e-6)


@pytest.mark.parametrize("name", problems.CLASSICS)
def test_the_classic_problems(name):
    p = problems.CLASSICS[name]()
    result = bundle.minimize(p, p.x0, backend="frank-wolfe")
    assert result.fun == pytest.approx(p.optimum, rel=1e-6, abs=1e-6)
    # The Hilbert matrix needs a finer certificate than the documented limit of this backend.
    assert result.success or (name == "l1hilb" and result.status.name == "STALLED")


def test_an_unfinished_solve_is_an_error(monkeypatch):
    monkeypatch.setattr(frank_wolfe, "_ROUNDS", 1)
    with pytest.raises(qp.BackendError, match="did not reach"):
        loaded(np.eye(3), np.zeros(3)).solve(1.0)


def test_bad_input():
    backend = qp.FrankWolfe(2)
    with pytest.raises(qp.BackendError, match="no cut"):
        backend.solve(1.0)
    id = backend.add([1e150, 0], 0.0)
    with pytest.raises(qp.BackendError, match="overflows"):
        backend.solve(1e10)
    for call, words in [
        (lambda: qp.FrankWolfe(0), "dim"),
        (lambda: qp.FrankWolfe(2, accuracy=0), "accuracy"),
        (lambda: backend.add([1], 0), "shape"),
        (lambda: backend.add([1, 1], np.nan), "alpha"),
        (lambda: backend.remove(id + 1), "no cut has"),
        (lambda: backend.set_alphas([id + 1], [0.0]), "no cut has"),
        (lambda: backend.solve(0.0), "t must"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


def test_the_driver_loads_no_stand_alone_solver():
    program = (
        "import sys, bundle; bundle.minimize(lambda x: (x @ x, 2 * x), [1.0]); print(*sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    ours = [name for name in run.stdout.decode().split() if name.startswith("qp.")]
    words = ("frank_wolfe", "cylinder", "design", "nmf", "factorization")
    assert ours and not [name for name in ours if any(word in name for word in words)]
