"""Has HiGHS search the whole model within tighter limits."""

import math
import time
from typing import Any

import numpy as np

from bundle._types import Floats
from bundle.integer.guide import Guide
from bundle.integer.runner import LARGE, Job, Runner
from bundle.integer.standing import Standing
from oracles.deadline import call_until, seconds_left
from oracles.lagrangian.far_limits import first_reach
from oracles.mip.model import Mip
from oracles.mip.scaling import cost_scale, extremes
from oracles.mip.search import Search

_OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    # Tighter than the default, so that the rows still hold once the integers are rounded.
    "mip_feasibility_tolerance": 1e-7,
}
# HiGHS's rules 14, 15, 16, 20 and 22: sparsify, probing, enumeration, dual-fixing probing and
# Fourier–Motzkin. On a large model they can take many times as long as the search.
_QUICK_PRESOLVE = {"presolve_rule_off": sum(1 << rule for rule in (14, 15, 16, 20, 22))}
# In a neighbourhood, HiGHS's own neighbourhoods and its care in branching cost more than they gain.
_LEAN = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
}
_EXPONENTS = 1, 30  # of the largest cost
# A row of fixed variables is taken as broken beyond this share of its activity.
_BROKEN = 1e-5
# A neighbourhood is searched to this share of the gap that would end the run.
_FINER = 0.1


class SubMip:
    """`is_exhausted` once HiGHS has searched all that could hold a better solution."""

    def __init__(self, guide: Guide, standing: Standing) -> None:
        self._guide, self._standing, self._model = guide, standing, guide.stack.model
        self.runner, self.is_exhausted = Runner(), False

    def search(self, lb: Floats, ub: Floats, seconds: float, source: str) -> bool:
        """Offer what lies within these limits. Returns whether the search came to its end."""
        return call_until(time.time() + seconds, self._search, lb, ub, source)

    def complete(self, x: Floats, seconds: float, source: str) -> None:
        """Hold the integers that x gives, and choose the rest. NaN gives none."""
        model, x = self._model, self._standing.rounded(x)
        is_held = model.integrality & np.isfinite(x)
        self.search(np.where(is_held, x, model.lb), np.where(is_held, x, model.ub), seconds, source)

    def _search(self, lb: Floats, ub: Floats, source: str) -> bool:
        standing, (low, high) = self._standing, self._guide.limits()
        if is_proof := bool((lb <= low).all() and (ub >= high).all()):
            source = "the whole model"
            if standing.x is not None:
                lb, ub = np.minimum(lb, standing.x), np.maximum(ub, standing.x)
        part = _Part(self._model, standing, lb, ub)
        if part.model is None:
            is_feasible = standing.offer(lb, source)
            if is_proof and (is_feasible or part.is_broken):
                standing.raise_bound(standing.value)
            self.is_exhausted |= is_proof
            return True
        status, bound = self._run(part, is_proof, source)
        has_ended = status in ("kOptimal", "kInfeasible")
        if is_proof:
            standing.raise_bound(min(bound, standing.value))
            if status not in ("kTimeLimit", "kInterrupt") and not standing.is_settled:
                self._run_with_care(part, source)
                self.is_exhausted = seconds_left() > 0.0
        return has_ended

    def _run(self, part: "_Part", is_proof: bool, source: str) -> tuple[str, float]:
        """HiGHS's status, and its bound. Its word that there is no solution proves nothing yet."""
        standing, x = self._standing, self._standing.x
        assert part.model is not None
        size = min(abs(standing.bound), abs(standing.value))
        gap = standing.gap_tol * size * (0.9 if is_proof else _FINER) if size < math.inf else 0.0
        options: dict[str, Any] = {"mip_abs_gap": part.scale * max(gap, 0.9 * standing.grain)}
        has_start = x is not None and part.holds(x)
        if x is not None and not has_start and part.model.integrality.any():
            options["objective_bound"] = part.scale * (standing.cutoff - part.constant)
        if not is_proof or part.model.matrix.nnz >= LARGE:
            options |= _QUICK_PRESOLVE
        if not is_proof and x is not None:
            options |= _LEAN
        start = x[part.free] if x is not None and has_start else None

        def listen(point: Floats) -> bool:
            standing.offer(part.whole(point), source)
            return standing.is_settled

        job = Job(part.model, _OPTIONS | options, start, time.time() + seconds_left())
        status, point, bound = self.runner.run(job, listen)
        if point is not None:
            self._offer(part, point, source)
        return status, part.constant + bound / part.scale

    def _offer(self, part: "_Part", point: Floats, source: str) -> None:
        """If rounding breaks a row, the continuous variables may make up for it."""
        x, standing = part.whole(point), self._standing
        is_better = standing.cost @ x + standing.offset < standing.value
        if not standing.offer(x, source) and is_better:
            x, is_held = standing.rounded(x), self._model.integrality | ~part.free
            limits = (np.where(is_held, x, ends) for ends in (self._model.lb, self._model.ub))
            self._run_with_care(_Part(self._model, standing, *limits), source, is_proof=False)

    def _run_with_care(self, part: "_Part", source: str, is_proof: bool = True) -> None:
        """The slower search, which doubts HiGHS's presolve and its tolerances."""
        if (model := part.model) is None:
            return
        standing = self._standing
        for reach in (first_reach([model.limits]), math.inf):
            found = Search(model, reach, {}, _OPTIONS).minimize(model.cost)
            if "Unbounded" not in found.status:
                break
        if found.x is not None:
            standing.offer(part.whole(found.x), source)
        if is_proof and found.status == "kInfeasible" and standing.x is None:
            standing.raise_bound(math.inf)
        elif is_proof and not found.has_failed:
            standing.raise_bound(min(part.constant + found.bound / part.scale, standing.value))


class _Part:
    """The model in the variables that some limits leave free.

    `model` is None if there are none, or if the others break a row. It is minimized, and a point
    costs `constant` plus its cost there over `scale`.
    """

    def __init__(self, whole: Mip, standing: Standing, lb: Floats, ub: Floats) -> None:
        self._lb, self._ub, self.free = lb, ub, lb < ub
        free, held = self.free, np.where(self.free, 0.0, lb)
        self.constant = standing.offset + float(standing.cost @ held)
        # Costs far below the objective need no care.
        largest, least = extremes(standing.cost[free])
        objective = min(abs(known - standing.offset) for known in (standing.bound, standing.value))
        self.scale = cost_scale(largest, max(least, objective), _EXPONENTS)
        matrix, activity = whole.matrix[:, np.flatnonzero(free)], whole.matrix @ held
        is_used = np.bincount(matrix.indices, minlength=len(activity)) > 0
        row_lb, row_ub = whole.row_lb - activity, whole.row_ub - activity
        is_off = np.maximum(row_lb, -row_ub) > _BROKEN * (1.0 + np.abs(activity))
        self.is_broken = bool((is_off & ~is_used).any() or (lb > ub).any())
        self.model: Mip | None = None
        if free.any() and not self.is_broken:
            rows = matrix[np.flatnonzero(is_used)], row_lb[is_used], row_ub[is_used]
            columns = lb[free], ub[free], whole.integrality[free]
            self.model = Mip(self.scale * standing.cost[free], *rows, *columns)

    def holds(self, x: Floats) -> bool:
        return bool((self._lb <= x).all() and (x <= self._ub).all())

    def whole(self, point: Floats) -> Floats:
        x = self._lb.copy()
        x[self.free] = point
        return x
