"""How a run can end."""

from enum import IntEnum


class Status(IntEnum):
    """Why the run ended. The first three are successes.

    Attributes:
        OPTIMAL: No point is better by more than `tol`: proven near x, and tested beyond.
        STATIONARY: With `convex=False`, the subgradients near x cancel.
        TARGET_REACHED: A feasible point is as good as `target`.
        MAX_EVALS: The oracle was called `max_evals` times.
        TIME_LIMIT: The time ran out.
        UNBOUNDED: The function improves without limit.
        INFEASIBLE: No point meets the bounds and the constraints.
        STALLED: No step helps any more, but `tol` is not certified.
        STOPPED: The callback raised `StopIteration`.
        NOT_CONVEX: Two replies contradict convexity.
        NOISE_LIMITED: Optimal up to the oracle's declared error, which is beyond `tol`.
        BACKEND_FAILED: The backend failed, also when rebuilt and with an aggregated bundle.
        RUNNING: The run has not ended.
    """

    OPTIMAL = 0
    STATIONARY = 1
    TARGET_REACHED = 2
    MAX_EVALS = 3
    TIME_LIMIT = 4
    UNBOUNDED = 5
    INFEASIBLE = 6
    STALLED = 7
    STOPPED = 8
    NOT_CONVEX = 9
    NOISE_LIMITED = 10
    BACKEND_FAILED = 11
    RUNNING = 12

    @property
    def success(self) -> bool:
        """Whether this is `OPTIMAL`, `STATIONARY` or `TARGET_REACHED`."""
        return self <= Status.TARGET_REACHED


# After these, the cuts prove nothing.
UNCERTIFIED = (Status.UNBOUNDED, Status.NOT_CONVEX)

MESSAGES = {
    Status.OPTIMAL: (
        "No point is better by more than tol, as far as the cuts and long trial steps can tell. "
        "What is proven is in optimum_bound."
    ),
    Status.STATIONARY: (
        "The subgradients near x cancel, within tol. It may be a local optimum only, or a saddle: "
        "try other starts too."
    ),
    Status.TARGET_REACHED: "The value has reached the target.",
    Status.MAX_EVALS: (
        "The oracle was called max_evals times. Raise max_evals, loosen tol, or start again from x."
    ),
    Status.TIME_LIMIT: "The time ran out. Raise time_limit, loosen tol, or start again from x.",
    Status.UNBOUNDED: (
        "The function improves without limit. Look for a missing bound or constraint, "
        "or for minimize in place of maximize."
    ),
    Status.INFEASIBLE: "No point meets the bounds and constraints. Check their signs and sides.",
    Status.STALLED: (
        "The run stopped making progress before it could certify tol. Loosen tol, centre and "
        "scale the variables, check the subgradients, or describe the domain by constraints."
    ),
    Status.STOPPED: "The callback raised StopIteration. Start again from x to go on.",
    Status.NOT_CONVEX: (
        "The replies contradict convexity (or concavity, in a maximization). Check the "
        "subgradients and their sign, declare noise in Reply.error, or pass convex=False."
    ),
    Status.NOISE_LIMITED: (
        "The point is optimal up to the oracle's own error, which is beyond tol. "
        "Make the oracle more accurate, or loosen tol."
    ),
    Status.BACKEND_FAILED: (
        "The backend failed, also when rebuilt and with an aggregated bundle. "
        'Try backend="auto", or test yours with qp.testing.check_backend.'
    ),
    Status.RUNNING: "The run has not ended. Call step(), or ask() and tell(), until done is true.",
}


def explain(status: Status, detail: str, messages: dict[Status, str] = MESSAGES) -> str:
    return f"{detail} {messages[status]}".lstrip()
