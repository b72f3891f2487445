"""A run on a Lagrangian dual: first without the far limits, and again with those that bind."""

import math
from dataclasses import replace
from typing import Any

from bundle.checkpoint.file import CheckpointFile
from bundle.dual.advice import Advisor
from bundle.dual.matching import matching_prices
from bundle.dual.restart import Restart
from bundle.dual.result import DualResult
from bundle.dual.stage import Settings, Stage
from bundle.options import read_options
from bundle.result import State
from bundle.status import Status
from oracles.lagrangian.near_problem import NearProblem
from oracles.lagrangian.problem import Lagrangian

# With these a stage has done what it can, so that only its primal can speak against it.
_SETTLED = (Status.OPTIMAL, Status.NOISE_LIMITED, Status.STALLED)


class DualSolver:
    """What `solve_dual` runs, and what its errors carry as `solver`."""

    def __init__(
        self, problem: Lagrangian, restart: Restart, recover: bool, heuristic: Advisor | None,
        gap_tol: float, separate: Advisor | None, options: dict[str, Any],
    ) -> None:  # fmt: skip
        self._settings = Settings(restart, recover, heuristic, gap_tol, separate, options)
        self._earlier: DualResult | None = None  # of the stage with the best bound before this one
        near = NearProblem(problem)
        if not near.is_whole and (reach := _saved_reach(options)):
            near = NearProblem(problem, reach)
        self._stage = self._new_stage(near, None)
        self.options, self.history = self._stage.options, self._stage.loop.history.records

    @property
    def done(self) -> bool:
        return self._stage.loop.state.verdict is not None

    def step(self) -> State:
        record = self._stage.loop.step_once(self)
        self._widen()
        return record

    def run(self) -> DualResult:
        self._widen()
        while not self.done:
            try:
                self._stage.loop.run(self)
            except Exception:
                # Not after Ctrl-C, which must not wait for the blocks that are under way.
                self._stage.loop.evaluator.close()
                raise
            self._widen()
        self._stage.finish(self)
        return self.result()

    def result(self) -> DualResult:
        result, earlier = self._stage.result(), self._earlier
        sign = self._stage.loop.evaluator.sign
        is_behind = earlier is not None and sign * earlier.bound < sign * result.bound
        if earlier and is_behind and result.status != Status.NOT_CONVEX:
            prices = matching_prices(earlier.problem, earlier.multipliers, result.problem)
            gap = self._stage.advice.incumbent.gap(earlier.bound)
            result = replace(result, bound=earlier.bound, multipliers=prices, gap=gap)
        if not self._settings.recover:
            nothing: list[Any] = [[] for _ in result.answers]
            result = replace(result, primal=None, answers=nothing, rays=nothing)
        return result

    def _widen(self) -> None:
        """While the stage has ended for want of a far limit, begin one with more of them."""
        while self.done and not (near := self._stage.near).is_whole:
            found = self._stage.result()
            if found.status != Status.UNBOUNDED and (
                found.status not in _SETTLED
                or found.primal is None
                or near.admits(found.primal, found.answers, found.rays)
            ):
                return
            self._earlier = self.result()
            self._stage = self._new_stage(near.wider(), self._stage)

    def _new_stage(self, near: NearProblem, earlier: Stage | None) -> Stage:
        try:
            return Stage(near, self._settings, earlier)
        except ValueError:
            if near.is_whole:
                raise
        # The backend may lack what rays need, or `groups` may count a far side's slack.
        return Stage(NearProblem(near.whole, math.inf), self._settings, earlier)


def _saved_reach(options: dict[str, Any]) -> float | None:
    """That of the run to resume. A file without one has all the limits."""
    o = read_options((), options)
    found = CheckpointFile(o.checkpoint, True).found if o.checkpoint and o.resume else None
    return None if found is None else float(found.get("run.reach", math.inf))
