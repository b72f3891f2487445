import copy
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import hilbert
from scipy.optimize import linprog

from benchmarks.solvers import box_dual as chapter5
from qp import BackendError, InfeasibleError
from qp.backends.box_dual import solver
from qp.backends.box_dual.box_dual import BoxDual
from qp.metric import LowRankMetric
from qp.stores.dense import CutStore

TOL = 1e-9
FORMS = ["identity", "diagonal", "dense", "low-rank"]
norm = np.linalg.norm


def random_metric(rng, n, form):
    if form == "identity":
        return None
    if form == "diagonal":
        return 10 ** rng.uniform(-1, 1, n)
    if form == "dense":
        basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
        return basis * 10 ** rng.uniform(-1, 1, n) @ basis.T
    # One BFGS update of a diagonal, whose core is indefinite.
    diagonal = rng.uniform(0.5, 2, n) if rng.random() < 0.5 else rng.uniform(0.5, 2)
    s = rng.normal(size=n)
    y = s * rng.uniform(0.3, 3, n)
    rho = 1 / (s @ y)
    core = [[rho + rho**2 * (y @ (diagonal * y)), -rho], [-rho, 0]]
    return LowRankMetric(diagonal, [s, diagonal * y], core)


class BoxMirror:
    """A backend beside a plain record of the problem that it should hold."""

    def __init__(self, n):
        self.n, self.backend = n, BoxDual(n)
        self.cuts, self.rows = {}, {}
        self.lower, self.upper = np.full(n, -np.inf), np.full(n, np.inf)
        self.metric, self.W = None, np.eye(n)

    def add(self, g, alpha):
        i = self.backend.add(g, alpha)
        assert i not in self.cuts and i not in self.rows
        self.cuts[i] = np.array(g, float), alpha
        return i

    def add_row(self, a, beta):
        i = self.backend.add_row(a, beta)
        assert i not in self.cuts and i not in self.rows
        self.rows[i] = np.array(a, float), beta
        return i

    def remove(self, i):
        self.backend.remove(i)
        del (self.cuts if i in self.cuts else self.rows)[i]

    def set_alphas(self, ids, alphas):
        if len(ids) == 1:
            self.backend.set_alpha(ids[0], alphas[0])
        else:
            self.backend.set_alphas(ids, alphas)
        for i, alpha in zip(ids, alphas, strict=True):
            table = self.cuts if i in self.cuts else self.rows
            table[i] = table[i][0], alpha

    def set_bounds(self, lower, upper):
        self.backend.set_bounds(lower, upper)
        self.lower, self.upper = np.full(self.n, lower, float), np.full(self.n, upper, float)

    def set_metric(self, metric):
        self.backend.set_metric(metric)
        self.metric = metric
        if isinstance(metric, LowRankMetric):
            self.W = metric.toarray()
        else:
            self.W = metric if np.ndim(metric) == 2 else np.eye(self.n)
            self.W = np.diag(metric) if np.ndim(metric) == 1 else self.W

    def cold(self):
        other = BoxMirror(self.n)
        other.set_metric(self.metric)
        other.set_bounds(self.lower, self.upper)
        for cut in reversed(self.cuts.values()):
            other.add(*cut)
        for row in reversed(self.rows.values()):
            other.add_row(*row)
        return other

    def terms(self, s):
        """The weighted subgradients and row normals of a solution."""
        table = self.cuts | self.rows
        vectors = np.array([table[i][0] for i in [*s.ids, *s.row_ids]])
        return np.concatenate([s.weights, s.row_weights])[:, None] * vectors

    def solve(self, t):
        """Solve, and check the KKT conditions, each cut and row against its own scale."""
        s = self.backend.solve(t)
        d = s.d
        assert (self.lower <= d).all() and (d <= self.upper).all()
        assert (s.weights > 0).all() and (s.row_weights > 0).all()
        assert abs(s.weights.sum() - 1) <= TOL
        assert set(s.ids) <= set(self.cuts) and set(s.row_ids) <= set(self.rows)
        for table, active, level in (self.cuts, s.ids, s.v), (self.rows, s.row_ids, 0):
            for i, (g, alpha) in table.items():
                excess, scale = g @ d - alpha - level, norm(g) * norm(d) + abs(alpha)
                assert (abs(excess) if i in active else excess) <= TOL * scale
        terms = self.terms(s)
        pull = np.linalg.solve(self.W, d) / t
        gradient = pull + terms.sum(axis=0)
        scale = norm(pull) + norm(terms, axis=1).sum()
        assert (gradient[d > self.lower] <= TOL * scale).all()
        assert (gradient[d < self.upper] >= -TOL * scale).all()
        return s

    def solve_warm_and_cold(self, t):
        warm, other = self.solve(t), self.cold()
        cold = other.solve(t)
        mass = max(norm(self.terms(warm), axis=1).sum(), norm(other.terms(cold), axis=1).sum())
        assert norm(warm.d - cold.d) <= TOL * (norm(cold.d) + t * norm(self.W, 2) * mass)
        return warm


