"""BoxDual on the problems of Chapter 5 of Zhou's thesis (Lehigh University, 2018).

The thesis samples f(x) = ½xᵀHx + pᵀx + max(Ax + c) at random points. It leaves the distributions,
the spectrum and the radius open. Here the samples are standard normal, the eigenvalues of W = H⁻¹
are spread geometrically from 1, and the radius is 1. So the problems are of the thesis's kind and
sizes, but are not its very instances.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qp import Solution
from qp.backends.box_dual.box_dual import BoxDual

Floats = NDArray[np.float64]

DIM = 100
RADIUS = 1.0
TESTS = 20
# Table 5.1: test i of a case has i + 1 times these numbers of affine terms and of active ones.
TERMS = {1: (2, 1), 2: (5, 3), 3: (8, 5)}


class Problem(NamedTuple):
    W: Floats
    G: Floats  # a cut a row
    alphas: Floats


class Summary(NamedTuple):
    iterations: float  # the mean
    median_error: float
    worst_error: float


# Tables 5.2 to 5.13, columns "#iter" and "KKT error (post)", by case and by the step from one
# test's condition number to the next.
THESIS = {
    (1, 99_000): Summary(587, 2.5e-07, 1.5e-06),
    (1, 297_000): Summary(589, 5.2e-07, 7.7e-04),
    (1, 495_000): Summary(589, 9.8e-07, 2.2e-06),
    (1, 990_000): Summary(589, 2.3e-06, 3.3e-05),
    (2, 99_000): Summary(560, 1.5e-07, 2.5e-05),
    (2, 297_000): Summary(561, 5.6e-07, 2.3e-05),
    (2, 495_000): Summary(564, 2.3e-06, 8.7e-03),
    (2, 990_000): Summary(566, 1.9e-06, 2.2e-02),
    (3, 99_000): Summary(518, 2.9e-07, 1.7e-02),
    (3, 297_000): Summary(518, 9.6e-07, 2.1e-02),
    (3, 495_000): Summary(519, 1.3e-06, 8.0e-02),
    (3, 990_000): Summary(519, 3.3e-06, 1.9e-04),
}


def problems(case: int, step: int, *, gaussian: bool = False) -> Iterator[Problem]:
    """Yield one table's problems, or ones of the same sizes with Gaussian cuts."""
    for test in range(TESTS):
        rng = np.random.default_rng([case, step, test])
        square = rng.normal(size=(DIM, DIM))
        basis = np.linalg.eigh(square.T @ square)[1]
        spectrum = np.geomspace(1, step * test + 1, DIM)
        W = basis * spectrum @ basis.T
        cuts = 10 * (test + 1)
        if gaussian:
            G, alphas = rng.normal(size=(cuts, DIM)), abs(rng.normal(size=cuts))
        else:
            affine, active = (count * (test + 1) for count in TERMS[case])
            G, alphas = _sample_cuts(rng, basis / spectrum @ basis.T, affine, active, cuts)
        yield Problem((W + W.T) / 2, G, alphas)


def _sample_cuts(
    rng: np.random.Generator, H: Floats, affine: int, active: int, cuts: int
) -> tuple[Floats, Floats]:
    """Linearize an f whose minimum is at 0, with `active` terms tied there, at random points."""
    A = rng.normal(size=(affine, DIM))
    c = np.concatenate([np.zeros(active), -(rng.normal(size=affine - active) ** 2)])
    p = -rng.dirichlet(np.ones(active)) @ A[:active]
    points = rng.normal(size=(cuts, DIM))
    terms = points @ A.T + c
    values = ((points @ H / 2 + p) * points).sum(axis=1) + terms.max(axis=1)
    G = points @ H + p + A[terms.argmax(axis=1)]
    return G, values[0] - values - (G * (points[0] - points)).sum(axis=1)


def solve(problem: Problem) -> tuple[Solution, int]:
    """Solve from cold, and return the solution and the pivots."""
    backend = BoxDual(DIM)
    backend.set_metric(problem.W)
    backend.set_bounds(-RADIUS, RADIUS)
    for g, alpha in zip(problem.G, problem.alphas, strict=True):
        backend.add(g, alpha)
    return backend.solve(1.0), backend.pivots


def kkt_error(problem: Problem, solution: Solution) -> float:
    """Return the largest absolute residual of the optimality conditions at (d, v, θ)."""
    d, weights = solution.d, solution.weights
    excess = problem.G @ d - problem.alphas - solution.v
    gradient = np.linalg.solve(problem.W, d) + weights @ problem.G[solution.ids]
    stationarity = np.where(abs(d) == RADIUS, np.sign(d) * gradient, abs(gradient))
    primal = max(excess.max(), abs(d).max() - RADIUS)
    dual = max(stationarity.max(), abs(weights.sum() - 1), -weights.min())
    return float(max(primal, dual, abs(excess[solution.ids]).max()))


def dual_error(problem: Problem, solution: Solution) -> float:
    """Return the error as the thesis takes it in (2.1), with d rebuilt from the multipliers."""
    W, held = problem.W, abs(solution.d) == RADIUS
    z = solution.weights @ problem.G[solution.ids]
    gamma = np.zeros(DIM)
    gamma[held] = np.linalg.solve(W[np.ix_(held, held)], -(solution.d + W @ z)[held])
    d = -W @ (z + gamma)
    values = problem.G @ d - problem.alphas
    cuts = values.max() - solution.weights @ values[solution.ids]
    complementarity = abs(RADIUS * abs(gamma) - gamma * d).sum()
    return float(max(cuts, abs(d).max() - RADIUS, complementarity))


def _measure(case: int, step: int, gaussian: bool) -> str:
    """Return BoxDual's side of one line of the report."""
    figures = []
    for problem in problems(case, step, gaussian=gaussian):
        solution, count = solve(problem)
        errors = kkt_error(problem, solution), dual_error(problem, solution)
        figures.append((count, *errors, max(errors) / abs(problem.G).sum(axis=1).max()))
    pivots, kkt, dual, relative = np.array(figures).T
    errors_shown = np.median(kkt), kkt.max(), np.median(dual), dual.max(), relative.max()
    return f"{pivots.mean():8.0f}" + "".join(f"{error:9.1e}" for error in errors_shown)


def main() -> None:
    print(f"Each line is {TESTS} problems. Errors are absolute; 'relative' is the worst of either")
    print("kind over the largest ‖g‖₁. Pivots and iterations are means.")
    for gaussian in (False, True):
        title = "Gaussian cuts" if gaussian else "Chapter 5"
        groups = f"\n{title:23}{'KKT error':>18}{'dual error':>18}"
        names = "case  condition  pivots   median    worst   median    worst relative"
        print(groups if gaussian else f"{groups}{'thesis, dual error':>38}")
        print(names if gaussian else f"{names} iterations   median    worst")
        for (case, step), thesis in THESIS.items():
            line = f"{case:4}{step * (TESTS - 1) + 1:11.1e}{_measure(case, step, gaussian)}"
            beside = f"{thesis.iterations:11}{thesis.median_error:9.1e}{thesis.worst_error:9.1e}"
            print(line if gaussian else line + beside)


if __name__ == "__main__":
    main()
