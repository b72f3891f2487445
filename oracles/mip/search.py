"""HiGHS's search, with each answer checked against the model after its integers are rounded.

HiGHS takes 1e-7 for zero, so that x ≤ 1e8·y lets x be 10 at almost no cost. Its bound is valid
even then, but its answer is not. The search is then repeated under tighter tolerances, and if need
be it branches on the integers whose rounding does the harm.
"""

import heapq
import itertools
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from oracles.contract import Floats
from oracles.deadline import call_until, seconds_left
from oracles.lagrangian.far_limits import GROWTH
from oracles.mip.highs import Highs
from oracles.mip.model import Mip

_STRICT = {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9}
_STOPPED_EARLY = ("kTimeLimit", "kIterationLimit", "kSolutionLimit", "kInterrupt")
_MOST_BRANCHES = 200
_MOST_OTHERS = 5
# From this size on, HiGHS's tolerances are below the rounding, and its search may never end.
HUGE = 1e9
# Costs that differ by less than this share of their terms count as equal.
_SAME_COST = 1e-10


class Found(NamedTuple):
    """`status` is HiGHS's own. `x` and `others` meet the model, and no point beats `bound`."""

    status: str
    x: Floats | None = None
    bound: float = -math.inf
    others: Sequence[Floats] = ()

    @property
    def has_failed(self) -> bool:
        return self.status != "kOptimal" and self.status not in _STOPPED_EARLY


