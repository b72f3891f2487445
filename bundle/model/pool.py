"""The bundle: cuts and rows as seen from the centre, and the choice of which to keep."""

import math
import sys
from typing import Any, ClassVar

import numpy as np

import qp
from bundle._types import NOTHING, Floats, Ints
from bundle.checkpoint.saved import Arrays
from bundle.core import kernels
from bundle.core.steps import Linearization
from bundle.evaluate.evaluator import Cuts, Evaluation
from bundle.link.link import Link
from bundle.model import origins
from bundle.model.ledger import FREE, ROW, Ledger
from oracles.batch import Origin

# Idle cuts are kept up to this number, or the size of the base if that is larger.
_IDLE = 75
# For a nonconvex f, the least curvature as a share of slope / length scale. Some is always needed,
# since a far cut can pass through the centre's value by chance.
_LOCALITY = 0.1
# What a serious step leaves of the concavity seen before it.
_FORGETTING = 0.9
# Solves for which an idle row stays. It comes back when a step would violate it.
_ROW_PATIENCE = 20
_BY_SLOT = ("kind", "alpha", "terms", "distance", "used", "born", "source")


class Pool(Ledger):
    """Cuts f(y) ≥ f(centre) + gᵀ(y − centre) − α and rows, in the slots of one store.

    Each change is passed on to the backend. If f is not convex, the backend sees
    max(|α|, curvature·distance²) for α: a cut counts only near the point it came from.
    """

    SAVED: ClassVar = {
        **{name: name for name in ("clock", "curvature", *_BY_SLOT)},
        "concavity": "_concavity",
    }

    def __init__(self, store: Any, link: Link, max_cuts: int, convex: bool) -> None:
        super().__init__(math.nan if convex else 0.0)
        self.store = store
        self.link, self.max_cuts, self.convex = link, max_cuts, convex
        self._idle = _IDLE
        self.origins: dict[int, Origin] = {}
        # Whether cuts keep their primal answers, and whether a mean keeps each one apart.
        self.recovers, self.keeps_answers = True, False
        self._concavity = 0.0  # the curvature that recent cuts have shown to be needed
        self.size = self._row_count = 0  # cuts and rows
        self.contradiction = 0.0  # the furthest that a cut has clearly passed above f

    @property
    def cuts(self) -> Ints:
        return self.of_kind(0, sys.maxsize)

    @property
    def is_full(self) -> bool:
        """Whether the next reply's cuts can only join in place of others."""
        return self.size >= self.max_cuts - self.link.components

    @property
    def rows(self) -> Ints:
        return self.of_kind(ROW, ROW)

    def save(self) -> dict[str, Any]:
        return super().save() | self.store.export(np.flatnonzero(self.kind != FREE))

    def restore(self, arrays: Arrays) -> None:
        """Fill an empty pool, slot for slot. The backend is yet to be loaded."""
        if len({arrays[name].shape for name in _BY_SLOT if name in arrays}) > 1:
            raise ValueError("the cuts' arrays differ in length")
        self.grow(len(arrays["kind"]))
        super().restore(arrays)
        self.curvature = math.nan if self.convex else self.curvature  # older files have 0
        self.store.load(np.flatnonzero(self.kind != FREE), arrays)
        self.grow(self.store.capacity)
        self.size, self._row_count = len(self.cuts), len(self.rows)

    def keep_idle(self, count: int) -> None:
        """Keep this many idle cuts, if that is more than usual."""
        self._idle = max(count, _IDLE)

    def complete(self, trial: Evaluation, centre: Evaluation | None) -> None:
        """Fill in what the oracle left open."""

    def add(self, trial: Evaluation, centre: Evaluation) -> float:
        """Add the cut from `trial`, and return its α."""
        slot = self.store.put(trial.g)
        if slot >= self.capacity:
            self.grow(self.store.capacity)
        # The centre's own cut is exact, so it has no terms.
        g, value, level = (
            (NOTHING, 0.0, 0.0) if trial is centre else (trial.g, trial.value, centre.value)
        )
        alpha, concavity = self.enter(slot, g, trial.x, value, centre.x, level, centre.error)
        if concavity:
            self._note(concavity)
        if trial.origin:
            self.origins[slot] = trial.origin
        self.size += 1
        self.link.add_cut(slot, alpha, 0)
        if trial.cuts is not None and self.convex:
            self._add_others(trial.cuts, trial.x, centre)
            trial.cuts = None
        return alpha

    def _add_others(self, cuts: Cuts, x: Floats, centre: Evaluation) -> None:
        """Add a reply's further cuts. In a full pool, they take only the places of idle ones."""
        idle = int(np.count_nonzero(self.used[self.cuts] < self.clock))
        count = min(len(cuts.values), self.max_cuts - self.size + idle)
        if (excess := self.size + count - self.max_cuts) > 0:
            self.size -= excess
            self._release(self.free_idlest(excess))
        for value, slope in zip(cuts.values[:count].tolist(), cuts.slopes, strict=False):
            Pool.add(self, Evaluation(x, value, slope), centre)

    def add_row(self, index: int, normal: Floats, room: float, origin: Origin | None) -> None:
        slot = self._put(normal, ROW)
        self.alpha[slot], self.source[slot] = room, index
        if origin:
            self.origins[slot] = origin
        self._row_count += 1
        self.link.add_row(slot, room)

    def move(self, old: Evaluation, new: Evaluation, radius: float) -> None:
        """Express the cuts at a new centre, or under a new value of the same one.

        `radius` is the problem's length scale.
        """
        slots, d = self.cuts, kernels.difference(new.x, old.x)
        products, sizes = self.store.products(slots, d)
        before, after, allowed = self._levels(old, new)
        self._note(self.shift(slots, products, sizes, kernels.norm(d), before, after, allowed))
        if not self.convex:
            self._concavity *= _FORGETTING
            self.curvature = max(self._concavity, _LOCALITY * kernels.norm(new.g) / radius)
        self.link.set_alphas(slots, self.errors(slots))

    def move_rows(self, rooms: Floats) -> None:
        slots = self.rows
        self.alpha[slots] = rooms[self.source[slots]]
        self.link.set_alphas(slots, self.alpha[slots])

    def mark(self, solution: qp.Solution) -> float:
        """Note which cuts and rows have a weight, and return the cuts' weighted α."""
        self.clock += 1
        self.touch(solution.ids)
        if self._row_count:
            self.touch(solution.row_ids)
        return self.mean_error(solution.ids, solution.weights)

    def select(self, solution: qp.Solution) -> None:
        """Make room for the next cut, in a way that leaves `solution` optimal."""
        active = len(solution.ids)
        self._trim(active, active if active > self._idle else self._idle, 1)
        if active >= self.max_cuts:
            self.merge(solution.ids, solution.weights, active - self.max_cuts + 2, 0)

    def merge(self, slots: Ints, weights: Floats, count: int, component: int) -> None:
        """Replace the `count` lightest of these cuts, of one component, by their weighted mean."""
        members, shares, alpha = self.merge_lightest(slots, weights, count)
        if self.origins:
            origin = self._mix(members, shares)
            self._forget(members)
            if origin := self._condensed(origin):
                self.origins[int(members[0])] = origin
        self.size -= count - 1
        self.link.merge(members, shares, alpha, component)

    def collapse(self, last: qp.Solution | None) -> None:
        """Keep only the cuts that came after the solution `last`, and the mean that it chose."""
        cuts = self.cuts
        weights = np.zeros(len(self.kind))
        if last is not None:
            weights[last.ids] = last.weights
        weights[self.born >= self.clock] = 0.0
        self._remove(cuts[(weights[cuts] == 0.0) & (self.born[cuts] < self.clock)])
        chosen = cuts[weights[cuts] > 0.0]
        order, starts = self._by_component(chosen)
        for kind in np.flatnonzero(np.diff(starts) > 1).tolist():
            members = chosen[order[starts[kind] : starts[kind + 1]]]
            self.merge(members, weights[members], len(members), kind)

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
        error = self.mean_error(slots, weights)
        if rooms is not None:
            error += float(solution.row_weights @ rooms[self.source[solution.row_ids]])
            slots = np.concatenate([slots, solution.row_ids])
            weights = np.concatenate([weights, solution.row_weights])
        return Linearization(self.store.combine(slots, weights), error)

    def normalized(self, solution: qp.Solution) -> Floats:
        return kernels.shares(solution.weights)

    def _levels(self, old: Evaluation, new: Evaluation) -> tuple[Floats, Floats, Floats]:
        """By component: its old value, its new one, and how far a cut may pass that."""
        before, after = kernels.repeated(old.value, 1), kernels.repeated(new.value, 1)
        return before, after, kernels.repeated(new.error, 1)

    def _by_component(self, cuts: Ints) -> tuple[Ints, Ints]:
        """An order of these cuts by component, and where each component starts in it."""
        kinds = self.kind[cuts]
        return kinds.argsort(kind="stable"), np.append(0, np.bincount(kinds).cumsum())

    def _condensed(self, origin: Origin) -> Origin:
        """What a merged cut keeps of its answers."""
        return origins.averaged(origin)

    def _mix(self, slots: Ints, weights: Floats) -> Origin:
        found = map(self.origins.get, slots.tolist())
        return origins.mixed(zip(weights.tolist(), found, strict=True))

    def _announce(self, slots: Ints) -> None:
        self.link.add_cuts(slots, self.errors(slots), self.kind[slots])

    def _trim(self, active: int, idle: int, incoming: int) -> None:
        """Drop the cuts that have been idle longest, and the rows that have been idle for long."""
        size = self.size
        if size > active and (size > active + idle or size > self.max_cuts - incoming):
            self.size = max(min(active + idle, self.max_cuts - incoming), active)
            self._release(self.free_idlest(size - self.size))
        if self._row_count:
            rows = self.rows
            if len(rows := rows[self.used[rows] < self.clock - _ROW_PATIENCE]):
                self.kind[rows] = FREE
                self._row_count -= len(rows)
                self._release(rows)

    def _note(self, concavity: float) -> None:
        """Act on cuts that pass above f at the centre."""
        if self.convex:
            self.contradiction = max(self.contradiction, concavity)
        else:
            self._concavity = max(self._concavity, concavity)

    def _put(self, vector: Floats, kind: int) -> int:
        """Store a vector, with an α of zero, and return its slot."""
        slot: int = self.store.put(vector)
        self.grow(self.store.capacity)
        self.alpha[slot] = self.terms[slot] = self.distance[slot] = self.source[slot] = 0
        self.kind[slot], self.used[slot], self.born[slot] = kind, self.clock, self.clock
        return slot

    def _remove(self, cuts: Ints) -> None:
        if len(cuts):
            self.kind[cuts] = FREE
            self.size -= len(cuts)
            self._release(cuts)

    def _release(self, slots: Ints) -> None:
        self.link.release(slots)
        if self.origins:
            self._forget(slots)

    def _forget(self, slots: Ints) -> None:
        for slot in slots.tolist():
            self.origins.pop(slot, None)