def random_master(rng, n, cuts, form="identity"):
    master = BoxMirror(n)
    master.set_metric(random_metric(rng, n, form))
    for _ in range(cuts):
        master.add(rng.normal(size=n), rng.random())
    return master


class Events:
    """Random changes to a master, which keep the point `inside` feasible."""

    KINDS = ("cut", "cut", "cut", "row", "equality", "remove", "alpha", "shift", "box", "metric")

    def __init__(self, seed, n, lengths):
        self.rng = rng = np.random.default_rng(seed)
        self.master, self.lengths = BoxMirror(n), lengths
        self.unit = 2.0 ** rng.integers(-10, 10)
        self.inside = self.unit * rng.integers(-2, 3, n) * rng.integers(2)

    def vector(self):
        rng, n = self.rng, self.master.n
        known = [g for g, _ in (self.master.cuts | self.master.rows).values()]
        length = 10 ** rng.uniform(*self.lengths)
        fresh = [rng.normal(size=n), rng.integers(-1, 2, n), np.eye(n)[rng.integers(n)]]
        choices = [length * g for g in fresh] + [length * fresh[0], np.zeros(n)]
        if known:
            a, b = (known[i] for i in rng.integers(len(known), size=2))
            near = a + 10 ** rng.uniform(-16, -4) * norm(a) * fresh[0]
            choices += [a, -a, (a + b) / 2, 2 * a - b, near]
        return choices[rng.integers(len(choices))]

    def normal(self):
        """A row's normal, whose β keeps its digits. Otherwise `inside` need not be feasible."""
        while True:
            a = self.vector()
            if not 0 < abs(a @ self.inside) < 0.01 * norm(a) * norm(self.inside):
                return a

    def alpha(self, g):
        rng = self.rng
        return rng.choice([0, 0, 1, rng.normal(), 1e-9 * rng.random(), self.unit * norm(g)])

    def beta(self, a):
        return a @ self.inside + self.rng.choice([0, self.rng.random()]) * self.unit * norm(a)

    def apply(self, kind):
        rng, master = self.rng, self.master
        ids = [*master.cuts, *master.rows]
        if kind == "cut" or not master.cuts:
            g = self.vector()
            master.add(g, self.alpha(g))
        elif kind == "row":
            a = self.normal()
            master.add_row(a, self.beta(a))
        elif kind == "equality":
            a = self.normal()
            master.add_row(a, a @ self.inside)
            master.add_row(-a, -a @ self.inside)
        elif kind == "remove":
            master.remove(rng.choice(ids))
        elif kind in ("alpha", "shift"):
            ids = ids if kind == "shift" else [rng.choice(ids)]
            table = master.cuts | master.rows
            values = [(self.alpha if i in master.cuts else self.beta)(table[i][0]) for i in ids]
            master.set_alphas(ids, values)
        elif kind == "box":
            below, above = self.unit * rng.choice([0, 1, rng.random(), np.inf], (2, master.n))
            master.set_bounds(self.inside - below, self.inside + above)
        else:
            master.set_metric(random_metric(rng, master.n, rng.choice(FORMS)))