class Search:
    """A model, to be minimized under one cost after another.

    HiGHS sees no limit beyond `reach` unless an answer breaks it. `defaults` are options that
    yield to the user's `options`, and that an older HiGHS may lack. One run of HiGHS gets
    `patience` seconds, which is for a search that might never end.
    """

    def __init__(
        self, model: Mip, reach: float, options: Mapping[str, Any], defaults: Mapping[str, Any],
        patience: float = math.inf,
    ) -> None:  # fmt: skip
        self._model, self._reach, self._near = model, reach, model.within(reach)
        self._options, self._defaults, self._patience = options, defaults, patience
        self._highs = Highs(self._near, options, defaults)
        self._may_be_huge = model.integrality.any() and len(self._near.limits.left_out(HUGE)) > 0
        self._wider: Search | None = None

    def minimize(self, cost: Floats, gap: float = 0.0) -> Found:
        """The cost must be bounded without the far limits. `gap` is the error to accept."""
        deadline = time.time() + float(self._options.get("time_limit", math.inf))
        return call_until(deadline, self._minimize, cost, gap)

    def start_from(self, x: Floats) -> None:
        """Give the next search a feasible point to improve on."""
        if self._highs.is_mip:
            self._highs.start_from(x)

    def _minimize(self, cost: Floats, gap: float) -> Found:
        if "mip_abs_gap" not in self._options:
            self._highs.set("mip_abs_gap", gap)
        if self._may_be_huge:
            self._free_huge_integers(cost)
        found, point = self._run(cost, self._near.lb, self._near.ub)
        if point is not None and not self._survives_rounding(point, cost):
            found = self._branch(cost, gap, found)
        if self._near is self._model:
            return found
        if found.x is None or self._model.admits(found.x):
            return found._replace(others=list(filter(self._model.admits, found.others)))
        if self._wider is None:
            reach = GROWTH * float(self._model.limits.left_out(self._reach).min())
            self._wider = Search(self._model, reach, self._options, self._defaults, self._patience)
        return self._wider._minimize(cost, gap)

    def _free_huge_integers(self, cost: Floats) -> None:
        """If the relaxation's answer is huge, take over from HiGHS the integers that can be."""
        near, highs = self._near, self._highs
        highs.set_integrality(np.zeros_like(near.integrality))
        highs.minimize(cost, seconds_left())
        is_free = (near.ub - near.lb >= HUGE) & (np.abs(highs.values()).max() >= HUGE)
        highs.set_integrality(near.integrality & ~is_free)

    def _run(self, cost: Floats, lb: Floats, ub: Floats) -> tuple[Found, Floats | None]:
        """What HiGHS finds within these limits, which it holds, and its point before rounding."""
        first, point = self._run_once(cost, lb, ub)
        is_lost = first.status == "kInterrupt" or (
            self._patience < math.inf and first.status != "kOptimal"
        )
        if not (first.has_failed or (is_lost and seconds_left())):
            return first, point
        # Most false verdicts and endless searches come from presolve, or from an old basis.
        is_off = self._highs.option("presolve") == "off"
        presolve = "choose" if is_off and not first.has_failed else "off"
        self._highs.forget()
        with self._highs.using({"presolve": presolve}):
            second, other = self._run_once(cost, lb, ub)
        if second.status == "kOptimal" and not first.has_failed:
            self._highs.set("presolve", presolve)  # the next costs will be much like these
        if first.has_failed or second.status == "kOptimal":
            return second, other
        answers = [x for x in (first.x, second.x) if x is not None]
        return _best(first.status, max(first.bound, second.bound), cost, answers), point

    def _run_once(self, cost: Floats, lb: Floats, ub: Floats) -> tuple[Found, Floats | None]:
        highs, by_limits = self._highs, bound_by_limits(cost, lb, ub)
        found = Found(highs.minimize(cost, min(seconds_left(), self._patience)), None, by_limits)
        if found.has_failed:
            return found, None
        point, bound = highs.point(), highs.search_bound() if highs.is_mip else -math.inf
        if found.status != "kOptimal":
            bound = max(bound if bound < math.inf else -math.inf, by_limits)
        elif point is None:
            return Found("kOptimal, but with no feasible point", None, by_limits), None
        elif not highs.is_mip:
            bound = float(cost @ point) - highs.regret(lb, ub, self._near.row_lb, self._near.row_ub)
        points = highs.incumbents()[-_MOST_OTHERS - 1 :] if highs.is_mip else []
        answers = [self._rounded(x) for x in (point, *points) if x is not None]
        return _best(found.status, bound, cost, list(filter(self._near.admits, answers))), point

    def _survives_rounding(self, point: Floats, cost: Floats) -> bool:
        x = self._rounded(point)
        return self._near.admits(x) and float(cost @ (x - point)) <= _allowance(cost, x)

    def _branch(self, cost: Floats, gap: float, first: Found) -> Found:
        """Best first, with HiGHS's whole search at each node."""
        near, order = self._near, itertools.count()
        nodes = [(first.bound, next(order), near.lb, near.ub)]
        answers = [x for x in (first.x, *first.others) if x is not None]
        bound = math.inf  # over the nodes that are closed
        with self._highs.using(_STRICT):
            for _ in range(_MOST_BRANCHES):
                enough = min((cost @ x - _allowance(cost, x) for x in answers), default=math.inf)
                if not nodes or nodes[0][0] >= enough - gap or not seconds_left():
                    break
                level, _, lb, ub = heapq.heappop(nodes)
                self._highs.set_limits(lb, ub)
                found, point = self._run(cost, lb, ub)
                if found.status == "kInfeasible":
                    continue
                answers += [] if found.x is None else [found.x]
                level, children = max(level, found.bound), []
                if point is not None and not self._survives_rounding(point, cost):
                    children = self._children(point, lb, ub)
                    answers += self._completed(point, cost)
                bound = bound if children else min(bound, level)
                for child in children:
                    heapq.heappush(nodes, (level, next(order), *child))
        self._highs.set_limits(near.lb, near.ub)
        bound = min(bound, nodes[0][0]) if nodes else bound
        status = first.status if answers or bound < math.inf else "kInfeasible"
        return _best(status, bound, cost, answers)

    def _children(self, point: Floats, lb: Floats, ub: Floats) -> list[tuple[Floats, Floats]]:
        """The integer whose rounding moves the rows most is at, below or above its whole value."""
        x, model = self._rounded(point), self._near
        harm = np.abs(x - point) * (1.0 + abs(model.matrix).sum(axis=0))
        harm[~model.integrality | (lb == ub)] = 0.0
        j, children = int(harm.argmax()), []
        for low, high in ((x[j], x[j]), (lb[j], x[j] - 1.0), (x[j] + 1.0, ub[j])):
            if harm[j] > 0.0 and low <= high:
                children.append((lb.copy(), ub.copy()))
                children[-1][0][j], children[-1][1][j] = low, high
        return children

    def _completed(self, point: Floats, cost: Floats) -> list[Floats]:
        """An answer with the point's integers, if the other variables can make up for rounding."""
        x, model = self._rounded(point), self._near
        lb, ub = (np.where(model.integrality, x, ends) for ends in (model.lb, model.ub))
        self._highs.set_limits(lb, ub)
        found = self._run(cost, lb, ub)[0]
        return [] if found.x is None else [found.x]

    def _rounded(self, x: Floats) -> Floats:
        model = self._near
        return np.clip(np.where(model.integrality, np.round(x), x), model.lb, model.ub) + 0.0


def bound_by_limits(cost: Floats, lb: Floats, ub: Floats) -> float:
    """The least cost if the rows are ignored."""
    return float(cost[cost != 0.0] @ np.where(cost > 0.0, lb, ub)[cost != 0.0])


def _best(status: str, bound: float, cost: Floats, answers: list[Floats]) -> Found:
    if not answers:
        return Found(status, None, bound)
    x, *others = sorted(answers, key=lambda answer: float(cost @ answer))
    others = [other for other in others if cost @ other > cost @ x][:_MOST_OTHERS]
    return Found(status, x, min(bound, float(cost @ x)), others[::-1])


def _allowance(cost: Floats, x: Floats) -> float:
    return _SAME_COST * float(np.abs(cost) @ np.maximum(np.abs(x), 1.0))
