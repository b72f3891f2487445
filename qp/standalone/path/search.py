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
from qp.linalg.tolerances import DOT_NOISE
from qp.standalone.path.hessian import Hessian
from qp.standalone.path.problem import PROOF, Problem
from qp.standalone.path.steps import Augmented, Iterate, NotConvex, Path
from qp.standalone.result import Status

# λ and τ start this far above what the data suggest. Too much costs a few steps, too little a run.
_FIRST_ROOM = 4.0
_FIRST_PENALTY = 10.0

# A restart multiplies τ by this, and λ by no more. A steep f needs many restarts for τ.
_GROWTH = 1e3
_RESTARTS = 40

# λ grows until it has passed any number that stands for infinity.
_MOST_ROOM = 1e24

# A gradient that grows this much as x doubles is like an exponential's, which Newton's method
# descends by only one unit of the exponent a step.
_STEEP = 1e3

# Once a ray's least curvature is known to this share, it is known not to be zero.
_CURVED = 1e-2

# A ray that these runs miss is sought again from the next, further point.
_RAY_RUNS = 4

# A run ends once μ is so small that each product x_j·s_j is the rounding of a rounding error.
_LAST_PRODUCT = float(np.finfo(float).eps) ** 4


class Ending(NamedTuple):
    """Where the search ended. `direction` is a ray in x, or a Farkas vector of the rows."""

    status: Status
    x: Floats
    y: Floats
    direction: Floats | None = None


class _Run(NamedTuple):
    """The best iterate on one path, whether it is good enough, the last iterate, and λ."""

    best: Iterate
    solved: bool
    last: Iterate
    room: float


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
        if problem.proves_infeasible(problem.least, problem.contradiction):
            return _infeasible(problem, self._latest[0], problem.contradiction)
        try:
            return self._minimize(problem)
        except _Interrupt as interrupt:
            return Ending(interrupt.status, *self._latest)
        except NotConvex as found:
            return Ending(Status.NONCONVEX, *self._latest, found.direction)

    def _minimize(self, problem: Problem) -> Ending:
        room = _tamed(problem, _FIRST_ROOM * problem.length, DOT_NOISE * problem.length)
        penalty, feasible = _FIRST_PENALTY, None
        for _ in range(_RESTARTS + 1):
            run = self._optimize(problem, room, penalty)
            if run.solved:
                return Ending(Status.OPTIMAL, run.best.x, run.best.y)
            feasible = feasible or self._feasible_point(problem, self.tol)
            if problem.proves_infeasible(feasible.best.x, feasible.best.y):
                return _infeasible(problem, feasible.best.x, feasible.best.y)
            if not feasible.solved:
                break
            if run.last.needs_room and (ray := self._ray(problem, run.last)) is not None:
                return Ending(Status.UNBOUNDED, feasible.best.x, run.last.y, ray)
            cramped = run.last.needs_room or feasible.room > max(room, _FIRST_ROOM * problem.length)
            if cramped and room < _MOST_ROOM * problem.length:
                room = _tamed(problem, _grown(problem, room), 2 * room)
            elif run.last.needs_penalty:
                penalty *= _GROWTH
            else:
                break
        return Ending(Status.INACCURATE, run.best.x, run.best.y)

    def _optimize(self, problem: Problem, room: float, penalty: float) -> _Run:
        """Follow the path of f itself."""

        def error(point: Iterate) -> float:
            self._show(point)
            x, y, gradient, hessian = point[:4]
            if (violation := problem.primal_error(x)) > math.sqrt(self.tol):
                # The costlier test can wait. Such a point ranks after all nearly feasible ones.
                return (1 + violation) / DOT_NOISE
            if not gradient.any():
                return violation
            return max(violation, problem.optimality_error(x, y, gradient, hessian))

        def ends(point: Iterate, solved: bool) -> bool:
            done = solved if self.stop is None else self.stop(point)
            return done or point.needs_room or point.needs_penalty

        run = self._follow(problem, room, penalty, error, self.tol, ends)
        if run.best.gradient.any():
            return run
        # Without a gradient the multipliers are zero, which those on the path only approach.
        return run._replace(best=run.best._replace(y=np.zeros(len(problem.b))))

    def _feasible_point(self, problem: Problem, tol: float) -> _Run:
        """Minimize the artificial variable alone, until x is feasible or y shows that none is."""
        flat = _quadratic(problem, Hessian.plain(np.zeros(len(problem.units))))

        def error(point: Iterate) -> float:
            proven = problem.proves_infeasible(point.x, point.y)
            return 0.0 if proven else problem.primal_error(point.x)

        room = _FIRST_ROOM * problem.length
        while True:
            run = self._follow(flat, room, 1.0, error, tol, lambda p, done: done or p.needs_room)
            if run.solved or not run.last.needs_room or room > _MOST_ROOM * problem.length:
                return run
            room = _grown(problem, room)

    def _ray(self, problem: Problem, far: Iterate) -> Floats | None:
        """Find the descending ray of least curvature at a far point, if f falls along it."""
        cone = _quadratic(_descending_rays(problem, far.gradient), far.hessian)
        if cone.proves_infeasible(cone.least, cone.contradiction):
            return None
        run = self._feasible_point(cone, PROOF)
        if not run.solved or cone.proves_infeasible(run.best.x, run.best.y):
            return None
        ray = self._flattest(problem, cone, far.x, run.room)
        return ray if problem.falls_for_ever(far.x, ray) else None

    def _flattest(self, problem: Problem, cone: Problem, far: Floats, room: float) -> Floats:
        """Lower the curvature over the cone, until a ray will do or the least is not zero."""

        def error(point: Iterate) -> float:
            if cone.primal_error(point.x) > PROOF or not problem.is_ray(point.x):
                return math.inf
            if problem.falls_for_ever(far, _cleaned(cone, point.x)):
                return 0.0
            gap = cone.gap(point.x, point.y, point.gradient - point.y @ cone.A)
            return gap / curvature if (curvature := cone.fun(point.x)) > 0 else math.inf

        def ends(point: Iterate, solved: bool) -> bool:
            return solved or point.needs_room or point.needs_penalty

        penalty = _FIRST_PENALTY
        for _ in range(_RAY_RUNS):
            run = self._follow(cone, room, penalty, error, _CURVED, ends)
            if run.solved or not (run.last.needs_room or run.last.needs_penalty):
                break
            room = _grown(cone, room) if run.last.needs_room else room
            penalty *= _GROWTH**run.last.needs_penalty
        return _cleaned(cone, run.best.x)

    def _follow(
        self,
        problem: Problem,
        room: float,
        penalty: float,
        error: Callable[[Iterate], float],
        tol: float,
        ends: Callable[[Iterate, bool], bool],
    ) -> _Run:
        best, least, last_mu = None, math.inf, _LAST_PRODUCT ** max(self.path.gamma)
        for point in Augmented(problem, self.path, _sizes(problem, room), penalty).iterates():
            if (now := error(point)) <= least:
                best, least = point, now
            if ends(point, least <= tol) or point.mu < last_mu:
                break
            if self.nit >= self.max_iter:
                raise _Interrupt(Status.MAX_ITER)
            self.nit += 1
        return _Run(best or point, least <= tol, point, room)

    def _show(self, point: Iterate) -> None:
        self._latest = point.x, point.y
        try:
            if self.visit:
                self.visit(point.x.copy())
        except StopIteration:
            raise _Interrupt(Status.STOPPED) from None