def run_events(seed, n, lengths, steps, batches):
    events = Events(seed, n, lengths)
    for batch in batches:
        for kind in batch:
            events.apply(kind)
        if events.master.cuts:
            events.master.solve_warm_and_cold(10 ** events.rng.uniform(*steps))


# Powers of ten, of the subgradients' lengths and of t.
RANGES = [((0, 0), (-1, 1)), ((0, 0), (6, 12)), ((-8, -8), (-8, 12)), ((8, 8), (-8, 12))]
RANGES += [((-8, 8), (-8, 12))]


@pytest.mark.parametrize(("lengths", "steps"), RANGES)
@settings(max_examples=50)
@given(
    seed=st.integers(0, 2**32),
    n=st.sampled_from([1, 2, 3, 5, 12]),
    batches=st.lists(st.lists(st.sampled_from(Events.KINDS), max_size=5), min_size=8, max_size=20),
)
def test_event_sequences_meet_kkt_and_match_cold(lengths, steps, seed, n, batches):
    run_events(seed, n, lengths, steps, batches)


@pytest.mark.parametrize("form", FORMS)
def test_infeasibility_agrees_with_a_linear_program(form):
    verdicts = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        n = rng.integers(1, 6)
        master = random_master(rng, n, 4, form)
        master.set_bounds(rng.choice([-np.inf, -1, 1], n), rng.choice([np.inf, 1, 2], n))
        A, b = rng.integers(-2, 3, (5, n)), rng.integers(-2, 5, 5)
        lengths = 10 ** rng.uniform(-8, 8, 5)
        rows = [master.add_row(s * a, s * beta) for s, a, beta in zip(lengths, A, b, strict=True)]
        box = np.column_stack([master.lower, master.upper])
        verdicts.append(linprog(np.zeros(n), A, b, bounds=box).success)
        t = 10 ** rng.uniform(-8, 8)
        if not verdicts[-1]:
            with pytest.raises(InfeasibleError):
                master.solve(t)
            for row in rows:
                master.remove(row)
        master.solve_warm_and_cold(t)
    assert 5 < sum(verdicts) < 35


def test_a_small_master_by_hand():
    # v = |d₀| + d₁ is held at d₁ = −0.5 by the box, and at d₀ = 0.25 by the row.
    backend = BoxDual(2)
    right, _ = backend.add([1, 1], 0), backend.add([-1, 1], 0)
    row = backend.add_row([-2, 0], -0.5)
    backend.set_bounds([-np.inf, -0.5], None)
    backend.set_metric([0.5, 3])
    s = backend.solve(2)
    assert_allclose([*s.d, s.v], [0.25, -0.5, -0.25], rtol=1e-14)
    assert (s.ids.tolist(), s.row_ids.tolist()) == ([right], [row])
    assert_allclose([*s.weights, *s.row_weights], [1, 0.625], rtol=1e-14)


def test_a_cut_that_depends_on_bounds_is_exchanged():
    master = BoxMirror(2)
    master.set_bounds(-1, 1)
    master.add([3, 3], 0)
    assert_array_equal(master.solve(1).d, [-1, -1])
    second = master.add([2, 2], 0)
    s = master.solve(1)
    assert (s.d.tolist(), s.v, s.ids.tolist()) == ([-1, -1], -4, [second])
    assert master.backend.refactorizations == 0


def test_rows_that_are_parallel_to_rounding_can_conflict():
    master = random_master(np.random.default_rng(0), 2, 1)
    master.add_row([1, 0], 0)
    master.add_row([-1, 1e-15], -1)
    with pytest.raises(InfeasibleError):
        master.solve(1)


