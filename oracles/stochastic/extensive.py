"""The extensive form: one model with a copy of each stage for each of its nodes."""

import numpy as np
from scipy import sparse

from oracles.batch import Ints
from oracles.mip.model import Mip, complete_names
from oracles.stochastic.core import Core, shifted
from oracles.stochastic.outcomes import Outcomes


class Copies:
    """Where a core's rows, or its columns, are in the extensive form: by stage, then by node."""

    def __init__(self, stages: Ints, nodes: Ints) -> None:
        self._stages, self._nodes, self._counts = stages, nodes, nodes.max(axis=0) + 1
        self.members = [np.flatnonzero(stages == t) for t in range(nodes.shape[1])]
        self._widths = np.array([len(members) for members in self.members])
        starts = np.concatenate([[0], np.cumsum(self._widths * self._counts)])
        self.size, self._firsts = int(starts[-1]), np.empty(len(stages), np.int64)
        for members, start in zip(self.members, starts, strict=False):
            self._firsts[members] = start + np.arange(len(members))

    def of(self, scenarios: Ints | int, indices: Ints | slice = slice(None)) -> Ints:
        """The copies of these rows or columns that each of these scenarios uses."""
        stages = self._stages[indices]
        return self._firsts[indices] + self._nodes[scenarios][..., stages] * self._widths[stages]

    def names(self, names: list[str]) -> list[str]:
        """The first stage keeps its names, and a later copy is `name@node`."""
        copies = [
            f"{names[index]}@{node}" if stage else names[index]
            for stage, members in enumerate(self.members)
            for node in range(self._counts[stage])
            for index in members.tolist()
        ]
        return copies if len(set(copies)) == len(copies) else complete_names(copies, self.size, "")


def extensive_form(core: Core, scenarios: Outcomes) -> Mip:
    core.check_limits(scenarios)
    rows = Copies(core.row_stages, scenarios.nodes)
    columns = Copies(core.column_stages, scenarios.nodes)
    stages = [_stage(core, scenarios, rows, columns, t) for t in range(scenarios.nodes.shape[1])]
    cost, values, i, j, *limits = (
        np.concatenate([array.ravel() for array in arrays]) for arrays in zip(*stages, strict=True)
    )
    return Mip(
        cost,
        sparse.coo_array((values, (i, j)), shape=(rows.size, columns.size)),
        *limits,
        sense=core.model.sense,
        offset=scenarios.mean(core.numbers, 0)[core.offset[0]],
        row_names=rows.names(core.model.row_names),
        column_names=columns.names(core.model.column_names),
    )


def _stage(
    core: Core, scenarios: Outcomes, rows: Copies, columns: Copies, stage: int
) -> tuple[np.ndarray, ...]:
    """A stage's part of the model, with a row of each array for each node."""
    nodes, numbers = scenarios.nodes[:, stage], core.numbers
    firsts = np.unique(nodes, return_index=True)[1]
    own, i, j = scenarios.only(firsts), rows.members[stage], columns.members[stage]
    # Only costs can differ among the scenarios of a node.
    gather = sparse.csr_array((scenarios.weights[:, stage], (nodes, np.arange(len(nodes)))))
    totals = gather.sum(axis=1) if stage else np.ones(1)
    cost, (which, varying) = np.outer(totals, numbers[core.cost[j]]), own.varying(core.cost[j])
    cost[:, which] = gather @ scenarios.values[:, varying]
    entries, rhs = core.row_stages[core.rows] == stage, own.table(numbers, core.rhs[i])
    return (
        cost,
        own.table(numbers, core.entries[entries]),
        rows.of(firsts, core.rows[entries]),
        columns.of(firsts, core.columns[entries]),
        shifted(own.table(numbers, core.row_lb[i]), rhs),
        shifted(own.table(numbers, core.row_ub[i]), rhs),
        own.table(numbers, core.lb[j]),
        own.table(numbers, core.ub[j]),
        np.tile(core.model.integrality[j], len(firsts)),
    )
