"""A block that HiGHS solves."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from oracles.contract import Floats
from oracles.lagrangian.blocks import Block, BlockReply
from oracles.lagrangian.problem import Lagrangian
from oracles.mip.highs import Highs, require_highspy
from oracles.mip.model import Mip, as_mip
from oracles.mip.rays import Cone
from oracles.replies import OracleError

_DEFAULTS = {
    "mip_rel_gap": 0.0,
    "mip_improving_solution_save": True,
    # On small models these take longer than the search that they are to shorten.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}
# HiGHS's tolerances are absolute, up to 1e-6. Costs are scaled by a power of two until the largest
# has an exponent in this range, where those tolerances are negligible and nothing is "infinite".
_EXPONENTS = 10, 40
# A ray that gains less than this share of its terms may be the rounding of a flat direction.
_FLAT = 1e-9
_MOST_FLAT_RAYS = 20
# A bound is eased by this share of its terms, so that rounding does not take it past the optimum.
_ROUNDING = 1e-13
# Where integers can grow without limit, branching may follow a flat ray for ever.
_ENDLESS_NODES = 1000
_MOST_OTHERS = 5
_STOPPED_EARLY = ("kTimeLimit", "kIterationLimit", "kSolutionLimit", "kInterrupt")


class MipBlock(Block):
    """A block that is an LP or a MIP: a `Mip`, or the model in a `highspy.Highs`.

    HiGHS keeps the model between calls. Each reply has a proven bound, and a ray where the block is
    unbounded. `options` are HiGHS's, and `time_limit` among them holds for each call. The model's
    sense must be the `Lagrangian`'s, and its offset belongs in the `Lagrangian`'s own.
    """

    def __init__(
        self,
        model: Any,
        coupling: Any,
        copies: int = 1,
        *,
        name: str | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.model = as_mip(model)
        self.sense = self.model.sense
        solver = BlockSolver(self.model, options or {}, name)
        super().__init__(self.model.cost, coupling, solver, copies, name=name)


class BlockSolver:
    """A `MipBlock`'s `solve`. It pickles without HiGHS's state, and rebuilds that on first use."""

    def __init__(self, model: Mip, options: Mapping[str, Any], name: str | None) -> None:
        require_highspy()
        self._model, self._options, self._name = model, dict(options), name
        self._sign = 1.0 if model.sense == "min" else -1.0
        self._loaded: tuple[Highs, Cone] | None = None
        self._feasible: Floats | None = None
        self.deadline = math.inf  # by time.time(), which all processes share

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_loaded": None}

    def __call__(self, reduced_cost: Floats, accuracy: float = 0.0) -> BlockReply:
        scale = self._sign * _scale(reduced_cost, self._model.cost)
        # A run that is interrupted leaves HiGHS in no known state, so it is kept only afterwards.
        (highs, cone), self._loaded = self._loaded or self._load(), None
        if "mip_abs_gap" not in self._options:
            highs.set("mip_abs_gap", max(accuracy, 0.0) * abs(scale))
        reply = self._minimize(highs, cone, scale * np.asarray(reduced_cost, float), abs(scale))
        self._loaded = highs, cone
        bound = None if reply.bound is None else reply.bound / scale
        return BlockReply(reply.x, bound, reply.others, reply.ray)

    def _load(self) -> tuple[Highs, Cone]:
        highs, cone = Highs(self._model, self._options), Cone(self._model)
        limit = {"mip_max_nodes": _ENDLESS_NODES} if cone.moves(self._model.integrality) else {}
        for name, value in (_DEFAULTS | limit).items():
            if name not in self._options:
                highs.set(name, value)  # older versions lack some, and do without
        return highs, cone

    def _minimize(self, highs: Highs, cone: Cone, cost: Floats, scale: float) -> BlockReply:
        # The ray comes first, since branch-and-bound cannot be trusted on an unbounded relaxation.
        ray, sizes = None, np.abs(cost) + scale * np.abs(self._model.cost)
        for _ in range(_MOST_FLAT_RAYS):
            if (steepest := cone.steepest(cost)) is None:
                break
            ray, terms = steepest, sizes @ np.abs(steepest)
            if cost @ ray < -_FLAT * terms:
                return self._unbounded(highs, ray)
            # Optimal prices lie on a ray's cut, so level the ray. Each cost moves by at most _FLAT.
            cost = cost - (cost @ ray) / terms * sizes * np.sign(ray)
        status = highs.minimize(cost, self._seconds())
        if status != "kOptimal" and status not in _STOPPED_EARLY:
            status = self._retry(highs, cost)
        if status == "kOptimal" or status in _STOPPED_EARLY:
            return self._answer(highs, cost, status == "kOptimal")
        if ray is not None:
            return self._unbounded(highs, ray)
        if self._feasible is None and self._look_for_point(highs) == "kInfeasible":
            return BlockReply(None, math.inf)
        raise self._failure(status)

    def _retry(self, highs: Highs, cost: Floats) -> str:
        """Run cold and without presolve, which is where most false verdicts come from."""
        highs.forget()
        highs.set("presolve", "off")
        status = highs.minimize(cost, self._seconds())
        highs.set("presolve", self._options.get("presolve", "choose"))
        return status

    def _answer(self, highs: Highs, cost: Floats, finished: bool) -> BlockReply:
        x, is_mip = highs.point(), self._model.integrality.any()
        bound = highs.search_bound() if is_mip else -math.inf
        if not finished:
            bound = max(bound if bound < math.inf else -math.inf, self._bound_by_limits(cost))
        if x is None:
            if finished:
                raise self._failure("kOptimal, but with no feasible point")
            return BlockReply(self._feasible, bound)
        x = self._feasible = self._tidy(x)
        if not is_mip:
            return BlockReply(x, None if finished else bound)
        earlier = map(self._tidy, highs.incumbents()[-_MOST_OTHERS - 1 :])
        others = [other for other in earlier if cost @ other > cost @ x]
        bound = min(bound, float(cost @ x)) - _ROUNDING * float(np.abs(cost) @ np.abs(x))
        return BlockReply(x, bound, others)

    def _bound_by_limits(self, cost: Floats) -> float:
        """The bound that ignores the rows, for a search that ended before it had one."""
        ends = np.where(cost > 0.0, self._model.lb, self._model.ub)
        return float(cost[cost != 0.0] @ ends[cost != 0.0])

    def _unbounded(self, highs: Highs, ray: Floats) -> BlockReply:
        """A ray makes the block unbounded only if the block has a point."""
        if self._feasible is None and self._look_for_point(highs) == "kInfeasible":
            return BlockReply(None, math.inf)
        return BlockReply(self._feasible, ray=ray)

    def _look_for_point(self, highs: Highs) -> str:
        """Solve with no cost, so that the model cannot be unbounded."""
        status = highs.minimize(np.zeros(len(self._model.cost)), self._seconds())
        if (x := highs.point()) is not None:
            self._feasible = self._tidy(x)
        return "kInfeasible" if status == "kUnboundedOrInfeasible" else status

    def _tidy(self, x: Floats) -> Floats:
        model = self._model
        return np.clip(np.where(model.integrality, np.round(x), x), model.lb, model.ub) + 0.0

    def _seconds(self) -> float:
        left = max(self.deadline - time.time(), 0.0)
        return min(float(self._options.get("time_limit", math.inf)), left)

    def _failure(self, status: str) -> OracleError:
        return OracleError(
            f"HiGHS could not solve {self._name or 'a block'} ({self._model.description}): it "
            f"ended with {status[1:]}. Give its variables finite limits, or rescale its rows."
        )


def set_deadline(problem: Lagrangian, seconds: float) -> None:
    """Have the problem's `MipBlock`s stop with what they have, once this much time has passed."""
    for block in problem.blocks:
        if isinstance(block, MipBlock) and isinstance(block.solve, BlockSolver):
            block.solve.deadline = time.time() + seconds


def _scale(reduced_cost: Floats, cost: Floats) -> float:
    # The plain cost counts too, lest what is left after cancellation be blown up.
    exponent = math.frexp(max(np.abs(reduced_cost).max(), np.abs(cost).max(), 1e-100))[1]
    return math.ldexp(1.0, int(np.clip(exponent, *_EXPONENTS)) - exponent)
