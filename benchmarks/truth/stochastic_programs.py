"""Small random stochastic programs, and their optima from HiGHS on scenarios side by side."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp

from oracles import Mip, StochasticProgram

INF = np.inf


def side_by_side(
    models: list[Mip], probabilities: Any, ties: list[tuple[int, int, int]]
) -> float | str:
    """The optimum, or "infeasible" or "unbounded". A tie (j, a, b) has a and b share variable j."""
    n, sign = len(models[0].cost), 1 if models[0].sense == "min" else -1
    rows = np.zeros((len(ties), n * len(models)))
    for row, (j, a, b) in zip(rows, ties, strict=True):
        row[a * n + j] += 1
        row[b * n + j] -= 1

    def joined(name: str) -> Any:
        return np.concatenate([getattr(model, name) for model in models])

    matrix = block_diag(*(model.matrix.toarray() for model in models))
    constraints = [LinearConstraint(matrix, joined("row_lb"), joined("row_ub"))]
    constraints += [LinearConstraint(rows, 0, 0)]

    def solve(cost: Any, integer: bool = True) -> Any:
        return milp(
            cost,
            integrality=joined("integrality") * integer,
            bounds=Bounds(joined("lb"), joined("ub")),
            constraints=constraints,
            options={"mip_rel_gap": 0.0, "presolve": False},
        )

    cost = sign * np.repeat(probabilities, n) * joined("cost")
    if solve(0 * cost).status == 2:
        return "infeasible"
    if solve(cost, integer=False).status != 0:
        return "unbounded"
    return sign * solve(cost).fun + np.dot(probabilities, [model.offset for model in models])


def random_program(seed: int, integers: int = 0) -> tuple[StochasticProgram, float | str]:
    """A two-stage program and its optimum. `integers` is the number of stages that have some."""
    rng = np.random.default_rng(seed)
    n1, n2, m, count = (
        rng.integers(1, 5),
        rng.integers(1, 7),
        rng.integers(1, 6),
        rng.integers(1, 7),
    )
    n, sense = n1 + n2, rng.choice(["min", "max"])
    sign, unit = 1 if sense == "min" else -1, 10.0 ** rng.integers(-2, 4)
    matrix = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 0.7) * 1.0
    matrix[: rng.integers(0, 2), n1:] = 0
    lb, ub = rng.choice([0, 0, -4, -INF], n), rng.choice([5, 9, INF, INF], n)
    if rng.random() < 0.6:
        lb, ub = np.maximum(lb, -20), np.minimum(ub, 20)
    integrality = (rng.random(n) < 0.6) & (np.arange(n) < (0, n1, n)[integers])
    lb[integrality], ub[integrality] = 0, 5
    cost = rng.integers(-2, 6, n) * 1.0
    below, above = rng.choice([0, 1, 3, INF], (2, m))
    varies, x = rng.random(5) < 0.35, rng.integers(0, 4, n1)
    models = []
    for _ in range(count):
        own = matrix + varies[0] * (matrix != 0) * (np.arange(n) < n1) * rng.integers(-1, 2, (m, n))
        own += varies[1] * (matrix != 0) * (np.arange(n) >= n1) * rng.integers(-1, 2, (m, n))
        # Each scenario is feasible at x, unless its right-hand side is moved.
        rhs = own @ np.append(x, rng.integers(0, 4, n2)) + varies[2] * rng.integers(-1, 2, m)
        costs = sign * unit * (cost + varies[3] * rng.integers(0, 3, n))
        limits = rhs - below, rhs + above, lb, ub - varies[4] * rng.integers(0, 3, n)
        models.append(
            Mip(costs, own, *limits, integrality, sense=sense, offset=int(rng.integers(3)))
        )
    probabilities = rng.random(count) * np.append(True, rng.random(count - 1) < 0.8)
    probabilities /= probabilities.sum()
    ties = [(j, 0, k) for j in range(n1) for k in range(count)]
    program = StochasticProgram(models, range(n1), probabilities)
    return program, side_by_side(models, probabilities, ties)


def fault(
    program: StochasticProgram, optimum: Any, result: Any, is_exact: bool = True
) -> str | None:
    """What is wrong with a result, or None. Unless it `is_exact`, it need only be true."""
    status, sign = result.status.name.lower(), 1 if program.sense == "min" else -1
    if optimum == "unbounded":
        is_right = sign * result.bound == -INF and (status == optimum or not is_exact)
        return None if is_right else f"{status} at {result.bound}, but it is unbounded"
    if optimum == "infeasible":
        # "unbounded" says only that it is so if it is feasible.
        is_right = result.cost is None and (status in ("infeasible", "unbounded") or not is_exact)
        return None if is_right else f"{status}, but it is infeasible"
    slack = 1e-7 * abs(optimum) + 1e-7
    if sign * (result.bound - optimum) > slack:
        return f"the bound {result.bound} passes the optimum {optimum}"
    if result.cost is not None and sign * (optimum - result.cost) > 10 * slack:
        return f"the cost {result.cost} beats the optimum {optimum}"
    if is_exact and not (result.success and abs(result.bound - optimum) <= 20 * slack):
        return f"{status} at {result.bound}, short of {optimum}"
    if result.solution is not None:
        model = program.model
        x = np.array([result.solution[name] for name in model.column_names])
        if not model.admits(x) or abs(model.cost @ x + model.offset - result.cost) > 10 * slack:
            return "the plan is infeasible, or has another cost"
    return None
