import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

import qp
from qp.metric import metric_form
from qp.testing import check_backend

Right = qp.registry.load("daqp").func


class Base(Right):
    def __init__(self, dim):
        super().__init__(dim, "daqp")


class FourMethods:
    """A user's class: odd ids, and an answer of plain lists."""

    def __init__(self, dim):
        self.inner = Base(dim)

    def add(self, g, alpha):
        return 10**18 + self.inner.add(g, alpha)

    def remove(self, id):
        self.inner.remove(id - 10**18)

    def set_alpha(self, id, alpha):
        self.inner.set_alpha(id - 10**18, alpha)

    def solve(self, t):
        s = self.inner.solve(t)
        ids = (s.ids + 10**18).tolist()
        return SimpleNamespace(d=s.d.tolist(), v=s.v, ids=ids, weights=s.weights.tolist())


def planted(**methods):
    return type("Planted", (Base,), methods)


def ignore(self, *args):
    pass


def altered(change):
    def solve(self, t):
        solution = Base.solve(self, t)
        change(self, solution)
        return solution

    return planted(solve=solve)


def reuse_buffer(self, solution):
    buffer = self.__dict__.setdefault(f"buffer{len(solution.d)}", solution.d)
    buffer[:], solution.d = solution.d, buffer


def list_twice(self, solution):
    solution.ids, solution.weights = np.tile(solution.ids, 2), np.tile(solution.weights / 2, 2)


def wrong_level(self, solution):
    solution.v += 1e-2


def drop_row_weights(self, solution):
    solution.row_ids, solution.row_weights = solution.row_ids[:0], solution.row_weights[:0]


def add_under_one_id(self, g, alpha):
    return Base.add(self, g, alpha) * 0


def only(form):
    def set_metric(self, W):
        if metric_form(W) != form:
            Base.set_metric(self, W)

    return planted(set_metric=set_metric)


