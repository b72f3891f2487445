"""The search for λ and τ: follow the path, and where the augmented problem differs, find out why.

An artificial variable that stays means too small a τ or an infeasible problem, which a run without
f tells apart. A bounding row that binds means too small a λ or an unbounded problem, which a search
for a ray tells apart.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qp._arrays import Floats
from qp._path_hessian import Hessian
from qp._path_problem import PROOF, Problem
from qp._path_steps import Augmented, Iterate, NotConvex, Path
from qp.program import ROUNDING
from qp.result import Status

# λ and τ start this far above what the data suggest. Too much costs a few steps, too little a run.
_FIRST_ROOM = 4.0
_FIRST_PENALTY = 10.0

# A restart multiplies λ or τ by this. A steep f needs many restarts for τ.
_GROWTH = 1e3
_RESTARTS = 40

# λ grows until it has passed any number that stands for infinity.
_MOST_ROOM = 1e24

# A gradient that grows this much as x doubles is like an exponential's, which Newton's method
# descends by only one unit of the exponent a step.
_STEEP = 1e3

# Once a ray's least curvature is known to this share, it is known not to be zero.
_CURVED = 1e-2

# A run ends once μ is so small that each product x_j·s_j is the rounding of a rounding error.
_LAST_PRODUCT = float(np.finfo(float).eps) ** 4


class Ending(NamedTuple):
    """Where the search ended. `direction` is a ray in x, or a Farkas vector of the rows."""

    status: Status
    x: Floats
    y: Floats
    direction: Floats | None = None


class _Run(NamedTuple):
    """The best iterate on one path, whether it is good enough, and the last iterate."""

    best: Iterate
    solved: bool
    last: Iterate


class _Interrupt(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass
class Search:
    """One solve. `stop` replaces the KKT conditions as the test that ends a run."""

    path: Path
    tol: float
    max_iter: int
    visit: Callable[[Floats], object] | None = None
    stop: Callable[[Iterate], bool] | None = None
    nit: int = 0

    def solve(self, problem: Problem) -> Ending:
        self._latest = problem.least * problem.signed, np.zeros(len(problem.b))
        try:
            return self._minimize(problem)
        except _Interrupt as interrupt:
            return Ending(interrupt.status, *self._latest)
        except NotConvex as found:
            return Ending(Status.NONCONVEX, *self._latest, found.direction)

    def _minimize(self, problem: Problem) -> Ending:
        room = _tamed(problem, _FIRST_ROOM * problem.length, ROUNDING * problem.length)
        penalty, feasible = _FIRST_PENALTY, None
        for _ in range(_RESTARTS + 1):
            run = self._optimize(problem, room, penalty)
            if run.solved:
                return Ending(Status.OPTIMAL, run.best.x, run.best.y)
            if feasible is None:
                feasible = self._feasible_point(problem)
                if feasible.status is Status.INFEASIBLE:
                    return feasible
            if feasible.status is not Status.OPTIMAL:
                break
            if run.last.needs_room and (ray := self._ray(problem, run.last)) is not None:
                return Ending(Status.UNBOUNDED, feasible.x, run.last.y, ray)
            if run.last.needs_room and room < _MOST_ROOM * problem.length:
                room = _tamed(problem, room * _GROWTH, 2 * room)
            elif run.last.needs_penalty:
                penalty *= _GROWTH
            else:
                break
        return Ending(Status.INACCURATE, run.best.x, run.best.y)

    def _optimize(self, problem: Problem, room: float, penalty: float) -> _Run:
        def error(point: Iterate) -> float:
            self._show(point)
            if (violation := problem.primal_error(point.x)) > math.sqrt(self.tol):
                return 1 / ROUNDING + violation
            optimality = problem.optimality_error(point.x, point.y, point.gradient, point.hessian)
            return max(violation, optimality) if point.gradient.any() else violation

        def ends(point: Iterate, solved: bool) -> bool:
            done = solved if self.stop is None else self.stop(point)
            return done or point.needs_room or point.needs_penalty

        run = self._follow(problem, room, penalty, error, self.tol, ends)
        if run.best.gradient.any():
            return run
        return run._replace(best=run.best._replace(y=np.zeros(len(problem.b))))

    def _feasible_point(self, problem: Problem) -> Ending:
        """Minimize the artificial variable alone, until x is feasible or y shows that none is."""
        flat = _quadratic(problem, Hessian.plain(np.zeros(len(problem.units))))

        def error(point: Iterate) -> float:
            proven = problem.proves_infeasible(point.x, point.y)
            return 0.0 if proven else problem.primal_error(point.x)

        best, solved, _ = self._with_room(flat, error, self.tol)
        if problem.proves_infeasible(best.x, best.y):
            return Ending(Status.INFEASIBLE, best.x, best.y, best.y / (problem.b @ best.y))
        return Ending(Status.OPTIMAL if solved else Status.INACCURATE, best.x, best.y)

    def _ray(self, problem: Problem, far: Iterate) -> Floats | None:
        """Find the descending ray of least curvature at a far point, and test it."""
        stack = sparse.vstack if sparse.issparse(problem.A) else np.vstack
        slope = far.gradient / (np.linalg.norm(far.gradient * problem.units) or 1.0)
        A = stack([problem.A, slope[None]])
        cone = replace(problem, A=sparse.csr_array(A) if sparse.issparse(A) else A)
        cone = _quadratic(replace(cone, b=np.append(0 * problem.b, -1.0)), far.hessian)

        def cleaned(x: Floats) -> Floats:
            sizes = np.abs(x / problem.units)
            return x * (sizes > PROOF / len(x) * sizes.max())

        def error(point: Iterate) -> float:
            if cone.proves_infeasible(point.x, point.y) or point.needs_penalty:
                return 0.0
            if cone.primal_error(point.x) > PROOF:
                return math.inf
            if problem.falls_for_ever(far.x, cleaned(point.x)):
                return 0.0
            return cone.optimality_error(point.x, point.y, point.gradient, point.hessian)

        ray = cleaned(self._with_room(cone, error, _CURVED).best.x)
        return ray if problem.falls_for_ever(far.x, ray) else None

    def _with_room(self, problem: Problem, error: Callable[[Iterate], float], tol: float) -> _Run:
        """Solve an auxiliary problem, and enlarge λ for as long as the bounding row binds."""
        room = _FIRST_ROOM * problem.length
        while True:
            run = self._follow(
                problem, room, _FIRST_PENALTY, error, tol, lambda p, solved: solved or p.needs_room
            )
            if run.solved or not run.last.needs_room or room > _MOST_ROOM * problem.length:
                return run
            room *= _GROWTH

    def _follow(
        self,
        problem: Problem,
        room: float,
        penalty: float,
        error: Callable[[Iterate], float],
        tol: float,
        ends: Callable[[Iterate, bool], bool],
    ) -> _Run:
        least, last_mu = math.inf, _LAST_PRODUCT ** max(self.path.gamma)
        for point in Augmented(problem, self.path, _sizes(problem, room), penalty).iterates():
            if not (now := error(point)) > least:
                best, least = point, now
            if ends(point, least <= tol) or point.mu < last_mu:
                break
            if self.nit >= self.max_iter:
                raise _Interrupt(Status.MAX_ITER)
            self.nit += 1
        return _Run(best, least <= tol, point)

    def _show(self, point: Iterate) -> None:
        self._latest = point.x, point.y
        try:
            if self.visit:
                self.visit(point.x.copy())
        except StopIteration:
            raise _Interrupt(Status.STOPPED) from None


def _sizes(problem: Problem, room: float) -> Floats:
    return problem.slacks + room * problem.units


def _tamed(problem: Problem, room: float, least: float) -> float:
    """Return λ, halved towards `least` while f is infinite there, or too steep to start from."""

    def slope(room: float) -> float:
        gradient = problem.grad(_sizes(problem, room) * problem.signed)
        return float(np.abs(gradient * problem.units).max())

    while room > 2 * least and (slope(room) > _STEEP * slope(room / 2) or slope(room) == math.inf):
        room /= 2
    if not math.isfinite(slope(room)):
        raise ValueError("grad(x) has an entry that is NaN or infinite, though x > 0")
    return room


def _quadratic(problem: Problem, H: Hessian) -> Problem:
    """Return the problem with the objective ½xᵀHx."""
    return replace(problem, fun=lambda x: float(x @ H.times(x)) / 2, grad=H.times, hess=lambda _: H)
