"""What the stand-alone solvers return."""

import math
from dataclasses import dataclass
from enum import IntEnum


class Status(IntEnum):
    """How a stand-alone solver ended. Only `OPTIMAL` is a success.

    Attributes:
        OPTIMAL: The answer has passed its check.
        INFEASIBLE: No point meets the constraints.
        UNBOUNDED: The objective falls without limit along a ray.
        NONCONVEX: A direction of negative curvature was found.
        MAX_ITER: The limit on steps was reached.
        STOPPED: The callback raised `StopIteration`.
        INACCURATE: The answer has failed its check.
    """

    OPTIMAL = 0
    INFEASIBLE = 1
    UNBOUNDED = 2
    NONCONVEX = 3
    MAX_ITER = 4
    STOPPED = 5
    INACCURATE = 6


# For a convex program. Other solvers replace the ones that do not fit.
MESSAGES = {
    Status.OPTIMAL: "x is optimal: the KKT conditions hold.",
    Status.INFEASIBLE: "No point meets the constraints; `farkas` proves it.",
    Status.UNBOUNDED: "The objective falls without end from x along `ray`.",
    Status.NONCONVEX: "P is not positive semidefinite: it curves downwards along `ray`.",
    Status.MAX_ITER: "The limit of iterations was reached; raise max_iter.",
    Status.STOPPED: "The callback raised StopIteration.",
    Status.INACCURATE: "Rounding kept the answer from meeting tol; rescale the data or raise tol.",
}
# The objective that is reported where there is no optimum.
VALUES = {Status.INFEASIBLE: math.inf, Status.UNBOUNDED: -math.inf, Status.NONCONVEX: math.nan}


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The part that every solver's result has. Malformed input raises a ValueError instead."""

    status: Status
    message: str
    nit: int

    @property
    def success(self) -> bool:
        """Whether the status is `OPTIMAL`."""
        return self.status is Status.OPTIMAL
