"""PuLP's problems."""

from itertools import count
from typing import Any

import pulp

from oracles.mip.model import Mip
from oracles.modelling.linear import Column, Row, assemble


def to_mip(model: Any) -> Mip:
    if model.sos1 or model.sos2:
        raise ValueError("the model has special ordered sets; state them with binaries")
    columns = [Column(v, v.lowBound, v.upBound, v.cat == pulp.LpInteger) for v in variables(model)]
    goal = pulp.LpAffineExpression(model.objective)
    objective = Row("the objective", goal.items(), goal.constant)
    # Newer versions list the constraints on a call, and older ones have a dictionary.
    if callable(model.constraints):
        constraints = model.constraints()
        taken = {row.name for row in constraints}
        unused = (name for number in count(1) if (name := f"_C{number}") not in taken)
        names = [row.name or next(unused) for row in constraints]
    else:
        names, constraints = list(model.constraints), list(model.constraints.values())
    rows = [
        Row(name, row.items(), 0.0, row.getLb(), row.getUb())
        for name, row in zip(names, constraints, strict=True)
    ]
    return assemble(columns, objective, rows, "max" if model.sense == pulp.LpMaximize else "min")


def variables(model: Any) -> list[Any]:
    """Without the one that PuLP adds, on writing or solving, to an objective that has none."""
    return [variable for variable in model.variables() if variable.name != "__dummy"]


def assign(variable: Any, value: float) -> None:
    variable.varValue = value
