"""The zeros of an l1 term, which a point within the tolerance may still just miss."""

import math
from typing import ClassVar

import numpy as np

from bundle.core.state import RunState
from bundle.core.steps import TRIAL, Query, Verdict
from bundle.model.model import Model
from bundle.rules.rule import Rule
from bundle.status import Status


class Sparsity(Rule):
    """Puts off a claim for one call, at the best point with the last master's zeros."""

    SECTION = "sparsity"
    SAVED: ClassVar = {"value": "_value"}

    def __init__(self, model: Model) -> None:
        self._model, self._value = model, math.inf  # of the last point that was tried so

    def review(self, state: RunState, claim: Verdict) -> Verdict | Query:
        model, best, direction = self._model, state.best, state.direction
        if claim.status != Status.OPTIMAL or direction is None or best.value == self._value:
            return claim
        if not model.exact.gains_zeros(best.x, direction.trial):
            return claim
        sparse = np.where(model.exact.zeros(direction.trial), 0.0, best.x)
        point = model.region.project(sparse, model.master.pause, model.exact.zeros(sparse))
        self._value = best.value
        return claim if point is None else state.query_at(point, TRIAL)
