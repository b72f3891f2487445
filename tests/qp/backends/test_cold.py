import numpy as np
import pytest
from scipy import sparse

import qp


class Cold(qp.ColdBackend):
    def solve_qp(self, P, q, G, h, A, b, lb, ub):
        result = qp.solve_qp(P, q, G, h, A, b, lb, ub)
        if not result.success:
            raise qp.BackendError(result.message)
        return result.x, result.multipliers.z


def filled(backend, n, cuts, seed=0):
    rng = np.random.default_rng(seed)
    for g in rng.normal(size=(cuts, n)):
        backend.add(g, rng.random())
    return backend


def test_one_method_makes_a_full_backend():
    qp.testing.check_backend(Cold, sequences=21)
    assert qp.registry.capabilities(Cold(1)) == (
        *("rows", "bounds", "diagonal metric", "dense metric", "low-rank metric"),
        *("shift", "resize"),
    )


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda q, h: (np.arange(len(q)) * 1.0, np.ones(len(h))), "has the error"),
        (lambda q, h: (q * np.nan, h), "no usable numbers"),
        (lambda q, h: (q, None), "a multiplier for each row"),
    ],
)
def test_a_wrong_answer_raises(answer, message):
    class Wrong(qp.ColdBackend):
        def solve_qp(self, P, q, G, h, A, b, lb, ub):
            return answer(q, h)

    # Too many active constraints for the polish to find by itself.
    backend = filled(Wrong(100), 100, 200)
    backend.set_bounds(-np.ones(100), np.ones(100))
    with pytest.raises(qp.BackendError, match=message):
        backend.solve(1.0)


def test_a_wrong_answer_that_the_polish_can_mend_comes_out_right():
    class Wrong(qp.ColdBackend):
        def solve_qp(self, P, q, G, h, A, b, lb, ub):
            return np.arange(len(q)), np.ones(len(h))

    backends = [filled(kind(30), 30, 60) for kind in (Wrong, qp.BTT)]
    for backend in backends:
        backend.set_bounds(-np.ones(30), np.ones(30))
    np.testing.assert_allclose(*(backend.solve(1.0).d for backend in backends), atol=1e-10)


def test_a_rough_answer_is_polished():
    class Rough(Cold):
        def solve_qp(self, *data):
            return [part + 1e-5 for part in super().solve_qp(*data)]

    rough, exact = (filled(kind(6), 6, 12).solve(3.0) for kind in (Rough, qp.TT))
    np.testing.assert_allclose(rough.d, exact.d, atol=1e-12)
    assert sorted(rough.ids) == sorted(exact.ids)


@pytest.mark.parametrize("bounded", [False, True])
def test_a_wide_master_is_handed_over_without_a_square_array(bounded):
    n, entries = 1500, []
    backend = filled(qp.registry.load("piqp")(n), n, 5)
    solve_qp = backend.solve_qp

    def spy(P, *rest):
        entries.append(P.nnz if sparse.issparse(P) else P.size)
        return solve_qp(P, *rest)

    backend.solve_qp = spy
    peer = filled(qp.BoxDual(n), n, 5)
    for each in (backend, peer):
        each.set_metric(qp.LowRankMetric(2.0, np.sin(np.arange(2 * n)).reshape(2, n), np.eye(2)))
        if bounded:
            each.set_bounds(np.full(n, -2.0), np.full(n, np.inf))
    np.testing.assert_allclose(backend.solve(1.0).d, peer.solve(1.0).d, atol=1e-8)
    assert max(entries) < 10 * n


@pytest.mark.parametrize("bounded", [False, True])
def test_the_active_set_backend_resumes_from_its_working_set(bounded, monkeypatch):
    steps = []

    def counted(*args, **keywords):
        result = qp.solve_qp(*args, **keywords)
        steps.append(result.nit)
        return result

    backend = filled(qp.registry.load("active-set")(20), 20, 30)
    monkeypatch.setattr("qp.backends.cold.active_set.solve_qp", counted)
    if bounded:
        backend.set_bounds(np.full(20, -0.1), np.full(20, 0.1))
    backend.solve(1.0)
    backend.solve(1.0001)
    assert steps[-1] == 1 < 10 < steps[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: b.add(np.ones(3), 0), "g has shape"),
        (lambda b: b.add_row(np.ones(2), np.nan), "beta must be finite"),
        (lambda b: b.remove(7), "no cut or row has the id 7"),
        (lambda b: b.set_alphas([0, 7], [1, 1]), "the id 7"),
        (lambda b: b.set_bounds([1, 0], [0, 0]), "variable 0"),
        (lambda b: b.set_metric([1, 0]), "positive definite"),
        (lambda b: b.set_metric([[1, 2], [2, 1]]), "positive definite"),
        (lambda b: b.set_metric(qp.LowRankMetric(1, [[1, 1]], [[-1]])), "positive definite"),
        (lambda b: b.set_metric(np.eye(3)), "3 variables"),
        (lambda b: b.remove_variable(2), "no variable has the index 2"),
        (lambda b: b.solve(0), "t must be positive"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message):
    backend = Cold(2)
    backend.add(np.array([1.0, -2.0]), 0.5)
    with pytest.raises(ValueError, match=message):
        call(backend)
    solution = backend.solve(2.0)
    np.testing.assert_allclose([*solution.d, solution.v], [-2, 4, -10.5])


def test_a_master_needs_a_cut():
    with pytest.raises(qp.BackendError, match="no cut"):
        Cold(2).solve(1.0)
