"""The bundle: cuts and rows as seen from the centre, and the choice of which to keep."""

from dataclasses import dataclass

import numpy as np

import qp
from bundle._types import EPSILON, Floats, Ints, norm
from bundle.evaluator import Evaluation
from bundle.link import Link
from qp.store import CutStore, padded

# Each cut is lowered by this share of the terms in its α, so that rounding cannot lift it above f.
_ROUNDING = 2.0 * EPSILON
# A cut this far above f, relative to those terms, is beyond even a single-precision oracle's error.
_CONTRADICTION = 1e-6
# Idle cuts are kept up to this number, or the size of the base if that is larger.
_IDLE = 55
# For a nonconvex f, the least curvature as a share of slope / length scale. Some is always needed,
# since a far cut can pass through the centre's value by chance.
_LOCALITY = 0.1
# What a serious step leaves of the concavity seen before it.
_FORGETTING = 0.9
# Solves for which an idle row stays. It comes back when a step would violate it.
_ROW_PATIENCE = 20
# Entries of `kind` other than a component's number.
FREE, ROW = -2, -1


@dataclass(slots=True)
class Linearization:
    """f(y) ≥ f(centre) + zᵀ(y − centre) − error."""

    z: Floats
    error: float


class Pool:
    """Cuts f(y) ≥ f(centre) + gᵀ(y − centre) − α and rows, in the slots of one store.

    Each change is passed on to the backend. If `curvature` is positive, f is not convex, and the
    backend sees max(|α|, curvature·distance²) for α: a cut counts only near the point it came from.
    """

    _ARRAYS = ("alpha", "terms", "distance", "used", "source")

    def __init__(self, store: CutStore, link: Link, max_cuts: int, convex: bool) -> None:
        self.store, self.link, self.max_cuts, self.convex = store, link, max_cuts, convex
        self.curvature = 0.0
        self._concavity = 0.0  # the curvature that recent cuts have shown to be needed
        self.clock = 0
        self.kind = np.zeros(0, np.int64)
        self.alpha, self.terms, self.distance = np.zeros(0), np.zeros(0), np.zeros(0)
        self.used = np.zeros(0, np.int64)  # when the slot last had a weight
        self.source = np.zeros(0, np.int64)  # a row's index in the region
        self.contradiction = 0.0  # the furthest that a cut has clearly passed above f

    @property
    def cuts(self) -> Ints:
        return np.flatnonzero(self.kind >= 0)

    @property
    def rows(self) -> Ints:
        return np.flatnonzero(self.kind == ROW)

    def errors(self, slots: Ints) -> Floats:
        """The α that the master sees for these cuts."""
        alpha = self.alpha[slots]
        if not self.convex:
            alpha = np.maximum(np.abs(alpha), self.curvature * self.distance[slots] ** 2)
        return alpha + _ROUNDING * self.terms[slots]

    def add(self, trial: Evaluation, centre: Evaluation) -> float:
        """Add the cut from `trial`, and return its α."""
        slot = self._claim(self.store.put(trial.g), 0)
        slots = np.array([slot])
        if trial is not centre:
            d = trial.x - centre.x
            products, sizes = self.store.products(slots, d)
            self.alpha[slot] = centre.value - trial.value + products[0]
            self.terms[slot] = abs(centre.value) + abs(trial.value) + sizes[0]
            self.distance[slot] = norm(d)
            self._check_convexity(slots, centre.error)
        alpha = float(self.errors(slots)[0])
        self.link.add(slot, alpha, is_row=False)
        return alpha

    def add_row(self, index: int, normal: Floats, room: float) -> None:
        slot = self._claim(self.store.put(normal), ROW)
        self.alpha[slot], self.source[slot] = room, index
        self.link.add(slot, room, is_row=True)

    def move(self, old: Evaluation, new: Evaluation, radius: float) -> None:
        """Express the cuts at a new centre, or under a new value of the same one.

        `radius` is the problem's length scale.
        """
        slots, d = self.cuts, new.x - old.x
        products, sizes = self.store.products(slots, d)
        change = new.value - old.value
        self.alpha[slots] += change - products
        self.terms[slots] = np.maximum(self.terms[slots], abs(old.value)) + (abs(change) + sizes)
        self.distance[slots] += norm(d)
        self._check_convexity(slots, new.error)
        if not self.convex:
            self._concavity *= _FORGETTING
            self.curvature = max(self._concavity, _LOCALITY * norm(new.g) / radius)
        self.link.set_alphas(slots, self.errors(slots))

    def move_rows(self, rooms: Floats) -> None:
        slots = self.rows
        self.alpha[slots] = rooms[self.source[slots]]
        self.link.set_alphas(slots, self.alpha[slots])

    def mark(self, solution: qp.Solution) -> None:
        """Note which cuts and rows have a weight."""
        self.clock += 1
        self.used[solution.ids] = self.used[solution.row_ids] = self.clock

    def select(self, solution: qp.Solution) -> None:
        """Make room for the next cut, in a way that leaves `solution` optimal."""
        cuts, active = self.cuts, len(solution.ids)
        allowed = min(active + max(_IDLE, active), self.max_cuts - 1)
        if len(cuts) > allowed:
            oldest = np.argsort(self.used[cuts], kind="stable")
            self._remove(cuts[oldest[: len(cuts) - max(allowed, active)]])
        if active > allowed:
            lightest = np.argsort(solution.weights)[: active - allowed + 1]
            self.merge(solution.ids[lightest], solution.weights[lightest])
        if len(rows := self.rows):
            self._remove(rows[self.used[rows] < self.clock - _ROW_PATIENCE])

    def merge(self, slots: Ints, weights: Floats) -> None:
        """Replace these cuts by their weighted mean."""
        weights = weights / weights.sum()
        g, kind = self.store.combine(slots, weights), int(self.kind[slots[0]])
        means = [weights @ array[slots] for array in (self.alpha, self.terms, self.distance)]
        if not self.convex:
            means[0] = weights @ np.abs(self.alpha[slots])
        self._remove(slots)
        slot = self._claim(self.store.put(g), kind)
        self.alpha[slot], self.terms[slot], self.distance[slot] = means
        self.link.add(slot, float(self.errors(np.array([slot]))[0]), is_row=False)

    def collapse(self) -> None:
        """Keep only the newest cut and the mean of those that last had a weight."""
        cuts = self.cuts
        newest = cuts[np.lexsort((-self.alpha[cuts], self.used[cuts]))[-1:]]
        others = np.setdiff1d(cuts, newest)
        recent = self.used[others] >= self.clock
        self._remove(others[~recent])
        if recent.any():
            self.merge(others[recent], np.ones(recent.sum()))

    def relink(self, link: Link) -> None:
        """Load a new backend."""
        link.seconds, self.link = self.link.seconds, link
        for slot, alpha in zip(self.cuts.tolist(), self.errors(self.cuts).tolist(), strict=True):
            link.add(slot, alpha, is_row=False)
        for slot in self.rows.tolist():
            link.add(slot, float(self.alpha[slot]), is_row=True)

    def aggregate(self, solution: qp.Solution, rooms: Floats | None) -> Linearization:
        """The weighted sum of cuts and rows. It is valid whatever the backend's weights are."""
        slots, weights = solution.ids, self.normalized(solution)
        error = float(weights @ self.errors(slots))
        if rooms is not None:
            error += float(solution.row_weights @ rooms[self.source[solution.row_ids]])
            slots = np.concatenate([slots, solution.row_ids])
            weights = np.concatenate([weights, solution.row_weights])
        return Linearization(self.store.combine(slots, weights), error)

    def normalized(self, solution: qp.Solution) -> Floats:
        return solution.weights / solution.weights.sum()

    def _check_convexity(self, slots: Ints, allowance: float | Floats) -> None:
        """A cut above f at the centre shows concavity, a contradiction, or noise to be mirrored."""
        excess = -self.alpha[slots] - allowance
        if not self.convex:
            clear = (excess > _CONTRADICTION * self.terms[slots]) & (self.distance[slots] > 0.0)
            if clear.any():
                needed = 2.0 * (excess[clear] / self.distance[slots[clear]] ** 2).max()
                self._concavity = max(self._concavity, needed)
        elif excess.max() > 0.0:
            clear = excess[excess > _CONTRADICTION * self.terms[slots]]
            self.contradiction = max(self.contradiction, clear.max(initial=0.0))
            self.alpha[slots] += 2.0 * np.maximum(excess, 0.0)

    def _claim(self, slot: int, kind: int) -> int:
        self._follow_store()
        self.kind[slot], self.used[slot] = kind, self.clock
        self.alpha[slot] = self.terms[slot] = self.distance[slot] = 0.0
        return slot

    def _follow_store(self) -> None:
        if len(self.kind) < self.store.capacity:
            self.kind = padded(self.kind, self.store.capacity, FREE)
            for name in self._ARRAYS:
                setattr(self, name, padded(getattr(self, name), self.store.capacity))

    def _remove(self, slots: Ints) -> None:
        for slot in slots.tolist():
            self.link.remove(slot)
            self.store.release(slot)
        self.kind[slots] = FREE
