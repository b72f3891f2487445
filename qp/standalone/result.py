"""What the stand-alone solvers return."""

from dataclasses import dataclass
from enum import IntEnum


class Status(IntEnum):
    """How a stand-alone solver ended. Only `OPTIMAL` is a success."""

    OPTIMAL = 0
    INFEASIBLE = 1
    UNBOUNDED = 2
    NONCONVEX = 3
    MAX_ITER = 4
    STOPPED = 5
    INACCURATE = 6


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The part that every solver's result has. Malformed input raises a ValueError instead."""

    status: Status
    message: str
    nit: int

    @property
    def success(self) -> bool:
        return self.status is Status.OPTIMAL