def _sizes(problem: Problem, room: float) -> Floats:
    return problem.slacks + room * problem.units


def _grown(problem: Problem, room: float) -> float:
    """Return the next λ. It grows slowly at first: along a flat ray, x is as large as λ allows."""
    return room * min(max(room / problem.length, _FIRST_ROOM**2), _GROWTH)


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


def _infeasible(problem: Problem, x: Floats, y: Floats) -> Ending:
    return Ending(Status.INFEASIBLE, x, np.zeros(len(y)), y / (problem.b @ y))


def _descending_rays(problem: Problem, gradient: Floats) -> Problem:
    """Return the problem with the constraints Ad = 0 and gradientᵀd = −1, up to scale."""
    slope = gradient[None] / (np.linalg.norm(gradient * problem.units) or 1.0)
    if sparse.issparse(problem.A):
        A = sparse.csr_array(sparse.vstack([problem.A, sparse.csr_array(slope)]))
    else:
        A = np.vstack([problem.A, slope])
    return replace(problem, A=A, b=np.append(np.zeros(len(problem.b)), -1.0))


def _cleaned(problem: Problem, ray: Floats) -> Floats:
    """Drop the entries that only the barrier keeps from zero."""
    sizes = np.abs(ray / problem.units)
    return ray * (sizes > PROOF / len(ray) * sizes.max())


def _quadratic(problem: Problem, H: Hessian) -> Problem:
    """Return the problem with the objective ½xᵀHx."""
    return replace(problem, fun=lambda x: float(x @ H.times(x)) / 2, grad=H.times, hess=lambda _: H)
