"""Cut rolls to order with a block of your own: a plan, and a proof that none needs fewer rolls."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import bundle
import oracles

ROLL, STOCK = 100, 24
widths, orders = np.array([45, 36, 31, 14]), np.array([9, 12, 8, 21])

# One roll: how many pieces of each width it gives, and last whether it is used.
cost, row = np.append(0 * widths, 1), np.append(widths, -ROLL)
roll = oracles.Mip(cost, [row], None, 0, ub=np.append(ROLL // widths, 1), integrality=True)


def cutter(lb: np.ndarray, ub: np.ndarray):  # type: ignore[no-untyped-def]
    """A `solve` for the patterns within these limits. Any method of your own will do."""

    def solve(reduced_cost: np.ndarray) -> np.ndarray | None:
        fits, exact = LinearConstraint(row, ub=0), {"mip_rel_gap": 0}
        x = milp(
            reduced_cost, integrality=1, bounds=Bounds(lb, ub), constraints=fits, options=exact
        ).x
        return None if x is None else x.round()

    return solve


pieces = np.eye(len(widths), len(cost))
rolls = oracles.Block(cost, pieces, cutter(roll.lb, roll.ub), STOCK, model=roll, restrict=cutter)
result = bundle.solve_integer(oracles.Lagrangian([rolls], lb=orders, ub=None), time_limit=30)

assert result.solution is not None
print(f"{result.incumbent:g} rolls, and no plan has fewer than {result.bound:g}. {result.message}")
plan = result.solution[0]  # a row for each roll
for pattern, count in zip(
    *np.unique(plan[plan[:, -1] > 0], axis=0, return_counts=True), strict=True
):
    print(f"{count:3} x {np.repeat(widths, pattern[:-1].astype(int))}")
assert (plan[:, :-1].sum(axis=0) >= orders).all()
