"""The primal active-set method for convex QPs, after Li-Ping Zhang's lecture slides.

From a feasible point, minimize with the working set held as equalities. A row that blocks the
step joins the set, and at a minimum the row with the most negative multiplier leaves it. The
iterations eliminate the working rows through updated factors. The last step solves the Lagrange
system afresh, which clears the error that the updates have gathered.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from qp._arrays import Floats
from qp.linalg.tolerances import INDEPENDENCE
from qp.standalone.quadratic.program import Claim, Program, Start
from qp.standalone.quadratic.working_set import WorkingSet
from qp.standalone.result import Status

# One solve of the Lagrange system, and two rounds of iterative refinement.
_LAGRANGE_SOLVES = 3


class Control(NamedTuple):
    """When to stop, and whom to show each new feasible point."""

    tol: float
    max_iter: int
    visit: Callable[[Floats], object] | None = None


def solve(program: Program, start: Start, control: Control) -> Claim:
    """Find a feasible point, descend from it, and refine the answer."""
    x, working = _first_point(program, start, control.tol)
    spent = 0
    if program.primal_error(x) > control.tol:
        found = _phase_one(program, x, control)
        if found.status is not Status.OPTIMAL:
            return found
        x, spent, working = found.x, found.nit, WorkingSet(program, found.working_set)
    claim = _descend(working, x, control._replace(max_iter=control.max_iter - spent))
    claim.nit += spent
    if claim.status is Status.OPTIMAL:
        refine(working, claim)
    return claim


def _descend(working: WorkingSet, x: Floats, control: Control) -> Claim:
    """Run the method from a feasible x at which the working rows are active."""
    program, guard = working.program, _CycleGuard()
    moved, at_minimum = True, False
    for nit in itertools.count():
        if moved and _asks_to_stop(control, x):
            return Claim(Status.STOPPED, x, nit, working_set=working.members)
        gradient = program.gradient(x)
        if at_minimum and not _widen(working, x, gradient, guard):
            return Claim(Status.OPTIMAL, x, nit, working_set=working.members)
        if nit >= control.max_iter:
            return Claim(Status.MAX_ITER, x, nit, working_set=working.members)
        step, reach = _direction(working, gradient)
        length, blocker = _ratio_test(working, x, step, reach, guard.least_index)
        if length == math.inf:
            return Claim(Status.UNBOUNDED, x, nit, working_set=working.members, direction=step)
        moved = length * np.abs(step).max() > program.x_noise(x)
        x = x + length * step
        at_minimum = blocker is None
        if blocker is not None:
            working.add(blocker)
    raise AssertionError("unreachable")


def _asks_to_stop(control: Control, x: Floats) -> bool:
    try:
        if control.visit:
            control.visit(x)
    except StopIteration:
        return True
    return False


class _CycleGuard:
    """Turns on Bland's least-index rule, which cannot cycle, once a working set comes back."""

    def __init__(self) -> None:
        self.least_index = False
        self._seen: set[int] = set()

    def gives_up(self, members: list[int]) -> bool:
        """Note a minimum. A return under Bland's rule means that only rounding is left."""
        key = hash(frozenset(members))
        if key in self._seen:
            if self.least_index:
                return True
            self.least_index, self._seen = True, set()
        self._seen.add(key)
        return False


def _widen(working: WorkingSet, x: Floats, gradient: Floats, guard: _CycleGuard) -> bool:
    """At a minimum over the free directions, free one more that descends, if there is one."""
    noise = working.program.gradient_noise(x)
    if np.linalg.norm(working.N @ gradient) > noise:
        working.release(gradient)
        return True
    members, multipliers = np.array(working.members), working.multipliers(gradient)
    wrong = np.flatnonzero((members >= working.program.equalities) & (multipliers < -noise))
    if not wrong.size or guard.gives_up(working.members):
        return False
    ranks = members if guard.least_index else multipliers
    for position in wrong[np.argsort(ranks[wrong])]:
        # An ill-conditioned set magnifies the noise in a multiplier, but not in this slope.
        if -multipliers[position] * working.separation(position) > noise:
            working.drop(position)
            return True
    return False


def _direction(working: WorkingSet, gradient: Floats) -> tuple[Floats, float]:
    """Return a direction of descent, and the multiple of it at which the descent ends."""
    if not working.flat:
        return working.newton_step(gradient), 1.0
    ray = working.flat_direction()
    return -math.copysign(1.0, gradient @ ray) * ray, math.inf


def _ratio_test(
    working: WorkingSet, x: Floats, step: Floats, reach: float, least_index: bool
) -> tuple[float, int | None]:
    """Return how far x may move, and the row that blocks it there.

    Of the rows that tie within rounding, the steepest keeps the factors well conditioned
    (Harris's two passes).
    """
    program = working.program
    rates = program.C @ step
    rates[: program.equalities] = rates[working.members] = 0.0
    rows = np.flatnonzero(rates > INDEPENDENCE * np.linalg.norm(step))
    slack, rates = (program.c - program.C @ x)[rows], rates[rows]
    allowed = np.maximum(slack + program.x_noise(x) / 4, 0.0)
    limit = (allowed / rates).min(initial=math.inf)
    if limit >= reach:
        return reach, None
    lengths = np.maximum(slack, 0.0) / rates
    ties = np.flatnonzero(lengths <= limit)
    chosen = ties[0] if least_index else ties[np.argmax(rates[ties])]
    return float(lengths[chosen]), int(rows[chosen])


