"""Estimate the trips between three towns from their totals, by maximum entropy.

Minimize Σ x·ln x + costᵀx over the tables x ≥ 0 with the given row and column sums. The two sets of
sums share their total, so one constraint is redundant.
"""

import numpy as np

import qp

# Made-up figures.
towns = ["Ash", "Birch", "Cedar"]
leaving, arriving = np.array([500.0, 300.0, 200.0]), np.array([250.0, 350.0, 400.0])
cost = np.array([[0.0, 1.0, 2.5], [1.0, 0.0, 1.5], [2.5, 1.5, 0.0]]).ravel()
sums = np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))])

result = qp.path_following(
    lambda x: x @ (np.log(x) + cost),
    lambda x: np.log(x) + 1 + cost,
    lambda x: 1 / x,  # a diagonal Hessian
    sums,
    np.append(leaving, arriving),
)
if not result.success:
    raise SystemExit(result.message)

trips = result.x.reshape(3, 3)
print(f"{'':6}", *(f"{town:>6}" for town in towns))
for town, row in zip(towns, trips, strict=True):
    print(f"{town:6}", *(f"{count:6.1f}" for count in row))
print(f"{result.nit} Newton steps, duality gap {result.gap:.1e}")
