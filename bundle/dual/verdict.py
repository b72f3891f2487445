"""How the end of a run on the dual function reads in the primal problem's terms."""

import numpy as np

from bundle.core.state import RunState
from bundle.status import MESSAGES, Status, explain
from oracles.lagrangian.problem import Lagrangian

# Of the prices that run away, those within this share of the largest are named.
_CULPRITS = 1e-3

_MESSAGES = {
    **MESSAGES,
    Status.OPTIMAL: "The bound is optimal within tol, and the primal meets the rows to feas_tol.",
    Status.TARGET_REACHED: "The bound has reached the target.",
    Status.MAX_EVALS: "The rounds ran out. Raise max_evals, loosen tol, or pass this as start.",
    Status.TIME_LIMIT: "The time ran out. Raise time_limit, loosen tol, or pass this as start.",
    Status.STALLED: (
        "The run stopped making progress. Check that every block gives answers, give the rows "
        "similar units, or loosen tol and feas_tol."
    ),
    Status.STOPPED: "The callback raised StopIteration. Pass this result as start to go on.",
    Status.NOT_CONVEX: (
        "A block's answer was beaten by another of its own. Check that solve optimizes the "
        "reduced cost in the problem's sense, or return a BlockReply with a proven bound."
    ),
    Status.NOISE_LIMITED: (
        "The bound is optimal up to the blocks' own errors, which are beyond tol. "
        "Solve the blocks more accurately, or loosen tol."
    ),
}


def verdict(state: RunState, problem: Lagrangian) -> tuple[Status, str]:
    """The status and the message, given the driver's."""
    status, detail = state.status, state.detail
    centre = state.centre if state.has_started else None
    if centre is not None and centre.note:
        return Status.INFEASIBLE, f"The problem is infeasible: {centre.note} has no solution."
    if status == Status.INFEASIBLE:
        return Status.UNBOUNDED, (
            "No prices keep every block bounded, so the problem is unbounded if it is "
            "feasible. Look for a missing bound, or a wrong sense."
        )
    if status in (Status.TARGET_REACHED, Status.STOPPED) and detail:
        return status, detail
    if status != Status.UNBOUNDED or centre is None:
        return status, explain(status, detail, _MESSAGES)
    if not (centre.error < 0.5 * abs(centre.value) and centre.proven <= state.best.proven):
        return Status.NOISE_LIMITED, (
            "The answers found cannot meet the coupling rows, but the blocks' bounds do not prove "
            "that none can. Solve the blocks more accurately."
        )
    prices = np.abs(centre.x) * problem.scales
    rows = [int(row) for row in np.argsort(-prices)[:3] if prices[row] > _CULPRITS * prices.max()]
    names = rows if problem.row_names is None else [problem.row_names[row] for row in rows]
    return Status.INFEASIBLE, (
        "The blocks cannot meet the coupling rows, whose prices grow without limit. "
        f"The largest are those of the rows {names}."
    )
