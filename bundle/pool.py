"""The bundle: cuts and rows as seen from the centre, and the choice of which to keep."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import qp
from bundle import origins
from bundle._types import EPSILON, Floats, Ints, norm
from bundle.evaluator import Evaluation
from bundle.link import Link
from bundle.saved import Arrays, Saved
from oracles.batch import Origin
from qp.store import padded

# Each cut is lowered by this share of the terms in its α, so that rounding cannot lift it above f.
_ROUNDING = 2.0 * EPSILON
# A cut this far above f, relative to those terms, is beyond even a single-precision oracle's error.
CONTRADICTION = 1e-6
# Idle cuts are kept up to this number, or the size of the base if that is larger.
_IDLE = 75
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


class Pool(Saved):
    """Cuts f(y) ≥ f(centre) + gᵀ(y − centre) − α and rows, in the slots of one store.

    Each change is passed on to the backend. If `curvature` is positive, f is not convex, and the
    backend sees max(|α|, curvature·distance²) for α: a cut counts only near the point it came from.
    """

    _ARRAYS = ("alpha", "terms", "distance", "used", "born", "source")
    SAVED: ClassVar = {
        **{name: name for name in ("kind", "clock", "curvature", *_ARRAYS)},
        "concavity": "_concavity",
    }

    def __init__(self, link: Link, max_cuts: int, convex: bool) -> None:
        self.store: Any = link.store
        self.link, self.max_cuts, self.convex = link, max_cuts, convex
        self.quadratic = 0.0  # the curvature of the terms that the master holds exactly
        self.origins: dict[int, Origin | None] = {}
        # Whether cuts keep their primal answers, and whether a mean keeps each one apart.
        self.recovers, self.keeps_answers = True, False
        self.curvature = 0.0
        self._concavity = 0.0  # the curvature that recent cuts have shown to be needed
        self.clock = 0
        self.kind = np.zeros(0, np.int64)
        self.alpha, self.terms, self.distance = np.zeros(0), np.zeros(0), np.zeros(0)
        self.used = np.zeros(0, np.int64)  # when the slot last had a weight
        self.born = np.zeros(0, np.int64)
        self.source = np.zeros(0, np.int64)  # a row's index in the region
        self.contradiction = 0.0  # the furthest that a cut has clearly passed above f

    @property
    def cuts(self) -> Ints:
        return np.flatnonzero(self.kind >= 0)

    @property
    def rows(self) -> Ints:
        return np.flatnonzero(self.kind == ROW)

    def save(self) -> dict[str, Any]:
        return super().save() | self.store.export(np.flatnonzero(self.kind != FREE))

    def restore(self, arrays: Arrays) -> None:
        """Fill an empty pool, slot for slot. The backend is yet to be loaded."""
        super().restore(arrays)
        if any(getattr(self, name).shape != self.kind.shape for name in self._ARRAYS):
            raise ValueError("the cuts' arrays differ in length")
        self.store.load(np.flatnonzero(self.kind != FREE), arrays)
        self._follow_store()

    def errors(self, slots: Ints) -> Floats:
        """The α that the master sees for these cuts."""
        alpha = self.alpha[slots]
        if not self.convex:
            alpha = np.maximum(np.abs(alpha), self.curvature * self.distance[slots] ** 2)
        return self._rounded(alpha, self.terms[slots])

    def complete(self, trial: Evaluation, centre: Evaluation | None) -> None:
        """Fill in what the oracle left open. One oracle leaves nothing."""

    def add(self, trial: Evaluation, centre: Evaluation) -> float:
        """Add the cut from `trial`, and return its α."""
        slot = self.store.put(trial.g)
        slots = np.array([slot])
        self._claim(slot, 0)
        self.origins[slot] = trial.origin
        if trial is not centre:
            d = trial.x - centre.x
            products, sizes = self.store.products(slots, d)
            self.alpha[slot] = centre.value - trial.value + products[0]
            self.terms[slot] = abs(centre.value) + abs(trial.value) + sizes[0]
            self.distance[slot] = norm(d)
            self._check_convexity(slots, centre.error)
        return float(self._announce(slots)[0])

    def add_row(self, index: int, normal: Floats, room: float, origin: Origin | None) -> None:
        slot = self.store.put(normal)
        self._claim(slot, ROW)
        self.alpha[slot], self.source[slot], self.origins[slot] = room, index, origin
        self.link.add_row(slot, room)

    def move(self, old: Evaluation, new: Evaluation, radius: float) -> None:
        """Express the cuts at a new centre, or under a new value of the same one.

        `radius` is the problem's length scale.
        """
        slots, d = self.cuts, new.x - old.x
        products, sizes = self.store.products(slots, d)
        change, level = self._changes(slots, old, new)
        self.alpha[slots] += change - products
        self.terms[slots] = np.maximum(self.terms[slots], level) + (abs(change) + sizes)
        self.distance[slots] += norm(d)
        self._check_convexity(slots, self._allowance(slots, new))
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
        active = len(solution.ids)
        self._trim(active, self._idle_allowance(active), 1)
        if active >= self.max_cuts:
            lightest = np.argsort(solution.weights)[: active - self.max_cuts + 2]
            self.merge(solution.ids[lightest], solution.weights[lightest])

    def merge(self, slots: Ints, weights: Floats) -> None:
        """Replace these cuts, of one component, by their weighted mean."""
        weights = weights / weights.sum()
        g, kind = self.store.combine(slots, weights), int(self.kind[slots[0]])
        alpha = self.alpha[slots] if self.convex else np.abs(self.alpha[slots])
        means = weights @ alpha, weights @ self.terms[slots], weights @ self.distance[slots]
        origin = self._mix(slots, weights)
        self._remove(slots)
        slot = self.store.put(g)
        self._claim(slot, kind)
        self.alpha[slot], self.terms[slot], self.distance[slot] = means
        self.origins[slot] = (origins.pruned if self.keeps_answers else origins.averaged)(origin)
        self._announce(np.array([slot]))

    def collapse(self, last: qp.Solution | None) -> None:
        """Keep only the cuts that came after the solution `last`, and the mean that it chose."""
        cuts = self.cuts
        weights = np.zeros(len(self.kind))
        if last is not None:
            weights[last.ids] = last.weights
        weights[self.born >= self.clock] = 0.0
        self._remove(cuts[(weights[cuts] == 0.0) & (self.born[cuts] < self.clock)])
        chosen = cuts[weights[cuts] > 0.0]
        for members in [chosen[self.kind[chosen] == kind] for kind in np.unique(self.kind[chosen])]:
            if len(members) > 1:
                self.merge(members, weights[members])

    def relink(self, link: Link) -> None:
        """Load a new backend."""
        link.seconds, self.link = self.link.seconds, link
        self._announce(self.cuts)
        for slot in self.rows.tolist():
            link.add_row(slot, float(self.alpha[slot]))

    def recover(self, solution: qp.Solution) -> Origin:
        """The primal answers behind the solution's aggregate, with their weights."""
        slots = np.concatenate([solution.ids, solution.row_ids])
        return self._mix(slots, np.concatenate([self.normalized(solution), solution.row_weights]))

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

    @staticmethod
    def _rounded(alpha: Floats, terms: Floats) -> Floats:
        return alpha + _ROUNDING * terms

    @staticmethod
    def _idle_allowance(base: int) -> int:
        return max(_IDLE, base)

    def _changes(self, slots: Ints, old: Evaluation, new: Evaluation) -> tuple[Any, Any]:
        """How much the function under each of these cuts changes, and its size before."""
        return new.value - old.value, abs(old.value)

    def _allowance(self, slots: Ints, centre: Evaluation) -> Any:
        """How far each of these cuts may lie above the centre's inexact value."""
        return centre.error

    def _mix(self, slots: Ints, weights: Floats) -> Origin:
        found = map(self.origins.get, slots.tolist())
        return origins.mixed(zip(weights.tolist(), found, strict=True))

    def _announce(self, slots: Ints) -> Floats:
        alphas = self.errors(slots)
        self.link.add_cuts(slots, alphas, self.kind[slots])
        return alphas

    def _trim(self, active: int, idle: int, incoming: int) -> None:
        """Drop the cuts that have been idle longest, and the rows that have been idle for long."""
        cuts = self.cuts
        allowed = max(min(active + idle, self.max_cuts - incoming), active)
        if len(cuts) > allowed:
            self._remove(cuts[np.argsort(self.used[cuts], kind="stable")[: len(cuts) - allowed]])
        if len(rows := self.rows):
            self._remove(rows[self.used[rows] < self.clock - _ROW_PATIENCE])

    def _check_convexity(self, slots: Ints, allowance: float | Floats) -> None:
        """A cut above f at the centre shows concavity, a contradiction, or noise to be mirrored."""
        excess = -self.alpha[slots] - allowance
        if not self.convex:
            clear = (excess > CONTRADICTION * self.terms[slots]) & (self.distance[slots] > 0.0)
            if clear.any():
                needed = 2.0 * (excess[clear] / self.distance[slots[clear]] ** 2).max()
                self._concavity = max(self._concavity, needed)
        elif excess.max(initial=0.0) > 0.0:
            clear = excess > CONTRADICTION * self.terms[slots]
            self.contradiction = max(self.contradiction, excess[clear].max(initial=0.0))
            self.alpha[slots] += 2.0 * np.maximum(excess, 0.0)

    def _claim(self, slots: Any, kinds: Any) -> None:
        self._follow_store()
        self.kind[slots] = kinds
        self.used[slots] = self.born[slots] = self.clock
        self.alpha[slots] = self.terms[slots] = self.distance[slots] = 0.0

    def _follow_store(self) -> None:
        if len(self.kind) < self.store.capacity:
            self.kind = padded(self.kind, self.store.capacity, FREE)
            for name in self._ARRAYS:
                setattr(self, name, padded(getattr(self, name), self.store.capacity))

    def _remove(self, slots: Ints) -> None:
        if len(slots):
            self.link.release(slots)
            self.kind[slots] = FREE
            for slot in slots.tolist():
                self.origins.pop(slot, None)