def test_nearly_parallel_equalities_are_not_called_infeasible():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        master, inside = random_master(rng, 3, 3), rng.normal(size=3)
        a = rng.normal(size=3)
        for normal in a, a + 1e-9 * rng.normal(size=3), *rng.normal(size=(2, 3)):
            master.add_row(normal, normal @ inside)
            master.add_row(-normal, -normal @ inside)
        assert_allclose(master.solve(1).d, inside, atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("t", [1e4, 1e8, 1e12])
def test_cuts_stay_tight_when_the_aggregate_nearly_vanishes(form, t):
    rng = np.random.default_rng(0)
    master = random_master(rng, 30, 0, form)
    G, theta, z = rng.normal(size=(12, 30)), rng.dirichlet(np.full(12, 5)), rng.normal(size=30)
    G += 1e-9 * z - theta @ G
    d = -t * master.W @ (1e-9 * z)
    for g in G:
        master.add(g, g @ d)
    s = master.solve(t)
    assert abs(G @ (s.d - d) - s.v).max() <= 1e-13 * norm(G, axis=1).max() * norm(d)
    assert_allclose(s.weights, theta, rtol=1e-9)
    # Rounding G moved the aggregate by 1e-16, which is 1e-7 of it.
    assert norm(s.d - d) <= 1e-6 * norm(d)


def test_a_common_offset_in_alpha_does_not_hide_a_short_step():
    master = BoxMirror(1)
    master.add([1e-8], 1e8)
    master.add([-1e-8], 1e8)
    assert master.solve(1e-8).d == 0


@pytest.mark.parametrize("form", ["dense", "low-rank"])
def test_the_masters_of_a_variable_metric_bundle_run(form):
    """Clustered subgradients, and a metric that flattens across the kinks of max x²."""
    n = 10
    master, x, pairs = BoxMirror(n), np.linspace(-2, 3, n), []

    def oracle(y):
        return (y**2).max(), 2 * y * (np.arange(n) == abs(y).argmax())

    f, g = oracle(x)
    master.add(g, 0)
    for _ in range(150):
        s = master.solve(1)
        value, slope = oracle(x + s.d)
        master.add(slope, f - value + slope @ s.d)
        if (slope - g) @ s.d > 0.01 * norm(slope - g) * norm(s.d):
            pairs = [*pairs[-2:], (s.d / norm(s.d), (slope - g) / norm(s.d))]
            S, Y = np.array(pairs).transpose(1, 0, 2)
            inverse = np.linalg.inv(np.triu(S @ Y.T))
            corner = inverse.T @ (np.diag((S * Y).sum(axis=1)) + Y @ Y.T) @ inverse
            core = np.block([[corner, -inverse.T], [-inverse, 0 * inverse]])
            metric = LowRankMetric(1, np.vstack([S, Y]), core)
            master.set_metric(metric if form == "low-rank" else metric.toarray())
        if value < f + 0.1 * s.v:
            shifted = [alpha + value - f - h @ s.d for h, alpha in master.cuts.values()]
            master.set_alphas(list(master.cuts), shifted)
            x, f, g = x + s.d, value, slope
    assert f < 1e-8


@pytest.mark.parametrize("radius", [0.5, np.inf])
def test_cuts_that_are_dependent_to_every_degree_need_no_recovery(radius):
    """The masters of min ‖Ax‖₁ for a Hilbert matrix, whose singular values fall below rounding."""
    A, x, master = hilbert(50), np.linspace(-2, 3, 50), BoxMirror(50)
    master.set_bounds(-radius, radius)
    trial = x
    for _ in range(40):
        master.add(np.sign(A @ trial) @ A, 0)
        f = abs(A @ x).sum()
        master.set_alphas(list(master.cuts), [f - g @ x for g, _ in master.cuts.values()])
        trial = x + master.solve(1e12).d
        x = trial if abs(A @ trial).sum() < f else x
    assert f < 1e-8
    assert master.backend.refactorizations == 0


def test_a_damaged_factor_is_rebuilt():
    master = random_master(np.random.default_rng(0), 20, 15)
    master.solve(10)
    factor = master.backend._solver.base.factor
    factor.assign(np.nan * factor.triangle())
    master.solve_warm_and_cold(20)
    assert master.backend.refactorizations == 1


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("event", ["none", "add", "remove", "alpha", "t", "box", "metric"])
def test_events_are_warm(form, event):
    rng = np.random.default_rng(1)
    master, t = random_master(rng, 60, 40, form), 1.0
    master.set_bounds(-0.05, 0.05)
    s, backend = master.solve(t), master.backend
    cold = backend.pivots
    assert cold > 40
    if event == "add":
        g = rng.normal(size=60)
        master.add(g, g @ s.d - s.v - 0.01)
    elif event == "remove":
        master.remove(s.ids[s.weights.argmin()])
    elif event == "alpha":
        master.set_alphas(list(master.cuts), [1.01 * alpha for _, alpha in master.cuts.values()])
    elif event == "t":
        t = 1.05
    elif event == "box":
        master.set_bounds(-0.051, 0.051)
    elif event == "metric":
        master.set_metric(master.W + 0.01 * np.eye(60))
    master.solve_warm_and_cold(t)
    assert backend.pivots - cold <= (0 if event == "none" else cold / 6)
    assert backend.refactorizations == (event == "metric")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("box", [(-0.05, 0.05), (0, np.inf)])
def test_hundreds_of_active_bounds(form, box):
    rng = np.random.default_rng(2)
    master = random_master(rng, 400, 30, form)
    master.set_bounds(*box)
    master.solve(3)
    master.set_metric(random_metric(rng, 400, form))
    master.add(rng.normal(size=400), 0)
    assert np.isin(master.solve_warm_and_cold(3).d, box).sum() > 150


@pytest.mark.parametrize("rank", [0, 6])
def test_a_large_master_needs_little_beyond_its_store(rank):
    n, rng = 100_000, np.random.default_rng(3)
    store = CutStore(n)
    slots = [store.put(rng.normal(size=n)) for _ in range(30)]
    metric = LowRankMetric(rng.uniform(1, 2, n), rng.normal(size=(rank, n)) / 300, np.eye(rank))
    lower = np.where(np.arange(n) < 10, 2.0, -np.inf)
    tracemalloc.start()
    try:
        backend = BoxDual(n, store=store)
        for slot in slots:
            backend.add_stored(slot, 0)
        backend.set_bounds(lower, None)
        backend.solve(1)
        backend.set_metric(metric if rank else metric.diagonal)
        s = backend.solve(1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 3 * store.vectors.nbytes
    assert_array_equal(s.d[:10], 2)
    assert_allclose(store.vectors[slots] @ s.d, s.v, rtol=TOL)
    z, corner = s.weights @ store.vectors[s.ids], metric @ np.eye(n, 10)
    push = np.linalg.solve(corner[:10], (s.d + metric @ z)[:10])
    assert (push > 0).all()
    assert_allclose(s.d, corner @ push - metric @ z, atol=TOL)


@pytest.mark.parametrize("gaussian", [False, True])
@pytest.mark.parametrize(("case", "step"), chapter5.THESIS)
def test_the_problems_of_the_thesis(case, step, gaussian):
    for problem in chapter5.problems(case, step, gaussian=gaussian):
        solution, _ = chapter5.solve(problem)
        limit = 1e-8 * abs(problem.G).sum(axis=1).max()
        assert chapter5.kkt_error(problem, solution) <= limit
        assert chapter5.dual_error(problem, solution) <= limit


def test_the_benchmark_notices_a_wrong_answer():
    problem = next(chapter5.problems(1, 99_000))
    solution, _ = chapter5.solve(problem)
    solution.weights = np.roll(solution.weights, 1)
    assert chapter5.kkt_error(problem, solution) > 1e-3
    assert chapter5.dual_error(problem, solution) > 1e-3


def test_a_shared_store_may_grow_and_keeps_the_callers_slots():
    rng, store = np.random.default_rng(4), CutStore(5)
    backend, private = BoxDual(5, store=store), BoxMirror(5)
    for i in range(50):
        store.put(1e6 * rng.normal(size=5))  # the caller's own, and no cut
        g, alpha = rng.normal(size=5), rng.random()
        slot = store.put(g)
        assert (backend.add_stored_row if i % 5 == 4 else backend.add_stored)(slot, alpha) == slot
        (private.add_row if i % 5 == 4 else private.add)(g, alpha)
        assert_allclose(backend.solve(9).d, private.solve(9).d, atol=TOL)
    own = backend.add(g, 0)
    backend.remove(slot)
    backend.remove(own)
    assert [store.put(g), store.put(g)] == [own, own + 1]


@pytest.mark.parametrize("form", FORMS[1:])
def test_the_callers_arrays_are_not_kept(form):
    rng = np.random.default_rng(5)
    master = random_master(rng, 6, 8, form)
    s, metric = master.solve(1), master.metric
    expected = s.d.copy()
    given = [metric.factors, metric.core] if form == "low-rank" else [metric]
    for array in s.d, s.weights, s.ids, *given:
        array[:] = -7
    assert_allclose(master.backend.solve(1).d, expected, atol=TOL)


BAD_CALLS = [
    ("add", [1, 2], 0),
    ("add", [1, 2, np.nan], 0),
    ("add", [1, 2, 3], np.inf),
    ("add_row", [[1, 2, 3]], 0),
    ("add_row", [1, 2, 3], np.nan),
    ("add_stored", 0, 0),
    ("add_stored", 99, 0),
    ("add_stored_row", -1, 0),
    ("remove", 6),
    ("remove", -1),
    ("remove", 1.0),
    ("set_alpha", 99, 0),
    ("set_alpha", 0, np.nan),
    ("set_alphas", [0, 99], [9, 9]),
    ("set_alphas", [0, -1], [9, 9]),
    ("set_alphas", [0.5], [9]),
    ("set_alphas", [0, 1], [9]),
    ("set_alphas", [0, 1], [9, np.nan]),
    ("set_bounds", 1, 0),
    ("set_bounds", [0, 0], 1),
    ("set_bounds", np.nan, 1),
    ("set_metric", 2.0),
    ("set_metric", [1, 1]),
    ("set_metric", [1, 0, 1]),
    ("set_metric", np.eye(2)),
    ("set_metric", np.tri(3)),
    ("set_metric", [[1, 0, np.nan], [0, 1, 0], [0, 0, 1]]),
    ("set_metric", np.diag([1, np.inf, 1])),
    ("set_metric", LowRankMetric(1, np.ones((1, 2)), [[1]])),
    ("solve", 0),
    ("solve", np.nan),
]


@pytest.mark.parametrize("call", BAD_CALLS, ids=lambda call: call[0])
def test_bad_input_is_refused_and_changes_nothing(call):
    master = random_master(np.random.default_rng(6), 3, 6, "dense")
    before, pivots = master.solve(1), master.backend.pivots
    with pytest.raises(ValueError):
        getattr(master.backend, call[0])(*call[1:])
    assert_allclose(master.solve(1).d, before.d, atol=TOL)
    assert master.backend.pivots == pivots
    assert master.add(np.ones(3), 0) == 6


def test_a_bad_dimension_or_stored_vector_is_refused():
    store = CutStore(2)
    with pytest.raises(ValueError, match="positive integer"):
        BoxDual(0)
    with pytest.raises(ValueError, match="length 2"):
        BoxDual(3, store=store)
    with pytest.raises(ValueError, match="NaN"):
        BoxDual(2, store=store).add_stored(store.put(np.array([1, np.nan])), 0)


def test_a_master_needs_a_cut():
    backend = BoxDual(2)
    backend.add_row([1, 0], 1)
    backend.remove(backend.add([1, 1], 0))
    with pytest.raises(BackendError, match="no cut"):
        backend.solve(1)


@pytest.mark.parametrize(
    "metric", [[[1, 2], [2, 1]], np.diag([1, -1]), LowRankMetric(1, [[1, -1]], [[-2]])]
)
def test_an_indefinite_metric_is_reported_and_can_be_replaced(metric):
    master = BoxMirror(2)
    master.add([1, 0], 0)
    master.add([0, 1], 0)
    master.solve(1)
    master.backend.set_metric(metric)
    for _ in range(2):
        with pytest.raises(BackendError, match="not positive definite"):
            master.backend.solve(1)
    master.set_metric(None)
    assert_allclose(master.solve(1).d, [-0.5, -0.5])


def test_an_overflow_is_reported_and_can_be_undone():
    master = BoxMirror(2)
    master.add([1, 0], 0)
    huge = master.add([-1e200, 1e200], 0)
    with pytest.raises(BackendError):
        master.solve(1)
    master.remove(huge)
    assert_array_equal(master.solve(1).d, [-1, 0])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_goes_on_as_the_original_does(form, duplicate):
    master = random_master(np.random.default_rng(7), 20, 30, form)
    master.set_bounds(-0.1, np.inf)
    master.backend.label = "mine"
    master.remove(master.solve(1).ids[0])
    answers = []
    for twin in duplicate(master), master:
        rng = np.random.default_rng(8)
        twin.add(rng.normal(size=20), 0)
        first = twin.solve(2)
        twin.set_metric(random_metric(rng, 20, form))
        answers.append([*first.d, *twin.solve(2).d, twin.backend.pivots, twin.backend.label])
    assert answers[0] == answers[1]


def test_read_only_and_strided_arrays_are_accepted():
    def frozen(values):
        array = np.array(values)
        array.flags.writeable = False
        return array

    for form in frozen, lambda values: np.repeat(values, 2, axis=-1)[..., ::2]:
        backend = BoxDual(2)
        ids = [backend.add(form(g), 9.0) for g in ([1.0, 1.0], [-1.0, 1.0])]
        backend.set_alphas(form(ids), form([0.0, 0.0]))
        backend.set_bounds(form([0.25, -0.5]), form([1.0, 1.0]))
        backend.set_metric(form([[2.0, 0.0], [0.0, 2.0]]))
        assert_array_equal(backend.solve(1.0).d, [0.25, -0.5])


def test_a_backend_that_was_not_set_up_says_so():
    backend = BoxDual.__new__(BoxDual)
    for method, *arguments in BAD_CALLS:
        with pytest.raises((RuntimeError, ValueError), match=r"__init__|t must"):
            getattr(backend, method)(*arguments)


def test_a_store_that_changes_its_shape_is_noticed():
    store = CutStore(3)
    backend = BoxDual(3, store=store)
    backend.add([1, 2, 3], 0)
    store.delete_column(0)
    with pytest.raises(BackendError, match="changed its shape"):
        backend.solve(1)
    with pytest.raises(BackendError, match="changed its shape"):
        backend.add_stored(store.put(np.ones(2)), 0)


def test_a_pause_cannot_pull_the_problem_from_under_a_solve(monkeypatch):
    monkeypatch.setattr(solver, "_TURNS_PER_PAUSE", 1)
    rng, store = np.random.default_rng(9), CutStore(20)
    master = BoxMirror(20)
    master.backend = backend = BoxDual(20, store=store)
    for _ in range(15):
        master.add(rng.normal(size=20), rng.random())

    def meddle():
        for _ in range(50):
            store.put(np.ones(20))
        with pytest.raises(RuntimeError, match="middle of a call"):
            backend.remove(0)

    backend.on_pause = meddle
    master.solve_warm_and_cold(10)
    assert store.top > 100


def test_threads_that_share_a_backend_are_served_or_refused():
    master = random_master(np.random.default_rng(10), 60, 40)

    def work(seed):
        rng, served = np.random.default_rng(seed), 0
        for _ in range(200):
            try:
                master.backend.set_bounds(-rng.random(), rng.random())
                master.backend.set_metric(rng.uniform(1, 2, 60))
                served += np.isfinite(master.backend.solve(1.0).d).all()
            except RuntimeError as error:
                assert "middle of a call" in str(error)
        return served

    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(work, range(3)))
    master.set_bounds(-1, 1)
    master.set_metric(None)
    master.solve_warm_and_cold(1)
