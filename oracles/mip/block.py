"""A block that HiGHS solves."""

import copy
import logging
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from oracles.contract import Floats
from oracles.deadline import seconds_left
from oracles.lagrangian.blocks import Block, BlockReply, Offers
from oracles.lagrangian.far_limits import Limits, first_reach
from oracles.lagrangian.pricing import CANCELLED
from oracles.mip.highs import require_highspy
from oracles.mip.model import Mip
from oracles.mip.rays import Cone
from oracles.mip.scaling import cost_scale, extremes
from oracles.mip.search import HUGE, Found, Search, bound_by_limits
from oracles.modelling.languages import as_mip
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
# has an exponent in this range, where those tolerances are negligible, yet above the rounding.
_EXPONENTS = 10, 30
# A cost within the tolerance is paid over a variable's whole range, so the lowest exponent follows
# that of the widest limit, by this much more and up to this.
_MORE, _WIDEST = 3, 20
# A ray may be the rounding of a flat direction if it gains less than this share of its costs, or
# less than what is left of the terms that cancel in its reduced cost.
_FLAT = 1e-9
_MOST_FLAT_RAYS = 20
# HiGHS's bound on a MIP is eased by this share of its terms, for the noise of its own arithmetic.
_BOUND_MARGIN = 1e-13
# Where integers can grow without limit, branching may follow a flat ray for ever. It gets this
# many nodes, and since HiGHS can also be lost within one, seconds that grow with the model.
_ENDLESS_NODES, _ENDLESS_SECONDS, _SECONDS_PER_ENTRY = 1000, 0.5, 0.01
_logger = logging.getLogger("proxbundle")


class MipBlock(Block):
    """A block that is an LP or a MIP, which HiGHS solves.

    HiGHS keeps the model between calls. Each reply has a proven bound, and a ray where the block is
    unbounded.

    Args:
        model: Anything that `as_mip` takes. Its sense must be the `Lagrangian`'s, and its offset
            belongs in the `Lagrangian`'s own.
        coupling: The block's part of the coupling rows, with a column for each of its variables.
        copies: How many identical blocks this stands for.
        name: What messages call it.
        options: HiGHS's options. A `time_limit` among them holds for each call.

    Raises:
        ValueError: If `coupling` does not fit the model, or an option would spoil the bound.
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
        self.offers = Offers(self.model, solver.restricted)

    @property
    def limits(self) -> Limits:
        """The limits of the variables and the rows."""
        return self.model.limits

    def within(self, reach: float) -> "MipBlock":
        """A block whose rays take no notice of the far limits. Its answers still meet them."""
        if not (isinstance(self.solve, BlockSolver) and len(self.limits.left_out(reach))):
            return self
        near = copy.copy(self)
        near.solve = self.solve.within(reach)
        return near

    def adopted(self, x: Floats) -> Floats | None:
        """An earlier block's answer, if it is feasible here."""
        return x if self.model.admits(x) else None


