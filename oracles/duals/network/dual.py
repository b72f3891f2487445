"""Two Lagrangian duals of a multicommodity network."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds

from oracles._checks import finite_array, index_array, joined_primal
from oracles.batch import Ints
from oracles.contract import Floats
from oracles.duals.block_dual import BlockDual
from oracles.duals.network import formulation
from oracles.duals.network.subproblems import Arcs, Commodities
from oracles.lagrangian.blocks import Block, BlockFamily
from oracles.lagrangian.problem import Lagrangian

RELAXATIONS = ("design", "flow")
# A commodity's supplies may miss a sum of zero by this share of its demand, as decimals do.
IMBALANCE = 1e-12


class NetworkDual(BlockDual):
    """The dual of sending several commodities through arcs whose capacities they share.

    Args:
        tails, heads: Arc a leads from node `tails[a]` to node `heads[a]`, counted from 0.
        capacities: Each arc's limit on the sum of all commodities.
        costs: For a unit of flow: a row for each arc, and either a column for each commodity or
            one number for all.
        supplies: A row for each commodity and a column for each node, positive at an origin.
        fixed_costs: The cost of opening each arc, zero by default.
        limits: On one commodity's flow, laid out as `costs`. By default it is the demand.
        relaxation: Under "design" an arc carries flow only if its fixed cost is paid. The flow
            rows are dualized, which leaves a knapsack for each arc. Under "flow" the fixed costs
            are ignored. The capacities are dualized, which leaves a min-cost flow for each
            commodity.

    Raises:
        ValueError: If the shapes disagree, or a commodity's supplies do not sum to zero.
    """

    def __init__(
        self,
        tails: ArrayLike,
        heads: ArrayLike,
        capacities: ArrayLike,
        costs: ArrayLike,
        supplies: ArrayLike,
        *,
        fixed_costs: ArrayLike | None = None,
        limits: ArrayLike | None = None,
        relaxation: str = "design",
    ) -> None:
        require_relaxation(relaxation)
        self.relaxation = relaxation
        self._supplies = finite_array(supplies, "supplies", 2)
        self._demands = np.maximum(self._supplies, 0.0).sum(axis=1)
        commodities, nodes = self._supplies.shape
        self._tails = index_array(tails, "tails", 1, nodes)
        self._heads = index_array(heads, "heads", 1, nodes)
        self._capacities = finite_array(capacities, "capacities", 1)
        arcs = len(self._tails)
        fixed_costs = np.zeros(arcs) if fixed_costs is None else fixed_costs
        self._fixed_costs = finite_array(fixed_costs, "fixed_costs", 1)
        self._costs = _by_arc(costs, "costs", arcs, commodities)
        self._limits = (
            self._demands[None] if limits is None else _by_arc(limits, "limits", arcs, commodities)
        )
        self._check()
        kind = "network design" if relaxation == "design" else "min-cost flow"
        super().__init__(
            commodities * nodes if relaxation == "design" else arcs,
            f"multicommodity {kind}, {nodes} nodes, {arcs} arcs, {commodities} commodities",
        )

    @property
    def bounds(self) -> Bounds | None:
        """A capacity's multiplier is at most 0, and a flow row's is free."""
        if self.relaxation == "design":
            return None
        return Bounds(np.full(self.dim, -np.inf), np.zeros(self.dim))

    @property
    def tails(self) -> Ints:
        """A copy of the nodes at which the arcs begin."""
        return self._tails.copy()

    @property
    def heads(self) -> Ints:
        """A copy of the nodes at which the arcs end."""
        return self._heads.copy()

    @property
    def capacities(self) -> Floats:
        """A copy of the arcs' capacities."""
        return self._capacities.copy()

    @property
    def fixed_costs(self) -> Floats:
        """A copy of the arcs' fixed costs."""
        return self._fixed_costs.copy()

    @property
    def supplies(self) -> Floats:
        """A copy of the supplies, by commodity and node."""
        return self._supplies.copy()

    @property
    def costs(self) -> Floats:
        """A copy of the costs of a unit of flow, by arc and commodity."""
        return np.broadcast_to(self._costs, (len(self._tails), len(self._supplies))).copy()

    @property
    def limits(self) -> Floats:
        """A copy of the limits on a flow, by arc and commodity."""
        return np.broadcast_to(self._limits, (len(self._tails), len(self._supplies))).copy()

    def lagrangian(self) -> Lagrangian:
        """The blocks for `bundle.solve_dual`.

        In a design each arc is one: its flows by commodity, then how far it is open. Otherwise each
        commodity is one: its flows by arc.
        """
        costs, limits = self.costs, np.minimum(self.limits, self._capacities[:, None])
        if self.relaxation == "design":
            return self._by_arcs(costs, np.ascontiguousarray(limits))
        return self._by_commodities(costs.T, np.ascontiguousarray(limits.T))

    def named_primal(self, primal: Sequence[ArrayLike]) -> dict[str, float]:
        """`solve_dual`'s primal as `flow[arc,commodity]` and `open[arc]`, counted from 1."""
        naming = formulation.flow_names if self.relaxation == "flow" else formulation.design_names
        names = naming(len(self._tails), len(self._supplies))
        return dict(zip(names, joined_primal(primal, len(names)).tolist(), strict=True))

    def _by_arcs(self, costs: Floats, limits: Floats) -> Lagrangian:
        (arcs, commodities), nodes = limits.shape, self._supplies.shape[1]
        columns = np.arange(arcs * (commodities + 1)).reshape(arcs, -1)[:, :-1].ravel()
        rows = np.add.outer([self._tails, self._heads], nodes * np.arange(commodities))
        coupling = sparse.coo_array(
            (np.repeat([1.0, -1.0], columns.size), (rows.ravel(), np.tile(columns, 2))),
            shape=(self.dim, arcs * (commodities + 1)),
        )
        solve = Arcs(limits, self._capacities).solve
        family = BlockFamily(
            np.column_stack([costs, self._fixed_costs]).ravel(),
            coupling,
            solve,
            np.full(arcs, commodities + 1),
            model=partial(formulation.arcs_model, limits, self._capacities),
            restrict=partial(formulation.restricted_arcs, solve, arcs),
        )
        sides = self._supplies.ravel()
        scales = np.repeat(np.where(self._demands > 0.0, self._demands, 1.0), nodes)
        names = [f"balance[{i + 1},{k + 1}]" for k in range(commodities) for i in range(nodes)]
        return Lagrangian([family], sides, sides, scales=scales, row_names=names)

    def _by_commodities(self, costs: Floats, limits: Floats) -> Lagrangian:
        commodities, arcs = limits.shape
        flows = Commodities(self._tails, self._heads, limits, self._supplies, 2 * IMBALANCE)
        identity = sparse.identity(arcs, format="csc")
        model = partial(formulation.flows_model, self._tails, self._heads, limits, self._supplies)
        coupling = sparse.kron(np.ones((1, commodities)), identity, format="csc")
        block: Block | BlockFamily
        if (stranded := flows.first_stranded()) is not None:
            # A family cannot say that one of its members is infeasible.
            name = f"commodity {stranded + 1}"
            block = Block(costs.ravel(), coupling, _no_flow, name=name, model=model)
        else:
            sizes, restrict = np.full(commodities, arcs), partial(_unrestricted, flows.solve)
            block = BlockFamily(
                costs.ravel(), coupling, flows.solve, sizes, model=model, restrict=restrict
            )
        scales = np.where(self._capacities > 0.0, self._capacities, 1.0)
        names = [f"capacity[{arc + 1}]" for arc in range(arcs)]
        return Lagrangian([block], None, self._capacities, scales=scales, row_names=names)

    def _check(self) -> None:
        arcs = len(self._tails)
        if arcs == 0 or self._supplies.size == 0:
            raise ValueError("a network needs at least one arc and one commodity")
        for name in ("heads", "capacities", "fixed_costs"):
            if (size := len(getattr(self, f"_{name}"))) != arcs:
                raise ValueError(f"tails has {arcs} arcs, but {name} has {size}")
        for name, array in (("capacities", self._capacities), ("limits", self._limits)):
            if array.min() < 0:
                raise ValueError(f"{name}{np.argwhere(array < 0)[0].tolist()} is negative")
        if (k := first_unbalanced(self._supplies)) is not None:
            raise ValueError(f"supplies[{k}] sums to {self._supplies[k].sum():g}, not to 0")