def _first_point(program: Program, start: Start, tol: float) -> tuple[Floats, WorkingSet]:
    """Return the best start on offer, feasible or not, and rows that are active at it."""
    x = np.zeros(len(program.q)) if start.x is None else start.x
    if start.working_set is not None:
        working = WorkingSet(program, start.working_set)
        on_set = working.project(x)
        minimum = on_set + working.newton_step(program.gradient(on_set))
        for point in (minimum, on_set) if start.x is None else (on_set, minimum):
            if program.primal_error(point) <= tol:
                return point, working
        x = minimum if start.x is None else x
    return x, WorkingSet(program, _active_inequalities(program, x))


def _active_inequalities(program: Program, x: Floats) -> list[int]:
    active = np.flatnonzero(np.abs(program.c - program.C @ x) <= program.x_noise(x))
    return active[active >= program.equalities].tolist()


def _phase_one(program: Program, x: Floats, control: Control) -> Claim:
    """Find a feasible point, or a Farkas certificate, by an LP in x and one more variable s.

    The LP minimizes s ≥ 0, by which each row that x violates is relaxed.
    """
    basis = WorkingSet(program)
    x = basis.project(basis.project(x))
    if (farkas := _contradiction(basis, x, control.tol)) is not None:
        return Claim(Status.INFEASIBLE, x, direction=farkas)
    n, m = len(x), len(program.c)
    violations = program.violations(x)
    active = _active_inequalities(program, x)
    violations[: program.equalities] = violations[active] = 0.0
    unit = np.append(np.zeros(n), 1.0)
    C = np.vstack([np.column_stack([program.C, -np.sign(violations)]), -unit])
    lp = Program(np.zeros((n + 1, n + 1)), unit, C, np.append(program.c, 0.0), program.equalities)
    working = WorkingSet(lp, active)
    point = np.append(x, violations.max(initial=0.0))
    found = _descend(working, point, control._replace(visit=None))
    if found.status is not Status.OPTIMAL:
        status = Status.MAX_ITER if found.status is Status.MAX_ITER else Status.INACCURATE
        return Claim(status, found.x[:n], found.nit)
    refine(working, found)
    assert found.multipliers is not None
    x, farkas = found.x[:n], found.multipliers[:m]
    if program.primal_error(x) > control.tol and program.proves_infeasible(x, farkas, control.tol):
        return Claim(Status.INFEASIBLE, x, found.nit, direction=farkas)
    members = [row for row in working.members if program.equalities <= row < m]
    return Claim(Status.OPTIMAL, x, found.nit, working_set=members)


def _contradiction(basis: WorkingSet, x: Floats, tol: float) -> Floats | None:
    """Return a Farkas certificate if a redundant equality fails at x, where its basis holds."""
    program = basis.program
    excess = (program.C @ x - program.c)[: program.equalities]
    excess[basis.members] = 0.0
    excess[np.abs(excess) <= program.x_noise(x)] = 0.0
    for row in np.flatnonzero(excess):
        farkas = np.zeros(len(program.c))
        farkas[basis.members], farkas[row] = basis.multipliers(program.C[row]), 1.0
        farkas *= np.sign(excess[row])
        if program.proves_infeasible(x, farkas, tol):
            return farkas
    return None


def refine(working: WorkingSet, claim: Claim) -> None:
    """Give `claim` the Lagrange system's x and multipliers, unless it has more accurate ones."""
    program = working.program
    eliminated = claim.x, working.multipliers(program.gradient(claim.x))
    answers = []
    for x, weights in (_solve_lagrange_system(working, claim.x), eliminated):
        if np.isfinite(x).all() and np.isfinite(weights).all():
            multipliers = np.zeros(len(program.c))
            multipliers[working.members] = weights
            multipliers[program.equalities :].clip(0.0, out=multipliers[program.equalities :])
            significant = np.abs(multipliers) > program.gradient_noise(x)
            answers += [(x, multipliers), (x, multipliers * significant)]
    if claim.multipliers is not None:
        answers.append((claim.x, claim.multipliers))
    claim.x, claim.multipliers = min(answers, key=lambda pair: program.kkt_error(*pair))


def _solve_lagrange_system(working: WorkingSet, x: Floats) -> tuple[Floats, Floats]:
    """Solve Px + q + Aᵀλ = 0 and Ax = b, for the working rows and the held directions."""
    program, n = working.program, len(x)
    # Rows of the size of P keep the pivoting even-handed.
    size = program.curvature or 1.0
    A = size * np.vstack([program.C[working.members], working.N])
    b = size * np.concatenate([program.c[working.members], working.N @ x])
    system = np.block([[program.P, A.T], [A, np.zeros((len(A), len(A)))]])
    side, unknowns = np.concatenate([-program.q, b]), np.concatenate([x, np.zeros(len(A))])
    factor, pivots, _ = lapack.dgetrf(system)
    with np.errstate(all="ignore"):
        for _ in range(_LAGRANGE_SOLVES):
            unknowns += lapack.dgetrs(factor, pivots, side - system @ unknowns)[0]
    return unknowns[:n], size * unknowns[n : n + len(working.members)]
