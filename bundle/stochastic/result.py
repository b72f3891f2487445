"""What `solve_stochastic` returns."""

import math
from dataclasses import dataclass, field
from typing import Any

from bundle.result import State, Timings
from bundle.status import Status
from oracles.stochastic.estimate import Estimate

# What either method says of these endings.
ENDINGS = {
    Status.TARGET_REACHED: "The plan is within gap_tol of the optimum.",
    Status.MAX_EVALS: "The rounds ran out. Raise max_evals, or loosen tol.",
    Status.TIME_LIMIT: "The time ran out. Raise time_limit, loosen tol, or solve fewer scenarios.",
    Status.STOPPED: "The callback raised StopIteration.",
    Status.RUNNING: "This is the best so far.",
}


@dataclass
class StochasticResult:
    """A proven bound on a stochastic program, and its first stage.

    Attributes:
        status, message: How the run ended, and why.
        method: "benders" or "dual".
        bound: No plan is better: a lower bound under sense="min". It is infinite if the run has
            proven nothing, or that there is no plan.
        first_stage: The value of each first-stage variable by name, or None.
        cost: The expected cost of a plan with that first stage. It is None if no plan is known,
            and then the first stage is a mean of the scenarios' own, which may be fractional.
        solution: With `integer=True`, that plan, as a value for each column of the program's
            `model`.
        estimate: For a sample, the first stage's cost on a fresh one, with `mean`, the ends `low`
            and `high` of a 95% confidence interval, `size`, and the count of `infeasible`
            scenarios. It is None without a first stage that can be evaluated.
        nfev: The rounds, in each of which every scenario is solved once.
        history, timings: A `State` for each step, and where the time went, as for `minimize`.
        dual: The `DualResult` of dual decomposition, or None.
    """

    status: Status
    message: str
    method: str
    bound: float
    cost: float | None
    nfev: int
    first_stage: dict[str, float] | None = field(repr=False)
    history: list[State] = field(repr=False)
    timings: Timings = field(repr=False)
    solution: dict[str, float] | None = field(default=None, repr=False)
    estimate: Estimate | None = field(default=None, repr=False)
    dual: Any = field(default=None, repr=False)

    @property
    def success(self) -> bool:
        return self.status.success

    @property
    def gap(self) -> float:
        """The distance between `cost` and `bound`, relative to the cost."""
        if self.cost is None or not self.cost:
            return 0.0 if self.cost == self.bound else math.inf
        return abs(self.cost - self.bound) / abs(self.cost)
