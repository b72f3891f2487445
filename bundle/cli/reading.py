"""What a report proves, what it leaves open, and what to try next, in a sentence each."""

from typing import Any

_GO_ON = "With --checkpoint FILE --resume, a later run goes on from the last."
_LOOSEN = "Loosen --tol or --feas-tol, since this accuracy is out of reach."
_EXPORT = "`proxbundle export` writes the whole model for a MIP solver."
_NEXT = {
    "time_limit": f"Raise --time-limit. {_GO_ON}",
    "max_evals": f"Raise --max-evals. {_GO_ON}",
    "interrupted": f"Run it again. {_GO_ON}",
    "failed": "Remove the cause, which is on standard error, and run it again.",
    "stalled": _LOOSEN,
    "noise_limited": _LOOSEN,
    "backend_failed": "Try another --backend. `proxbundle backends` lists them.",
    "infeasible": "Check the rows' signs and sides, and the variables' limits.",
    "unbounded": "Look for a missing limit on a variable, or for the wrong --sense.",
    "not_convex": "Look for huge coefficients, which spoil the blocks' answers.",
}
# The search for a solution has no checkpoint, and `--tol` is not its accuracy.
_NEXT_IN_A_SEARCH = {
    "time_limit": "Raise --time-limit to search for longer.",
    "interrupted": "Run it again. --time-limit S ends the search by itself.",
    "target_reached": "Lower --gap-tol for a smaller gap. --output FILE saves the solution.",
    "stalled": f"The search has nothing left to try. {_EXPORT}",
}


def reading(report: dict[str, Any]) -> dict[str, str]:
    return {"proven": _proven(report), "not proven": _open(report), "next": _next(report)}


def _has_solution(report: dict[str, Any]) -> bool:
    return report.get("feasible_cost") is not None


def _is_best(report: dict[str, Any]) -> bool:
    """A stochastic program's `optimal` is about its plan, and allows a gap of `tol`."""
    return report["gap"] == 0 or ("method" in report and report["status"] == "optimal")


def _proven(report: dict[str, Any]) -> str:
    if report["status"] == "infeasible":
        claim = "there is no solution, up to the solvers' tolerances."
    elif report["bound"] is None:
        return "No bound."
    elif not _has_solution(report):
        beats = "costs less" if report["sense"] == "min" else "is worth more"
        claim = f"no solution {beats} than the bound."
    elif _is_best(report):
        claim = "the solution is optimal" + ("." if report["gap"] == 0 else ", within --tol.")
    else:
        claim = "the optimum lies between the bound and the feasible value."
    return f"On this sample, {claim}" if "sample" in report else claim.capitalize()


def _open(report: dict[str, Any]) -> str:
    if report["status"] == "infeasible":
        return "Which row or limit is at fault."
    if report["bound"] is None:
        return "How good a solution can be, if there is one."
    if "sample" in report:
        return "Anything beyond the sample. The true cost is an estimate."
    if _has_solution(report):
        if _is_best(report):
            return "That no other solution is as good."
        return "That the solution is the best. A better one may lie within the gap."
    if report["status"] != "optimal":
        return "That the bound is as tight as it can get, or that any solution reaches it."
    if report.get("primal_cost") is not None:
        return "That a solution reaches the bound. The primal is a mixture, and may be fractional."
    return "That a solution reaches the bound."


def _next(report: dict[str, Any]) -> str:
    status = report["status"]
    # A stochastic program's report has no count of solutions, and only a search has a target.
    is_search = "solutions" in report or status == "target_reached"
    if is_search and status in _NEXT_IN_A_SEARCH:
        return _NEXT_IN_A_SEARCH[status]
    if status in _NEXT:
        return _NEXT[status]
    if "sample" in report:
        return "Raise --sample, or change --seed, to see whether the first stage holds."
    if _has_solution(report) and "method" in report:
        return "--output FILE saves the first stage, and with --integer the whole plan."
    if _has_solution(report) and (is_search or report["gap"] == 0):
        return "--output FILE saves the solution."
    if "violation" in report or "method" in report:
        return "--integer searches for a solution. --output FILE saves the prices."
    return "--output FILE saves the prices."
