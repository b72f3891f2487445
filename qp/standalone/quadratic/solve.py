"""`solve_qp`: validate and balance a QP, run a method on it, and verify what the method claims."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qp import validation
from qp._arrays import Floats, Ints, as_positive
from qp.linalg import lost_digits
from qp.standalone.quadratic import active_set, duality
from qp.standalone.quadratic.active_set import Control
from qp.standalone.quadratic.balancing import balanced
from qp.standalone.quadratic.constraints import Constraints, Multipliers
from qp.standalone.quadratic.convexity import Dent, find_dent, solve_dented
from qp.standalone.quadratic.program import Claim, Program, Start
from qp.standalone.result import MESSAGES, VALUES, Result, Status


def _follow_path(program: Program, start: Start, control: Control) -> Claim:
    # Imported here, so that the other methods do not load it.
    from qp.standalone.path.program import solve

    return solve(program, control)


_METHODS = {"active-set": active_set.solve, "dual": duality.solve, "path-following": _follow_path}

# The method adds or drops one row a step, and seldom takes more than a few steps for each.
_STEPS_PER_ROW = 50

# Path following needs as many steps for a small problem as for a large one.
_LEAST_STEPS = 1000

# One restart for a start that was no good, and two for rounding.
_RESTARTS = 3

_CUT_SHORT = (Status.MAX_ITER, Status.STOPPED)


@dataclass(frozen=True, kw_only=True, eq=False)
class QPResult(Result):
    """The answer of `solve_qp`. Without `success`, `x` is only the last point.

    Attributes:
        status: How the run ended; `message` says it in words, and `nit` counts the steps.
        x: The point.
        fun: The objective at x; +inf if infeasible, −inf if unbounded, NaN if nonconvex.
        multipliers: `z`, `y`, `lower`, `upper`, with Px + q + Gᵀz + Aᵀy − lower + upper = 0.
        gap: The objective less the dual objective of the multipliers, or NaN without them.
        working_set: The active inequalities, to warm-start another call.
        farkas: If infeasible, multipliers that combine the constraints into 0 ≤ −1.
        ray: If unbounded or nonconvex, a unit direction that shows it.
    """

    x: Floats
    fun: float
    multipliers: Multipliers | None
    gap: float
    working_set: Ints
    farkas: Multipliers | None
    ray: Floats | None


def solve_qp(
    P: Any,
    q: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    method: str = "active-set",
    x0: Any = None,
    working_set: Iterable[int] | None = None,
    callback: Callable[[Floats], object] | None = None,
    *,
    tol: float = 1e-9,
    max_iter: int | None = None,
) -> QPResult:
    """Minimize ½xᵀPx + qᵀx subject to Gx ≤ h, Ax = b and lb ≤ x ≤ ub.

    Args:
        P: Symmetric, and positive semidefinite where Ax = 0, up to the rounding of its
            entries. Matrices may be SciPy sparse.
        q: The linear term.
        G, h: The inequalities, or None.
        A, b: The equalities, or None. They may be redundant.
        lb, ub: Scalars or vectors. Their entries, and those of h, may be infinite.
        method: "active-set", "path-following", or "dual" for a positive definite P.
        x0: A start, which need not be feasible.
        working_set: The inequalities expected to be active. With m rows in G and n variables,
            i is row i of G, and m + j and m + n + j are the lower and upper bound of x_j.
        callback: Called with each new x. It may raise StopIteration.
        tol: The relative error allowed in the KKT conditions, or in a certificate.
        max_iter: The limit on steps, those of phase 1 included.

    Returns:
        A `QPResult`, with the point and the evidence for its status.

    Raises:
        ValueError: For malformed input. An infeasible, unbounded or nonconvex problem is a status.

    Example:
        >>> import qp
        >>> result = qp.solve_qp([[2, -2], [-2, 4]], [-2, -6], [[1, 1], [-1, 2]], [2, 2], lb=0)
        >>> result.status.name, result.x.round(6).tolist()
        ('OPTIMAL', [0.8, 1.2])
    """
    if method not in _METHODS:
        raise ValueError(f"unknown method {method!r}; the methods are {', '.join(_METHODS)}")
    if callback is not None:
        validation.function(callback, "callback")
    given, P = P, validation.symmetric(P, "P")
    n = len(P)
    q = validation.finite(validation.vector(q, n, "q"), "q")
    table = Constraints(n, G, h, A, b, lb, ub)
    program, columns, rows = balanced(
        Program(P, q, table.C, table.c, table.equalities), table.general
    )
    start = Start(
        None if x0 is None else validation.finite(validation.vector(x0, n, "x0"), "x0") / columns,
        None if working_set is None else table.rows(working_set),
    )
    steps = max(_STEPS_PER_ROW * (n + len(rows)), _LEAST_STEPS)
    control = Control(
        as_positive(tol, "tol"),
        validation.count(steps if max_iter is None else max_iter, "max_iter"),
        None if callback is None else lambda x: callback(x * columns),
    )

    def snapped(x: Floats, members: list[int]) -> Floats:
        return table.snapped(x * columns, members) / columns

    def solve(convex: Program, start: Start, spent: int) -> Claim:
        left = control._replace(max_iter=control.max_iter - spent)
        return _run("active-set" if spent else method, convex, start, left, snapped)

    if (dent := find_dent(program)) is None:
        claim = solve(program, start, 0)
    elif _is_rounding(given, dent.rays * columns):
        claim = solve_dented(program, dent, start, control.tol, solve)
    else:
        claim = dent.claim()
    return _result(program, claim, table, columns, rows, _remark(claim.status, dent))


def _is_rounding(P: Any, rays: Floats) -> bool:
    """Look at P as it was given, since making it symmetric adds digits."""
    dtype = P.dtype if hasattr(P, "dtype") else np.asarray(P).dtype
    return lost_digits.explain(validation.matrix(P, "P"), rays, dtype)


def _remark(status: Status, dent: Dent | None) -> str:
    """What the message adds about negative curvature."""
    if dent is None or dent.depth > lost_digits.MOST_LOST:
        return ""
    size = f"curves downwards by {dent.depth:.0e} of its norm"
    if status is Status.NONCONVEX:
        return (
            f" As it only {size}, rounding may be the cause: keep more digits of P, clip its "
            "negative eigenvalues, or raise tol."
        )
    return f" P {size}, which was taken for the rounding of its entries."


def _run(
    method: str,
    program: Program,
    start: Start,
    control: Control,
    snapped: Callable[[Floats, list[int]], Floats],
) -> Claim:
    """Run a method. If rounding has spoilt its answer, go on from there with fresh factors."""
    spent = 0
    # Path following takes no start from the caller, but makes a large one of its own.
    warm = start.x is not None or start.working_set is not None or method == "path-following"
    for solve in (_METHODS[method], *[active_set.solve] * _RESTARTS):
        claim = solve(program, start, control._replace(max_iter=control.max_iter - spent))
        claim.nit = spent = spent + claim.nit
        if claim.status is Status.OPTIMAL:
            claim.x = snapped(claim.x, claim.working_set)
        if warm and claim.status not in _CUT_SHORT and program.is_remote(claim.x):
            # The start may be to blame, as on bounds of 1e20. From zero, x goes only where it must.
            start, warm = Start(None, None), False
            continue
        if _verified(program, claim, control.tol):
            return claim
        start = Start(claim.x if claim.direction is None else None, claim.working_set)
    claim.status, claim.direction = Status.INACCURATE, None
    return claim


def _verified(program: Program, claim: Claim, tol: float) -> bool:
    """Check a method's claim against the data alone."""
    x, multipliers, direction = claim.x, claim.multipliers, claim.direction
    if claim.status is Status.OPTIMAL:
        return multipliers is not None and program.kkt_error(x, multipliers) <= tol
    if claim.status is Status.INFEASIBLE:
        return direction is not None and program.proves_infeasible(x, direction, tol)
    if claim.status is Status.UNBOUNDED:
        return direction is not None and program.proves_unbounded(x, direction, tol)
    return claim.status is not Status.INACCURATE


def _result(
    program: Program, claim: Claim, table: Constraints, columns: Floats, rows: Floats, remark: str
) -> QPResult:
    """Put a claim back into the caller's units and constraints."""
    status, x, direction = claim.status, claim.x, claim.direction
    multipliers, farkas, ray, gap = None, None, None, math.nan
    if claim.multipliers is not None:
        multipliers = table.multipliers(claim.multipliers * rows)
        gap = float(x @ program.gradient(x) + claim.multipliers @ program.c)
    if direction is not None and status is Status.INFEASIBLE:
        farkas = table.multipliers(direction * rows / -(direction @ program.c))
    elif direction is not None:
        ray = direction * columns / np.linalg.norm(direction * columns)
    return QPResult(
        status=status,
        message=MESSAGES[status] + remark,
        nit=claim.nit,
        x=x * columns,
        fun=VALUES.get(status, program.value(x)),
        multipliers=multipliers,
        gap=gap,
        working_set=table.working_set(claim.working_set),
        farkas=farkas,
        ray=ray,
    )
