"""A two-stage stochastic MIP: build depots now, and assign customers once their demand is known.

Each scenario is a small MIP with its own copy of the first stage. The dual of the rows that make
the copies agree gives a better bound than the LP of the extensive form. Needs the extra [mip].
"""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import bundle
import oracles

DEPOTS, CUSTOMERS, SCENARIOS = 3, 6, 5
FIRST = 2 * DEPOTS  # whether each depot opens, then the capacity that is bought for it

rng = np.random.default_rng(1)
opening = rng.integers(30, 60, DEPOTS)
travel = rng.integers(1, 20, (DEPOTS, CUSTOMERS))
demands = rng.integers(2, 15, (SCENARIOS, CUSTOMERS))
probabilities = rng.dirichlet(np.full(SCENARIOS, 5.0))


def scenario(demand: np.ndarray, integer: bool) -> oracles.Mip:
    """The variables are the first stage, each depot's customers, and each depot's overflow."""
    eye, links = np.eye(DEPOTS), DEPOTS * CUSTOMERS
    matrix = sparse.bmat(
        [
            [None, None, sparse.hstack([sparse.eye(CUSTOMERS)] * DEPOTS), None],  # one depot each
            [-sparse.kron(eye, np.ones((CUSTOMERS, 1))), None, sparse.eye(links), None],  # if open
            [None, -eye, sparse.kron(eye, demand[None]), -eye],  # within capacity, or overflow
            [None, None, sparse.kron(eye, demand[None]), None],  # and within the site's limit
        ]
    )
    cost = np.concatenate([opening, np.full(DEPOTS, 2), travel.ravel(), np.full(DEPOTS, 7)])
    counts = [CUSTOMERS, links + DEPOTS, DEPOTS]
    row_lb, row_ub = np.repeat([1, -np.inf, -np.inf], counts), np.repeat([1, 0, 35], counts)
    # Capacity has no upper limit, so some prices make a scenario unbounded. Its rays cut those off.
    binary = np.repeat([True, False, True, False], [DEPOTS, DEPOTS, links, DEPOTS])
    return oracles.Mip(
        cost, matrix, row_lb, row_ub, 0, np.where(binary, 1, np.inf), binary & integer
    )


def extensive_form(models: list[oracles.Mip]) -> float:
    """For comparison, all scenarios in one model, where each first stage equals the next."""
    steps = sparse.eye(SCENARIOS - 1, SCENARIOS) - sparse.eye(SCENARIOS - 1, SCENARIOS, k=1)
    agree = LinearConstraint(sparse.kron(steps, sparse.eye(FIRST, len(models[0].cost))), 0, 0)
    row_lb, row_ub, ub, integrality = (
        np.concatenate([getattr(model, name) for model in models])
        for name in ("row_lb", "row_ub", "ub", "integrality")
    )
    own = LinearConstraint(sparse.block_diag([model.matrix for model in models]), row_lb, row_ub)
    cost = np.concatenate([p * model.cost for p, model in zip(probabilities, models, strict=True)])
    exact = {"mip_rel_gap": 0}
    return milp(
        cost, constraints=[own, agree], integrality=integrality, bounds=Bounds(0, ub), options=exact
    ).fun


relaxed = [scenario(demand, integer=False) for demand in demands]
models = [scenario(demand, integer=True) for demand in demands]

problem = oracles.join_scenarios(models, range(FIRST), probabilities)
result = bundle.solve_dual(problem)
relaxed_result = bundle.solve_dual(oracles.join_scenarios(relaxed, range(FIRST), probabilities))
lp, mip = extensive_form(relaxed), extensive_form(models)

print(f"the extensive form's LP   {lp:.6f}")
print(f"the dual without integers {relaxed_result.bound:.6f}")
print(f"the dual                  {result.bound:.6f} ({result.status.name}, {result.nfev} rounds)")
print(f"the extensive form's MIP  {mip:.6f}")
if found := oracles.combine_answers(problem, result.answers):
    opens, capacities = found.primal[-1].reshape(2, DEPOTS)
    print(f"a feasible plan           {found.cost:.6f}")
    print(f"  opens the depots {np.flatnonzero(opens > 0.5)} and buys {capacities.round(2)}")