FAULTS = {
    "stale alpha": (planted(set_alpha=ignore), "set the alpha of"),
    "stale shift": (planted(set_alphas=ignore), "in one call"),
    "removed cut": (planted(remove=ignore), "remove cut"),
    "ignored t": (planted(solve=lambda self, t: Base.solve(self, 1.0)), "solve with t"),
    "ignored bounds": (planted(set_bounds=ignore), "outside its bounds"),
    "ignored upper": (
        planted(set_bounds=lambda self, lower, upper: Base.set_bounds(self, lower, None)),
        "outside its bounds",
    ),
    "ignored row": (
        planted(add_row=lambda self, a, beta: Base.add_row(self, a, 1e9)),
        r"row \d+ is violated",
    ),
    "ignored diagonal": (only("diagonal"), "set the metric"),
    "ignored dense": (only("dense"), "set the metric"),
    "ignored low-rank": (only("low-rank"), "LowRankMetric"),
    "ignored entries": (
        planted(add_variable=lambda self, ids, x: Base.add_variable(self, ids, 0 * x)),
        "add a variable",
    ),
    "clipped alpha": (
        planted(add=lambda self, g, alpha: Base.add(self, g, max(alpha, 0))),
        "alpha = -",
    ),
    "reused array": (altered(reuse_buffer), "overwrote the d of an earlier solution"),
    "id given twice": (planted(add=add_under_one_id), "still in use"),
    "id listed twice": (altered(list_twice), "lists a cut twice"),
    "wrong v": (altered(wrong_level), "slack"),
    "no row weights": (altered(drop_row_weights), "does not go with the weights"),
    "crash": (planted(remove=lambda self, id: 1 / 0), "remove raised ZeroDivisionError"),
    "no answer": (planted(solve=ignore), "AttributeError"),
    "no method": (planted(set_alpha=None), "lacks the method set_alpha"),
    "bad metrics": (planted(metrics=("sparse",)), "metrics"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_rejects_a_planted_fault(name):
    factory, words = FAULTS[name]
    with pytest.raises(AssertionError, match=words):
        check_backend(factory)


def test_tells_the_shortest_sequence():
    with pytest.raises(AssertionError) as caught:
        check_backend(FAULTS["stale alpha"][0])
    steps = [line.split()[1] for line in str(caught.value).splitlines()[2:]]
    assert steps == ["make", "add", "set", "solve"]


def test_accepts_four_methods_and_calls_no_others():
    solves = []

    class Counted(FourMethods):
        def solve(self, t):
            solves.append(t)
            return super().solve(t)

    check_backend(Counted, sequences=14)
    assert len(solves) >= 14


def test_honours_a_declared_accuracy():
    class Rough(FourMethods):
        def solve(self, t):
            answer = super().solve(t)
            answer.d = np.array(answer.d) * (1 + 1e-4)
            return answer

    with pytest.raises(AssertionError, match=r"the accuracy is 1\.0e-07"):
        check_backend(Rough)
    Rough.accuracy = 1e-3
    check_backend(Rough, sequences=14)


def test_asks_for_a_factory():
    with pytest.raises(TypeError, match="not a backend"):
        check_backend(Base(2))


class Slsqp:
    """A wrapper round a general solver, with no scaling and no polish."""

    accuracy = 1e-4

    def __init__(self, dim):
        self.cuts, self.ids = {}, itertools.count()

    def add(self, g, alpha):
        self.cuts[id := next(self.ids)] = [g, alpha]
        return id

    def remove(self, id):
        del self.cuts[id]

    def set_alpha(self, id, alpha):
        self.cuts[id][1] = alpha

    def solve(self, t):
        G, alphas = map(np.array, zip(*self.cuts.values(), strict=True))
        Q = t * G @ G.T
        x = minimize(
            lambda x: (x @ Q @ x / 2 + alphas @ x, Q @ x + alphas),
            np.full(len(G), 1 / len(G)),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(G),
            constraints={"type": "eq", "fun": lambda x: x.sum() - 1},
            options={"ftol": 1e-14, "maxiter": 500},
        ).x
        d = -t * x @ G
        return qp.Solution(d, max(G @ d - alphas), np.array(list(self.cuts)), x)


def test_accepts_a_plain_wrapper_at_its_accuracy_but_not_a_fault_in_it():
    check_backend(Slsqp)
    with pytest.raises(AssertionError, match="set the alpha"):
        check_backend(type("Stale", (Slsqp,), {"set_alpha": ignore}))


class Primal(Slsqp):
    """Solves for d, and leaves `spoil` to make the weights, and so d, slightly wrong."""

    accuracy = 1e-7
    spoil = None

    def solve(self, t):
        G, alphas = map(np.array, zip(*self.cuts.values(), strict=True))
        is_v = np.eye(G.shape[1] + 1)[-1]
        found = qp.solve_qp(np.diag(1 - is_v) / t, is_v, np.c_[G, -np.ones(len(G))], alphas)
        d, weights = found.x[:-1], found.multipliers.z
        if self.spoil:
            weights = self.spoil(weights, t * G @ G.T, alphas)
            d = -t * weights @ G / weights.sum()
        return qp.Solution(d, max(G @ d - alphas), np.array(list(self.cuts)), weights)


def with_a_ridge(weights, Q, alphas):
    ridged = Q + 1e-10 * Q.max() * np.eye(len(Q))
    return qp.solve_qp(ridged, alphas, A=np.ones(len(Q)), b=1, lb=0).x


@pytest.mark.parametrize("spoil", [with_a_ridge, lambda weights, *_: weights.round(9)])
def test_rejects_a_backend_that_is_too_blunt_for_the_default_tol(spoil):
    Blunt = type("Blunt", (Primal,), {"spoil": staticmethod(spoil)})
    with pytest.raises(AssertionError, match="not accurate enough for the default tol"):
        check_backend(Blunt, sequences=8)
    # The way out that the message gives.
    Blunt.accuracy = 1e-6
    check_backend(Blunt, sequences=8)


def test_accepts_the_same_backend_unspoilt():
    check_backend(Primal, sequences=8)


def with_components(**methods):
    return type("Planted", (qp.SumTT,), methods)


def changed_sum(change):
    def solve(self, t):
        solution = qp.SumTT.solve(self, t)
        change(solution)
        return solution

    return with_components(solve=solve)


def add_to(component=lambda k: k, alpha=lambda k, alpha: alpha):
    def method(self, k, g, value):
        return qp.SumTT.add_to(self, component(k), g, alpha(k, value))

    return with_components(add_to=method)


def one_simplex(solution):
    solution.weights /= solution.weights.sum()


def mean_level(solution):
    solution.v /= round(solution.weights.sum())


COMPONENT_FAULTS = {
    "ignored": (add_to(lambda k: 0), r"component \d's weights sum to"),
    "two merged": (add_to(lambda k: min(k, 2)), "to component 4"),
    "add has its own": (
        with_components(add=lambda self, g, alpha: qp.SumTT.add_to(self, 9, g, alpha)),
        "to component 0",
    ),
    "lost alpha": (add_to(alpha=lambda k, alpha: alpha * (k == 0)), "to component [124]"),
    "one simplex": (changed_sum(one_simplex), "weights sum to"),
    "mean of the levels": (changed_sum(mean_level), "v_k sum to"),
}


@pytest.mark.parametrize("name", COMPONENT_FAULTS)
def test_rejects_a_fault_in_the_components(name):
    factory, words = COMPONENT_FAULTS[name]
    with pytest.raises(AssertionError, match=words):
        check_backend(factory)
