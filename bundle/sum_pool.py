"""The bundle of a sum, with one cutting-plane model for each component."""

import math
from typing import Any, ClassVar

import numpy as np

import qp
from bundle import _pool_kernels as kernels
from bundle._types import Floats, Ints, norm
from bundle.evaluator import Cuts, Evaluation
from bundle.pool import IDLE, Linearization, Pool
from bundle.sum_evaluator import SumEvaluator

# Idle cuts that are kept for each component, on top of the plain pool's allowance.
_IDLE_PER_COMPONENT = 8


class SumPool(Pool):
    """Cuts f_k(y) ≥ f_k(centre) + gᵀ(y − centre) − α, where k is the slot's `kind`.

    Unless the evaluator is flat, the exact terms are the last component. Its one cut is their
    tangent at the centre, and the master adds their curvature to the proximal term.
    """

    SAVED: ClassVar = {**Pool.SAVED, "components": "components", "tangent": "_tangent"}
    evaluator: SumEvaluator
    components = 1
    _tangent = -1  # the slot of the exact terms' cut

    def complete(self, trial: Evaluation, centre: Evaluation | None) -> None:
        """Total the components. For one without a cut, the model gives a lower estimate."""
        values, missing = trial.values, np.isnan(trial.values)
        self.components = len(values)
        if missing.any():
            estimates = np.full(len(values), -np.inf)
            if centre is not None:
                slots = self.cuts[missing[self.kind[self.cuts]]]
                rises = self.store.products(slots, trial.x - centre.x)[0] - self.alpha[slots]
                np.maximum.at(estimates, self.kind[slots], centre.values[self.kind[slots]] + rises)
            # Before a component's first cut, any constant will do.
            unknown = np.where(np.isfinite(trial.limits), trial.limits, 0.0)
            estimates = np.where(estimates > -np.inf, estimates, unknown)
            values[missing] = np.minimum(estimates, trial.limits)[missing]
        trial.value = trial.objective = float(values.sum())
        trial.error = float((trial.limits - values).sum())

    def add(self, trial: Evaluation, centre: Evaluation) -> float:
        """Add the round's cuts, and return the α of their sum."""
        assert trial.cuts is not None
        self.add_cuts(trial.cuts, trial.x, centre)
        trial.cuts = None
        if trial is centre and not self.evaluator.flat:
            self._hold_exact_terms(centre)
        d = trial.x - centre.x
        alpha = centre.value - trial.value + float(trial.g @ d)
        return alpha if self.convex else max(abs(alpha), self.curvature * float(d @ d))

    def add_cuts(self, cuts: Cuts, x: Floats, centre: Evaluation) -> None:
        """Add cuts whose values are at x. One that is already there only refreshes its slot."""
        d, slots = x - centre.x, self._find(cuts)
        is_known = slots >= 0
        # Further answers come last, and are the ones to go without room.
        room = self.max_cuts - self.size - (self._tangent < 0 < self.components - 1)
        new = (~is_known).nonzero()[0][: max(room, 0)]
        slots[new] = added = self._put_many(cuts, new)
        self._grow(self.store.capacity)
        self.size += len(new)
        products, sizes = _products(cuts.slopes, d)
        concavity = kernels.enter_many(
            self._numbers, self._tags, slots, self.clock, cuts.components, cuts.values,
            products, sizes, norm(d), centre.values, centre.limits, self.curvature,
        )  # fmt: skip
        self._note(concavity)
        is_changed = slots >= 0
        if self.recovers:
            changed = is_changed.nonzero()[0]
            for slot, cut in zip(slots[changed].tolist(), changed.tolist(), strict=True):
                self.origins[slot] = cuts.origin(cut) or []
        if len(better := slots[is_known & is_changed]):
            self.link.set_alphas(better, self.errors(better))
        if len(added):
            self._announce(added)

    def select(self, solution: qp.Solution) -> None:
        """Make room for a round of cuts, in a way that leaves `solution` optimal."""
        incoming = max(self.components - 1, 1)
        idle = max(IDLE, len(solution.ids) - self.components)
        self._trim(len(solution.ids), idle + _IDLE_PER_COMPONENT * incoming, incoming)
        excess = len(solution.ids) + incoming - self.max_cuts
        if excess <= 0:
            return
        kinds = self.kind[solution.ids]
        for component in np.argsort(-np.bincount(kinds))[:excess].tolist():
            members = kinds == component
            if (count := min(int(members.sum()), excess + 1)) > 1:
                self.merge(solution.ids[members], solution.weights[members], count, component)
                excess -= count - 1

    def aggregate(self, solution: qp.Solution, rooms: Floats | None) -> Linearization:
        cut = super().aggregate(solution, rooms)
        if np.count_nonzero(np.bincount(self.kind[solution.ids])) < self.components:
            cut.error = math.inf
        return cut

    def normalized(self, solution: qp.Solution) -> Floats:
        kinds = self.kind[solution.ids]
        return solution.weights / np.bincount(kinds, solution.weights)[kinds]

    def _levels(self, old: Evaluation, new: Evaluation) -> Floats:
        return np.array([old.values, new.values, new.limits - new.values])

    def _hold_exact_terms(self, centre: Evaluation) -> None:
        if self._tangent >= 0:
            if not self.quadratic:
                self.alpha[self._tangent] = self.terms[self._tangent] = 0.0
                self.link.set_alphas(np.array([self._tangent]), np.zeros(1))
                return
            self._remove(np.array([self._tangent]))
        self._tangent = self._put(self.evaluator.exact_terms(centre.x)[1], self.components - 1)
        self.size += 1
        self.link.add_cut(self._tangent, 0.0, self.components - 1)

    def _find(self, cuts: Cuts) -> Ints:
        if self.evaluator.flat:
            return np.full(len(cuts.values), -1)
        g = cuts.slopes
        return self.store.find_equal(g.indptr, g.indices, g.data, cuts.components, self.kind)

    def _put_many(self, cuts: Cuts, rows: Ints) -> Ints:
        if self.evaluator.flat:
            return np.array([self.store.put(cuts.slopes[row]) for row in rows], np.int64)
        g, wanted = cuts.slopes, np.zeros(len(cuts.values), bool)
        wanted[rows] = True
        lengths = np.diff(g.indptr)
        entries = np.repeat(wanted, lengths)
        indptr = np.append(0, np.cumsum(lengths[rows]))
        return self.store.put_many(indptr, g.indices[entries], g.data[entries])


def _products(slopes: Any, d: Floats) -> tuple[Floats, Floats]:
    """gᵀd and |g|ᵀ|d| for each row, of a dense or a sparse matrix."""
    if isinstance(slopes, np.ndarray):
        return slopes @ d, np.abs(slopes) @ np.abs(d)
    count, terms = slopes.shape[0], slopes.data * d[slopes.indices]
    rows = np.repeat(np.arange(count), np.diff(slopes.indptr))
    products, sizes = (np.bincount(rows, w, count).astype(float) for w in (terms, np.abs(terms)))
    return products, sizes
