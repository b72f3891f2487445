"""Decompose a Pyomo model: lot sizing for several products that share one machine.

Without the capacity rows, the model falls into one block for each product. `decompose` finds that
by itself. Needs Pyomo and the extra [mip].
"""

import sys

import numpy as np

import bundle
import oracles

try:
    import pyomo.environ as pyo
except ImportError:
    sys.exit("This example needs Pyomo: pip install pyomo")

products, weeks, capacity = ["bolts", "nuts", "screws"], range(6), 130
rng = np.random.default_rng(3)
demand = {(p, t): int(rng.integers(10, 50)) for p in products for t in weeks}

model = pyo.ConcreteModel()
model.make = pyo.Var(products, weeks, domain=pyo.NonNegativeReals)
model.stock = pyo.Var(products, weeks, domain=pyo.NonNegativeReals)
model.setup = pyo.Var(products, weeks, domain=pyo.Binary)
model.cost = pyo.Objective(expr=sum(90 * model.setup[k] + model.stock[k] for k in demand))
model.balance = pyo.Constraint(
    products,
    weeks,
    rule=lambda m, p, t: (
        (m.stock[p, t - 1] if t else 0) + m.make[p, t] - m.stock[p, t] == demand[p, t]
    ),
)
model.needs_setup = pyo.Constraint(
    products, weeks, rule=lambda m, p, t: m.make[p, t] <= capacity * m.setup[p, t]
)
model.capacity = pyo.Constraint(
    weeks, rule=lambda m, t: sum(m.make[p, t] for p in products) <= capacity
)

# To choose the coupling rows yourself, add coupling="capacity[*".
split = oracles.decompose(model)
print(split.structure)
print("found", split.origin)

result = bundle.solve_integer(split, time_limit=10)
print(f"{result.status.name}: no plan costs less than {result.bound:.2f}")
rows = result.dual.problem.row_names or []
for row, price in zip(rows, result.dual.multipliers, strict=True):
    print(f"  the price of {row} is {price + 0.0:.3f}")

if result.solution is not None:
    split.write_back(result.solution)
    print(f"a plan that costs {pyo.value(model.cost):.2f}:")
    for p in products:
        print(f"  {p:7}", [round(pyo.value(model.make[p, t])) for t in weeks])
