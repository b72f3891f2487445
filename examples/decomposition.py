"""Plan three factories that share a market: blocks and rows in; bound, prices and plan out."""

from functools import partial

import numpy as np
from scipy.optimize import linprog

import bundle
import oracles

rng = np.random.default_rng(0)
PRODUCTS, FACTORIES = 4, 3
costs = rng.uniform(1, 5, (FACTORIES, PRODUCTS))
hours = rng.uniform(0.5, 2, (FACTORIES, 2, PRODUCTS))  # on each factory's two machines
demand = rng.uniform(20, 40, PRODUCTS)
HOURS, IMPORT_PRICE = 40.0, 6.0


def best_plan(factory: int, reduced_cost: np.ndarray) -> np.ndarray:
    """A factory's own problem, which knows nothing of the others."""
    return linprog(reduced_cost, hours[factory], [HOURS, HOURS]).x


each = np.eye(PRODUCTS)
factories = [oracles.Block(costs[k], each, partial(best_plan, k)) for k in range(FACTORIES)]
imports = oracles.LinearBlock(np.full(PRODUCTS, IMPORT_PRICE), each, lb=0)
result = bundle.solve_dual(oracles.Lagrangian([*factories, imports], lb=demand, ub=None))

assert result.primal is not None
print(f"{result.status.name} after {result.nfev} rounds: no plan costs below {result.bound:.4f}")
print("the price of one more unit of demand:", result.multipliers.round(4))
for name, x in zip(
    [*(f"factory {k}" for k in range(FACTORIES)), "imports"], result.primal, strict=True
):
    print(f"{name:10}", x.round(2))

# The same model as one LP gives the same answer.
own_rows = np.vstack([np.kron(np.eye(FACTORIES + 1)[k], hours[k]) for k in range(FACTORIES)])
whole = linprog(
    np.append(costs, imports.cost),
    np.vstack([-np.tile(each, FACTORIES + 1), own_rows]),
    np.append(-demand, np.full(len(own_rows), HOURS)),
)
assert np.isclose(result.bound, whole.fun, rtol=1e-6)
assert np.allclose(result.multipliers, -whole.ineqlin.marginals[:PRODUCTS], atol=1e-4)
