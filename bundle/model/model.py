"""The cutting-plane model of f on the feasible set, as the method sees it."""

import math

from bundle._types import Floats
from bundle.core.state import RunState
from bundle.core.steps import (
    CUT_ONLY,
    FIRST,
    REFUSED,
    Linearization,
    Purpose,
    Query,
    Step,
    Verdict,
)
from bundle.domain.projection import UndecidedError
from bundle.evaluate.evaluator import Evaluation
from bundle.model.master import Master
from bundle.status import Status
from oracles.batch import Origin


class Model:
    """The `pool` of cuts, the `region` and the `exact` terms, and the `master` that joins them."""

    def __init__(self, master: Master, x0: Floats, has_trust_region: bool) -> None:
        self.master, self.pool, self.region = master, master.pool, master.region
        self.exact, self._x0, self._has_trust_region = master.exact, x0, has_trust_region

    def start(self, state: RunState) -> Query | Verdict:
        """The feasible point that is nearest to x0."""
        try:
            point = self.region.settle(self._x0, self.master.pause)
        except UndecidedError as error:
            return Verdict(Status.STALLED, str(error))
        return Verdict(Status.INFEASIBLE) if point is None else state.query_at(point, Purpose.START)

    def update(self, state: RunState, step: Step) -> None:
        """Add the step's cut or its rows, and follow the centre if that has moved."""
        pool, trial, direction = self.pool, step.trial, state.direction
        if step.kind == FIRST:
            pool.add(trial, trial)
            self.master.recentre(trial)
            self.master.publish_metric()
        elif step.kind == REFUSED:
            self._separate(state, trial)
        elif direction is not None and (step.is_ordinary or step.serious or step.kind == CUT_ONLY):
            # In a box, a metric cannot read the aggregate off the step.
            metric = self.master.metric
            is_boxed = self.region.has_bounds or self._has_trust_region or self.exact.has_l1
            if is_boxed and step.is_ordinary and metric.needs_slope and metric.basis is None:
                step.aggregate = self.aggregate(state).z
                if self.exact.has_l1:
                    step.aggregate = step.aggregate + self.exact.l1_slope(trial.x)
            pool.select(direction.solution)
            if step.serious:
                self.recentre(state, step.centre)
            step.alpha, state.direction = pool.add(trial, state.centre), None

    def recentre(self, state: RunState, old: Evaluation) -> None:
        self.pool.move(old, state.centre, state.scales.radius)
        self.master.recentre(state.centre)

    def aggregate(self, state: RunState) -> Linearization:
        """The last master's weighted sum of cuts and rows, or else the centre's own cut.

        It leaves out an l1 term that the master holds.
        """
        if (direction := state.direction) is None:
            z = state.centre.g - self.exact.l1_slope(state.centre.x)
            return Linearization(z, 0.0 if state.centre.values is None else math.inf)
        if direction.aggregate is None:
            direction.aggregate = self.master.aggregate(direction.solution)
        return direction.aggregate

    def has_primal(self, state: RunState) -> bool:
        """Whether the last master was solved, with a cut for every component."""
        return state.direction is not None and self.aggregate(state).error < math.inf

    def primal(self, state: RunState) -> Origin:
        return [] if state.direction is None else self.pool.recover(state.direction.solution)

    def _separate(self, state: RunState, reply: Evaluation) -> None:
        """Add the rows that refuse a point, and the cuts of the parts that accepted it."""
        self.pool.link.require("add_row", "for the oracle's Infeasible replies")
        rows = self.region.add(reply.separations, reply.x)
        if state.has_started:
            if reply.cuts is not None and state.direction is not None:
                self.pool.select(state.direction.solution)
                self.pool.add(reply, state.centre)
            for row in rows:
                self.master.activate(row)
