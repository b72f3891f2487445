"""The portfolio problem: maximize μᵀx − κ·xᵀQx over shares x ≥ 0 that sum to 1.

A larger κ shuns risk more. Each solve starts from the working set of the one before.
"""

import numpy as np

import qp

# Made-up yearly figures for four assets.
assets = ["bonds", "property", "stocks", "ventures"]
mean = np.array([0.03, 0.06, 0.09, 0.14])
deviation = np.array([0.04, 0.11, 0.17, 0.35])
correlation = np.array(
    [
        [1.0, 0.2, -0.1, -0.1],
        [0.2, 1.0, 0.5, 0.3],
        [-0.1, 0.5, 1.0, 0.6],
        [-0.1, 0.3, 0.6, 1.0],
    ]
)
covariance = correlation * np.outer(deviation, deviation)

print(f"{'kappa':>6} {'return':>7} {'risk':>7}", *(f"{name:>9}" for name in assets))
working_set = None
for kappa in (0, 0.5, 1, 2, 5, 20):
    result = qp.solve_qp(
        2 * kappa * covariance, -mean, A=np.ones(4), b=1, lb=0, working_set=working_set
    )
    if not result.success:
        raise SystemExit(result.message)
    x, working_set = result.x, result.working_set
    risk = np.sqrt(x @ covariance @ x)
    print(f"{kappa:6} {mean @ x:7.1%} {risk:7.1%}", *(f"{share:9.1%}" for share in x))
