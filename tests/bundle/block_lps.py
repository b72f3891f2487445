"""Seeded block problems, each also as one LP for HiGHS.

Every block is the hull of a few listed points and rays, so the LP has a variable for each of those.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from oracles import Block, BlockFamily, BlockReply, Lagrangian, LinearBlock

FEATURES = ("copies", "linear", "free", "family", "nonlinear", "rays")
ROW_KINDS = ("equal", "above", "below", "range", "free")


@dataclass
class Hull:
    """A block that picks among its points. `sign` is 1 if it minimizes."""

    cost: np.ndarray
    coupling: np.ndarray
    points: np.ndarray
    rays: np.ndarray
    sign: float
    copies: int = 1
    curvature: float = 0.0

    def total_cost(self, x):
        return x @ self.cost + self.curvature * np.sin(3 * x).sum(axis=-1)

    def values(self, reduced):
        return self.points @ reduced + (self.total_cost(self.points) if self.curvature else 0.0)

    def __call__(self, reduced):
        gains = -self.sign * (self.rays @ reduced)
        if gains.max(initial=0.0) > 1e-9:
            return BlockReply(None, ray=self.rays[gains.argmax()])
        return self.points[np.argmin(self.sign * self.values(reduced))]

    def block(self, solve=None, form=np.asarray):
        cost = self.total_cost if self.curvature else self.cost
        return Block(cost, form(self.coupling), solve or self, self.copies)


@dataclass
class Members:
    hulls: list

    def __call__(self, reduced):
        parts = np.split(reduced, np.cumsum([len(hull.cost) for hull in self.hulls])[:-1])
        return np.concatenate([hull(part) for hull, part in zip(self.hulls, parts, strict=True)])


@dataclass
class Case:
    """The blocks in order: `hulls`, the members of `family`, and `linear` if there is one."""

    sense: str
    lb: np.ndarray
    ub: np.ndarray
    hulls: list
    family: list = field(default_factory=list)
    linear: tuple | None = None  # cost, coupling, lb, ub
    offset: float = 0.0
    form: object = np.asarray

    @property
    def sign(self):
        return 1.0 if self.sense == "min" else -1.0

    def problem(self, wrap=lambda hull: hull, rows=slice(None)):
        blocks = [hull.block(wrap(hull), lambda A: self.form(A[rows])) for hull in self.hulls]
        if self.family:
            cost = np.concatenate([hull.cost for hull in self.family])
            coupling = self.form(np.hstack([hull.coupling[rows] for hull in self.family]))
            sizes = [len(hull.cost) for hull in self.family]
            blocks.append(BlockFamily(cost, coupling, Members(self.family), sizes))
        if self.linear:
            cost, coupling, lb, ub = self.linear
            blocks.append(LinearBlock(cost, self.form(coupling[rows]), lb, ub))
        return Lagrangian(blocks, self.lb[rows], self.ub[rows], self.sense, self.offset)

    @property
    def coupling(self):
        matrices = [hull.coupling for hull in self.hulls + self.family]
        return np.hstack(matrices + ([self.linear[1]] if self.linear else []))

    def whole(self):
        """HiGHS's status, optimum, and derivatives of that in the right-hand sides."""
        hulls, costs, columns, owners = self.hulls + self.family, [], [], []
        for k, hull in enumerate(hulls):
            costs += [hull.total_cost(hull.points), hull.rays @ hull.cost]
            columns += [hull.coupling @ hull.points.T, hull.coupling @ hull.rays.T]
            owners += [k] * len(hull.points) + [-1] * len(hull.rays)
        box = [(0.0, np.inf)] * len(owners)
        if self.linear:
            costs.append(self.linear[0])
            columns.append(self.linear[1])
            box += zip(*self.linear[2:], strict=True)
            owners += [-1] * len(self.linear[0])
        A, above, below = np.hstack(columns), self.lb > -np.inf, self.ub < np.inf
        answer = linprog(
            self.sign * np.concatenate(costs),
            np.vstack([-A[above], A[below]]),
            np.concatenate([-self.lb[above], self.ub[below]]),
            (np.arange(len(hulls))[:, None] == owners).astype(float),
            [hull.copies for hull in hulls],
            box,
        )
        if answer.status:
            return {2: "INFEASIBLE", 3: "UNBOUNDED"}[answer.status], None, None
        prices, marginals = np.zeros(len(A)), answer.ineqlin.marginals
        prices[above] -= marginals[: above.sum()]
        prices[below] += marginals[above.sum() :]
        return "OPTIMAL", self.sign * answer.fun + self.offset, self.sign * prices

    def dual_value(self, prices):
        """L(prices), where a reduced cost within 1e-7 of zero is zero along a ray."""

        def least(slopes, lb, ub):
            ends = np.where(slopes > 0.0, lb, ub)
            return slopes @ np.where(np.isinf(ends) & (np.abs(slopes) < 1e-7), 0.0, ends)

        total = least(self.sign * prices, self.lb, self.ub)
        for hull in self.hulls + self.family:
            values = hull.total_cost(hull.points) - hull.points @ hull.coupling.T @ prices
            total += hull.copies * (self.sign * values).min()
            total += least(self.sign * hull.rays @ (hull.cost - prices @ hull.coupling), 0, np.inf)
        if self.linear:
            cost, coupling, lb, ub = self.linear
            total += least(self.sign * (cost - prices @ coupling), lb, ub)
        return self.sign * total + self.offset


