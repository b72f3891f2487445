"""The bundle of a sum, with one cutting-plane model for each component."""

import math
from typing import Any, ClassVar

import numpy as np

import qp
from bundle._types import Floats, norm
from bundle.core.steps import Linearization
from bundle.evaluate.evaluator import Cuts, Evaluation
from bundle.evaluate.sum_evaluator import SumEvaluator, no_origin
from bundle.evaluate.sum_kernels import add_up, along, note_origins, rise, sorted_out
from bundle.model import origins
from bundle.model.pool import Pool
from oracles.batch import Origin

# Idle cuts that are kept for each component, on top of the plain pool's allowance.
_IDLE_PER_COMPONENT = 8


class SumPool(Pool):
    """Cuts f_k(y) ≥ f_k(centre) + gᵀ(y − centre) − α, where k is the slot's `kind`.

    Unless the evaluator is flat, the smooth exact terms are the last component. Its one cut is
    their tangent at the centre, and the master adds their curvature to the proximal term.
    """

    SAVED: ClassVar = {**Pool.SAVED, "components": "components", "tangent": "_tangent"}
    evaluator: SumEvaluator
    components = 1
    _tangent = -1  # the slot of the exact terms' cut

    def complete(self, trial: Evaluation, centre: Evaluation | None) -> None:
        """Total the components. For one without a cut, the model gives a lower estimate."""
        self.components = len(trial.values)
        value, error = add_up(trial.values, trial.limits)
        if math.isnan(value):
            self._estimate(trial, centre)
            value, error = add_up(trial.values, trial.limits)
        value += self.evaluator.outside_components(trial.x)
        trial.value, trial.objective, trial.error = value, value, error

    def add(self, trial: Evaluation, centre: Evaluation) -> float:
        """Add the round's cuts, and return the α of their sum."""
        assert trial.cuts is not None
        self.add_cuts(trial.cuts, trial.x, centre)
        trial.cuts = None
        if trial is centre and not self.evaluator.flat:
            self._hold_exact_terms(centre)
        alpha = centre.value - trial.value + rise(trial.g, trial.x, centre.x)
        if self.convex:
            return alpha
        return max(abs(alpha), self.curvature * norm(trial.x - centre.x) ** 2)

    def add_cuts(self, cuts: Cuts, x: Floats, centre: Evaluation) -> None:
        """Add cuts whose values are at x. One that is already there only refreshes its slot."""
        g = cuts.slopes
        # Further answers come last, and are the ones to go without room.
        room = max(self.max_cuts - self.size - (self._tangent < 0 < self.components - 1), 0)
        if self.evaluator.flat:
            d = x - centre.x
            slots, products, sizes = np.full(len(g), -1), g @ d, np.abs(g) @ np.abs(d)
            slots[:room] = [self.store.put(row) for row in g[:room]]
            is_new = slots >= 0
        else:
            slots, is_new = self.store.put_new(*g[:3], cuts.components, self.kind, room)
            products, sizes, d = along(g, x, centre.x)
        self.grow(self.store.capacity)
        concavity = self.enter_many(
            slots, cuts.components, cuts.values,
            products, sizes, norm(d), centre.values, centre.limits,
        )  # fmt: skip
        self._note(concavity)
        if self.recovers and (self.origins or cuts.origin is not no_origin):
            note_origins(self.origins, slots, cuts.origin)
        better, added = sorted_out(slots, is_new)
        if len(better):
            self.link.set_alphas(better, self.errors(better))
        if len(added):
            self.size += len(added)
            self._announce(added)

    def select(self, solution: qp.Solution) -> None:
        """Make room for a round of cuts, in a way that leaves `solution` optimal."""
        incoming = max(self.components - 1, 1)
        idle = max(self._idle, len(solution.ids) - self.components)
        self._trim(len(solution.ids), idle + _IDLE_PER_COMPONENT * incoming, incoming)
        excess = len(solution.ids) + incoming - self.max_cuts
        if excess <= 0:
            return
        order, starts = self._by_component(solution.ids)
        for component in np.argsort(-np.diff(starts))[:excess].tolist():
            members = order[starts[component] : starts[component + 1]]
            if (count := min(len(members), excess + 1)) > 1:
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

    def _estimate(self, trial: Evaluation, centre: Evaluation | None) -> None:
        missing, estimates = np.isnan(trial.values), np.full(self.components, -np.inf)
        if centre is not None:
            slots = self.cuts[missing[self.kind[self.cuts]]]
            rises = self.store.products(slots, trial.x - centre.x)[0] - self.alpha[slots]
            np.maximum.at(estimates, self.kind[slots], centre.values[self.kind[slots]] + rises)
        # Before a component's first cut, any constant will do.
        unknown = np.where(np.isfinite(trial.limits), trial.limits, 0.0)
        estimates = np.where(estimates > -np.inf, estimates, unknown)
        trial.unanswered = missing
        trial.values[missing] = np.minimum(estimates, trial.limits)[missing]

    def _levels(self, old: Evaluation, new: Evaluation) -> tuple[Floats, Floats, Floats]:
        return old.values, new.values, new.limits - new.values

    def _condensed(self, origin: Origin) -> Origin:
        if not self.keeps_answers:
            return origins.averaged(origin)
        function: Any = self.evaluator.function  # only a dual keeps its answers apart
        return function.thinned(origins.pruned(origin))

    def _hold_exact_terms(self, centre: Evaluation) -> None:
        if self._tangent >= 0:
            if not self.evaluator.exact.is_curved:
                self.alpha[self._tangent] = self.terms[self._tangent] = 0.0
                self.link.set_alphas(np.array([self._tangent]), np.zeros(1))
                return
            self._remove(np.array([self._tangent]))
        self._tangent = self._put(self.evaluator.exact.tangent(centre.x)[1], self.components - 1)
        self.size += 1
        self.link.add_cut(self._tangent, 0.0, self.components - 1)
