"""A plain NumPy mirror of a TT or BTT backend, and random events for the two of them."""

import numpy as np
from scipy.optimize import linprog

import qp

KINDS = ("gaussian", "integer", "low-rank", "scaled", "mixed", "valley")


class Mirror:
    def __init__(self, factory, dim, seed, kind):
        self.factory, self.backend, self.kind = factory, factory(dim), kind
        self.rng = np.random.default_rng(seed)
        self.items = {}  # id -> [vector, alpha, coefficient]
        self.lower, self.upper = np.full(dim, -np.inf), np.full(dim, np.inf)
        self.metric = np.ones(dim)
        self.scale = 10.0 ** self.rng.integers(-8, 9) if kind == "scaled" else 1.0
        self.t = 1.0 / self.scale
        self.basis = np.linalg.qr(self.rng.normal(size=(64, 64)))[0]
        self.last = None

    @property
    def dim(self):
        return len(self.metric)

    def vector(self):
        rng, known = self.rng, [item[0] for item in self.items.values()]
        pick = rng.random()
        if pick < 0.05:
            return np.zeros(self.dim)
        if known and pick < 0.15:
            return known[rng.integers(len(known))] * rng.choice([1.0, 1.0, -1.0, 2.0])
        if known and pick < 0.25:
            share = rng.choice([0.5, -1.0, rng.random()])
            first, second = rng.integers(len(known), size=2)
            return share * known[first] + (1 - share) * known[second]
        if self.kind == "integer":
            return rng.integers(-1, 2, self.dim).astype(float)
        if self.kind == "low-rank":
            return rng.normal(size=2) @ self.basis[:2, : self.dim]
        if self.kind == "valley":
            slopes = rng.choice([-1.0, 1.0], self.dim) * np.geomspace(1, 1e-6, self.dim)
            return slopes @ self.basis[: self.dim, : self.dim]
        size = 10.0 ** rng.integers(-8, 9) if self.kind == "mixed" else self.scale
        return size * rng.normal(size=self.dim)

    def alpha(self):
        if self.kind == "integer":
            return float(self.rng.integers(-1, 3))
        return self.scale * self.rng.choice([0, 0, 1e-7, 1, 1, -1]) * self.rng.random()

    def add(self, vector=None, alpha=None, coefficient=1.0):
        vector = self.vector() if vector is None else vector
        alpha = self.alpha() if alpha is None else alpha
        id = self.backend.add(vector, alpha, coefficient)
        assert id not in self.items
        self.items[id] = [vector, alpha, coefficient]

    def add_weighted(self):
        self.add(coefficient=self.rng.uniform(0.1, 10))

    def add_row(self):
        vector = self.vector()
        slack = self.rng.choice([0, 0, 1, 1, 1, -0.2]) * self.rng.random()
        self.add(vector, slack * np.linalg.norm(vector), 0.0)

    def add_equality(self):
        vector = self.vector()
        self.add(vector, 0.0, 0.0)
        self.add(-vector, 0.0, 0.0)

    def remove(self):
        basic = [] if self.last is None else [i for i in self.last.ids if i in self.items]
        ids = basic if basic and self.rng.random() < 0.5 else list(self.items)
        if ids:
            id = ids[self.rng.integers(len(ids))]
            self.backend.remove(id)
            del self.items[id]

    def cuts(self):
        return [id for id, item in self.items.items() if item[2] > 0]

    def set_alpha(self):
        for id in self.rng.permutation(self.cuts())[:1]:
            self.items[id][1] = self.alpha()
            self.backend.set_alpha(id, self.items[id][1])

    def set_alphas(self):
        for id in self.cuts():
            self.items[id][1] = self.alpha()
        self.backend.set_alphas(self.cuts(), [self.items[id][1] for id in self.cuts()])

    def set_t(self):
        self.t = 10.0 ** self.rng.uniform(-4, 6) / self.scale

    def set_metric(self):
        self.metric = 10.0 ** self.rng.uniform(-2, 2, self.dim)
        self.backend.set_metric(self.metric)

    def set_bounds(self):
        choose, size = self.rng.choice, self.rng.random((2, self.dim))
        self.lower = -choose([0, 1e-3, 1, np.inf], self.dim) * size[0]
        self.upper = choose([0, 1, np.inf, np.inf], self.dim) * size[1]
        shift = choose([0, 0, 0, 1]) * self.rng.normal(size=self.dim)
        self.lower, self.upper = self.lower + shift, self.upper + shift
        self.backend.set_bounds(self.lower, self.upper)

    def add_variable(self):
        ids = list(self.items)
        entries = [self.rng.integers(-1, 2) * np.abs(self.items[i][0]).max() for i in ids]
        assert self.backend.add_variable(ids, entries) == self.dim
        for id, entry in zip(ids, entries, strict=True):
            self.items[id][0] = np.append(self.items[id][0], entry)
        self.lower, self.upper = np.append(self.lower, -np.inf), np.append(self.upper, np.inf)
        self.metric = np.append(self.metric, 1.0)

    def remove_variable(self):
        if self.dim > 1:
            j = int(self.rng.integers(self.dim))
            self.backend.remove_variable(j)
            for item in self.items.values():
                item[0] = np.delete(item[0], j)
            self.lower, self.upper = np.delete(self.lower, j), np.delete(self.upper, j)
            self.metric = np.delete(self.metric, j)

    def cold(self):
        backend = self.factory(self.dim)
        backend.set_metric(self.metric)
        if hasattr(backend, "set_bounds"):
            backend.set_bounds(self.lower, self.upper)
        for item in self.items.values():
            backend.add(*item)
        return backend

    def arrays(self):
        return tuple(np.array(column) for column in zip(*self.items.values(), strict=True))

    def infeasibility(self):
        """The least violation of the normalized rows, by HiGHS."""
        G, alpha, c = self.arrays()
        norms = np.linalg.norm(G[c == 0], axis=1)
        norms[norms == 0] = 1
        A = np.column_stack([G[c == 0] / norms[:, None], -np.ones(len(norms))])
        bounds = [*zip(self.lower, self.upper, strict=True), (-1, None)]
        return linprog(np.eye(self.dim + 1)[-1], A, alpha[c == 0] / norms, bounds=bounds).fun

    def solve(self):
        """Solve, and check the answer against the KKT conditions and against a cold start."""
        if not self.cuts():
            self.add()
        try:
            self.last = warm = self.backend.solve(self.t)
        except qp.InfeasibleError:
            assert self.infeasibility() > -1e-7
            assert any(alpha < 0 for _, alpha, c in self.items.values() if c == 0) or (
                (self.lower > 0).any() or (self.upper < 0).any()
            ), "d = 0 was feasible"
            for id in set(self.items) - set(self.cuts()):
                self.backend.remove(id)
                del self.items[id]
            return
        reach, terms = self.check(warm)
        cold = self.cold().solve(self.t)
        objectives = [s.v + (s.d**2 / self.metric).sum() / (2 * self.t) for s in (warm, cold)]
        assert abs(objectives[0] - objectives[1]) <= 1e-9 * (terms + abs(objectives[1]))
        # The objective is strongly convex in d, so its accuracy bounds the distance.
        distance = ((warm.d - cold.d) ** 2 / self.metric).sum() / self.t
        assert distance <= 1e-12 * (terms + reach**2 / self.t)

    def multipliers(self, solution):
        """One for each item, after checking that they are positive and name the right kinds."""
        weights = dict(zip(solution.ids, solution.weights, strict=True))
        weights.update(zip(solution.row_ids, solution.row_weights, strict=True))
        assert set(solution.ids) <= set(self.cuts())
        assert set(solution.row_ids) <= set(self.items) - set(self.cuts())
        assert min(weights.values()) > 0
        return np.array([weights.get(id, 0.0) for id in self.items])

    def check(self, solution):
        """Check KKT, with each item's slack relative to that item's own terms."""
        G, alpha, c = self.arrays()
        x = self.multipliers(solution)
        assert abs(c @ x - 1) <= 1e-12
        d, root = solution.d, np.sqrt(self.metric)
        assert (self.lower <= d).all() and (d <= self.upper).all()
        norms = np.linalg.norm(G * root, axis=1)
        mass, length = self.t * (x @ norms), np.linalg.norm(d / root)
        target = np.clip(-self.t * self.metric * (x @ G), self.lower, self.upper)
        assert np.linalg.norm((d - target) / root) <= 1e-9 * (mass + length)
        terms = norms * (length + 1e-5 * mass) + np.abs(alpha)
        terms += c * ((x * (c > 0)) @ terms)
        slack = alpha + c * solution.v - G @ d
        assert (slack >= -1e-9 * terms).all()
        assert (np.abs(slack) <= 1e-9 * terms)[x > 0].all()
        return mass, x @ terms

    def move(self):
        self.solve()
        try:
            d = self.backend.solve(self.t).d
        except qp.InfeasibleError:
            return
        step, change = self.rng.choice([1.0, 0.3]), self.alpha()
        predicted = self.backend.products(list(self.items))
        self.backend.move(step, change)
        G, alpha, _ = self.arrays()
        terms = np.linalg.norm(G, axis=1).max() * np.linalg.norm(d) + np.abs(alpha).max()
        assert np.abs(predicted - G @ d).max() <= 1e-9 * terms + 1e-14 * self.t * (G**2).max()
        for item, product in zip(self.items.values(), predicted, strict=True):
            item[1] += item[2] * change - step * product
        self.lower, self.upper = self.lower - step * d, self.upper - step * d


CUT_EVENTS = ["add"] * 6 + ["solve"] * 4 + ["remove", "set_alpha", "set_alphas", "set_t", "move"]
ALL_EVENTS = [*CUT_EVENTS, "add_row", "add_equality", "add_weighted", "set_metric"]
ALL_EVENTS += ["add_variable", "remove_variable", "remove"]