def random_case(seed, features=None, kinds=ROW_KINDS, blocks=None, rows=None):
    """A feasible and bounded problem. Whatever is not given is drawn."""
    rng = np.random.default_rng(seed)
    if features is None:
        features = [name for name in FEATURES if rng.random() < 0.35]
    sense, sign = ("max", -1.0) if seed % 2 else ("min", 1.0)
    m = rows or int(rng.integers(1, 9))
    kind = rng.choice(kinds, m)
    # Costs are made so that these prices keep every block bounded.
    safe = rng.normal(size=m) * (kind != "free")
    safe = np.where(kind == "above", sign * abs(safe), safe)
    safe = np.where(kind == "below", -sign * abs(safe), safe)

    def matrix(n):
        return rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.8)

    def hull(plain):
        n = int(rng.integers(2, 6))
        points = rng.normal(size=(rng.integers(3, 12), n))
        made = Hull(rng.normal(size=n), matrix(n), points, np.empty((0, n)), sign)
        if plain:
            return made
        made.copies = int(rng.integers(1, 5)) if "copies" in features else 1
        if "nonlinear" in features and rng.random() < 0.5:
            made.curvature = 1.0
        elif "rays" in features and rng.random() < 0.7:
            made.rays = rng.normal(size=(3, n))
            made.rays *= sign * np.sign(made.rays @ (made.cost - safe @ made.coupling))[:, None]
        return made

    hulls = [hull(False) for _ in range(blocks or rng.integers(1, 7))]
    family = [hull(True) for _ in range(3)] if "family" in features else []
    activity = sum(
        one.copies * one.coupling @ (rng.dirichlet(np.ones(len(one.points))) @ one.points)
        for one in hulls + family
    )
    ends = [(-1.0, 2.0), (0.0, np.inf), (-np.inf, 1.0), (0.5, 0.5)] * ("linear" in features)
    ends += [(-np.inf, np.inf)] * ("free" in features) * int(rng.integers(1, 3))
    linear = None
    if ends:
        (low, high), coupling = np.array(ends).T, matrix(len(ends))
        margin = (
            sign * rng.random(len(ends)) * (1.0 * np.isfinite(low) - np.isinf(low) * (high < 9))
        )
        linear = safe @ coupling + margin, coupling, low, high
        activity = activity + coupling @ np.clip(rng.normal(size=len(ends)), low, high)
    slack = rng.random((2, m)) * (kind != "equal")
    lb = np.where(np.isin(kind, ["below", "free"]), -np.inf, activity - slack[0])
    ub = np.where(np.isin(kind, ["above", "free"]), np.inf, activity + slack[1])
    form = sparse.csr_matrix if seed % 4 > 1 else np.asarray
    return Case(sense, lb, ub, hulls, family, linear, 10 * rng.normal(), form)


def check_bound(case, result, tol=1e-6):
    """The run ended optimal, and its multipliers prove a bound within tol of HiGHS's optimum."""
    _, optimum, _ = case.whole()
    assert result.status.name == "OPTIMAL", result.message
    assert -1e-8 <= case.sign * (optimum - result.bound) <= tol * abs(optimum) + 1e-9
    assert abs(case.dual_value(result.multipliers) - result.bound) <= 1e-8
    assert result.violation <= 1e-4
    return optimum


def check_primal(case, result, optimum):
    """Each block's primal is the stated mix of its own points and rays, and together they fit."""
    cost, hulls = case.offset, case.hulls + case.family
    assert len(result.primal) == len(hulls) + bool(case.linear)
    for hull, x, answers, rays in zip(hulls, result.primal, result.answers, result.rays):  # noqa: B905
        assert all(w >= 0.0 and (hull.points == y).all(axis=1).any() for w, y in answers)
        assert all(w >= 0.0 and (hull.rays == y).all(axis=1).any() for w, y in rays)
        assert abs(sum(w for w, _ in answers) - hull.copies) <= 1e-9
        assert np.allclose(sum(w * y for w, y in answers + rays), x, atol=1e-9)
        cost += sum(w * hull.total_cost(y) for w, y in answers + rays)
    if case.linear:
        x, (linear_cost, _, lb, ub) = result.primal[-1], case.linear
        assert ((lb - 1e-9 <= x) & (x <= ub + 1e-9)).all()
        cost += linear_cost @ x
    activity = case.coupling @ np.concatenate(result.primal)
    excess = np.maximum(case.lb - activity, activity - case.ub)
    assert (excess <= 1e-4 * np.maximum(np.abs(activity), 1.0) + 1e-4).all()
    assert abs(cost - optimum) <= 1e-4 * max(abs(optimum), 1.0)