def require_relaxation(relaxation: object) -> None:
    if relaxation not in RELAXATIONS:
        raise ValueError(f"relaxation must be 'design' or 'flow', not {relaxation!r}")


def first_unbalanced(supplies: Floats) -> int | None:
    """The first commodity whose supplies do not sum to zero."""
    wrong = np.abs(supplies.sum(axis=1)) > IMBALANCE * np.maximum(supplies, 0.0).sum(axis=1)
    return int(wrong.argmax()) if wrong.any() else None


def _by_arc(values: ArrayLike, name: str, arcs: int, commodities: int) -> Floats:
    """A matrix with a row for each arc, and a column for each commodity or one for all."""
    try:
        array = finite_array(values, name, 1)[:, None]
    except ValueError:
        if np.asarray(values, dtype=object).ndim == 1:
            raise
        array = finite_array(values, name, 2)
    if array.shape not in ((arcs, 1), (arcs, commodities)):
        raise ValueError(
            f"{name} must have shape ({arcs},) or ({arcs}, {commodities}), not {np.shape(values)}"
        )
    return array


def _unrestricted(solve: formulation.Solve, lb: Floats, ub: Floats) -> formulation.Solve:
    """Flows have no integer variable to restrict."""
    return solve


def _no_flow(reduced_cost: Floats) -> None:
    return None