class BlockSolver:
    """A `MipBlock`'s `solve`. It pickles without HiGHS's state, and rebuilds that on first use."""

    starts_warm = False  # whether each search is given the last answer

    def __init__(
        self, model: Mip, options: Mapping[str, Any], name: str | None, reach: float = math.inf
    ) -> None:
        require_highspy()
        self._model, self._options, self._name, self._reach = model, dict(options), name, reach
        self._sign = 1.0 if model.sense == "min" else -1.0
        self._least = extremes(model.cost)[1]
        ends = np.concatenate([model.lb, model.ub, model.row_lb, model.row_ub])
        widest = math.frexp(extremes(ends[np.abs(ends) < min(reach, HUGE)])[0])[1] + _MORE
        self._exponents = min(max(widest, _EXPONENTS[0]), _WIDEST), _EXPONENTS[1]
        self._loaded: tuple[Search, Cone] | None = None
        self._feasible: Floats | None = None
        self._has_warned = False

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_loaded": None}

    def __call__(
        self, reduced_cost: Floats, accuracy: float = 0.0, cost_terms: Floats | float = 0.0
    ) -> BlockReply:
        """`cost_terms` is the size of the terms that each reduced cost is the sum of."""
        cost = self._sign * np.asarray(reduced_cost, float)
        if not seconds_left():  # to load and start HiGHS for each of many blocks would take long
            near = self._model.within(self._reach)
            return BlockReply(self._feasible, self._sign * bound_by_limits(cost, near.lb, near.ub))
        noise = _FLAT * (np.abs(cost) + np.abs(self._model.cost)) + CANCELLED * cost_terms
        # The size counts the plain costs too, lest what is left after cancellation be blown up.
        scale = cost_scale(max(float(noise.max()) / _FLAT, 1e-100), self._least, self._exponents)
        # A run that is interrupted leaves HiGHS in no known state, so it is kept only afterwards.
        (search, cone), self._loaded = self._loaded or self._load(self._reach), None
        gap = scale * max(accuracy, 0.0)
        reply = self._minimize(search, cone, scale * cost, scale * noise, gap)
        self._loaded = search, cone
        bound = None if reply.bound is None else self._sign * reply.bound / scale
        return BlockReply(reply.x, bound, reply.others, reply.ray)

    def within(self, reach: float) -> "BlockSolver":
        return BlockSolver(self._model, self._options, self._name, reach)

    def restricted(self, lb: Floats, ub: Floats) -> "BlockSolver":
        model = copy.copy(self._model)
        model.lb, model.ub = lb, ub
        return BlockSolver(model, self._options, self._name, self._reach)

    def _load(self, reach: float) -> tuple[Search, Cone]:
        near = self._model.within(reach)
        cone, unlimited = Cone(near), near.within(HUGE)
        is_endless = (cone if unlimited is near else Cone(unlimited)).moves(near.integrality)
        defaults, patience = _DEFAULTS, math.inf
        if is_endless and "mip_max_nodes" not in self._options:
            defaults = _DEFAULTS | {"mip_max_nodes": _ENDLESS_NODES}
            patience = _ENDLESS_SECONDS + _SECONDS_PER_ENTRY * near.matrix.nnz
        return Search(self._model, reach, self._options, defaults, patience), cone

    def _minimize(
        self, search: Search, cone: Cone, cost: Floats, noise: Floats, gap: float
    ) -> BlockReply:
        # The ray comes first, since branch-and-bound cannot be trusted on an unbounded relaxation.
        ray = None
        for _ in range(_MOST_FLAT_RAYS):
            if (steepest := cone.steepest(cost)) is None:
                break
            ray, blur = steepest, noise @ np.abs(steepest)
            if cost @ ray < -blur:
                return self._unbounded(ray)
            # Optimal prices lie on a ray's cut, so level the ray. No cost moves beyond its noise.
            cost = cost - (cost @ ray) / blur * noise * np.sign(ray)
        if self.starts_warm and self._feasible is not None:
            search.start_from(self._feasible)
        found = search.minimize(cost, gap)
        if not found.has_failed:
            return self._reply(found, cost)
        if ray is not None:
            return self._unbounded(ray)
        if self._feasible is None and self._look_for_point() == "kInfeasible":
            return BlockReply(None, math.inf)
        failure = (
            f"HiGHS could not solve {self._name or 'a block'} ({self._model.description}): it "
            f"ended with {found.status[1:]}. Give its rows and variables units of like size."
        )
        if self._feasible is None:
            raise OracleError(failure)
        # Other prices may be easier, so the run goes on, with a weak bound from these.
        if not self._has_warned:
            _logger.warning(failure)
        self._has_warned = True
        return BlockReply(self._feasible, found.bound)

    def _reply(self, found: Found, cost: Floats) -> BlockReply:
        if (x := found.x) is None:
            return BlockReply(self._feasible, found.bound)
        self._feasible, margin = x, _BOUND_MARGIN * float(np.abs(cost) @ np.abs(x))
        if self._model.integrality.any():
            return BlockReply(x, found.bound - margin, found.others)
        return BlockReply(x, found.bound if found.bound < cost @ x - margin else None)

    def _unbounded(self, ray: Floats) -> BlockReply:
        """A ray makes the block unbounded only if the block has a point."""
        if self._feasible is None and self._look_for_point() == "kInfeasible":
            return BlockReply(None, math.inf)
        return BlockReply(self._feasible, ray=ray)

    def _look_for_point(self) -> str:
        """Solve with no cost, so that the model cannot be unbounded."""
        search = self._load(first_reach([self._model.limits]))[0]
        found = search.minimize(np.zeros(len(self._model.cost)))
        self._feasible = found.x
        return "kInfeasible" if found.status == "kUnboundedOrInfeasible" else found.status
