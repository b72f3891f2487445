"""A plain NumPy mirror of SumTT. Vectors, α's, bounds and metrics are drawn as for TT."""

import numpy as np
from scipy.sparse import csr_array

from qp.backends.sum_tt.sum_tt import SumTT
from tests.qp.backends.tt.tt_model import Mirror

EVENTS = ["add"] * 8 + ["solve"] * 5 + ["add_many", "remove", "remove", "remove_many"]
EVENTS += ["set_alpha", "set_alphas", "set_t", "move"]
ALL_EVENTS = [*EVENTS, "add_row", "add_equality", "set_metric", "set_bounds", "set_bounds"]
ALL_EVENTS += ["add_variable", "remove_variable"]


class SumMirror(Mirror):
    """An item's third entry is its component plus one, or 0 for a row."""

    def __init__(self, dim, components, seed, kind, cls=SumTT):
        super().__init__(cls, dim, seed, kind)
        self.components, self.density = components, self.rng.choice([0.3, 1.0])

    def vector(self):
        return super().vector() * (self.rng.random(self.dim) < self.density)

    def add(self, vector=None, alpha=None, owner=None):
        vector = self.vector() if vector is None else vector
        alpha = self.alpha() if alpha is None else alpha
        owner = 1 + self.rng.integers(self.components) if owner is None else int(owner)
        id = _add(self.backend, vector, alpha, owner)
        assert id not in self.items
        self.items[id] = [vector, alpha, owner]

    def add_many(self):
        for component in range(self.components):
            self.add(owner=component + 1)

    def remove_many(self):
        ids = [id for id in self.items if self.rng.random() < 0.3]
        self.backend.remove_many(ids)
        for id in ids:
            del self.items[id]

    def move(self):
        """Shift the α's and the bounds as a serious step does, which leaves d near zero."""
        self.last = None
        self.solve()
        if self.last is None:
            return
        G, alpha, owner = self.arrays()
        shifted = alpha - G @ self.last.d
        for k in set(owner) - {0}:
            shifted[owner == k] -= shifted[owner == k].min()
        shifted = np.maximum(shifted, 0.0)
        for item, value in zip(self.items.values(), shifted, strict=True):
            item[1] = value
        self.backend.set_alphas(list(self.items), shifted)
        self.lower, self.upper = self.lower - self.last.d, self.upper - self.last.d
        self.backend.set_bounds(self.lower, self.upper)

    def cold(self):
        backend = SumTT(self.dim)
        backend.set_metric(self.metric)
        backend.set_bounds(self.lower, self.upper)
        for item in self.items.values():
            _add(backend, *item)
        return backend

    def check(self, solution):
        """Check KKT, with each item's slack relative to its own terms and its component's."""
        G, alpha, owner = self.arrays()
        x = self.multipliers(solution)
        belongs = np.array([owner == k for k in set(owner) - {0}], dtype=float)
        assert np.abs(belongs @ x - 1).max() <= 1e-12
        d, root = solution.d, np.sqrt(self.metric)
        assert (self.lower <= d).all() and (d <= self.upper).all()
        norms = np.linalg.norm(G * root, axis=1)
        mass, length = self.t * (x @ norms), np.linalg.norm(d / root)
        target = np.clip(-self.t * self.metric * (x @ G), self.lower, self.upper)
        assert np.linalg.norm((d - target) / root) <= 1e-9 * (mass + length)
        terms = norms * (length + 1e-5 * mass) + np.abs(alpha)
        v, v_terms = belongs @ (x * (G @ d - alpha)), belongs @ (x * terms)
        assert abs(v.sum() - solution.v) <= 1e-9 * v_terms.sum()
        terms += v_terms @ belongs
        slack = alpha + v @ belongs - G @ d
        assert (slack >= -1e-9 * terms).all()
        assert (np.abs(slack) <= 1e-9 * terms)[x > 0].all()
        return mass, x @ terms


def _add(backend, vector, alpha, owner):
    if owner == 0:
        return backend.add_row(vector, alpha)
    return backend.add_to(owner - 1, csr_array(vector[None]) if owner % 2 else vector, alpha)
