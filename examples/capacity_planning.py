"""Build power plants before the demand is known, by Benders decomposition."""

import numpy as np

import bundle
import oracles

PLANTS = ["base", "middle", "peak"]
BUILDING, RUNNING = np.array([16.0, 10.0, 5.0]), np.array([2.0, 3.5, 6.0])
HOURS = np.array([10.0, 4.0, 1.0])  # of each band of demand


def scenario(demands: np.ndarray) -> oracles.Mip:
    """The capacities, then what each plant supplies to each band. All demand must be met."""
    supplied = np.hstack([-np.eye(3), np.kron(np.eye(3), np.ones(3))])
    received = np.hstack([np.zeros((3, 3)), np.kron(np.ones(3), np.eye(3))])
    return oracles.Mip(
        np.append(BUILDING, np.outer(RUNNING, HOURS)),
        np.vstack([supplied, received]),
        row_lb=np.append(np.full(3, -np.inf), demands),
        row_ub=np.append(np.zeros(3), np.full(3, np.inf)),
        column_names=PLANTS + [f"{plant} to {band}" for plant in PLANTS for band in range(3)],
    )


demands = np.random.default_rng(0).uniform([3, 1, 0], [6, 4, 3], (200, 3))
program = oracles.StochasticProgram(map(scenario, demands), first_stage=PLANTS)
result = bundle.solve_stochastic(program)
print(program.description)
print(f"{result.method}: cost {result.cost:.4f}, bound {result.bound:.4f}, {result.nfev} rounds")
for plant, capacity in (result.first_stage or {}).items():
    print(f"  {plant:8}{capacity:6.2f}")

# A plan for a small sample is cheaper to find, but a fresh sample shows what it has missed.
small = bundle.solve_stochastic(program.sample(10))
estimate = small.estimate
assert estimate is not None
print(
    f"10 scenarios: cost {small.cost:.4f}; {estimate.infeasible} of 200 fresh ones are not served"
)
