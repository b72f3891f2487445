"""The driver on other backends: minimal ones, wrong ones and failing ones."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint

import bundle
import qp
from bundle import Status
from oracles import Infeasible, problems
from tests.bundle.support import (
    Watched,
    around,
    assert_certificate_holds,
    assert_no_false_success,
    assert_optimal,
    distance,
)

SHOR = problems.shor()


class FourMethods:
    """No capability, ids of its own, and lists for arrays."""

    def __init__(self, dim):
        self.inner = qp.TT(dim)

    def add(self, g, alpha):
        return 1000 - self.inner.add(g, alpha)

    def remove(self, id):
        self.inner.remove(1000 - id)

    def set_alpha(self, id, alpha):
        self.inner.set_alpha(1000 - id, alpha)

    def solve(self, t):
        s = self.inner.solve(t)
        return qp.Solution(s.d.tolist(), s.v, (1000 - s.ids).tolist(), s.weights.tolist())


@pytest.mark.parametrize("backend", ["tt", "btt", "box-dual", "active-set", qp.TT, FourMethods])
def test_a_backend_by_name_or_by_class(backend):
    assert_optimal(bundle.minimize(SHOR, SHOR.x0, backend=backend), SHOR.optimum)


@pytest.mark.parametrize("backend", ["auto", "btt", "box-dual", "active-set"])
def test_bounds_and_rows_on_each_backend_that_has_them(backend):
    row = LinearConstraint([1, 0, 1], ub=2)
    assert_optimal(bundle.minimize(distance, np.zeros(3), Bounds(0, 2), row, backend), 5)


@pytest.mark.parametrize(("bounds", "name"), [(None, "tt"), (Bounds(0, 1), "btt")])
def test_auto_is_tt_or_btt(bounds, name):
    auto, named = (bundle.minimize(SHOR, SHOR.x0, bounds, backend=b) for b in ("auto", name))
    assert (auto.x == named.x).all() and auto.nfev == named.nfev


def test_four_methods_suffice_for_aggregation_and_without_convexity():
    problem = problems.max_affine(10, 40)
    for options in ({"max_cuts": 12}, {"convex": False}):
        result = bundle.minimize(problem, problem.x0, backend=FourMethods, **options)
        assert result.success and result.fun == pytest.approx(problem.optimum, rel=1e-6)


def test_a_backend_may_keep_or_overwrite_its_subgradients():
    kept = []

    class Keeper(FourMethods):
        def add(self, g, alpha):
            id = super().add(g, alpha)
            g[:] = len(kept)
            kept.append(g)
            return id

    assert_optimal(bundle.minimize(SHOR, SHOR.x0, backend=Keeper), SHOR.optimum)
    assert all((g == number).all() for number, g in enumerate(kept))


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"bounds": Bounds(0, 1)}, "set_bounds"),
        ({"bounds": Bounds(0, 1), "backend": "tt"}, "set_bounds"),
        ({"stabilizer": "box"}, "set_bounds"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "add_row"),
        ({"metric": [1, 2, 3]}, "set_metric"),
        ({"metric": "bfgs"}, "set_metric"),
        ({"metric": "bfgs", "backend": "tt"}, "box-dual"),
        ({"backend": lambda dim: set()}, "set_alpha"),
    ],
)
def test_a_missing_capability_is_named_at_the_start(options, method):
    oracle = Watched(distance)
    with pytest.raises(ValueError, match=method):
        bundle.minimize(oracle, np.zeros(3), **{"backend": FourMethods, **options})
    assert not oracle.points


def test_an_infeasible_reply_needs_rows():
    def oracle(x):
        return Infeasible([-1, 0, 0], -2) if x[0] < 2 else distance(x)

    with pytest.raises(ValueError, match="add_row"):
        bundle.minimize(oracle, [9, 9, 9], backend=FourMethods)


class Lying(qp.BTT):
    def __init__(self, dim, lie):
        super().__init__(dim)
        self.lie = lie

    def solve(self, t):
        return self.lie(super().solve(t))


def broken(method, replacement):
    return type("Broken", (qp.BTT,), {method: replacement})


LIES = {
    "no step": lambda s: replace(s, d=0 * s.d, v=0.0),
    "tiny step": lambda s: replace(s, d=1e-9 * s.d, v=1e-9 * s.v),
    "backwards": lambda s: replace(s, d=-s.d),
    "huge step": lambda s: replace(s, d=1e30 * s.d),
    "positive v": lambda s: replace(s, v=1.0),
    "NaN step": lambda s: replace(s, d=s.d * np.nan),
    "short d": lambda s: replace(s, d=s.d[1:]),
    "zero weights": lambda s: replace(s, weights=0 * s.weights),
    "tiny weights": lambda s: replace(s, weights=1e-12 * s.weights),
    "negative weights": lambda s: replace(s, weights=-s.weights),
    "reversed weights": lambda s: replace(s, weights=s.weights[::-1]),
    "unknown ids": lambda s: replace(s, ids=s.ids + 10_000),
    "cuts as rows": lambda s: replace(s, row_ids=s.ids, row_weights=s.weights),
    "nothing": lambda s: None,
}
WRONG = {name: partial(Lying, lie=lie) for name, lie in LIES.items()} | {
    "stale alpha": broken("set_alphas", lambda self, ids, alphas: None),
    "zero alpha": broken("add", lambda self, g, alpha: qp.BTT.add(self, g, 0.0)),
    "zero g": broken("add", lambda self, g, alpha: qp.BTT.add(self, 0 * g, alpha)),
    "one id": broken("add", lambda self, g, alpha: 0 * qp.BTT.add(self, g, alpha)),
    "keeps removed": broken("remove", lambda self, id: None),
    "ignores t": broken("solve", lambda self, t: qp.BTT.solve(self, 1e-9)),
    "ignores bounds": broken("set_bounds", lambda self, lower, upper: None),
}


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_backend_causes_no_false_claim(fault, bounded):
    oracle, box = Watched(SHOR), (-1, 2) if bounded else (-np.inf, np.inf)
    options = {"backend": WRONG[fault], "max_evals": 80, "max_cuts": 12}
    result = bundle.minimize(oracle, SHOR.x0, Bounds(*box), **options)
    assert_no_false_success(result, SHOR.optimum)
    assert result.status not in (Status.UNBOUNDED, Status.INFEASIBLE, Status.NOT_CONVEX)
    assert result.fun == SHOR(result.x)[0] <= SHOR(SHOR.x0)[0]
    assert result.optimum_bound <= SHOR.optimum + 1e-7
    assert box[0] <= np.min(oracle.points) and np.max(oracle.points) <= box[1]
    assert_certificate_holds(result, SHOR, around(result.x).clip(*box))


def test_a_backend_that_ignores_rows_gives_no_infeasible_answer():
    backend = broken("add_row", lambda self, a, beta: qp.BTT.add_row(self, 0 * a, 1.0))
    row = LinearConstraint([1, 0, 1], ub=2)
    result = bundle.minimize(distance, np.zeros(3), constraints=row, backend=backend, max_evals=80)
    assert_no_false_success(result, 3)
    assert result.x[0] + result.x[2] <= 2 + 1e-9


@pytest.mark.parametrize("error", [qp.BackendError, ZeroDivisionError])
@pytest.mark.parametrize("method", ["add", "remove", "set_alpha", "solve"])
def test_a_failed_backend_is_rebuilt(method, error):
    made = []

    def fail(*args):
        raise error("out of order")

    def factory(dim):
        made.append(FourMethods(dim))
        if len(made) == 1:
            setattr(made[0], method, fail)
        return made[-1]

    assert_optimal(bundle.minimize(SHOR, SHOR.x0, backend=factory, max_cuts=12), SHOR.optimum)
    assert len(made) == 2


def test_a_backend_that_fails_on_large_bundles_gets_an_aggregate():
    class Small(FourMethods):
        cuts = 0

        def add(self, g, alpha):
            self.cuts += 1
            return super().add(g, alpha)

        def solve(self, t):
            if self.cuts > 12:
                raise qp.BackendError("too many cuts")
            return super().solve(t)

    result = bundle.minimize(SHOR, SHOR.x0, backend=Small, target=SHOR.optimum * (1 + 1e-4))
    assert result.status == Status.TARGET_REACHED and result.nfev > 12


def test_a_dead_backend_leaves_the_best_point():
    oracle = Watched(SHOR)

    class Dying(FourMethods):
        def solve(self, t):
            if len(oracle.points) >= 10:
                raise qp.BackendError("out of order")
            return super().solve(t)

    result = bundle.minimize(oracle, SHOR.x0, backend=Dying)
    assert (result.status, result.success, result.nfev) == (Status.BACKEND_FAILED, False, 10)
    assert "out of order" in result.message
    assert result.fun == min(SHOR(x)[0] for x in oracle.points) == SHOR(result.x)[0]
    assert_certificate_holds(result, SHOR, around(result.x))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"max_evals": 5},
        {"bounds": Bounds(0, 1), "constraints": LinearConstraint(np.ones(5), ub=3)},
        {"metric": "lbfgs"},
        {"backend": FourMethods},
    ],
    ids=["plain", "cut short", "constrained", "low rank", "four methods"],
)
def test_a_recorded_run_replays_on_another_backend(tmp_path, options):
    result = bundle.minimize(SHOR, SHOR.x0, record=tmp_path / "run.npz", **options)
    plain = bundle.minimize(SHOR, SHOR.x0, **options)
    assert result.nfev == plain.nfev
    assert_allclose(result.x, plain.x, atol=1e-9)
    trace = qp.Trace.load(tmp_path / "run.npz")
    assert sum(event.method == "add" for event in trace) == result.nfev
    replay = trace.replay(qp.BoxDual)
    assert len(replay.solutions) >= result.nfev
    assert replay.disagreement <= 1e-6


def test_a_record_in_a_missing_folder_is_refused_at_the_start(tmp_path):
    oracle = Watched(SHOR)
    with pytest.raises(ValueError, match="record"):
        bundle.minimize(oracle, SHOR.x0, record=tmp_path / "absent" / "run.npz")
    assert not oracle.points
