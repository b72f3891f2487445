"""The model that all scenarios share, with its numbers laid out in one vector.

A scenario is then that vector with some places changed, whatever kind of number they hold.
"""

import numpy as np
from scipy import sparse

from oracles.batch import Ints
from oracles.contract import Floats
from oracles.mip.model import Mip
from oracles.stochastic.outcomes import Outcomes


class Core:
    """A model whose rows and columns each belong to a stage, counted from 0.

    `cost`, `lb`, `ub`, `row_lb`, `row_ub`, `rhs`, `offset` and `entries` are places in `numbers`.
    A row's limits are measured from its `rhs`, so that a right-hand side and a range can vary
    independently. Entry k is in `rows[k]` and `columns[k]`, and some entries may be zero.
    """

    def __init__(
        self, model: Mip, column_stages: Ints, row_stages: Ints, entries: sparse.coo_array,
        sides: tuple[Floats, Floats, Floats],
    ) -> None:  # fmt: skip
        self.model, self.column_stages, self.row_stages = model, column_stages, row_stages
        self.stages = int(max(column_stages.max(), row_stages.max(initial=0))) + 1
        self.sign = 1.0 if model.sense == "min" else -1.0
        self.rows, self.columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
        sections = [model.cost, model.lb, model.ub, *sides, np.array([model.offset]), entries.data]
        self.numbers = np.concatenate(sections)
        ends = np.cumsum([len(section) for section in sections])
        places = np.split(np.arange(len(self.numbers)), ends[:-1])
        self.cost, self.lb, self.ub, self.row_lb, self.row_ub, self.rhs = places[:6]
        self.offset, self.entries = places[6:]
        self.first_stage = np.flatnonzero(column_stages == 0)

    @property
    def obstacle_to_benders(self) -> str | None:
        if self.stages > 2:
            return f"Benders needs two stages, not {self.stages}; use the method dual"
        if self.model.integrality[self.column_stages > 0].any():
            return "Benders needs a second stage without integers; use the method dual"
        return None

    def check_limits(self, scenarios: Outcomes) -> None:
        """A `Mip` cannot hold random limits that cross, and could not say whose they are."""
        j = np.union1d(scenarios.varying(self.lb)[0], scenarios.varying(self.ub)[0])
        lb, ub = (scenarios.table(self.numbers, places[j]) for places in (self.lb, self.ub))
        if len(crossed := np.argwhere(lb > ub)):
            k, own = crossed[0]
            raise ValueError(
                f"the program is infeasible: in scenario {k}, {self.model.column_names[j[own]]!r} "
                f"must be at least {lb[k, own]:g} and at most {ub[k, own]:g}"
            )

    def filled(self, numbers: Floats) -> Mip:
        """The model that has these numbers."""
        model = self.model
        entries = numbers[self.entries], (self.rows, self.columns)
        return Mip(
            numbers[self.cost],
            sparse.coo_array(entries, shape=model.matrix.shape),
            shifted(numbers[self.row_lb], numbers[self.rhs]),
            shifted(numbers[self.row_ub], numbers[self.rhs]),
            numbers[self.lb],
            numbers[self.ub],
            model.integrality,
            sense=model.sense,
            offset=numbers[self.offset[0]],
            row_names=model.row_names,
            column_names=model.column_names,
        )

    def first_model(self, scenarios: Outcomes) -> Mip:
        """The first stage alone, with its expected cost and the expected constant."""
        numbers, j = scenarios.applied(self.numbers, 0), self.first_stage
        costs, i = np.append(self.cost, self.offset), np.flatnonzero(self.row_stages == 0)
        numbers[costs] = scenarios.mean(self.numbers, 0)[costs]
        # A later variable's limits may cross in a scenario, which is for its solver to find.
        numbers[self.lb[self.column_stages > 0]] = -np.inf
        whole = self.filled(numbers)
        return Mip(
            whole.cost[j],
            whole.matrix[:, j].tocsr()[i],
            whole.row_lb[i],
            whole.row_ub[i],
            whole.lb[j],
            whole.ub[j],
            whole.integrality[j],
            sense=whole.sense,
            offset=whole.offset,
            column_names=[whole.column_names[column] for column in j],
        )


def shifted(limits: Floats, rhs: Floats) -> Floats:
    """Rows' limits from their right-hand sides. An infinite limit stays as it is."""
    return limits + np.where(np.isinf(limits), 0.0, rhs)
